import numpy as np
import pytest
from scipy.stats import binomtest

from apportion.stages.api import plan_stages
from apportion.stages.check import ViolationCheck, count_failures
from tests.stages.reference import chain


@pytest.mark.parametrize("violations", [0, 7, 200])
def test_the_exact_interval_is_clopper_and_pearsons(violations):
    expected = binomtest(violations, 200).proportion_ci(0.95)
    assert ViolationCheck(200, violations, 0, 0.95).binomial == pytest.approx(tuple(expected))


def test_hoeffdings_interval():
    assert ViolationCheck(26_492, 13_246, 0, 0.99).hoeffding == pytest.approx((0.49, 0.51), 1e-6)


def test_units_left_in_a_closed_slot_are_a_violation_but_no_shortfall():
    rules = plan_stages(chain([[0.5, 0.5], [1, None]]), supply=9, move_cost=1).policy.rules
    outcomes = {(0.5, 0.5): [0, 0], (0.5, 0.6): [1, 0], (0.4, 0.5): [1, 1], (0.6, 0.5): [0, 0]}
    for rates, expected in outcomes.items():
        assert count_failures(rules, np.array([*rates, 1.0])[:, None]).tolist() == expected
