"""The best plan at a fixed multiplier: spend the budget on segments in order of falling gain.

A region's loss is convex and piecewise linear. Its segment j, above the first j scenarios' kinks,
gains ``u − (u + o)·F`` a unit, where F is the weight of those scenarios. Trial prices narrow the
choice to a few segments a region, and the budget kernel settles those.
"""

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.budget import TIE, leeway, round_shares, spend
from apportion.core.scenarios import Scenarios
from apportion.robust.newsvendor.adversary import Adversary
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.problem import Terms

_PROBES = 1024  # Trial prices times regions in one round of narrowing.
_POOLED = 1 << 15  # Scenario values few enough to handle all at once.
_WINDOW = 2048  # Segments that the budget kernel takes faster than another round would.


def critical_levels(terms: Terms, prices: Floats) -> Floats:
    """(n_regions, n_prices): the quantile level that each region buys up to at each price."""
    # A region with no costs buys everything at a negative price, and otherwise nothing.
    total = np.maximum(terms.under + terms.over, 1e-150)
    return (terms.under[:, None] - prices) / total[:, None]


def fill(cdf: EmpiricalCDF, adversary: Adversary) -> tuple[Floats, float]:
    """The amounts that minimise the loss against this adversary, and the budget's price."""
    terms = adversary.terms
    if len(cdf.below) == 1 and cdf.values.size <= _POOLED and terms.same_costs:
        return _fill_in_step(cdf, adversary)
    scale = terms.largest_cost or 1.0
    if not terms.spend_all:
        wanted = demand(cdf, adversary, np.array([TIE * scale]))[:, 0]
        if wanted.sum() <= terms.budget:
            return wanted, 0.0
    ranks = _narrow(cdf, adversary, scale)
    edges = _edges(cdf, adversary, ranks)
    below = np.take_along_axis(cdf.below, np.minimum(ranks[:, :-1], cdf.values.shape[1]), 1)
    gains = terms.under[:, None] - (terms.under + terms.over)[:, None] * below
    taken, price = spend(
        gains.ravel(),
        np.maximum(np.diff(edges), 0.0).ravel(),
        max(terms.budget - edges[:, 0].sum(), 0.0),
        spend_all=terms.spend_all,
        scale=scale,
    )
    return np.minimum(edges[:, 0] + taken.reshape(gains.shape).sum(axis=1), terms.maximum), price


def _fill_in_step(cdf: EmpiricalCDF, adversary: Adversary) -> tuple[Floats, float]:
    """With the same costs and weights everywhere, the regions' j-th segments all tie.

    They are bought as one, which spares the search for a price.
    """
    terms, least = adversary.terms, adversary.terms.minimum[:, None]
    edges = np.maximum(adversary.kinks(cdf.values), least)
    edges = np.concatenate([least, edges, edges[:, -1:] + _surplus(terms)], axis=1)
    np.minimum(edges, terms.maximum[:, None], out=edges)
    totals = edges.sum(axis=0)
    lengths = np.maximum(totals[1:] - totals[:-1], 0.0)
    gains = terms.under[0] - (terms.under[0] + terms.over[0]) * cdf.below[0]
    taken, price = spend(
        gains, lengths, max(terms.budget - totals[0], 0.0), spend_all=terms.spend_all
    )
    # Each amount lies between two edges, or along a run of segments that tie.
    first = int((taken == lengths).cumprod().sum())
    share = taken[first:] / np.maximum(lengths[first:], 1e-300)
    amounts = edges[:, first] + (edges[:, first + 1 :] - edges[:, first:-1]) @ share
    return np.minimum(amounts, terms.maximum), price


def _narrow(cdf: EmpiricalCDF, adversary: Adversary, scale: float) -> Ints:
    """(n_regions, m) ranks of the edges of the few segments among which the budget runs out."""
    terms, margin = adversary.terms, TIE * scale
    low, high = -2 * scale if terms.spend_all else 0.0, 2 * scale
    steps = np.linspace(0.0, 1.0, max(_PROBES // len(terms.under), 2) + 2)
    while True:
        prices = low + (high - low) * steps
        totals = demand(cdf, adversary, prices[1:-1]).sum(axis=0)
        short = int((totals > terms.budget + 1.5 * leeway(terms.budget)).sum())
        low, high = prices[short], prices[short + 1]
        ends = cdf.rank(critical_levels(terms, np.array([high + 2 * margin, low - 2 * margin])))
        width = int((ends[:, 1] - ends[:, 0]).max())
        if width <= 2 or width * len(ends) <= _WINDOW or high - low <= margin:
            return np.minimum(ends[:, :1] + np.arange(max(width, 1) + 1), ends[:, 1:])


def fill_whole(cdf: EmpiricalCDF, adversary: Adversary) -> tuple[Floats, float]:
    """Like ``fill``, in whole units.

    On the integers, a kink at 3.25 acts as three quarters of one at 3 and a quarter of one at 4.
    Every segment then has whole ends, and only a shared tie needs rounding.
    """
    kinks = adversary.kinks(cdf.values)
    floors = np.floor(kinks)
    mass = np.diff(cdf.below)
    upper = mass * (kinks - floors)
    split = Scenarios(np.hstack([floors, floors + 1]).T, np.hstack([mass - upper, upper]).T)
    amounts, price = fill(EmpiricalCDF.of(split), Adversary(adversary.terms, np.inf))
    return round_shares(amounts, priority=np.vecdot(kinks, mass)), price


def demand(cdf: EmpiricalCDF, adversary: Adversary, prices: Floats) -> Floats:
    """(n_regions, n_prices): what each region would buy at each price."""
    return _edges(cdf, adversary, cdf.rank(critical_levels(adversary.terms, prices)))


def _edges(cdf: EmpiricalCDF, adversary: Adversary, ranks: Ints) -> Floats:
    """Each region's amount after it has bought its first ``ranks`` segments."""
    terms = adversary.terms
    regions, count = cdf.values.shape
    inside = np.minimum(np.maximum(ranks - 1, 0), count - 1)
    values = cdf.values[np.arange(regions)[:, None], inside]
    least = terms.minimum[:, None]
    edges = np.where(ranks > 0, np.maximum(adversary.kinks(values), least), least)
    return np.minimum(edges + (ranks > count) * _surplus(terms), terms.maximum[:, None])


def _surplus(terms: Terms) -> float:
    """The length of the endless segment past the last kink: more than could be bought of it."""
    return 2 * terms.budget if terms.spend_all else 0.0
