import itertools

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog

from apportion.core.errors import ApportionWarning, InfeasibleError
from apportion.stages.api import plan_stages
from apportion.stages.demo import example_tasks
from apportion.stages.guarantee import Guarantee
from apportion.stages.rounding import margins, round_teams
from tests.stages.reference import chain, laid_out, random_table


def test_margins_equal_the_reports_linear_programs():
    tasks = laid_out(chain([[0.5, 0.9, 0.7], [0.6, 0.8, 0.95], [1, 1, 1]]), rounding="immunised")
    problem = tasks.problems[0]
    rates = problem.grid(tasks.survival)
    held = margins(problem, rates[..., None])
    balanced = np.kron(np.eye(3)[1:], np.ones(3))
    for stage, slot in np.ndindex(3, 3):
        phi = np.zeros((3, 3))
        phi[: stage + 1, slot] = [rates[t:stage, slot].prod() for t in range(stage + 1)]
        moves = linprog(-phi.ravel(), A_eq=balanced, b_eq=[0, 0], bounds=(-0.5, 0.5))
        survivors = linprog(-phi[1:].ravel(), bounds=(-0.5, 0.5))
        assert held.teams[stage, slot, 0] == pytest.approx(-moves.fun - survivors.fun)
    assert held.arrivals[0] == 1.5


def within(value, reach):
    return range(int(np.ceil(value - reach - 1e-9)), int(np.floor(value + reach + 1e-9)) + 1)


def every_whole_team(problem, stage, survivors, changes):
    """The teams from every rounding of moves within ½, and from the one that the policy takes."""
    wanted = np.array(survivors) + changes
    yield tuple(round_teams(problem, stage, wanted[:, None])[:, 0])
    if not stage or not problem.pinned[stage].any():
        for teams in itertools.product(*(within(size, 0.5) for size in wanted)):
            if not stage or sum(teams) == sum(survivors):
                yield teams


def follow_every_rounding(rule):
    """Assert the bounds on every path; return the number of teams tried and the dearest path."""
    problem, costs, tried = rule.problem, {(0,) * rule.changes.shape[1]: 0.0}, 0
    for stage, changes in enumerate(rule.changes):
        reached = {}
        for survivors, cost in costs.items():
            for teams in every_whole_team(problem, stage, survivors, changes):
                tried += 1
                assert np.all((problem.lower[stage] <= teams) & (teams <= problem.upper[stage]))
                assert sum(teams) == sum(survivors) if stage else sum(teams) <= problem.supply
                total = cost + problem.weights[stage] @ np.abs(np.subtract(teams, survivors))
                for left in itertools.product(
                    *(within(x, 0.5) for x in rule.survival[stage] * teams)
                ):
                    reached[left] = max(total, reached.get(left, 0))
        costs = reached
    return tried, max(costs.values())


def test_an_immunised_plan_survives_every_rounding():
    tried = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        table = random_table(rng, 3 + seed % 3, 3)
        table = table.with_columns(survival=rng.choice([0.5, 0.5, 0.75, 1.0], table.height))
        table = table.drop("survival_low", "survival_high")
        try:
            plan = plan_stages(table, supply=99, move_cost=1, immunise=True, wait=seed % 5 == 0)
        except InfeasibleError:
            continue
        count, dearest = follow_every_rounding(plan.policy.rules[0])
        assert dearest <= plan.cost + 1e-9
        tried += count
    assert tried > 1000


def test_rounding_the_plain_plan_does_not_survive():
    tasks = chain([[0.9], [0.9], [1]], least=5)
    with pytest.raises(AssertionError):
        follow_every_rounding(plan_stages(tasks, supply=99, move_cost=1).policy.rules[0])


def test_whole_moves_with_no_rounding_within_a_half_still_balance():
    problem = laid_out(chain([[1] * 3] * 2), rounding="immunised").problems[0]
    teams = round_teams(problem, 1, np.array([[5.4], [5.4], [4.2]]))
    assert teams.ravel().tolist() == [6, 5, 4]


def test_uncertain_whole_plans_are_immunised_and_say_so():
    with pytest.warns(ApportionWarning, match="immunised against rounding instead"):
        plan = plan_stages(
            example_tasks(0.05), supply=60, move_cost=1, whole=True, guarantee=Guarantee(risk=0.2)
        )
    assert plan.teams["units"].dtype == pl.Int64
    assert plan.assessment.check.violations == 0


def test_margins_that_do_not_fit_are_explained():
    with pytest.raises(InfeasibleError, match=r"stage 2 .* margins against rounding"):
        plan_stages(chain([[0.9, 0.9], [1, 1]], max=3), supply=9, move_cost=1, immunise=True)
