"""The best use of segments under shared limits, when a pack may be split.

Where the limits nest, as products do within a budget, each in turn rules out the segments that it
cannot afford and rules in those that it must have (Vidal, Gribel and Jaillet, 2019). The limits'
prices then prove the result optimal. Where they do not, a linear program finishes the work.
"""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.budget import TIE, spend
from apportion.core.errors import InfeasibleError
from apportion.robust.stock.limits import Limits
from apportion.robust.stock.segments import PackSegments

_COLUMNS = 10_000  # Segments that join the linear program in one round.
_MOST_TIED = 500


@dataclass(frozen=True, eq=False)
class Relaxation:
    """How much is taken of each segment, and the price of each limit."""

    taken: Floats
    prices: Floats

    def net_gains(self, segments: PackSegments, limits: Limits) -> Floats:
        """Each segment's gain less the price of what it uses; 0 where that is only rounding."""
        net: Floats = segments.gains - (self.prices @ limits.matrix)[segments.region]
        size = np.abs(self.prices) @ abs(limits.matrix)
        return np.where(np.abs(net) <= 10 * TIE * size[segments.region], 0.0, net)


def relax(segments: PackSegments, limits: Limits) -> Relaxation:
    """Maximise the gain. Raises ``InfeasibleError`` if the limits cannot be kept."""
    nested = _nest(segments, limits) if (limits.matrix.data > 0).all() else None
    if nested is not None and _is_optimal(nested, segments, limits):
        return nested
    if not len(segments.gains):
        raise InfeasibleError
    return _with_ties_shared(_program(segments, limits, nested), segments, limits)


def _nest(segments: PackSegments, limits: Limits) -> Relaxation | None:
    """A plan that keeps every limit, or None if an early choice left no way to keep a later one."""
    low, high = np.zeros(len(segments.gains)), segments.lengths.copy()
    loose = (limits.matrix @ segments.totals(high) <= limits.most) & (limits.least <= 0)
    ranges = {}
    for row in np.flatnonzero(~loose).tolist():
        regions, weights = limits.row(row)
        at, sizes = segments.belonging_to(regions)
        weights, base = weights.repeat(sizes), low[at]
        gains, room, used = (
            segments.gains[at] / weights,
            (high[at] - base) * weights,
            base @ weights,
        )
        least, most, slack = limits.least[row] - used, limits.most[row] - used, 1e-11 * used
        if most < -slack or least > min(room.sum() * (1 + 1e-11), most) + slack:
            return None
        cheapest, dearest = -np.inf, np.inf
        if room.sum() > max(most, 0.0) * (1 + 1e-12):
            bought, cheapest = spend(gains, room, max(most, 0.0), spend_all=True)
            high[at] = base + bought / weights
        if least > slack:
            bought, dearest = spend(gains, room, least, spend_all=True)
            low[at] = base + bought / weights
        ranges[row] = cheapest, dearest
    prices, charged = np.zeros(len(limits.most)), np.zeros(segments.count)
    for row in reversed(ranges):
        regions, weights = limits.row(row)
        outer = (charged[regions] / weights).mean() if len(regions) else 0.0
        prices[row] = np.clip(outer, *ranges[row]) - outer
        charged[regions] += prices[row] * weights
    return Relaxation(np.where(segments.gains > 0, high, low), prices)


def _is_optimal(plan: Relaxation, segments: PackSegments, limits: Limits) -> bool:
    """Whether the plan's prices leave no duality gap."""
    net, totals = plan.net_gains(segments, limits), limits.matrix @ segments.totals(plan.taken)
    bounds = np.select([plan.prices > 0, plan.prices < 0], [limits.most, limits.least], totals)
    gap = _missed(plan, net, segments).sum() + plan.prices @ (bounds - totals)
    return bool(gap <= 1e-11 * (np.abs(segments.gains) @ plan.taken))


def _missed(plan: Relaxation, net: Floats, segments: PackSegments) -> Floats:
    """What each segment would add if it followed the prices."""
    return net * (np.where(net > 0, segments.lengths, 0.0) - plan.taken)


def _program(segments: PackSegments, limits: Limits, start: Relaxation | None) -> Relaxation:
    """Solve for the segments in doubt, and add those that the new prices call into doubt."""
    from apportion.core.highs import LinearProgram

    free = np.ones(len(segments.gains), dtype=bool)
    taken = np.zeros(len(free)) if start is None else start.taken.copy()
    if start is not None and len(free) > _COLUMNS:
        doubt = np.abs(start.net_gains(segments, limits) / (np.abs(segments.gains) + 1e-300))
        free[doubt.argpartition(_COLUMNS)[_COLUMNS:]] = False
    columns = limits.matrix.tocsc()
    while True:
        taken[free] = 0.0
        used = limits.matrix @ segments.totals(taken)
        program = LinearProgram(
            -segments.gains[free],
            0.0,
            segments.lengths[free],
            presolve="off",
            primal_feasibility_tolerance=1e-9,
            dual_feasibility_tolerance=1e-10,
        )
        entries = columns[:, segments.region[free]]
        rows = program.add_rows(entries, limits.least - used, limits.most - used)
        found = program.solve()
        taken[free] = np.clip(found.x, 0.0, segments.lengths[free])
        plan = Relaxation(taken, -found.row_duals[rows] + 0.0)
        missed = np.where(free, 0.0, _missed(plan, plan.net_gains(segments, limits), segments))
        wanted = np.flatnonzero(missed > 0)
        if not len(wanted):
            return plan
        free[wanted[(-missed[wanted]).argsort()[: free.sum()]]] = True


def _with_ties_shared(plan: Relaxation, segments: PackSegments, limits: Limits) -> Relaxation:
    """A linear program ends in a corner, which would favour some regions for no reason."""
    from apportion.robust.newsvendor.lp import share_ties

    tied = np.flatnonzero(plan.net_gains(segments, limits) == 0)
    tied = tied[(segments.gains[tied] != 0) | (plan.taken[tied] > 0)]
    if not 1 < len(tied) <= _MOST_TIED:
        return plan
    rows = limits.matrix.tocsc()[:, segments.region[tied]].toarray()
    totals = limits.matrix @ segments.totals(plan.taken)
    own, tight = rows @ plan.taken[tied], plan.prices != 0
    least, most = (np.where(tight, 0, end - totals) + own for end in (limits.least, limits.most))
    shared = share_ties(np.zeros(len(tied)), segments.lengths[tied], rows, least, most)
    if shared is not None:
        plan.taken[tied] = shared
    return plan
