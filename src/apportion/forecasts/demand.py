"""What each region's own actuals say, whatever the sources forecast.

Nothing here asks whether a value is exactly zero, since a rounding error would then change a plan.
"""

from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Bools, Floats, divide

QUICK, SLOW, LONG = 0.3, 0.05, 0.01
"""The weight of the latest event in a quick record, a slow one and a long one."""

RATES = np.array([[QUICK], [SLOW], [LONG]])

RECORD = 10.0
"""The events that make a record. With so many, one's own counts as much as what was assumed."""

EVENT_CELLS = 10.0
"""Regions err together, so in a pooled record an event counts as this many errors at most."""

SURPRISE = 6.0
"""One error counts for at most this many expected ones."""

FAR = 3.0
"""A value over this many times the largest before it is a freak, or a new situation."""

FLOOR = 0.05
"""Demand under this share of a region's mean is too little to take ratios of."""

TRACE = 1e-3
"""A value under this share of another is only partly there beside it."""

_LUMPY = 3.0  # Demand is wholly lumpy if it is zero at one event in this many.


def presence(values: Floats, usual: Floats) -> Floats:
    """1, but for values that are a mere trace beside ``usual``; there it falls to 0."""
    return divide(np.minimum(values, TRACE * usual), TRACE * usual) ** 2


def typical(sizes: Floats) -> float:
    """About twice the median of the sizes above zero. Unlike that, it moves smoothly with them."""
    roots = np.sqrt(np.sqrt(sizes))
    weights = roots * np.minimum(sizes, TRACE * sizes.mean())
    return float(np.square(weights @ roots / total) ** 2) if (total := weights.sum()) else 0.0


def stakes(sizes: Floats) -> Floats:
    """Weights under 1 by which a large region counts for more in a pooled figure, never for all."""
    return divide(sizes, sizes + typical(sizes))


def votes(sizes: Floats) -> Floats:
    """Weights that are near 1 for all but the regions with next to no demand."""
    return divide(sizes, sizes + TRACE * typical(sizes)) ** 2


@dataclass(frozen=True, eq=False)
class Lesson:
    """One event's actuals, as they are to be learned. Arrays are (n_regions,).

    Attributes:
        actuals: NaN where unknown. A freak is cut down; a rise that repeats is soon believed.
        sold: How far each is above zero, from 0 to 1; 0 where unknown.
        kept: How much of a region's record to keep. It is 0 at the first real sale, so that a
            record of zeros and one of traces lead to the same forecasts.
        kept_by_all: The same for the records that the regions share.
        largest: The largest actual so far.
    """

    actuals: Floats
    sold: Floats
    kept: Floats
    kept_by_all: float
    largest: Floats

    def votes(self, sizes: Floats) -> Floats:
        """``votes`` of the regions with an actual, by their ``sizes`` when they were forecast."""
        sizes = sizes * ~np.isnan(self.actuals)
        return votes(sizes) * presence(sizes, np.maximum(sizes, self.largest))

    def stakes(self, sizes: Floats) -> Floats:
        """``stakes``, likewise. A forecast from when there were only traces teaches nothing."""
        sizes = sizes * ~np.isnan(self.actuals)
        return stakes(sizes) * presence(sizes, np.maximum(sizes, self.largest))

    def where(self, regions: Bools) -> "Lesson":
        """The same, with the other regions' actuals unknown."""
        return replace(self, actuals=np.where(regions, self.actuals, np.nan))


class PastDemand:
    """Running figures of each region's actuals. ``signed`` values may be negative.

    Attributes:
        count: The actuals seen.
        level: The quick mean.
        mean: The slow mean.
        deviation: The slow mean of an actual's distance from the level before it.
        largest: The largest actual in size.
        whole: Whether all actuals were whole numbers.
    """

    def __init__(self, regions: int, signed: bool = False) -> None:
        self.signed, self.whole = signed, np.ones(regions, dtype=bool)
        self._sums = np.zeros((4, len(RATES), regions))
        self.count, self.level, self.mean, self.deviation, self.largest, self._sales = np.zeros(
            (6, regions)
        )

    @property
    def seen(self) -> Floats:
        """(3, n_regions) the count of actuals in the quick record, the slow and the long."""
        return self._sums[0]

    @property
    def sold(self) -> Floats:
        """Likewise, the count of those above zero."""
        return self._sums[1]

    @property
    def sale(self) -> Floats:
        """The usual size of those above zero."""
        return divide(self._sums[2, 2], self._sums[1, 2])

    @property
    def lumpy(self) -> Floats:
        """From 0 for demand that is never zero, to 1 for demand that often is."""
        return np.clip(_LUMPY * (1 - divide(self.sold[1], self.seen[1], 1.0)), 0, 1)

    def learn(self, actuals: Floats, foreseen: Floats | float = 0.0) -> Lesson:
        """Take in one event's actuals, NaN where unknown. What was ``foreseen`` is no freak."""
        known = actuals == actuals
        values = np.where(known, actuals, 0.0)
        self.whole &= np.abs(values - np.rint(values)) < TRACE
        sizes, before = np.abs(values), self.largest
        kept = np.where(sizes > before, presence(before, sizes), 1.0)
        self._sales *= kept
        if not self.signed:
            freak = np.maximum(values - FAR * np.fmax(before, foreseen), 0)
            values = sizes = values - freak * np.maximum(self._sales - 1, 0)
        self.largest = np.maximum(before, sizes)
        sold = known * 1.0 if self.signed else presence(sizes, self.largest)
        self._sales = np.minimum(self._sales + sold, 2)
        self._sums[1] *= kept
        self._sums *= 1 - RATES * known
        missed = np.abs(values - self.level) * (known & (self.count > 0))
        self._sums += np.array([known, sold, values, missed])[:, None]
        self.count = self.count + known
        self.level, self.mean, _ = divide(self._sums[2], self.seen)
        self.deviation = self._sums[3, 1] / np.maximum(self.seen[1] - 1, 1)
        by_all = float(presence(before.max(), self.largest.max()))
        return Lesson(np.where(known, values, np.nan), sold, kept, by_all, self.largest)
