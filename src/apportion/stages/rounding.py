"""Whole units: how survivors and moves are rounded, and the margins that make that safe."""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats
from apportion.stages.problem import TOLERANCE, Rounding, StageProblem

HAIR = 1e-9
"""Keeps a product such as 0.29 × 100 from rounding the wrong way."""


@dataclass(frozen=True, eq=False)
class Margins:
    """What a plan holds back against rounding.

    Attributes:
        teams: (n_stages, n_slots, n) kept clear of both bounds.
        arrivals: (n_stages,) the most that rounding adds to the units placed, and then moved.
        cost: The most that rounding adds to the cost.
    """

    teams: Floats
    arrivals: Floats
    cost: float


def round_survivors(survivors: Floats, rounding: Rounding) -> Floats:
    """Round down for the exact plan, and to the nearest (halves down) for other whole ones."""
    if rounding == "none":
        return survivors
    hair = np.maximum(HAIR, 4e-16 * survivors)
    return np.floor(survivors + hair) if rounding == "exact" else np.ceil(survivors - 0.5 - hair)


def draw_survivors(
    teams: Floats, rates: Floats, rounding: Rounding, rng: np.random.Generator
) -> Floats:
    """Count the survivors of whole teams: by chance, or by rounding."""
    if rounding == "chance":
        return np.asarray(rng.binomial(teams.astype(np.int64), rates), np.float64)
    return round_survivors(rates * teams, rounding)


def round_teams(problem: StageProblem, stage: int, teams: Floats) -> Floats:
    """Make (n_slots, n) teams whole. After the first placement, their total is kept.

    A pinned team gets its size exactly and the stage's reserve takes the difference. The others
    are rounded by largest remainder.
    """
    pinned = problem.pinned[stage]
    exact = np.where(pinned[:, None], problem.lower[stage, :, None], teams)
    if stage == 0:
        return np.rint(exact)
    exact[reserve_slot(problem, stage)] += (teams - exact).sum(axis=0)
    floors = np.floor(exact + HAIR)
    ranks = np.argsort(floors - exact, axis=0, kind="stable").argsort(axis=0)
    return floors + (ranks < np.rint((exact - floors).sum(axis=0)))


def reserve_slot(problem: StageProblem, stage: int) -> int:
    """The slot with the most room, which absorbs the rounding errors of pinned teams."""
    return int(np.lexsort((problem.upper[stage], (problem.upper - problem.lower)[stage]))[-1])


def margins(problem: StageProblem, rates: Floats) -> Margins:
    """Bound the effect of every rounding, on (n_stages, n_slots, n) rates.

    The report's equations 14 to 18 let survivors and moves each be off by ½. A row of Φ holds
    one slot only, so its linear programs have the closed form e(s+1) = r(s)∘e(s) + ½ + ½.

    Whole moves that sum to zero cannot always be found within ½: take 0.4, 0.4 and -0.8. Largest
    remainder is within 1 - 1/k for k teams, and never crosses a whole bound, so that error is
    carried too, and the margin is the greater of the two.
    """
    if problem.rounding != "immunised":
        return Margins(np.broadcast_to(0.0, rates.shape), np.zeros(len(rates)), 0.0)
    free = ~problem.pinned
    teams = np.zeros_like(rates)
    teams[0] = 0.5 * free[0, :, None]
    errors = np.stack([teams[0], teams[0]])  # with the report's rounding of moves, and with ours
    cost = 0.5 * float(problem.weights[0] @ free[0])
    arrivals = [0.5 * free[0].sum()]
    for stage in range(1, len(rates)):
        before = rates[stage - 1]
        fractional = (before > 0) & (before < 1) & (problem.upper[stage - 1, :, None] > 0)
        errors = before * errors + 0.5 * fractional
        handed = errors * ~free[stage, :, None]
        reserve = reserve_slot(problem, stage)
        errors -= handed
        errors[:, reserve] += handed.sum(axis=1)
        count = max(int(free[stage].sum()), 1)
        steps = np.outer([0.5 * (count > 1), 1 - 1 / count], free[stage])[..., None]
        teams[stage] = np.maximum(errors[0] + steps[0], errors[1])
        errors += steps
        moved = handed[1] + steps[1]
        moved[reserve] += handed[1].sum(axis=0)
        cost += float((_dearest(problem, stage) @ moved).max())
        arrivals.append(moved.sum(axis=0).max() / 2)
    if problem.scale > 1:  # Among very large teams, the solver's own error can pass a unit.
        teams += TOLERANCE / 10 * problem.scale * free[..., None]
    return Margins(teams, np.array(arrivals), cost)


def _dearest(problem: StageProblem, stage: int) -> Floats:
    """The most that one more unit in or out of each slot can cost; a route has two ends."""
    if problem.routes is None:
        return problem.weights[stage]
    return np.maximum(problem.routes[stage], problem.routes[stage].T).max(axis=1) / 2
