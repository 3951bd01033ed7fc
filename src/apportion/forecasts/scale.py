"""How large an error to expect, learned from the data so that units do not matter."""

from collections import deque

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.forecasts.levels import LEVELS, SCORES
from apportion.forecasts.round import Round

POWER = 0.85
"""Errors grow as this power of demand: between counts (0.5) and proportions (1)."""
_FLOOR = 0.02  # Of the mean region's demand: errors do not shrink below those of such a region.
_MEMORY = 150  # Events that a pool of errors keeps.
_PRIOR = 10  # Errors that a normal shape counts for, beside those seen.
_FAR = 4.0  # A gap of this many times the smaller of two values is not a difference of opinion.
_FAR_OF_TWO = 20.0  # The same, between two sources with nothing to settle it.


class Scale:
    """The size of demand. Values that may be negative (``signed``) have no natural size."""

    def __init__(self, regions: int, signed: bool) -> None:
        self.signed = signed
        self.latest = np.full(regions, np.nan)
        self._totals, self._counts = np.zeros(regions), np.zeros(regions)
        self._resolution = np.inf

    def learn(self, actuals: Floats) -> None:
        """Take in one event's actuals, NaN where unknown."""
        known = ~np.isnan(actuals)
        self.latest = np.where(known, actuals, self.latest)
        self._totals += np.where(known, np.abs(actuals), 0.0)
        self._counts += known
        self._resolution = min(self._resolution, actuals[actuals > 0].min(initial=np.inf))

    def typical(self, level: Floats) -> Floats:
        """Each region's mean past size, or ``level`` where it has no past."""
        return np.where(self._counts > 0, divide(self._totals, self._counts), np.abs(level))

    def floor(self, level: Floats) -> float:
        """An amount below which differences in demand are noise: 1, for small counts."""
        present = np.abs(level[~np.isnan(level)])
        share = _FLOOR * present.mean() if len(present) else 0.0
        return max(share, self._resolution) if self._resolution < np.inf else share

    def of_errors(self, level: Floats) -> Floats:
        """The size of error to expect at each region's level, up to a common factor."""
        if self.signed:
            return np.where(np.isnan(level), np.nan, 1.0)
        return (np.maximum(level, 0.0) + self.floor(level)) ** POWER

    def plausible(self, centres: Floats) -> Bools:
        """Mark the (..., n_regions, n_sources) centres that are not wildly off.

        A centre is wild if it is over five times the middle one, or under a fifth of it. The
        latest actual joins the vote, which is what tells two sources apart. A region never
        loses all its sources.
        """
        awake = ~np.isnan(centres)
        anchor = np.broadcast_to(self.latest[:, None], (*centres.shape[:-1], 1))
        votes = np.sort(np.concatenate([centres, anchor], axis=-1), axis=-1)
        count = (~np.isnan(votes)).sum(axis=-1, keepdims=True)
        # Of two middle votes take the lower: a hundredfold surplus costs more than a shortage.
        middle = np.take_along_axis(votes, (count - 1) // 2, axis=-1)
        slack = (1.0 if self.signed else 0.05) * self.typical(middle[..., 0])[..., None]
        reach = np.minimum(np.abs(centres), np.abs(middle)) + slack
        near = np.abs(centres - middle) <= np.where(count > 2, _FAR, _FAR_OF_TWO) * reach
        near |= awake & (count <= 2) & ((middle == 0) | self.signed)
        return np.where(near.any(axis=-1, keepdims=True), near, awake)


class ErrorPool:
    """Recent errors of all regions, each divided by its expected size."""

    def __init__(self) -> None:
        self._errors: deque[Floats] = deque(maxlen=_MEMORY)
        self._quantiles: Floats | None = None

    def __bool__(self) -> bool:
        return bool(self._errors)

    def learn(self, errors: Floats, sizes: Floats) -> None:
        """Take in one event's errors (actual less forecast), NaN where unknown."""
        scaled = divide(errors, sizes, np.nan)
        if len(scaled := scaled[~np.isnan(scaled)]):
            self._errors.append(scaled)
            self._quantiles = None

    def quantiles(self) -> Floats:
        """The errors' quantiles at ``LEVELS``. A few errors lean on a normal shape."""
        if self._quantiles is None:
            if not self._errors:
                return np.zeros_like(LEVELS)
            errors = np.sort(np.concatenate(self._errors))
            count = len(errors)
            seen = np.interp(LEVELS * count - 0.5, np.arange(count), errors)
            normal = SCORES * np.abs(seen[2:-2]).mean() * np.sqrt(np.pi / 2)
            self._quantiles = (count * seen + _PRIOR * normal) / (count + _PRIOR)
        return self._quantiles

    def spread_points(self, forecasts: Round, sizes: Floats) -> Round:
        """Give each point forecast the pool's spread, at its region's expected size."""
        if not self._errors or not forecasts.points.any():
            return forecasts
        spread = np.nan_to_num(sizes)[:, None, None] * self.quantiles()
        return Round(forecasts.quantiles + forecasts.points[..., None] * spread, forecasts.awake)
