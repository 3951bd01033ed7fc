"""Forecasts with each source's bias in each region taken out, weighted by how steady it is.

There are up to four views: the bias as a difference or as a ratio, each with a long and a short
memory. Arrays have the view as their first axis.
"""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.forecasts.round import Round, among
from apportion.forecasts.scale import ErrorPool, Scale

_DISCOUNTS = (0.99, 0.8)
_SMALL = 0.02  # Of a region's usual demand: ratios are not taken of anything less.
_SURPRISE = 5.0  # One error moves a bias by at most this many standard deviations.
_TINY = 1e-9  # Of a region's usual demand: a spread that counts as none.


@dataclass(frozen=True, eq=False)
class Correction:
    """The views of one event.

    Attributes:
        quantiles: (n_views, n_regions, n_levels), NaN where a view has nothing to say.
        weights: (n_views, n_regions, n_sources) each source's part in each view.
    """

    quantiles: Floats
    weights: Floats
    mapped: Floats
    plausible: Bools
    centre: Floats
    unit: Floats
    spread: Floats
    usual: Floats


class CorrectedViews:
    """Running means and variances of each source's error, and the spread of each view's own."""

    def __init__(self, shape: tuple[int, int], scale: Scale) -> None:
        kinds = [False] if scale.signed else [False, True]
        self._scale = scale
        self._ratio = np.repeat(kinds, len(_DISCOUNTS))[:, None]
        self._discount = np.tile(_DISCOUNTS, len(kinds))[:, None]
        self.count = len(self._ratio)
        self._seen, self._bias, self._squares = np.zeros((3, self.count, *shape))
        self._tried, self._missed = np.zeros((2, self.count, shape[0]))
        self._pools = [ErrorPool() for _ in range(self.count)]

    def read(self, forecasts: Round) -> Correction:
        """Correct and combine one event's centres."""
        usual = self._scale.typical(forecasts.level)
        usual = np.where(usual > 0, usual, np.nan)
        mapped = self._map(forecasts.centres, usual)
        corrected = mapped + self._bias
        np.exp(corrected, out=corrected, where=self._ratio[..., None])
        plausible = self._scale.plausible(corrected)
        # A source with no record here may be as biased as any, so it waits for one.
        known = self._seen > 0
        weights = among(known * divide(np.ones(1), self._variances(usual)), plausible)
        centre = np.vecdot(weights, np.where(plausible, corrected, 0.0))
        centre[~(plausible & known).any(axis=-1)] = np.nan
        unit = np.where(self._ratio, centre, 1.0)
        spread = unit * divide(self._missed, self._tried)
        shapes = np.array([pool.quantiles() for pool in self._pools])
        quantiles = centre[..., None] + spread[..., None] * shapes[:, None]
        return Correction(quantiles, weights, mapped, plausible, centre, unit, spread, usual)

    def learn(self, read: Correction, actuals: Floats) -> None:
        """Take in the actuals of an event that was read earlier."""
        self._learn_sources(read, actuals)
        errors = actuals - read.centre
        miss = divide(np.abs(errors), read.unit, np.nan)
        scored = ~np.isnan(miss)
        least = 0.05 * np.where(self._ratio, 1.0, read.usual)
        limit = np.where(
            self._tried > 2, 2 * _SURPRISE * divide(self._missed, self._tried) + least, np.inf
        )
        self._missed = np.where(
            scored, self._discount * self._missed + np.fmin(miss, limit), self._missed
        )
        self._tried = np.where(scored, self._discount * self._tried + 1, self._tried)
        # An error is sized by a spread that includes it, so a lucky start cannot blow it up.
        sizes = read.unit * divide(self._missed, self._tried) + _TINY * read.usual
        for pool, error, size in zip(self._pools, errors, sizes, strict=True):
            pool.learn(error, size)

    def _learn_sources(self, read: Correction, actuals: Floats) -> None:
        surprise = self._map(actuals[:, None], read.usual) - read.mapped - self._bias
        scored = ~np.isnan(surprise)
        # A wild forecast teaches nothing. It halves the record, so that a wrong one soon goes.
        wild = scored & ~read.plausible & (self._seen > 0)
        scored &= ~wild
        least = 0.05 * np.where(self._ratio, 1.0, read.usual)[..., None]
        limit = _SURPRISE * np.sqrt(divide(self._squares, self._seen - 1)) + least
        limit[self._seen < 3] = np.inf
        surprise = np.where(scored, np.clip(surprise, -limit, limit), 0.0)
        fade = np.where(
            scored, self._discount[..., None], np.where(wild, 0.5 * (self._seen >= 2), 1.0)
        )
        self._seen = fade * self._seen + scored
        step = divide(surprise, self._seen)
        self._bias = (self._bias + step) * (self._seen > 0)
        self._squares = fade * self._squares + surprise * (surprise - step)

    def _map(self, values: Floats, usual: Floats) -> Floats:
        """Values on each view's scale: as they are, or as logarithms."""
        if self._scale.signed:
            return np.broadcast_to(values, (self.count, *values.shape))
        logs = np.log(np.maximum(values, _SMALL * usual[:, None]))
        return np.where(self._ratio[..., None], logs, values)

    def _variances(self, usual: Floats) -> Floats:
        """Each source's variance, leaning by one event on the geometric mean of its peers'."""
        least = (_TINY * np.where(self._ratio, 1.0, usual))[..., None] ** 2
        measured = self._seen > 1
        logs = np.log(divide(self._squares, self._seen - 1) + least)
        mean = divide(np.vecdot(logs, measured), measured.sum(axis=-1) * 1.0)
        return divide((self._squares + np.exp(mean)[..., None]) * (self._seen + 1), self._seen**2)
