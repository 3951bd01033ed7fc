"""Dynamic programming over every way that the survivors can lie in the slots.

It minimises cost + penalty × chance of failure. Each penalty gives one policy for the later
stages, and the exact cost and risk of every first placement under it.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.deadline import check_time
from apportion.stages.crews.candidate import CrewCandidate, cheapest
from apportion.stages.crews.rule import ListedMoves, transfer_costs
from apportion.stages.crews.transitions import Transitions
from apportion.stages.problem import StageProblem

_MOST_WORK = 6_000_000
_MOST_SLOTS = 16
_PENALTIES = 10
_HALVINGS = 6
_SAFEST = 1e4  # Times the largest penalty, at which cost hardly counts.


def is_small(problem: StageProblem, most: int) -> bool:
    """Whether the states, for up to ``most`` units, are few enough to take a few seconds."""
    n_stages, n_slots = problem.lower.shape
    states = np.prod(_box(problem, most), dtype=float)
    return n_slots <= _MOST_SLOTS and states * n_slots**2 * max(n_stages - 1, 1) <= _MOST_WORK


def _box(problem: StageProblem, most: int) -> tuple[int, ...]:
    return tuple(int(size) + 1 for size in np.minimum(problem.upper.max(axis=0), most))


def exact_candidates(
    problem: StageProblem, chances: Transitions, most: int, aim: float, caps: Floats
) -> list[CrewCandidate]:
    """Try penalties over a wide range, and then close in on the one that just meets the aim.

    ``caps`` are the most units that may change slot before each stage.
    """
    program = _Program(problem, chances, most, np.indices(_box(problem, most)), caps)
    later = [transfer_costs(problem, stage) for stage in range(1, len(problem.stages))]
    prices = np.concatenate([costs.ravel() for costs in later] or [np.zeros(0)])
    prices = prices[prices > 0] if prices.any() else np.ones(1)
    penalties = np.geomspace(prices.min() / 2, 300 * prices.max() / aim, _PENALTIES)
    found = {penalty: program.candidates(penalty) for penalty in penalties}
    ratio = penalties[1] / penalties[0]
    safest = program.candidates(_SAFEST * penalties[-1]) if np.isfinite(caps).any() else []
    for _ in range(_HALVINGS):
        best = {p: each.cost for p, own in found.items() if (each := cheapest(own, aim))}
        if not best:
            break
        centre, ratio = min(best, key=lambda p: (best[p], p)), np.sqrt(ratio)
        found[centre / ratio] = program.candidates(centre / ratio)
    return [each for own in (*found.values(), safest) for each in own]


def least_risk(problem: StageProblem, chances: Transitions, most: int, caps: Floats) -> float:
    """The least chance of failure of any policy for up to ``most`` units that keeps to the caps."""
    free = replace(problem, weights=0 * problem.weights, routes=None)
    program = _Program(free, chances, most, np.indices(_box(problem, most)), caps)
    return min((each.risk for each in program.candidates(1.0)), default=0.999)


@dataclass(frozen=True, eq=False)
class _Program:
    """``states`` is (n_slots, *box): the units in each slot, at every point of the box."""

    problem: StageProblem
    chances: Transitions
    most: int
    states: Ints
    caps: Floats

    def candidates(self, penalty: float) -> list[CrewCandidate]:
        """The first placements that none with as many units beats in both cost and risk."""
        (costs, risks), _ = self._solve(penalty)
        useful = self._allowed(0) & (risks < 0.999)
        placed, risks = self.states[:, useful].T, risks[useful].clip(0).round(12)
        costs, units = costs[useful] + placed @ self.problem.weights[0], placed.sum(axis=1)
        order = np.lexsort((risks, costs, units))
        falling = (risks - 2 * units)[order]
        kept = order[falling < np.minimum.accumulate(np.append(np.inf, falling))[:-1]]
        moves = partial(self._moves, penalty)
        return [CrewCandidate(costs[i], risks[i], True, placed[i], moves) for i in kept]

    def _moves(self, penalty: float, units: int) -> ListedMoves:
        states = self.states.reshape(len(self.states), -1).T
        before, after = [states[:0]], [states[:0]]
        for stage, picks in enumerate(self._solve(penalty)[1], 1):
            listed = (picks != np.arange(len(picks))) & (states.sum(axis=1) <= units)
            listed &= (states <= self.problem.upper[stage - 1]).all(axis=1)
            before.append(states[listed])
            after.append(states[picks[listed]])
        return ListedMoves(tuple(before), tuple(after))

    def _allowed(self, stage: int) -> Bools:
        teams = np.moveaxis(self.states, 0, -1)
        within = (teams >= self.problem.lower[stage]) & (teams <= self.problem.upper[stage])
        return np.asarray(within.all(axis=-1) & (teams.sum(axis=-1) <= self.most))

    def _solve(self, penalty: float) -> tuple[Floats, list[Ints]]:
        """The (2, *box) later cost and risk of first teams, and each later stage's choices."""
        ahead, choices = np.zeros((2, *self.states.shape[1:])), []
        for stage in range(len(self.problem.stages) - 1, 0, -1):
            check_time()
            values = np.where(self._allowed(stage), ahead[0] + penalty * ahead[1], np.inf)
            best, picks = self._regroup(stage, values)
            ahead, failed = ahead.reshape(2, -1)[:, picks], np.isinf(best)
            ahead[0][~failed] += best[~failed] - values.ravel()[picks[~failed]]
            ahead[0][failed], ahead[1][failed] = 0.0, 1.0
            for axis, table in enumerate(self.chances[stage - 1], 1):
                size = ahead.shape[axis]
                mean = np.tensordot(table[:size, :size].toarray(), ahead, (1, axis))
                ahead = np.moveaxis(mean, 0, axis)
            choices.append(picks.ravel())
        return ahead, choices[::-1]

    def _regroup(self, stage: int, values: Floats) -> tuple[Floats, Ints]:
        """The least cost of moves plus value from each state, and the flat index of its teams."""
        best, picks = values.copy(), np.arange(values.size).reshape(values.shape)
        costs = transfer_costs(self.problem, stage)
        if self.caps[stage] < self.most:
            for _ in range(int(self.caps[stage])):
                best, picks = _one_more_move(best, picks, costs)
            return best, picks
        for pair in permutations(range(values.ndim), 2):
            check_time()
            reach, choice = (np.moveaxis(array, pair, (0, 1)) for array in (best, picks))
            for units in range(1, len(reach)):
                moved = reach[units - 1, 1:] + costs[pair]
                better = _beats(moved, reach[units, :-1], costs)
                np.copyto(reach[units, :-1], moved, where=better)
                np.copyto(choice[units, :-1], choice[units - 1, 1:], where=better)
        return best, picks


def _one_more_move(best: Floats, picks: Ints, costs: Floats) -> tuple[Floats, Ints]:
    """The least values and their teams when each state may first move one unit."""
    after, chosen = best.copy(), picks.copy()
    for pair in permutations(range(best.ndim), 2):
        check_time()
        old, new, was, now = (np.moveaxis(a, pair, (0, 1)) for a in (best, after, picks, chosen))
        moved = old[:-1, 1:] + costs[pair]
        better = _beats(moved, new[1:, :-1], costs)
        np.copyto(new[1:, :-1], moved, where=better)
        np.copyto(now[1:, :-1], was[:-1, 1:], where=better)
    return after, chosen


def _beats(moved: Floats, best: Floats | Ints, costs: Floats) -> Bools:
    """Where a move gains more than rounding."""
    return np.asarray(moved * (1 + 1e-11) + 1e-12 * costs.max(initial=1e-3) < best)
