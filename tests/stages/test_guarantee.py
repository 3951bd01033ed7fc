import numpy as np
import pytest
from scipy.stats import binom, binomtest

from apportion.core.errors import InputError
from apportion.stages.api import plan_stages
from apportion.stages.guarantee import (
    Guarantee,
    ViolationCheck,
    check_size,
    count_failures,
    doubt_in_round,
    scenario_count,
)
from tests.stages.reference import chain


def test_counts_for_the_published_example():
    assert scenario_count(204, bound="report") == 407_999
    assert scenario_count(204) == 4756


@pytest.mark.parametrize(
    ("n", "risk", "confidence"),
    [(1, 0.5, 0.5), (3, 0.9, 0.1), (40, 1e-4, 0.999999), (5000, 0.1, 0.9)],
)
def test_the_exact_count_is_the_least_that_will_do(n, risk, confidence):
    count = scenario_count(n, risk=risk, confidence=confidence)
    assert binom.cdf(n - 1, count, risk) <= 1 - confidence < binom.cdf(n - 1, count - 1, risk)


def test_accuracy_sizes_the_check_by_hoeffding():
    assert check_size(Guarantee(accuracy=0.01), 0.01) == 26_492


def test_a_refining_loop_spends_no_more_doubt_than_it_has():
    guarantee = Guarantee(confidence=0.9, refine=True, check_draws=1)
    assert sum(doubt_in_round(guarantee, index) for index in range(1, 500)) < 0.1
    assert 0.95 ** check_size(guarantee, 0.01) <= 0.005


@pytest.mark.parametrize(
    "bad",
    [
        {"risk": 5},
        {"risk": 0},
        {"confidence": 1},
        {"bound": "loose"},
        {"scenarios": 0},
        {"accuracy": 0.01, "check_draws": 10},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Guarantee(**bad)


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
