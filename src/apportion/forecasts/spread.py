"""How large an error to expect of a centre, and of what shape. All is learned, so units cancel.

``learn`` updates what each region knows of itself, and returns sums over the regions. ``pool``
takes those sums, added up over every block of regions.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, divide
from apportion.forecasts.demand import GROUPS, PastDemand
from apportion.forecasts.levels import EVERY, LEVELS
from apportion.forecasts.round import softmax

FAR = 5.0 + 1e-9
"""A value this many times another is no difference of opinion. The excess settles exact ties."""
DISCOUNT = 0.95
"""How slowly a region's own record of errors fades."""
_LAW_DISCOUNTS = 0.995, 0.97  # For a steady model, and for one that adapts.
_FLOOR = 0.02  # Of a region's usual demand: errors do not shrink with a forecast below this.
_PEERS = 10.0  # Events that the law of all regions counts for, beside a region's own record.
_NOVEL = 2.0 + 1e-9  # A centre this many times all past actuals and centres is a new situation.
_SURPRISE = 15.0  # One error counts for at most this many expected ones.
# Errors may be constant (0), grow like counts (0.5), or like proportions (1). Sums are kept at a
# few powers, and carried to the others by a polynomial through their logarithms.
_KEPT, _POWERS = np.linspace(0, 1, 5), np.linspace(0, 1, 41)
_BETWEEN = np.linalg.solve(np.vander(_KEPT).T, np.vander(_POWERS, len(_KEPT)).T)
_MEMORY_EVENTS, _MEMORY_CELLS = (150, 40), 2000  # The shape spans at least this much of each.
_BINS, _REACH = 161, 4.0
_GRID = np.sinh(np.linspace(-_REACH, _REACH, _BINS)) / 2
_LAPLACE = np.where(LEVELS < 0.5, np.log(2 * LEVELS), -np.log(2 * (1 - LEVELS)))
_PRIOR_CELLS = 10  # Errors that the Laplace shape counts for, beside those seen.


@dataclass(frozen=True, eq=False)
class Spread:
    """The errors to expect at one event. Arrays are (n_centres, n_regions).

    Attributes:
        sizes: The expected absolute error; 0 before any error has been seen.
        shapes: (n_centres, n_levels, n_groups) quantiles of error over size.
        group: (n_regions,) whose shape each region takes.
        novel: (n_regions,) marks where demand is often zero, and the first centre is unlike any
            before, as at a launch or a promotion. The region's run of zeros says nothing there.
    """

    centres: Floats
    sizes: Floats
    shapes: Floats
    group: Ints
    novel: Bools

    def quantiles(self, levels: Ints = EVERY) -> Floats:
        """(n_centres, n_levels, n_regions) quantiles of the actual less the centre."""
        return self.shapes[:, levels].take(self.group, axis=-1) * self.sizes[:, None]


class SpreadModel:
    """The past errors of several centres.

    An error's expected size is a power law of the centre, fitted to all regions, times a factor
    for each region.

    Args:
        steady: For each centre, whether to remember long and leave out the regions' factors. That
            suits demand that comes in waves, where a run of large errors soon ends.
        demand: The regions' actuals, which the caller keeps up to date.
        signed: Values may be negative, so their errors follow no such law.
    """

    def __init__(self, steady: Sequence[bool], demand: PastDemand, signed: bool) -> None:
        self._demand, self._signed = demand, signed
        self._steady, count = np.array(steady)[:, None], len(steady)
        self._seen, self._missed, self._tested, self._ratios = np.zeros(
            (4, count, len(demand.level))
        )
        self.cells, self._law = 0.0, np.zeros((count, 2 + len(_KEPT)))
        self._power, self._factor = np.zeros((2, count, 1))
        self._highest = np.zeros(len(demand.level))
        self._common = np.ones((count, 1))
        self._histogram = np.zeros((count, GROUPS, _BINS))
        self._shapes = np.broadcast_to(_LAPLACE[:, None], (count, len(LEVELS), GROUPS))

    def read(self, centres: Floats) -> Spread:
        """What to expect of (n_centres, n_regions) centres, which are NaN where there is none."""
        level, own = self._level(centres), divide(self._missed, self._seen)
        sizes = self._factor * level**self._power * self._local()
        # Where the law was never tried, as after errors of zero, the region's own errors serve.
        sizes = np.where(self._factor > 0, sizes, own)
        novel = centres[0] > _NOVEL * np.maximum(self._demand.largest, self._highest)
        novel &= (self._demand.group > 0) & (not self._signed)
        if not self._signed:
            sizes = np.minimum(sizes, np.maximum(np.where(novel, 0.5, 2) * level, own))
        if self.cells:
            # A few errors may be small by luck, so they leave a doubt that soon fades.
            sizes += np.abs(np.nan_to_num(centres)) * (0.5 / (1 + self.cells) ** 2)
            sizes *= 1 + 0.5 / np.maximum(self._demand.count, 1)
        return Spread(centres, sizes, self._shapes, self._demand.group * ~novel, novel)

    def _level(self, centres: Floats) -> Floats:
        if self._signed:
            return np.ones_like(centres)
        return np.fmax(centres, 0.0) + _FLOOR * self._demand.mean

    def _local(self) -> Floats:
        """Each region's errors over the law's. The less alike they are, the less the law counts."""
        unlike = np.log(divide(self._ratios, self._tested, 1.0) + 1e-9) ** 2
        peers = _PEERS / (1 + np.maximum(self._tested - 1, 0) * unlike / 4)
        return np.where(self._steady, 1.0, (self._ratios + peers) / (self._tested + peers))

    def learn(self, spread: Spread, actuals: Floats) -> list[Floats]:
        """Take in the actuals of an event that was read earlier, after ``PastDemand`` has."""
        errors, level = actuals - spread.centres, self._level(spread.centres)
        known = errors == errors
        errors = np.where(known, errors, 0.0)
        self._highest = np.fmax(DISCOUNT * self._highest, spread.centres[0] * known[0])
        missed, tested = np.abs(errors), known & (spread.sizes > 0)
        if not self._signed:
            # A wild forecast that nothing could screen must not widen every later one.
            most = np.where(self._demand.largest > 0, FAR * self._demand.largest, np.inf)
            missed, level = np.minimum(missed, most), np.minimum(level, most)
        settled = tested & (self._seen > 2)
        missed = np.where(settled, np.minimum(missed, _SURPRISE * spread.sizes + level), missed)
        fade = np.where(known, DISCOUNT, 1.0)
        self._seen, self._missed = fade * self._seen + known, fade * self._missed + missed

        fitted, local = known & (level > 0), self._local()
        logs = np.log(np.where(fitted, level, 1.0))
        term, step = missed * fitted / local, np.exp(-_KEPT[1] * logs)
        law = [fitted.sum(axis=1), logs.sum(axis=1)]
        for _ in _KEPT:
            law.append(term.sum(axis=1))
            term *= step
        fitted &= self._factor > 0
        ratios = divide(missed, self._factor * np.exp(self._power * logs))
        ratios = np.minimum(ratios, 6 * (self._ratios + 1) / (self._tested + 1)) * fitted
        fade = np.where(fitted, DISCOUNT, 1.0)
        self._tested = fade * self._tested + fitted
        # What all regions missed together, as in a surge, says nothing of any one of them.
        self._ratios = fade * self._ratios + ratios / self._common
        return [
            np.array([known[0].sum(), tested[0].sum()], dtype=float),
            self._tally(divide(errors, spread.sizes), tested, spread.group),
            np.array(law).T,
            np.array([ratios.sum(axis=1), (local * fitted).sum(axis=1)]),
        ]

    def _tally(self, scaled: Floats, tested: Bools, group: Ints) -> Floats:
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

    def pool(self, sums: list[Floats]) -> None:
        """Take in what all the regions learned."""
        (cells, tested), histogram, law, (ratios, expected) = sums
        self.cells += cells
        self._common = ((ratios + _PRIOR_CELLS) / (expected + _PRIOR_CELLS))[:, None]
        self._law = np.where(self._steady, *_LAW_DISCOUNTS) * self._law + law
        self._fit_law()
        if tested:
            self._fit_shapes(histogram, tested)

    def _fit_law(self) -> None:
        """Weight each power by its Laplace likelihood, tempered as errors are not independent."""
        count, logs, totals = self._law[:, :1], self._law[:, 1:2], self._law[:, 2:]
        factors = np.log(np.where(totals > 0, divide(totals, count), 1.0)) @ _BETWEEN
        weights = softmax(-0.3 * (count * factors + _POWERS * logs), np.ones(1, dtype=bool))
        self._power = weights @ _POWERS[:, None]
        self._factor = np.exp((weights * factors).sum(axis=1, keepdims=True)) * (totals[:, :1] > 0)

    def _fit_shapes(self, histogram: Floats, tested: float) -> None:
        memory = np.maximum(np.where(self._steady, *_MEMORY_EVENTS), _MEMORY_CELLS / tested)
        self._histogram *= 1 - 1 / memory[..., None]
        self._histogram += histogram
        below = self._histogram.cumsum(axis=-1)
        totals = below[..., -1:].copy()
        below -= self._histogram / 2
        shapes = np.zeros((*totals.shape[:2], len(LEVELS)))
        for each in zip(*np.nonzero(totals[..., 0]), strict=True):
            shapes[each] = np.interp(LEVELS * totals[each], below[each], _GRID)
        # Errors above their expected size have since raised a steady law, and count only there.
        pooled = self._histogram.sum(axis=1)
        usual = divide(pooled @ np.abs(_GRID), pooled.sum(axis=1))[:, None]
        shapes /= np.where(self._steady & (usual > 0), usual, 1.0)[..., None]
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
