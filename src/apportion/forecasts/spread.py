"""How large an error to expect of a centre, and of what shape. All is learned, so units cancel.

``learn`` updates what each region knows of itself, and returns sums over the regions. ``pool``
takes those sums, added up over every block of regions.
"""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats, Ints, divide
from apportion.forecasts.demand import GROUPS, PastDemand
from apportion.forecasts.levels import EVERY, LEVELS

FAR = 5.0 + 1e-9
"""A value this many times another is no difference of opinion. The excess settles exact ties."""
DISCOUNT = 0.93
_PEERS = 5.0  # Events that the errors of other regions count for, beside a region's own.
_POWERS = np.linspace(0, 1, 3)  # Errors may be constant, grow like counts, or like proportions.
_SURPRISE = 15.0  # One error counts for at most this many expected ones.
_MEMORY_EVENTS, _MEMORY_CELLS = 10, 2000  # The shape spans at least this much of each.
_BINS, _REACH = 161, 4.0
_GRID = np.sinh(np.linspace(-_REACH, _REACH, _BINS)) / 2
_LAPLACE = np.where(LEVELS < 0.5, np.log(2 * LEVELS), -np.log(2 * (1 - LEVELS)))
_PRIOR_CELLS = 10  # Errors that the Laplace shape counts for, beside those seen.


@dataclass(frozen=True, eq=False)
class Spread:
    """The errors to expect at one event. Arrays are (n_centres, n_regions).

    Attributes:
        sizes: The expected absolute error; 0 before any error has been seen.
        usual: The same at the region's usual level of demand.
        growth: The logarithm of today's level over that one.
        shapes: (n_centres, n_levels, n_groups) quantiles of error over size.
    """

    centres: Floats
    sizes: Floats
    usual: Floats
    growth: Floats
    shapes: Floats
    group: Ints

    def quantiles(self, levels: Ints = EVERY) -> Floats:
        """(n_centres, n_levels, n_regions) quantiles of the actual less the centre."""
        return self.shapes[:, levels].take(self.group, axis=-1) * self.sizes[:, None]


class SpreadModel:
    """The past errors of several centres. ``signed`` values may be negative, so have no level."""

    def __init__(self, count: int, demand: PastDemand, signed: bool) -> None:
        self._demand, self._signed = demand, signed
        self._seen, self._missed, self._levels = np.zeros((3, count, len(demand.level)))
        self._cells = 0.0
        self._moments, self._misfit = np.zeros((5, count, 1)), np.zeros((count, len(_POWERS)))
        self._histogram = np.zeros((count, GROUPS, _BINS))
        self._shapes = np.broadcast_to(_LAPLACE[:, None], (count, len(LEVELS), GROUPS))

    def read(self, centres: Floats, widening: Floats | float = 1.0) -> Spread:
        """What to expect of (n_centres, n_regions) centres, which are NaN where there is none."""
        today = self._level(centres)
        level = np.where(self._seen > 0, divide(self._levels, self._seen), today)
        usual = (self._missed + _PEERS * self._of_peers(level)) / (self._seen + _PEERS)
        growth = np.zeros_like(usual)
        if not self._signed:
            # Where demand is small beside its error, a change of level says little.
            growth = np.log(np.where(usual > 0, divide(today + usual, level + usual), 1.0))
        likelihood = np.exp(0.3 * (self._misfit.min(axis=1, keepdims=True) - self._misfit))
        power = likelihood @ _POWERS / likelihood.sum(axis=1)
        sizes = usual * np.exp(power[:, None] * growth) * widening
        if self._cells:
            # A few errors may be small by luck, so they leave a doubt that soon fades.
            sizes += np.abs(np.nan_to_num(centres)) * (0.5 / (1 + self._cells) ** 2)
            sizes *= 1 + 0.5 / np.maximum(self._demand.count, 1)
        return Spread(centres, sizes, usual, growth, self._shapes, self._demand.group)

    def _level(self, centres: Floats) -> Floats:
        return np.ones_like(centres) if self._signed else np.fmax(centres, 0.0)

    def _of_peers(self, level: Floats) -> Floats:
        """The size of error that other regions have at this level, by a line through logarithms."""
        count, x, y, xx, xy = self._moments
        mean_x, mean_y, own = divide(x, count), divide(y, count), divide(self._missed, self._seen)
        slope = np.clip((xy - x * mean_y + 3 * 0.75) / (xx - x * mean_x + 3), 0, 1)
        fitted = (level > 0) & (count > 0)
        peers = np.exp(mean_y + slope * (np.log(np.where(fitted, level, 1.0)) - mean_x))
        if not self._signed:
            peers = np.minimum(peers, np.maximum(2 * level, own))
        return np.where(fitted, peers, own)

    def learn(self, spread: Spread, actuals: Floats) -> list[Floats]:
        """Take in the actuals of an event that was read earlier, after ``PastDemand`` has."""
        errors = actuals - spread.centres
        known = errors == errors
        errors = np.where(known, errors, 0.0)
        missed, level = np.abs(errors), self._level(spread.centres) * known
        if not self._signed:
            # A wild forecast that nothing could screen must not widen every later one.
            most = np.where(self._demand.largest > 0, FAR * self._demand.largest, np.inf)
            missed, level = np.minimum(missed, most), np.minimum(level, most)
        tested = known & (spread.usual > 0) & (self._seen > 0)
        sums = [
            np.array([known[0].sum(), tested[0].sum()], dtype=float),
            self._tally(divide(errors, spread.sizes), tested, spread.group),
            self._fit(divide(missed, spread.usual), spread.growth, tested),
        ]
        settled = tested & (self._seen > 2)
        missed = np.where(settled, np.minimum(missed, _SURPRISE * spread.sizes + level), missed)
        fade = np.where(known, DISCOUNT, 1.0)
        self._seen = fade * self._seen + known
        self._missed = fade * self._missed + missed
        self._levels = fade * self._levels + level
        fitted = known & (self._missed > 0) & (self._levels > 0)
        x, y = (
            np.log(np.where(fitted, divide(total, self._seen), 1.0))
            for total in (self._levels, self._missed)
        )
        moments = np.array([each.sum(axis=1) for each in (fitted, x, y, x * x, x * y)])
        return [*sums, moments[..., None]]

    def _tally(self, scaled: Floats, tested: np.ndarray, group: Ints) -> Floats:
        """A histogram in which each error is split between its two nearest bins."""
        place = np.clip((np.arcsinh(2 * scaled) / _REACH + 1) * (_BINS - 1) / 2, 0, _BINS - 1.001)
        left = place.astype(np.intp)
        right = ((place - left) * tested).ravel()
        bins = ((np.arange(len(scaled))[:, None] * GROUPS + group) * _BINS + left).ravel()
        size = self._histogram.size
        counts = np.bincount(bins, tested.ravel() - right, size) + np.bincount(
            bins + 1, right, size
        )
        return np.asarray(counts, dtype=float).reshape(self._histogram.shape)

    @staticmethod
    def _fit(relative: Floats, growth: Floats, tested: np.ndarray) -> Floats:
        """(n_centres, n_powers) minus the log-likelihood of each power, under a heavy tail."""
        logs = _POWERS[:, None, None] * growth
        return ((logs + 4 * np.log1p(relative * np.exp(-logs) / 3)) * tested).sum(axis=-1).T

    def pool(self, sums: list[Floats]) -> None:
        """Take in what all the regions learned."""
        (cells, tested), histogram, misfit, moments = sums
        self._cells += cells
        self._misfit = 0.98 * self._misfit + misfit
        self._moments = (self._moments + moments) / 2
        if not tested:
            return
        self._histogram *= 1 - 1 / max(_MEMORY_EVENTS, _MEMORY_CELLS / tested)
        self._histogram += histogram
        below = self._histogram.cumsum(axis=-1)
        totals = below[..., -1:].copy()
        below -= self._histogram / 2
        shapes = np.zeros((*totals.shape[:2], len(LEVELS)))
        for each in zip(*np.nonzero(totals[..., 0]), strict=True):
            shapes[each] = np.interp(LEVELS * totals[each], below[each], _GRID)
        shapes = (totals * shapes + _PRIOR_CELLS * _LAPLACE) / (totals + _PRIOR_CELLS)
        self._shapes = shapes.transpose(0, 2, 1)


class Textbook:
    """The textbook rule's standard deviation: the root mean square of a centre's past errors."""

    def __init__(self, regions: int, discount: float = 1.0) -> None:
        self.seen, self._squares = np.zeros((2, regions))
        self._discount = discount

    def deviation(self) -> Floats:
        """0 where no error has been seen."""
        return np.sqrt(divide(self._squares, self.seen))

    def learn(self, errors: Floats) -> None:
        """Take in one event's errors, NaN where unknown."""
        known = errors == errors
        fade = np.where(known, self._discount, 1.0)
        self.seen = fade * self.seen + known
        self._squares = fade * self._squares + np.where(known, errors * errors, 0.0)
