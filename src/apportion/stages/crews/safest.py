"""The least chance of failure, whatever the cost: what decides whether any plan exists.

Any unit can move to any slot, so whether the later stages can be staffed depends only on the
total that is left. That makes a dynamic program with one number as its state.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats, Ints
from apportion.core.deadline import check_time
from apportion.stages.crews.transitions import Transitions
from apportion.stages.guarantee import ViolationCheck
from apportion.stages.problem import StageProblem
from apportion.stages.rounding import draw_survivors
from apportion.stages.survival import SurvivalModel

_MOST_ENTRIES = 6_000_000
_TILTS = (-0.5, -0.05, 0.05, 0.5)
_BOUND_DRAWS = 20_000


@dataclass(frozen=True, eq=False)
class Safest:
    """The safest teams for each stage and total.

    Attributes:
        targets: (n_stages, n_totals, n_slots); -1 where none fit, or any will do.
        risks: (n_stages, n_totals) the chance of failure from there on.
        slopes: (n_stages, n_totals) how much one more loss in that stage adds to the chance.
        complete: Whether every way to form the teams was tried, so that none is safer.
    """

    targets: Ints
    risks: Floats
    slopes: Floats
    complete: bool


def safest(problem: StageProblem, chances: Transitions, most: int) -> Safest:
    """Work back from the last stage, for totals of up to ``most`` units."""
    (n_stages, n_slots), totals = problem.lower.shape, np.arange(most + 1)
    targets = np.full((n_stages, most + 1, n_slots), -1)
    risks, slopes = np.ones((n_stages, most + 1)), np.zeros((n_stages, most + 1))
    lower, upper, complete = problem.lower[-1], problem.upper[-1], True
    risks[-1] = (totals < lower.sum()) | (totals > upper.sum()) | (lower > upper).any()
    for stage in range(n_stages - 2, -1, -1):
        check_time()
        teams = _every_team(problem, stage, most)
        if teams is None:
            teams, complete = _steadiest_teams(problem, stage, chances[stage], most), False
        after = np.column_stack([risks[stage + 1], -np.gradient(risks[stage + 1])])
        risk, slope = _expected(teams, chances[stage], after).T
        order = np.lexsort((risk.round(12), teams.sum(axis=1)))
        found, first = np.unique(teams.sum(axis=1)[order], return_index=True)
        best = order[first]
        targets[stage, found] = teams[best]
        risks[stage, found], slopes[stage, found] = np.clip(risk[best], 0, 1), slope[best]
    if n_stages == 1:
        targets[0] = cheapest_by_total(problem, 0, np.outer(problem.weights[0], totals))
    return Safest(targets, risks.round(12), slopes.round(12), complete)


def _every_team(problem: StageProblem, stage: int, most: int) -> Ints | None:
    """(n, n_slots) all teams within bounds with a total of at most ``most``; None if too many."""
    teams, lower = np.zeros((1, 0), np.intp), problem.lower[stage]
    for slot, upper in enumerate(np.minimum(problem.upper[stage], most)):
        sizes = np.arange(lower[slot], upper + 1).astype(np.intp)
        rows, picks = np.nonzero(
            teams.sum(axis=1)[:, None] + sizes + lower[slot + 1 :].sum() <= most
        )
        if len(rows) * most > _MOST_ENTRIES:
            return None
        teams = np.column_stack([teams[rows], sizes[picks]])
    return teams


def _steadiest_teams(
    problem: StageProblem, stage: int, chances: list[sparse.csr_array], most: int
) -> Ints:
    """For each total, the teams least likely to leave very few survivors, or very many."""
    found = []
    for tilt in _TILTS:
        cumulants = np.log([table @ np.exp(tilt * np.arange(most + 1)) for table in chances])
        found.append(cheapest_by_total(problem, stage, cumulants))
    teams = np.unique(np.vstack(found), axis=0)
    return teams[teams[:, 0] >= 0]


def cheapest_by_total(problem: StageProblem, stage: int, costs: Floats) -> Ints:
    """For each total, the teams within bounds that least cost Σ costs[slot, size]; or -1."""
    sizes = np.arange(costs.shape[1])
    allowed = (sizes >= problem.lower[stage, :, None]) & (sizes <= problem.upper[stage, :, None])
    best, picks = np.where(sizes == 0, 0.0, np.inf), []
    for own in np.where(allowed, costs, np.inf):
        padded = np.concatenate([np.full(len(sizes) - 1, np.inf), best])
        sums = np.lib.stride_tricks.sliding_window_view(padded, len(sizes))[:, ::-1] + own
        picks.append(sums.argmin(axis=1))
        best = sums[sizes, picks[-1]]
    teams, left = np.zeros((len(sizes), len(costs)), np.intp), sizes
    for slot in range(len(costs) - 1, -1, -1):
        teams[:, slot] = picks[slot][left]
        left = left - teams[:, slot]
    return np.where(np.isfinite(best)[:, None], teams, -1)


def _expected(teams: Ints, chances: list[sparse.csr_array], values: Floats) -> Floats:
    """The mean of (n_totals, k) values at the total that each row of teams leaves."""
    spectrum = np.ones((len(teams), len(values) // 2 + 1), np.complex128)
    for sizes, table in zip(teams.T, chances, strict=True):
        spectrum *= np.fft.rfft(table[: sizes.max(initial=0) + 1].toarray())[sizes]
    return np.fft.irfft(spectrum, len(values)) @ values


def risk_floors(model: SurvivalModel, problem: StageProblem, least: float, most: float) -> Floats:
    """(n_stages,) chances of failing by each stage that no plan placing that many units can beat.

    It grants the plan each stage's rates in advance, and the kindest rounding. It follows the
    most units that could then be left, and the fewest. The chances are lower confidence limits,
    each wrong once in a million.
    """
    rng = np.random.default_rng(0)
    rates = problem.grid(model.draw(rng, _BOUND_DRAWS))
    counts = np.zeros((2, len(rates)), np.intp)
    for side, (sign, start) in enumerate(((1, min(most, 1e15)), (-1, least))):
        total, failed = np.full(_BOUND_DRAWS, float(start)), np.zeros(_BOUND_DRAWS, bool)
        for stage, (lower, upper) in enumerate(zip(problem.lower, problem.upper, strict=True)):
            check_time()
            failed |= total < lower.sum() if sign > 0 else total > upper.sum()
            failed |= (lower > upper).any()
            counts[side, stage] = failed.sum()
            met = rates[stage] if model.interaction is None else 0 * rates[stage] + (sign > 0)
            total = _extreme_survivors(problem, stage, total, met, sign, rng)
    checks = [ViolationCheck(_BOUND_DRAWS, int(n), 0, 1 - 2e-6) for n in counts.max(axis=0)]
    return np.array([1.0 if check.rate == 1 else check.binomial[0] for check in checks])


def _extreme_survivors(
    problem: StageProblem,
    stage: int,
    total: Floats,
    rates: Floats,
    sign: int,
    rng: np.random.Generator,
) -> Floats:
    """The survivors when spare units go to the safest tasks (sign 1), or to the deadliest (-1)."""
    lower = problem.lower[stage]
    order = np.argsort(-sign * rates, axis=0)
    spare = np.maximum(total - lower.sum(), 0)
    room = np.maximum(problem.upper[stage] - lower, 0)[order]
    teams = lower[order] + np.diff(np.minimum(room.cumsum(axis=0), spare), axis=0, prepend=0)
    rates = np.take_along_axis(rates, order, axis=0)
    if problem.rounding == "chance":
        return draw_survivors(teams, rates, "chance", rng).sum(axis=0)
    rounded = ((rates > 0) & (rates < 1)).sum(axis=0)
    up, down = (0.0, 1.0) if problem.rounding == "exact" else (0.5, 0.5)
    left = (rates * teams).sum(axis=0)
    if sign > 0:
        return np.minimum(np.floor(left * (1 + 1e-12) + up * rounded + 1e-6), teams.sum(axis=0))
    return np.ceil(left * (1 - 1e-12) - down * rounded - 1e-6)
