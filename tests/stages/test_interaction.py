import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq

from apportion.core.errors import ApportionWarning, InfeasibleError, InputError
from apportion.stages.api import plan_stages
from apportion.stages.guarantee import Guarantee
from apportion.stages.page import stages_summary
from tests.stages.reference import chain

TEAMWORK = chain([[0.2], [0.2]], survival_best=0.8, half_units=4)
FIXED_POINT = brentq(lambda x: x * (0.2 + 0.6 * x / (x + 4)) - 1, 1, 5)


def test_converges_to_the_fixed_point():
    plan = plan_stages(TEAMWORK, supply=9, move_cost=1)
    assert plan.convergence.converged
    assert plan.units == pytest.approx(FIXED_POINT, abs=1e-6)


def test_the_supply_need_only_cover_the_last_round():
    assert plan_stages(TEAMWORK, supply=2.5, move_cost=1).units == pytest.approx(FIXED_POINT)
    with pytest.raises(InfeasibleError, match=f"would do is {FIXED_POINT:.2f}"):
        plan_stages(TEAMWORK, supply=2, move_cost=1)


def test_a_cycle_is_reported():
    def threshold(survival, units):
        return np.where(units >= 3, 0.5, 0.25)

    with pytest.warns(ApportionWarning, match="did not converge: it goes round in a cycle"):
        plan = plan_stages(chain([[0.5], [1]]), supply=9, move_cost=1, interaction=threshold)
    assert not plan.convergence.converged
    assert plan.convergence.gap == 0.25
    assert "did NOT converge" in stages_summary(plan)[-1]


def test_running_out_of_rounds_is_reported():
    def slow(survival, units):
        return np.minimum(0.99 / units, 1)

    with pytest.warns(ApportionWarning, match="was still moving after 60 rounds"):
        plan = plan_stages(chain([[0.5], [1]]), supply=9, move_cost=1, interaction=slow)
    assert not plan.convergence.converged


@pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")
def test_the_check_draws_rates_for_the_units_sent():
    tasks = TEAMWORK.with_columns(low=pl.lit(0.1), high=pl.lit(0.3))
    plan = plan_stages(tasks, supply=9, move_cost=1, guarantee=Guarantee(scenarios=4))
    needed = 1 / plan.units - 0.6 * plan.units / (plan.units + 4)
    assert plan.convergence.converged
    assert plan.assessment.check.rate == pytest.approx((needed - 0.1) / 0.2, abs=0.015)
    assert not plan_stages(tasks, supply=9, move_cost=1).assessment.guaranteed


def test_rates_above_one_are_refused():
    with pytest.raises(InputError, match=r"the interaction returned 1\.2"):
        plan_stages(TEAMWORK, supply=9, move_cost=1, interaction=lambda rates, units: rates + units)
