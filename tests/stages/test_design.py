import numpy as np
import polars as pl
import pytest
from scipy.stats import binom

from apportion.core.errors import ApportionWarning, InputError
from apportion.stages.api import plan_stages
from apportion.stages.demo import example_tasks
from apportion.stages.guarantee import Guarantee
from tests.stages.reference import chain

quiet = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")


def ranged(rates):
    rate = pl.col("survival")
    return chain(rates).with_columns(low=rate - 0.25, high=rate + 0.25)


def lone_team_risk(plan):
    """x units that survive at a rate uniform on 0.25 to 0.75 fall short when the rate is < 1/x."""
    return (1 / plan.units - 0.25) / 0.5


@quiet
def test_the_risk_is_kept_as_often_as_the_confidence_says():
    guarantee, tasks = (
        Guarantee(risk=0.2, confidence=0.8, check_draws=4000),
        ranged([[0.5] * 2] * 3),
    )
    plans = [
        plan_stages(tasks, supply=99, move_cost=1, guarantee=guarantee, seed=s) for s in range(40)
    ]
    rates = np.array([plan.assessment.check.rate for plan in plans])
    assert all(plan.assessment.guaranteed for plan in plans)
    assert (rates <= 0.2).mean() >= 0.8
    assert rates.min() > 0
    few = Guarantee(scenarios=8, check_draws=4000)
    assert plan_stages(tasks, supply=99, move_cost=1, guarantee=few).assessment.check.rate > 0.2


@quiet
def test_the_check_brackets_a_risk_known_in_closed_form():
    guarantee = Guarantee(scenarios=5, confidence=0.999)
    for seed in range(5):
        plan = plan_stages(
            ranged([[0.5]] * 2), supply=9, move_cost=1, guarantee=guarantee, seed=seed
        )
        check = plan.assessment.check
        assert check.binomial[0] <= lone_team_risk(plan) <= check.binomial[1]
        assert check.hoeffding[0] <= lone_team_risk(plan) <= check.hoeffding[1]
        assert plan.assessment.nominal_check.rate == pytest.approx(0.5, abs=0.02)


@quiet
def test_refining_keeps_its_confidence():
    guarantee = Guarantee(risk=0.1, confidence=0.8, scenarios=2, refine=True, check_draws=60)
    tasks = ranged([[0.5]] * 2)
    plans = [
        plan_stages(tasks, supply=9, move_cost=1, guarantee=guarantee, seed=s) for s in range(30)
    ]
    assert all(plan.assessment.passed for plan in plans)
    assert sum(lone_team_risk(plan) > 0.1 for plan in plans) <= binom.mean(30, 0.2)
    longest = max((plan.assessment for plan in plans), key=lambda found: found.rounds)
    assert longest.rounds > 2
    assert longest.scenarios == 2**longest.rounds
    assert longest.check.confidence > 0.98


def test_the_example_by_default():
    plan, again = (plan_stages(example_tasks(0.05), supply=40, move_cost=1) for _ in range(2))
    found = plan.assessment
    assert (found.variables, found.scenarios, found.guaranteed) == (108, 2660, True)
    assert found.passed
    assert 24.1 < plan.cost < 24.6
    assert found.nominal_cost == pytest.approx(22.3591716)
    assert found.nominal_check.shortfalls > 0.9 * found.nominal_check.draws
    assert (again.cost, again.assessment) == (plan.cost, found)


def test_too_few_scenarios_are_not_passed_off_as_enough():
    with pytest.warns(ApportionWarning, match="does not show that the risk is within 0.05"):
        plan = plan_stages(
            example_tasks(0.05), supply=40, move_cost=1, guarantee=Guarantee(scenarios=15)
        )
    assert not plan.assessment.passed
    assert not plan.assessment.guaranteed


@quiet
def test_the_risk_of_several_resources_is_joint():
    tasks = pl.concat(ranged([[0.5]] * 2).with_columns(resource=pl.lit(name)) for name in "xy")
    plan = plan_stages(tasks, supply=9, move_cost=1, guarantee=Guarantee(scenarios=3))
    safe = np.prod([1 - (1 / units - 0.25) / 0.5 for units in plan.units_by_resource.values()])
    assert plan.assessment.check.rate == pytest.approx(1 - safe, abs=0.015)
    assert plan.assessment.variables == 6


def test_a_count_that_cannot_fit_is_refused():
    huge = Guarantee(risk=1e-4, bound="report")
    with pytest.raises(InputError, match="would not fit in memory"):
        plan_stages(example_tasks(0.05), supply=40, move_cost=1, guarantee=huge)
