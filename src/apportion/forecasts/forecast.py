"""The Forecast: each item's distribution of demand at each horizon, and paths through them."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.scenarios import Scenarios
from apportion.forecasts.levels import LEVELS, MEDIAN, interpolation, normal_scores

# A quantile function becomes 200 scenarios, in slices that narrow towards the tails so that
# lopsided costs still find their quantile. Below the lowest level it is not extended: a deep
# shortage would then be shared by guesses at that tail, and not in proportion to the sure need.
_EDGES = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
SLICE_WEIGHTS: Floats = np.diff(_EDGES)
SLICE_LEVELS: Floats = (_EDGES[1:] + _EDGES[:-1]) / 2
SLICES = interpolation(LEVELS, np.maximum(SLICE_LEVELS, LEVELS[0]))

# Where any level lies among ``LEVELS``, by a table that is fine enough to interpolate.
_TABLE_LEVELS = np.union1d(LEVELS, np.r_[SLICE_LEVELS[LEVELS[0] < SLICE_LEVELS], 1 - 1e-6])
_TABLE_PLACES = np.arange(len(LEVELS)) @ interpolation(LEVELS, _TABLE_LEVELS)
# The slice in which any normal score falls, likewise.
_SCORE_GRID, _SCORE_STEP = np.linspace(-5, 5, 10_000, retstep=True)
_SCORE_SLICES = normal_scores(_EDGES[1:-1]).searchsorted(_SCORE_GRID)
_RAMP = 1e-3  # Demand rises from zero to its least size over this much probability.


@dataclass(frozen=True, eq=False)
class Forecast:
    """Demand is zero, or with some chance it has a size. The two are kept apart for lumpy demand.

    Attributes:
        chance: (n_horizons, n_items) the chance of any demand; 1 where the sizes cover it all.
        sizes: (n_horizons, n_levels, n_items) its quantiles at ``LEVELS``, if there is any.
        counted: (n_items,) marks the demand that has always come in whole units.
        persistence: (n_items,) the correlation between the errors of the first two horizons.
    """

    chance: Floats
    sizes: Floats
    counted: Bools
    persistence: Floats

    @classmethod
    def of(cls, sizes: Floats, chance: Floats | None = None, counted: Bools | None = None) -> Self:
        """One event's forecast, from (n_levels, n_items) quantiles."""
        items = sizes.shape[1]
        chance = np.ones(items) if chance is None else chance
        counted = np.zeros(items, dtype=bool) if counted is None else counted.copy()
        return cls(chance[None], sizes[None], counted, np.zeros(items))

    @classmethod
    def side_by_side(cls, parts: Sequence[Self]) -> Self:
        """The items of several forecasts together."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(each, axis=-1) for each in columns))

    def part(self, items: slice | Ints, horizons: int | None = None) -> Self:
        """The forecast of some items, over the first so many horizons."""
        chance, sizes = self.chance[:horizons, items], self.sizes[:horizons, :, items]
        return type(self)(chance, sizes, self.counted[items], self.persistence[items])

    def towards(self, other: Self, share: Floats | float) -> Self:
        """The weighted mean of two quantile functions, with this share for the other."""
        chance = self.chance + share * (other.chance - self.chance)
        levels = (1 - chance[..., None] * (1 - LEVELS)).swapaxes(1, 2)
        own, theirs = (
            each.sizes if np.array_equal(each.chance, chance) else each._at(levels)
            for each in (self, other)
        )
        return replace(self, chance=chance, sizes=own + share * (theirs - own))

    def quantiles(self, levels: Floats) -> Floats:
        """(n_horizons, n_levels, n_items) the quantiles of demand."""
        middle = self.sizes[:, MEDIAN, :, None]
        weights = (
            SLICES
            if levels is SLICE_LEVELS
            else interpolation(LEVELS, np.maximum(levels, LEVELS[0]))
        )
        values = (self.sizes.swapaxes(1, 2) - middle) @ weights
        values += middle
        if len(lumpy := np.flatnonzero((self.chance < 1).any(axis=0))):
            values[:, lumpy] = self.part(lumpy)._at(levels[:, None]).swapaxes(1, 2)
        return values.swapaxes(1, 2)

    def _at(self, levels: Floats) -> Floats:
        """The quantiles at levels that broadcast to (n_horizons, any number, n_items)."""
        chance, tail = self.chance[..., None], 1 - levels.swapaxes(-1, -2)
        places = np.interp(1 - tail / np.maximum(chance, 1e-12), _TABLE_LEVELS, _TABLE_PLACES)
        left = np.minimum(places.astype(np.intp), len(LEVELS) - 2)
        places -= left
        sizes = np.ascontiguousarray(self.sizes.swapaxes(1, 2))
        left += np.arange(0, sizes.size, len(LEVELS)).reshape(chance.shape)
        low = sizes.take(left)
        values = low + places * (sizes.take(left + 1) - low)
        ramp = np.minimum(_RAMP, np.maximum(chance, 1e-12))
        values *= np.clip(1 + (chance - tail) / ramp, 0, 1)
        return values.swapaxes(1, 2)

    def means(self) -> Floats:
        """(n_horizons, n_items) the expected demand."""
        middle = self.sizes[:, MEDIAN]
        return self.chance * (middle + (SLICES @ SLICE_WEIGHTS) @ (self.sizes - middle[:, None]))

    def scenarios(self, whole: bool = False) -> Scenarios:
        """The first horizon's demand. With ``whole``, counted items are rounded."""
        values = self.part(slice(None), 1).quantiles(SLICE_LEVELS)
        return Scenarios(self._rounded(values, whole)[0], SLICE_WEIGHTS)

    def _shared(self) -> Floats:
        """(n_horizons, n_items) the share of an error's variance that other horizons have too.

        It grows with the horizon, as it does for a level that drifts.
        """
        drift = np.arange(len(self.chance))[:, None] / 2 * self.persistence**2
        drift *= 1 - self.persistence
        return (self.persistence + drift) / (1 + drift)

    def paths(self, count: int, labels: Sequence[str], seed: int, whole: bool = False) -> Floats:
        """(n_horizons, count, n_items) equally likely paths, by rising level of demand.

        A Gaussian copula with one common factor joins the horizons. Each horizon's own noise is
        a Latin hypercube sample, which an item's label shifts so that items err differently.
        """
        keys = np.array([zlib.crc32(label.encode()) for label in labels])
        scores = normal_scores((np.arange(count) + 0.5) / count)
        table = self._rounded(self.quantiles(SLICE_LEVELS), whole).swapaxes(1, 2)
        paths, starts = np.empty((*self.chance.shape, count)), np.arange(len(keys)) * table.shape[2]
        for horizon, shared in enumerate(self._shared()[..., None]):
            rng = np.random.default_rng([seed, horizon])
            shifted = sliding_window_view(np.tile(rng.permutation(scores), 2), count)
            draws = shifted[((keys * rng.integers(1, 1 << 30)) >> 16) % count] * np.sqrt(1 - shared)
            draws += np.sqrt(shared) * scores - _SCORE_GRID[0]
            slices = _SCORE_SLICES.take((draws / _SCORE_STEP).astype(np.intp), mode="clip")
            paths[horizon] = table[horizon].take(slices + starts[:, None])
        return paths.swapaxes(1, 2)

    def _rounded(self, values: Floats, whole: bool) -> Floats:
        return np.where(self.counted, np.rint(values), values) if whole else values
