"""Whole packs: round the relaxation, then search the segments nearest to the margin.

Packs at different prices make a knapsack. Changing a segment costs at least its net gain at the
relaxation's prices, so only those with a small net gain can improve on the rounded plan, and the
smallest left out bounds what the search can miss (the core: Balas and Zemel, 1980).
"""

from contextlib import suppress

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import InfeasibleError, SolverError
from apportion.robust.stock.knapsack import best_changes
from apportion.robust.stock.limits import Limits
from apportion.robust.stock.relaxation import Relaxation
from apportion.robust.stock.segments import PackSegments

_CORE = 200
_NODES = 500
# Small changes come first, so that regions which tie stay near their even shares.
_REACHES = (2, np.inf)


def whole_packs(
    segments: PackSegments, limits: Limits, relaxed: Relaxation, enough: float
) -> tuple[Floats, float]:
    """Each region's packs, and how much more another choice could gain.

    The search stops once that is no more than ``enough``.
    """
    packs = _rounded(segments, limits, relaxed)
    ideal, tolerance = relaxed.taken, 1e-12 * float(np.abs(segments.gains) @ relaxed.taken)

    def shortfall(packs: Floats) -> float:
        lost = float(segments.gains @ (ideal - segments.taken(packs)))
        return lost if limits.allow(packs) else np.inf

    net, enough = relaxed.net_gains(segments, limits), max(enough, tolerance)
    if shortfall(packs) > enough:
        packs = _topped_up(segments, limits, packs, net)
    lost, unavoidable = shortfall(packs), 0.0
    if lost <= enough:
        return packs, lost if lost > 100 * tolerance else 0.0
    net = np.abs(net)
    core = np.flatnonzero(net < lost)
    core = core[net[core].argsort(kind="stable")]
    core, left_out = core[:_CORE], net[core[_CORE:]].min(initial=np.inf)
    # The search starts from the rounded plan where regions tie, and from the relaxation elsewhere.
    start = np.where(net == 0, segments.taken(packs), ideal.round())
    for reach in _REACHES:
        complete = reach >= segments.lengths[core].max(initial=0)
        with suppress(InfeasibleError):
            found, missed = _search(segments, limits, relaxed.prices, start, core, reach)
            if shortfall(found) < lost - tolerance:
                packs, lost = found, shortfall(found)
            if complete:
                unavoidable = min(shortfall(found) - missed, left_out)
        if complete or lost <= enough:
            break
    if lost < np.inf:
        return packs, lost - unavoidable if lost - unavoidable > 100 * tolerance else 0.0
    if left_out == np.inf:
        raise InfeasibleError
    raise SolverError("found no whole packs that use exactly what must be spent or moved")


def _rounded(segments: PackSegments, limits: Limits, relaxed: Relaxation) -> Floats:
    """Round down, then up again where the limits allow, the largest remainders first."""
    shares = segments.totals(relaxed.taken)
    packs = np.floor(shares + 1e-9)
    split = np.flatnonzero(shares - packs > 1e-9)
    # A region in a limit with a price of its own must fill that limit before others take the rest.
    urgent = (np.abs(relaxed.prices[:-1]) @ limits.matrix[:-1])[split] != 0
    order = np.lexsort((-shares[split], -np.round(shares - packs, 9)[split], ~urgent))
    split, worth = split[order], relaxed.prices @ limits.matrix
    if (limits.least > 0).any():
        before, packs = packs, _added(limits, packs, split, np.ones(len(split)), only_owed=True)
        split = split[packs[split] == before[split]]
    split = split[worth[split] > 0]
    return _added(limits, packs, split, np.ones(len(split)))


def _topped_up(segments: PackSegments, limits: Limits, packs: Floats, net: Floats) -> Floats:
    """Use what rounding left over on each region's next packs, the best value first."""
    room = segments.lengths - segments.taken(packs)
    following = np.flatnonzero((room > 0) & (segments.starts <= packs[segments.region]))
    following = following[segments.gains[following] > 0]
    following = following[(-net[following] / segments.gains[following]).argsort(kind="stable")]
    return _added(limits, packs, segments.region[following], room[following])


def _added(
    limits: Limits, packs: Floats, regions: Ints, wanted: Floats, *, only_owed: bool = False
) -> Floats:
    """Give regions in turn as many of the packs wanted as fit, or as a lower limit still needs."""
    columns, packs = limits.matrix.tocsc(), packs.copy()
    starts, rows, sizes = (a.tolist() for a in (columns.indptr, columns.indices, columns.data))
    totals, least = (limits.matrix @ packs).tolist(), limits.least.tolist()
    most = (limits.most + 1e-12 * np.abs(limits.most)).tolist()
    for region, count in zip(regions.tolist(), wanted.tolist(), strict=True):
        entries = [(rows[at], sizes[at]) for at in range(starts[region], starts[region + 1])]
        if only_owed and all(totals[row] >= least[row] - 1e-9 * size for row, size in entries):
            continue
        fitting = [(most[row] - totals[row]) / size for row, size in entries if size > 0]
        if (added := min([count, *fitting]) // 1) > 0:
            packs[region] += added
            for row, size in entries:
                totals[row] += added * size
    return packs


def _search(
    segments: PackSegments, limits: Limits, prices: Floats, start: Floats, core: Ints, reach: float
) -> tuple[Floats, float]:
    """The best packs within reach of the start, and what stopping the search may have missed."""
    if not len(core):
        raise InfeasibleError
    fewest, most = (
        np.maximum(-start[core], -reach),
        np.minimum(segments.lengths[core] - start[core], reach),
    )
    packs, gains = segments.totals(start), segments.gains[core]
    used, columns = limits.matrix @ packs, limits.matrix.tocsc()[:, segments.region[core]]
    changes, missed = None, 0.0
    room = limits.most[-1] * (1 + 1e-12) - used[-1]
    if len(used) == 1 and limits.least[0] <= 0 <= room:
        changes = best_changes(gains, columns.toarray()[0], fewest, most, room, prices[0])
    if changes is None:
        from apportion.core.highs import LinearProgram

        program = LinearProgram(
            -gains, fewest, most, integer=True, mip_max_nodes=_NODES, mip_feasibility_tolerance=1e-9
        )
        program.add_rows(columns, limits.least - used, limits.most - used)
        found = program.solve()
        changes, missed = found.x.round(), max(found.objective - found.bound, 0.0)
    np.add.at(packs, segments.region[core], changes)
    return packs, missed
