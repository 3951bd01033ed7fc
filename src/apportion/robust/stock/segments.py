"""Each region's loss at a fixed multiplier, as straight segments in order of falling gain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.budget import TIE
from apportion.robust.newsvendor.adversary import Adversary
from apportion.robust.newsvendor.cdf import EmpiricalCDF, blocks
from apportion.robust.stock.limits import Limits
from apportion.robust.stock.terms import StockTerms


@dataclass(frozen=True, eq=False)
class PackSegments:
    """The segments of all regions, one region after another, counted in packs from its minimum.

    Attributes:
        count: The number of regions.
        region: Whose each segment is.
        starts: Where it begins.
        lengths: How many packs it holds.
        gains: The fall in the loss from each of them.
    """

    count: int
    region: Ints
    starts: Floats
    lengths: Floats
    gains: Floats

    @classmethod
    def of(cls, cdf: EmpiricalCDF, terms: StockTerms, limits: Limits, multiplier: float) -> Self:
        """Cut up the losses. Packs that gain nothing are left out, unless a limit may need them."""
        adversary, forced = Adversary(terms, multiplier), _forced(limits)
        # Where moving is free, the plan that moves least is still the one to prefer.
        moving = np.maximum(terms.move_cost, 100 * TIE * (terms.largest_cost or 1.0))
        moving = np.where(terms.movable, moving, 0.0)
        parts = []
        for block in blocks(*cdf.values.shape):
            values = cdf.values[block]
            kinks = values if adversary.idle else adversary.moves(values, block).kinks
            under, least, pack = (a[block, None] for a in (terms.under, terms.minimum, terms.pack))
            kinks = (kinks - terms.on_hand[block, None] - least) / pack
            drops = np.diff(cdf.below_in(block)) * (under + terms.over[block, None])
            if terms.whole:
                kinks, drops = _split(kinks, drops)
            if moving.any():
                kinks, drops = np.c_[kinks, -least / pack], np.c_[drops, moving[block]]
            if terms.whole or moving.any():
                order = kinks.argsort(axis=1, kind="stable")
                kinks, drops = (np.take_along_axis(a, order, 1) for a in (kinks, drops))
            first = under + moving[block, None]
            gains = np.c_[first, first - drops.cumsum(axis=1)]
            top = np.maximum(kinks[:, -1], forced[block])
            edges = np.c_[np.zeros(len(kinks)), kinks, np.ceil(top) if terms.whole else top]
            edges = np.clip(edges, 0.0, (terms.maximum[block, None] - least) / pack)
            edges = edges.round() if terms.whole else edges
            gains[np.abs(gains) <= TIE * (first + terms.over[block, None])] = 0.0
            lengths = np.diff(edges)
            kept = (lengths > 0) & ((gains > 0) | (forced[block, None] > 0))
            region = kept.nonzero()[0] + block.start
            parts.append((region, edges[:, :-1][kept], lengths[kept], (gains * pack)[kept]))
        return cls(len(terms.under), *map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def _offsets(self) -> Ints:
        return self.region.searchsorted(np.arange(self.count + 1))

    def belonging_to(self, regions: Ints) -> tuple[Ints, Ints]:
        """The positions of some regions' segments, and how many each of them has."""
        sizes = self._offsets[regions + 1] - self._offsets[regions]
        jumps = self._offsets[regions] - (sizes.cumsum() - sizes)
        return np.arange(sizes.sum()) + jumps.repeat(sizes), sizes

    def totals(self, taken: Floats) -> Floats:
        """Each region's packs, given how much is taken of each segment."""
        return np.bincount(self.region, taken, self.count).astype(float)

    def taken(self, packs: Floats) -> Floats:
        """How much is taken of each segment, given each region's packs."""
        return np.clip(packs[self.region] - self.starts, 0.0, self.lengths)


def _split(kinks: Floats, drops: Floats) -> tuple[Floats, Floats]:
    """On whole numbers, a kink at 3.25 acts as 3/4 of one at 3 and 1/4 of one at 4."""
    floors = np.floor(kinks)
    upper = drops * (kinks - floors)
    return np.c_[floors, floors + 1], np.c_[drops - upper, upper]


def _forced(limits: Limits) -> Floats:
    """The most packs that a lower limit could make each region take."""
    entries = limits.matrix.tocoo()
    forced = np.zeros(limits.matrix.shape[1])
    np.maximum.at(forced, entries.col, limits.least[entries.row] / np.abs(entries.data))
    return forced
