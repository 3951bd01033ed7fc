import itertools
import math
from fractions import Fraction

import numpy as np
import polars as pl
import pytest

from apportion.core.errors import InfeasibleError
from apportion.stages.api import plan_stages
from apportion.stages.demo import MOVE_COSTS, example_tasks
from tests.stages.reference import chain, laid_out, optimum, random_routes, random_table

pytestmark = pytest.mark.filterwarnings("ignore:Rounding drives")


@pytest.mark.parametrize(
    ("options", "costs"),
    [
        ({}, (10.3, 13.82, 22.3591716, 860013.7591716)),
        ({"wait": True}, (10.3, 12.1, 14.7106509, 16.0059172)),
        ({"whole": True}, (17, 19.8, 27, 600021)),
    ],
)
def test_optima_of_the_published_example(options, costs):
    plans = [plan_stages(example_tasks(), supply=40, move_cost=c, **options) for c in MOVE_COSTS]
    assert [plan.cost for plan in plans] == pytest.approx(costs, abs=1e-6)
    assert [plan.typical_cost for plan in plans] == pytest.approx(costs, abs=1e-6)
    if not options:
        assert [p.units for p in plans] == pytest.approx([10.3, 10.3, 13.7591716, 13.7591716])


@pytest.mark.parametrize("seed", range(12))
def test_equals_the_plain_program_and_keeps_every_unit(seed):
    rng = np.random.default_rng(seed)
    table = random_table(rng, 4, 3, closed=0.2 * (seed % 3 > 0))
    terms = {"routes": random_routes(rng) if seed % 3 == 0 else None, "wait": seed % 4 == 0}
    tasks = laid_out(table, **terms)
    problem = tasks.problems[0]
    plan = plan_stages(table, supply=1000, move_cost=1, **terms)
    assert plan.cost == pytest.approx(optimum(problem, problem.grid(tasks.survival[:, None])))
    assert plan.typical_cost == pytest.approx(plan.cost)
    later = plan.teams.filter(pl.col("stage") != "0")
    assert later.group_by("stage").agg(pl.col("change").sum())["change"].abs().max() < 1e-8
    assert (plan.teams["units"] >= plan.teams["min"] - 1e-8).all()
    for stage, slot, change in later.select("stage", "slot", "change").rows():
        sent = plan.transfers.filter(stage=stage)
        net = sent.filter(destination=slot)["units"].sum() - sent.filter(origin=slot)["units"].sum()
        assert net == pytest.approx(change, abs=1e-6)


def cheapest_whole_plan(problem, survival, supply):
    """Dynamic programming over every whole team, in exact fractions."""
    costs = {(0, 0): 0.0}
    for stage, rates in enumerate(survival):
        reached = {}
        for teams in itertools.product(range(supply + 1), repeat=2):
            if not np.all((problem.lower[stage] <= teams) & (teams <= problem.upper[stage])):
                continue
            left = tuple(
                math.floor(Fraction(str(r)) * x) for r, x in zip(rates, teams, strict=True)
            )
            for before, cost in costs.items():
                if sum(teams) == sum(before) if stage else sum(teams) <= supply:
                    total = cost + problem.weights[stage] @ np.abs(np.subtract(teams, before))
                    reached[left] = min(total, reached.get(left, np.inf))
        costs = reached
    return min(costs.values(), default=None)


@pytest.mark.parametrize("seed", range(10))
def test_whole_plan_equals_brute_force(seed):
    table = random_table(np.random.default_rng(seed), 3, 2)
    tasks = laid_out(table)
    best = cheapest_whole_plan(tasks.problems[0], tasks.problems[0].grid(tasks.survival), 9)
    if best is None:
        with pytest.raises(InfeasibleError):
            plan_stages(table, supply=9, move_cost=1, whole=True)
    else:
        assert plan_stages(table, supply=9, move_cost=1, whole=True).cost == pytest.approx(best)


@pytest.mark.parametrize(
    ("rate", "units"),
    [(0.29, 100), (0.29 - 1e-5, 101), (1 / 3, 87), (0.3333333333, 87), (1 - 1e-7, 30)],
)
def test_survivors_round_down_exactly(rate, units):
    plan = plan_stages(chain([[rate], [1]], least=29), supply=200, move_cost=1, whole=True)
    assert plan.teams["units"].to_list() == [units, 29]


def test_a_whole_plan_cannot_abandon_survivors():
    tasks = chain([[0.9], [1]]).with_columns(min=pl.Series([10, 1]), max=pl.Series([10, 8]))
    with pytest.raises(InfeasibleError, match="stage 2 cannot be staffed with any supply"):
        plan_stages(tasks, supply=40, move_cost=1, whole=True)


def test_a_route_costs_differently_each_way():
    routes = pl.DataFrame({"from": ["a", "b"], "to": ["b", "a"], "cost": [3, 7]})
    terms = {"supply": 5, "move_cost": 1, "routes": routes}
    assert plan_stages(chain([[1, None], [None, 1]]), **terms).cost == pytest.approx(4)
    assert plan_stages(chain([[None, 1], [1, None]]), **terms).cost == pytest.approx(8)
