"""Each region's scenarios in rising order: the one sort that serves every multiplier."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.scenarios import Scenarios

_BLOCK = 1 << 15  # Values handled at a time, so that temporaries stay in the processor's cache.


def blocks(regions: int, scenarios: int) -> Iterator[slice]:
    """Cut the regions into runs that fit the cache."""
    step = max(_BLOCK // scenarios, 1)
    return (slice(start, start + step) for start in range(0, regions, step))


@dataclass(frozen=True, eq=False)
class EmpiricalCDF:
    """Sorted scenarios.

    Attributes:
        values: (n_regions, n_scenarios), rising along each row.
        below: (n_regions, n_scenarios + 1): the weight of the first j values. It has a single
            row when that is the same for every region.
    """

    values: Floats
    below: Floats

    @classmethod
    def of(cls, scenarios: Scenarios) -> Self:
        """Sort each region's scenarios, or use them in place if they are sorted already."""
        count, regions = scenarios.values.shape
        weights = scenarios.weights
        equal = weights.ndim == 1 and weights.min() == weights.max()
        if weights.ndim == 1 and scenarios.is_sorted:
            shared = np.arange(count + 1.0) / count if equal else np.r_[0.0, weights.cumsum()]
            return cls(scenarios.values.T, shared[None])
        values = np.empty((regions, count))
        if equal:
            for block in blocks(regions, count):
                values[block] = scenarios.values[:, block].T
                values[block].sort(axis=1)
            return cls(values, np.arange(count + 1.0)[None] / count)
        below = np.zeros((regions, count + 1))
        for block in blocks(regions, count):
            rows = np.ascontiguousarray(scenarios.values[:, block].T)
            order = _sort_into(rows, values[block])
            if weights.ndim == 1:
                mass = weights.take(order)
            else:
                mass = _gather(np.ascontiguousarray(weights[:, block].T), order)
            mass.cumsum(axis=1, out=below[block, 1:])
        return cls(values, below)

    def below_in(self, block: slice) -> Floats:
        """The cumulative weights of some regions, in a shape that broadcasts over them."""
        return self.below if len(self.below) == 1 else self.below[block]

    def rank(self, levels: Floats) -> Ints:
        """Count, for (n_regions, m) levels, the cumulative weights strictly under each."""
        if len(self.below) == 1:
            return self.below[0].searchsorted(levels)
        width, flat = self.below.shape[1], self.below.ravel()
        starts = np.arange(0, flat.size, width)[:, None]
        position = np.broadcast_to(starts, levels.shape).copy()
        while width > 1:
            half = width // 2
            position += half * (flat.take(position + half) < levels)
            width -= half
        return position - starts + (flat.take(position) < levels)

    def gaps(self, amounts: Floats) -> tuple[Floats, Floats, Floats]:
        """Each region's chance of a shortfall, expected shortfall and expected surplus."""
        regions, count = self.values.shape
        chance, short, net = np.empty((3, regions))
        for block in blocks(regions, count):
            mass = np.diff(self.below_in(block))
            gap = self.values[block] - amounts[block, None]
            net[block] = _expected(gap, mass)
            short[block] = _expected(np.maximum(gap, 0.0, out=gap), mass)
            chance[block] = _expected(np.greater(gap, 1e-12 * amounts[block, None], out=gap), mass)
        return np.minimum(chance, 1.0), short, np.maximum(short - net, 0.0)


def _expected(values: Floats, mass: Floats) -> Floats:
    return values @ mass[0] if len(mass) == 1 else np.vecdot(values, mass)


def _gather(rows: Floats, order: Ints) -> Floats:
    return rows.take(order + np.arange(0, rows.size, rows.shape[1])[:, None])


def _sort_into(rows: Floats, out: Floats) -> Ints:
    """Sort each row into ``out`` and return the order.

    Sorting values is several times faster than ``argsort``, so each value carries its position
    in its lowest bits. Values that differ only there can come out swapped; then ``argsort``
    does the block again.
    """
    mask = (1 << (rows.shape[1] - 1).bit_length()) - 1
    keys = (rows.view(np.int64) & ~mask) | np.arange(rows.shape[1])
    keys.view(np.float64).sort(axis=1)
    order = keys & mask
    out[:] = _gather(rows, order)
    if (out[:, 1:] < out[:, :-1]).any():
        order = rows.argsort(axis=1)
        out[:] = _gather(rows, order)
    return order
