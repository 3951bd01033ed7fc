"""Exact clearing of one resource: the lowest price at which demand fits in the supply."""

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.budget import TIE, leeway, spend
from apportion.core.errors import InfeasibleError
from apportion.core.text import format_number
from apportion.market.bidders import FREE, PROHIBITIVE, Auctioneer
from apportion.market.stack import StackedCurves

_LARGE, _STRIDE = 20_000, 61


def clear_schedules(stack: StackedCurves, minimums: Floats, supply: float) -> tuple[Floats, float]:
    """Clear concave curves, whose segments state their demand at every price at once."""
    pieces = stack.segments
    least = np.maximum(minimums, stack.amounts[stack.firsts, 0])
    spare = spare_supply(least, supply)
    lengths = pieces.lengths
    if minimums.any():
        lengths = np.clip(pieces.starts + lengths - least[pieces.sites], 0.0, lengths)
    taken, price = _spend_near_price(pieces.slopes, lengths, spare)
    return least + stack.total(taken), price


def _spend_near_price(slopes: Floats, lengths: Floats, budget: float) -> tuple[Floats, float]:
    """As ``spend``, but a large market first brackets the price from a sample of its segments.

    Only the segments in the bracket then need ranking. If the bracket misses, all are ranked.
    """
    scale = _typical(slopes)
    if len(slopes) > _LARGE:
        sample = slopes[::_STRIDE], lengths[::_STRIDE]
        high, low = (spend(*sample, share * budget / _STRIDE)[1] for share in (0.8, 1.25))
        above = slopes > high + 2 * TIE * scale
        near = np.flatnonzero((slopes >= low - 2 * TIE * scale) & ~above)
        taken = np.where(above, lengths, 0.0)
        if (left := budget - taken.sum()) > 1e-9 * budget:
            taken[near], price = spend(slopes[near], lengths[near], left, scale=scale)
            if low <= price <= high:
                return taken, price
    return spend(slopes, lengths, budget, scale=scale)


def _typical(slopes: Floats) -> float:
    """Judge ties by a usual slope, so that one very steep site does not make the rest tie."""
    sample = slopes[:: len(slopes) // 512 + 1]
    steepest = float(slopes.max(initial=0.0))
    rising = sample[sample > 1e-13 * steepest]
    return max(float(np.median(rising)), 1e-4 * steepest) if len(rising) else steepest


def clear_by_bisection(auctioneer: Auctioneer, supply: float) -> tuple[Floats, float]:
    """Close in on the price; sites whose demand jumps there share what is left."""
    low, high = FREE, PROHIBITIVE
    most, least = (auctioneer.demands(np.array([price]))[:, 0] for price in (low, high))
    spare_supply(least, supply)
    if most.sum() <= supply:
        return most, 0.0
    while high > low * (1 + 1e-12):
        middle = float(np.sqrt(low * high))
        asked = auctioneer.demands(np.array([middle]))[:, 0]
        if asked.sum() > supply:
            low, most = middle, asked
        else:
            high, least = middle, asked
    jumps = np.maximum(most - least, 0.0)
    return least + spend(np.ones(len(jumps)), jumps, max(supply - least.sum(), 0.0))[0], high


def spare_supply(least: Floats, supply: float, resource: str = "") -> float:
    """What is left once every site has the least that it can take."""
    needed = float(least.sum())
    if needed > supply + leeway(supply):
        raise InfeasibleError(
            f"the sites' minimums{resource and ' of ' + resource} add up to "
            f"{format_number(needed, 10)}, which is {format_number(needed - supply)} more than "
            f"the supply of {format_number(supply, 10)}"
        )
    return max(supply - needed, 0.0)
