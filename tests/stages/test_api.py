import numpy as np
import polars as pl
import pytest

from apportion.core.errors import SolverError, TimeLimitError
from apportion.stages import solver
from apportion.stages.api import plan_stages
from apportion.stages.demo import example_tasks
from apportion.stages.guarantee import Guarantee
from tests.core import checks
from tests.stages.crews.reference import random_crews
from tests.stages.reference import chain, random_routes, random_table

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")


def scaled(seed, amount, price, spread=0.0, **options):
    rng = np.random.default_rng(seed)
    table = random_table(rng, 3, 3, spread).with_columns(
        pl.col("min") * amount,
        pl.col("max") * amount + amount,
        pl.col("move_cost") * price * rng.uniform(0.9, 1.1),
    )
    if seed % 2 and not spread:
        options["routes"] = random_routes(rng).with_columns(pl.col("cost") * price)
    if spread:
        options["guarantee"] = Guarantee(scenarios=30, check_draws=100)
    costs = {"move_cost": price, "place_cost": price}
    return plan_stages(table, supply=99 * amount, time_limit=60, **costs, **options)


@pytest.mark.parametrize("spread", [0, 0.05])
@pytest.mark.parametrize("seed", range(6))
def test_the_units_of_amounts_and_costs_do_not_matter(seed, spread):
    amount, price = checks.scales(seed)
    plain, plan = scaled(seed, 1, 1, spread), scaled(seed, amount, price, spread)
    checks.assert_same_up_to_scale(plan.cost, plain.cost, amount * price)
    checks.assert_same_up_to_scale(plan.typical_cost, plain.typical_cost, amount * price)
    checks.assert_same_up_to_scale(plan.teams["units"], plain.teams["units"], amount)


@pytest.mark.parametrize(("options", "spread"), [("whole", 0), ("immunise", 0), ("whole", 0.05)])
@pytest.mark.parametrize("seed", range(6))
def test_large_whole_plans_are_the_fractional_ones_rounded(seed, options, spread):
    amount, price = checks.scales(seed)
    amount = float(round(max(amount, 10.0 ** (4 + seed))))
    plain, plan = scaled(seed, 1, 1, spread), scaled(seed, amount, price, spread, **{options: True})
    assert plan.teams["units"].dtype == pl.Int64
    assert (plan.teams["units"] >= plan.teams["min"]).all()
    assert plan.cost / (amount * price) == pytest.approx(plain.cost, rel=1e-5 + 20 / amount)


@pytest.mark.parametrize("options", [{"whole": True}, {"survivors": "chance"}])
def test_the_unit_of_cost_does_not_change_small_whole_plans(options):
    table, plans = random_crews(np.random.default_rng(3), 3, 2, capped=0), []
    for price in (1e-4, 1, 1e6):
        priced = table.with_columns(pl.col("move_cost") * price)
        plan = plan_stages(priced, supply=20, move_cost=price, place_cost=price, **options)
        plans.append((plan.units, round(plan.cost / price, 6)))
    assert len(set(plans)) == 1


def test_a_small_team_is_not_lost_among_large_ones():
    tasks = chain([[0.5, 0.5, 0.5], [1, 1, 1]]).with_columns(min=pl.Series([1e9, 1e9, 1e-3] * 2))
    plan = plan_stages(tasks, supply=1e10, move_cost=3)
    assert (plan.teams["units"] >= plan.teams["min"] * (1 - 1e-6)).all()


def test_a_solution_that_misses_a_bound_is_never_returned(monkeypatch):
    def mislabelled(problems, survivals, limits):
        rules = honest(problems, [np.ones_like(each) for each in survivals], limits)
        rules[0].survival[:] = survivals[0]
        return rules

    honest = solver.solve_nominal
    monkeypatch.setattr(solver, "solve_nominal", mislabelled)
    with pytest.raises(SolverError, match="misses a bound"):
        plan_stages(chain([[0.5], [1]]), supply=9, move_cost=1)


@pytest.mark.parametrize("options", [{}, {"nominal": True, "whole": True}, {"survivors": "chance"}])
def test_running_out_of_time_is_an_error(options):
    with pytest.raises(TimeLimitError):
        plan_stages(example_tasks(0.05), supply=60, move_cost=1, time_limit=0, **options)


@pytest.mark.parametrize("seed", [2, 9, 16])
def test_a_supply_far_beyond_need_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    table = random_table(rng, 3, 4, 0.05).drop("max")
    table = table.with_columns(pl.col("min") * 10 ** rng.uniform(0, 6, table.height))
    terms = {"move_cost": 1, "guarantee": Guarantee(scenarios=50, check_draws=100)}
    plan = plan_stages(table, supply=1e15, **terms)
    assert plan.cost == pytest.approx(plan_stages(table, supply=1.01 * plan.units, **terms).cost)
