"""Policies for whole crews: from the survivors in each slot to the next teams.

Survivors and teams are (n_slots, n) arrays of whole numbers, a column for each draw.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.deadline import check_time
from apportion.stages.problem import StageProblem
from apportion.stages.rounding import round_survivors


def transfer_costs(problem: StageProblem, stage: int) -> Floats:
    """(n_slots, n_slots) the least cost of a unit from one slot to another, by any path."""
    if problem.routes is None:
        return np.add.outer(problem.weights[stage], problem.weights[stage])
    costs = problem.routes[stage]
    for through in np.flatnonzero((problem.upper[stage - 1 : stage + 1] > 0).any(axis=0)):
        costs = np.minimum(costs, costs[:, through, None] + costs[through])
    return costs


def cost_of_moves(problem: StageProblem, stage: int, changes: Floats) -> Floats:
    """(n,) what the changes cost. Routes are filled cheapest first, which can only overstate it."""
    if stage == 0 or problem.routes is None:
        return problem.weights[stage] @ np.abs(changes)
    costs = transfer_costs(problem, stage)
    leaving, joining = np.maximum(-changes, 0), np.maximum(changes, 0)
    total = np.zeros(changes.shape[1])
    for origin, end in zip(*np.unravel_index(costs.argsort(axis=None), costs.shape), strict=True):
        sent = np.minimum(leaving[origin], joining[end])
        leaving[origin] -= sent
        joining[end] -= sent
        total += costs[origin, end] * sent
    return total


def exchange(
    problem: StageProblem, stage: int, survivors: Ints, ahead: Floats, lost: Floats, prices: Floats
) -> Ints:
    """Move one unit at a time, always the most useful, until no move pays.

    A team of x units in slot i is charged ahead[i, x] + price × lost[i, x], with one of the (n,)
    prices for each draw. Bringing a team nearer to its bounds outweighs every such charge.
    """
    costs, sizes = transfer_costs(problem, stage), np.arange(ahead.shape[1])
    lower, upper = problem.lower[stage, :, None], problem.upper[stage, :, None]
    outside = np.maximum(lower - sizes, 0) + np.maximum(sizes - upper, 0)
    largest = costs.max() + np.ptp(ahead) + np.abs(prices).max(initial=0) * np.ptp(lost) or 1.0
    # Entry x is the charge for going from x - 1 units to x.
    steps = np.diff(ahead + 8 * largest * outside, axis=1, prepend=np.inf, append=np.inf)
    slopes = np.diff(lost, axis=1, prepend=0, append=0)
    teams, active = survivors.T.copy(), np.arange(survivors.shape[1])
    starts = np.arange(len(costs)) * steps.shape[1]
    while len(active):
        check_time()
        cells, price = teams[active] + starts, prices[active, None]
        leave = -(steps.take(cells) + price * slopes.take(cells))
        join = steps.take(cells + 1) + price * slopes.take(cells + 1)
        origin, end, change = _best_pair(problem, stage, costs, leave, join)
        pays = change < -1e-12 * largest
        active = active[pays]
        teams[active, origin[pays]] -= 1
        teams[active, end[pays]] += 1
    return teams.T


def _best_pair(
    problem: StageProblem, stage: int, costs: Floats, leave: Floats, join: Floats
) -> tuple[Ints, Ints, Floats]:
    """The origin, destination and net charge of each draw's best move, from (n, n_slots) parts."""
    draws, count = np.arange(len(leave)), len(costs)
    if problem.routes is not None:
        pairs = leave[:, :, None] + join[:, None, :] + (costs + np.diag(np.full(count, np.inf)))
        origin, end = np.divmod(pairs.reshape(len(leave), -1).argmin(axis=1), count)
        return origin, end, pairs[draws, origin, end]
    leave, join = leave + problem.weights[stage], join + problem.weights[stage]
    origin, end = leave.argmin(axis=1), join.argmin(axis=1)
    # Where one slot is best on both sides, it keeps the side on which it matters more.
    both = np.flatnonzero(origin == end)
    others = np.where(np.arange(count) == origin[both, None], np.inf, 0.0)
    out, into = leave[both] + others, join[both] + others
    slot = origin[both]
    sends = leave[both, slot] + into.min(axis=1) <= out.min(axis=1) + join[both, slot]
    origin[both] = np.where(sends, slot, out.argmin(axis=1))
    end[both] = np.where(sends, into.argmin(axis=1), slot)
    return origin, end, np.where(origin == end, np.inf, leave[draws, origin] + join[draws, end])


def fewest_moves(problem: StageProblem, stage: int, survivors: Ints) -> Ints:
    """Bring the teams as near to their bounds as their total allows, and move nothing else."""
    nothing = np.zeros((len(survivors), survivors.sum(axis=0).max(initial=0) + 1))
    return exchange(problem, stage, survivors, nothing, nothing, np.zeros(survivors.shape[1]))


@dataclass(frozen=True, eq=False)
class ListedMoves:
    """The moves of exact dynamic programming. Survivors that are not listed make the fewest.

    Attributes:
        before: For each stage, (n, n_slots) survivors.
        after: For each stage, (n, n_slots) the teams that they form.
    """

    before: tuple[Ints, ...]
    after: tuple[Ints, ...]

    def __call__(self, problem: StageProblem, stage: int, survivors: Ints) -> Ints:
        teams, before = fewest_moves(problem, stage, survivors), self.before[stage]
        if len(before):
            keys, wanted = _keys(before), _keys(survivors.T)
            order = keys.argsort()
            rows = order[keys.searchsorted(wanted, sorter=order) % len(keys)]
            teams = np.where(keys[rows] == wanted, self.after[stage][rows].T, teams)
        return teams


def _keys(rows: Ints) -> Any:
    """Each row as one value that can be sorted and compared."""
    return np.ascontiguousarray(rows, np.uint16).view(f"S{2 * rows.shape[1]}")[:, 0]


@dataclass(frozen=True, eq=False)
class TargetMoves:
    """Moves to the teams that are safest for the total left, whatever that costs.

    Attributes:
        targets: (n_stages, n_totals, n_slots); -1 where the fewest moves are made instead.
    """

    targets: Ints

    def __call__(self, problem: StageProblem, stage: int, survivors: Ints) -> Ints:
        teams = self.targets[stage, survivors.sum(axis=0)].T
        return np.where(teams < 0, fewest_moves(problem, stage, survivors), teams)


@dataclass(frozen=True, eq=False)
class PricedMoves:
    """Moves that weigh their cost against later moves and losses; see ``exchange``.

    Attributes:
        ahead: (n_stages, n_slots, n_sizes) the later cost that a team of each size brings.
        lost: (n_stages, n_slots, n_sizes) the units that it is expected to lose in its stage.
        prices: (n_stages, n_sizes) the cost of losing a unit, by the total that is left.
    """

    ahead: Floats
    lost: Floats
    prices: Floats

    def __call__(self, problem: StageProblem, stage: int, survivors: Ints) -> Ints:
        prices = self.prices[stage, survivors.sum(axis=0)]
        return exchange(problem, stage, survivors, self.ahead[stage], self.lost[stage], prices)


Moves = ListedMoves | TargetMoves | PricedMoves


@dataclass(frozen=True, eq=False)
class CrewRule:
    """Whole moves that respond to the survivors counted.

    Attributes:
        problem: The tasks that the rule serves.
        survival: (n_stages, n_slots) the typical rates.
        placed: (n_slots,) the first placement.
        moves: The later regroupings.
        cost: The mean cost.
    """

    problem: StageProblem
    survival: Floats
    placed: Ints
    moves: Moves
    cost: float = 0.0

    def regroup(self, stage: int, survivors: Floats, rates: Floats | None = None) -> Floats:
        """Form a stage's teams. The survivors say all that matters, so no rate is read."""
        if stage == 0:
            return survivors + self.placed[:, None]
        return self.moves(self.problem, stage, survivors.astype(np.intp)).astype(np.float64)

    def teams(self, rates: Floats) -> Floats:
        """Follow the rule through (n_stages, n_slots, n) rates, with survivors rounded."""
        teams = np.empty_like(rates)
        survivors = np.zeros(rates.shape[1:])
        for stage in range(len(rates)):
            teams[stage] = self.regroup(stage, survivors)
            survivors = round_survivors(rates[stage] * teams[stage], self.problem.rounding)
        return teams
