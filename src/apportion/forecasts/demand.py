"""What each region's own actuals say, whatever the sources forecast."""

import numpy as np

from apportion.core.arrays import Floats, Ints, divide
from apportion.forecasts.levels import LEVELS

GROUPS = 3
"""Regions learn from their own kind: those with few zeros, with some, and with mostly zeros."""
_GROUP_EDGES = (0.1, 0.55)
_DISCOUNT = 0.96
_QUICK = 0.4  # The latest actual's share in the current level.
_WINDOW, _FEWEST = 26, 4  # Actuals in the recent quantiles.


class PastDemand:
    """Running figures of each region's actuals.

    Attributes:
        level: A quickly fading mean; NaN before the first actual.
        largest: The largest actual in size.
        mean: A slowly fading mean.
        deviation: The standard deviation, likewise.
        zeros: The share of actuals that were zero, likewise.
        group: The kind of region, from that share.
    """

    def __init__(self, regions: int) -> None:
        self.level, self._least = np.full(regions, np.nan), np.full(regions, np.inf)
        self.largest, self.mean, self.deviation, self.zeros = np.zeros((4, regions))
        self.group: Ints = np.zeros(regions, dtype=np.intp)
        self.count: Ints = np.zeros(regions, dtype=np.intp)
        self._sums = np.zeros((4, regions))
        self._recent = np.full((regions, _WINDOW), np.inf)

    def learn(self, actuals: Floats) -> None:
        """Take in one event's actuals, NaN where unknown."""
        known = actuals == actuals
        values, regions = np.where(known, actuals, 0.0), np.flatnonzero(known)
        self._recent[regions, self.count[regions] % _WINDOW] = values[regions]
        moved = self.level + _QUICK * (actuals - self.level)
        self.level = np.where(self.count == 0, actuals, np.where(known, moved, self.level))
        self.count += known
        self.largest = np.maximum(self.largest, np.abs(values))
        self._least = np.where(values > 0, np.minimum(self._least, values), self._least)
        self._sums *= np.where(known, _DISCOUNT, 1.0)
        self._sums += np.array([known, values != 0, values, values * values])
        sold, self.mean, squares = divide(self._sums[1:], self._sums[0])
        self.deviation = np.sqrt(np.maximum(squares - self.mean**2, 0))
        self.zeros = np.where(self.count > 0, 1 - sold, 0.0)
        self.group = np.digitize(self.zeros, _GROUP_EDGES)

    def recent_quantiles(self, levels: Ints) -> Floats:
        """(n_levels, n_regions) quantiles of the latest actuals; NaN where there are too few."""
        counts = np.arange(_WINDOW + 1)
        ranks = np.ceil(LEVELS[levels, None] * (counts + 0.5)).astype(np.intp) - 1
        ranks = np.minimum(ranks, np.maximum(counts - 1, 0))
        ordered = np.sort(self._recent)
        chosen = ranks[:, np.minimum(self.count, _WINDOW)] + np.arange(0, ordered.size, _WINDOW)
        return np.where(self.count >= _FEWEST, ordered.take(chosen), np.nan)

    def count_quantiles(self, means: Floats, levels: Ints) -> Floats:
        """A count distribution with these means; NaN in regions that are seldom zero.

        It is zero with about the region's own frequency. Otherwise it is a gamma with the spread
        of the region's other actuals, in multiples of the smallest of them.
        """
        quantiles = np.full((len(levels), len(means)), np.nan)
        where = np.flatnonzero((self.zeros > _GROUP_EDGES[0] / 2) & (self.count > 2))
        if not len(where):
            return quantiles
        seen, sold, total, squares = self._sums[:, where]
        mean, usual, step = means[where], self.mean[where], self._least[where]
        chance = 1 - (1 - sold / (seen + 0.5)) ** divide(mean + 0.1 * usual, 1.1 * usual, 1.0)
        size = np.minimum(divide(mean, chance), np.maximum(mean, self.largest[where]))
        chance = np.minimum(divide(mean, size), 1)
        # The squared coefficient of variation, which leans by one actual on a typical 0.3.
        relative = (divide(squares * sold, total * total, 1.0) - 1) * sold
        relative = np.clip((relative + 0.3) / (sold + 1), 0, 4)
        above = 1 - (1 - LEVELS[levels, None]) * divide(np.ones(1), chance, np.inf)
        # Wilson and Hilferty's cube, with a logistic stand-in for the normal score.
        scores = np.log(np.maximum(above, 1e-9) / (1 - np.maximum(above, 0))) / 1.75
        root = np.maximum(1 - relative / 9 + scores * (np.sqrt(relative) / 3), 0) * (above > 0)
        step = np.where(np.isfinite(step), step, 1.0)
        quantiles[:, where] = np.rint(root * root * root * (size / step)) * step
        return quantiles
