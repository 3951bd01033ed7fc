import numpy as np
import pytest

from apportion.stages.demo import example_tasks
from apportion.stages.rounding import margins
from apportion.stages.scenario import solve_scenarios
from apportion.stages.survival import SurvivalModel
from tests.stages.reference import laid_out, optimum, random_routes, random_table


def solved(problem, survival, rates, recourse):
    return solve_scenarios([problem], [survival], [rates], recourse)[0]


def drawn(table, count, **terms):
    tasks = laid_out(table, **terms)
    problem = tasks.problems[0]
    rates = SurvivalModel(tasks).draw(np.random.default_rng(0), count)
    return problem, problem.grid(tasks.survival), problem.grid(rates)


@pytest.mark.parametrize("seed", range(12))
def test_equals_the_whole_program(seed):
    rng = np.random.default_rng(seed)
    table = random_table(rng, 4, 3, 0.08, closed=0.2 * (seed % 3 > 0))
    routes = random_routes(rng) if seed % 3 == 0 else None
    rounding = "immunised" if seed % 4 == 1 else "none"
    table = table.drop("max") if rounding == "immunised" else table
    problem, survival, rates = drawn(table, 60, routes=routes, rounding=rounding, wait=seed == 7)
    recourse, held = ("last", "history")[seed % 2], margins(problem, rates)
    rule = solved(problem, survival, rates, recourse)
    best = optimum(problem, rates, recourse == "history", held.teams)
    assert rule.cost - held.cost == pytest.approx(best, rel=1e-6)
    assert not np.any(problem.breaches(rule.teams(rates)))
    assert all(np.allclose(gains.sum(axis=0), 0, atol=1e-6) for gains in rule.gains)


@pytest.mark.parametrize("move_cost", [0, 1, 1e5])
def test_the_example_equals_the_whole_program(move_cost):
    problem, survival, rates = drawn(example_tasks(0.05), 100, move_cost=move_cost)
    rule = solved(problem, survival, rates, "last")
    assert rule.cost == pytest.approx(optimum(problem, rates), rel=1e-7)


def test_history_is_cheaper_and_neither_rule_looks_ahead():
    problem, survival, rates = drawn(example_tasks(0.05), 300)
    last, history = (solved(problem, survival, rates, name) for name in ("last", "history"))
    assert history.cost < last.cost - 0.01
    other = rates.copy()
    other[2:] = 0.1
    for rule in (last, history):
        assert np.array_equal(rule.teams(rates)[:3], rule.teams(other)[:3])


def test_ties_do_not_depend_on_the_order_of_scenarios():
    problem, survival, rates = drawn(example_tasks(0.05), 200, move_cost=0)
    one, other = (solved(problem, survival, r, "last") for r in (rates, rates[..., ::-1]))
    assert one.teams(rates) == pytest.approx(other.teams(rates), abs=1e-5)
