"""The report's iteration for survival that depends on the units sent: its section 3.3."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.progress import track
from apportion.stages.policy import DecisionRule
from apportion.stages.problem import TOLERANCE, StageProblem
from apportion.stages.solver import RatedProblem, StageSolver
from apportion.stages.survival import SurvivalModel

MOST_ROUNDS = 60


@dataclass(frozen=True)
class Convergence:
    """How the iteration ended. It is a heuristic: a plan that converged need not be the cheapest.

    Attributes:
        converged: Whether the plan meets the survival rates that it was made for.
        rounds: The plans made.
        gap: The largest difference between a rate that the last plan assumed and the one it meets.
        cycling: Whether it stopped because it had come back to an earlier plan.
    """

    converged: bool
    rounds: int
    gap: float
    cycling: bool = False


def iterate(
    model: SurvivalModel, drawn: Floats, solver: StageSolver
) -> tuple[list[DecisionRule], Convergence]:
    """Plan, redraw the rates under that plan, and repeat, starting from the smallest teams.

    The same (n_tasks, n) draws underlie every round, so that sampling noise cannot pass for
    movement. A round that the supply cannot cover goes on with the fewest units that would do,
    since its teams may raise survival enough for the next.
    """
    problems = model.tasks.problems
    met = model.respond(drawn, model.least_units(drawn.shape[1]))
    earlier: list[Floats] = []
    for _ in track(range(MOST_ROUNDS), "Iterating"):
        assumed = _steadied(met)
        earlier.append(assumed.mean(axis=1))
        types = [_rated(problem, assumed) for problem in problems]
        fitted = solver.attempt(types)
        rules = fitted or [_solve_loosely(each, solver) for each in types]
        met = model.met_by(rules, drawn)
        converged = _largest_effect(rules, assumed, met) <= TOLERANCE / 10
        distances = np.abs(np.array(earlier) - met.mean(axis=1)).max(axis=1)
        cycling = not converged and bool((distances[:-1] < 1e-6 * distances[-1]).any())
        if converged or cycling:
            break
    rules = fitted or solver.solve(types)
    return rules, Convergence(converged, len(earlier), float(np.abs(met - assumed).max()), cycling)


def _steadied(rates: Floats) -> Floats:
    """Make constant the rates that differ only by the solver's noise."""
    return np.where(np.ptp(rates, axis=1, keepdims=True) < 1e-8, rates[:, :1], rates)


def _rated(problem: StageProblem, rates: Floats) -> RatedProblem:
    grid = problem.grid(rates)
    return RatedProblem(problem, grid.mean(axis=-1), grid)


def _solve_loosely(rated: RatedProblem, solver: StageSolver) -> DecisionRule:
    return solver.alone(rated) or StageSolver(solver.recourse).solve([rated.unlimited()])[0]


def _largest_effect(rules: Sequence[DecisionRule], assumed: Floats, met: Floats) -> float:
    """The most by which a team's survivors differ between the two, in typical team sizes."""
    effects = []
    for rule in rules:
        before, after = rule.problem.grid(assumed), rule.problem.grid(met)
        effects.append(np.abs((after - before) * rule.teams(before)).max() / rule.problem.scale)
    return float(max(effects))
