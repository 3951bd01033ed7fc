"""The budget kernel: buy segments in order of falling gain, and share ties fairly."""

import numpy as np

from apportion.core.arrays import Floats

TIE = 1e-10
"""Gains tie when they differ by less than this fraction of the scale of gains."""

_SORT_BELOW = 2048


def leeway(budget: float) -> float:
    """How far rounding alone may take a sum past a budget: never as far as a whole unit."""
    return min(1e-12 * budget, 0.25)


def spend(
    gains: Floats,
    lengths: Floats,
    budget: float,
    *,
    spend_all: bool = False,
    scale: float | None = None,
) -> tuple[Floats, float]:
    """Maximise ``gains @ taken`` with ``0 <= taken <= lengths`` and ``taken.sum() <= budget``.

    Segments that tie at the margin are each filled by the same fraction, so their order does
    not matter. Segments that gain nothing are left, unless ``spend_all`` asks for the whole
    budget to be used.

    Args:
        gains: (n,) the gain from one unit of each segment.
        lengths: (n,) finite sizes of the segments.
        budget: May be infinite.
        spend_all: Also buy at a zero or negative gain.
        scale: The size of gain that ties are relative to; by default the largest.

    Returns:
        The amount taken of each segment, and the gain from one more unit of budget.
    """
    if scale is None:
        scale = float(np.abs(gains).max(initial=0.0))
    tolerance = TIE * scale
    offered = (lengths > 0) if spend_all else (lengths > 0) & (gains > tolerance)
    lengths = np.where(offered, lengths, 0.0)
    # A budget that ends on a segment's edge, up to rounding, is priced by the next segment.
    reach = budget + leeway(budget)
    if lengths.sum() <= reach:
        return lengths, float(gains[offered].min()) if spend_all and offered.any() else 0.0
    price = _threshold(gains[offered], lengths[offered], reach)
    taken = np.where(gains > price + tolerance, lengths, 0.0)
    tied = np.where(np.abs(gains - price) <= tolerance, lengths, 0.0)
    fraction = min(max((budget - taken.sum()) / tied.sum(), 0.0), 1.0)
    return taken + fraction * tied, price


def _threshold(gains: Floats, lengths: Floats, budget: float) -> float:
    """Find the gain of the first segment that the budget cannot buy whole, in linear time."""
    while len(gains) > _SORT_BELOW:
        half = len(gains) // 2
        order = gains.argpartition(half)
        cost = lengths[order[half:]].sum()
        if cost > budget:
            keep = order[half:]
        else:
            keep, budget = order[:half], budget - cost
        gains, lengths = gains[keep], lengths[keep]
    order = gains.argsort()[::-1]
    marginal = lengths[order].cumsum()[:-1].searchsorted(budget, side="right")
    return float(gains[order[marginal]])


def round_shares(shares: Floats, priority: Floats | None = None) -> Floats:
    """Round to whole numbers with the same whole total, by largest remainder.

    Equal remainders go to the higher ``priority``, and then to the earlier position.
    """
    floors = np.floor(shares + 1e-9)
    spare = round(float(shares.sum() - floors.sum()))
    remainders = np.round(shares - floors, 9)
    order = np.lexsort((-(shares if priority is None else priority), -remainders))
    floors[order[:spare]] += 1
    return floors
