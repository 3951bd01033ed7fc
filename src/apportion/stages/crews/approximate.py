"""Policies for problems too large to solve exactly: value each slot alone, then simulate.

A slot is valued by a dynamic program of its own, in which it pays a whole transfer for each unit
that it gains or gives up, and a price for each unit that it loses. In the policy, that price
follows the total left: it is high where one more loss adds much to the chance of failure.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.stages.crews.candidate import CrewCandidate
from apportion.stages.crews.rule import Moves, PricedMoves, transfer_costs
from apportion.stages.crews.safest import Safest, cheapest_by_total
from apportion.stages.crews.transitions import Transitions
from apportion.stages.problem import StageProblem

Measure = Callable[[Ints, Moves], tuple[float, float]]
"""Simulates a first placement and its later moves; returns the mean cost and the risk."""

_MOST_TOTALS = 14


def priced_policies(
    problem: StageProblem, chances: Transitions, safe: Safest, aim: float
) -> Iterator[tuple[Ints, Callable[[int], Moves]]]:
    """For a few prices of a loss: (n_totals, n_slots) first placements, and the later moves."""
    sizes = np.arange(safe.risks.shape[1])
    lost = np.zeros((*problem.lower.shape, len(sizes)))
    for stage, tables in enumerate(chances):
        lost[stage] = [sizes - table @ sizes for table in tables]
    usual = np.clip(abs(safe.slopes[0, np.argmax(safe.risks[0] <= aim)]), aim / 50, aim)
    for price in _loss_prices(problem):
        ahead = _slot_values(problem, chances, price * lost)
        first = np.outer(problem.weights[0], sizes) + ahead[0] + price * lost[0]
        moves = PricedMoves(ahead, lost, price * safe.slopes / usual)
        yield cheapest_by_total(problem, 0, first), partial(_cropped, moves)


def _cropped(moves: PricedMoves, units: int) -> PricedMoves:
    return PricedMoves(*(array[..., : units + 1] for array in vars(moves).values()))


def _loss_prices(problem: StageProblem) -> list[float]:
    """Around the cost of placing a unit, and up to where a loss outweighs any move."""
    place = float(problem.weights[0].mean())
    later = [transfer_costs(problem, stage).mean() for stage in range(1, len(problem.stages))]
    move = float(np.mean(later or [0])) or place or 1.0
    prices = [0.0]
    for price in sorted([place / 3, place, 2 * place, *(move * 4.0 ** np.arange(-1, 4))]):
        if price > 1.7 * prices[-1]:
            prices.append(price)
    return prices


def _slot_values(problem: StageProblem, chances: Transitions, charges: Floats) -> Floats:
    """(n_stages, n_slots, n_sizes) the later cost that a team brings, with its slot alone."""
    ahead, sizes = np.zeros_like(charges), np.arange(charges.shape[-1])
    for stage in range(len(chances), 0, -1):
        lower, upper = problem.lower[stage, :, None], problem.upper[stage, :, None]
        allowed = (sizes >= np.minimum(lower, sizes[-1])) & (sizes <= np.maximum(lower, upper))
        values = np.where(allowed, ahead[stage] + charges[stage], np.inf)
        costs = transfer_costs(problem, stage)
        others = max(len(costs) - 1, 1)
        into, out = (np.outer((costs.sum(k) - costs.diagonal()) / others, sizes) for k in (0, 1))
        shrink = np.minimum.accumulate(values - out, axis=1) + out
        grow = np.minimum.accumulate((values + into)[:, ::-1], axis=1)[:, ::-1] - into
        best = np.minimum(shrink, grow)
        ahead[stage - 1] = [t @ own for t, own in zip(chances[stage - 1], best, strict=True)]
    return ahead


def simulated_candidates(
    placements: Ints, moves: Callable[[int], Moves], totals: Ints, aim: float, measure: Measure
) -> list[CrewCandidate]:
    """Try totals upward, in growing steps, until more units only add cost."""
    totals = totals[placements[totals, 0] >= 0]
    found: dict[int, CrewCandidate] = {}

    def tried(index: int) -> CrewCandidate:
        if index not in found:
            placed = placements[totals[index]]
            found[index] = CrewCandidate(
                *measure(placed, moves(totals[index])), False, placed, moves
            )
        return found[index]

    if not len(totals):
        return []
    last = None
    for index in np.unique(np.geomspace(1, len(totals), _MOST_TOTALS).round().astype(int) - 1):
        now = tried(index)
        if last is not None and now.risk <= aim / 10 and now.cost >= last.cost:
            break
        last = now
    # Halve the step in which the risk first meets the aim.
    high = min((index for index, each in found.items() if each.risk <= aim), default=0)
    low = max((index for index in found if index < high), default=high)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if tried(middle).risk <= aim else (middle, high)
    return list(found.values())
