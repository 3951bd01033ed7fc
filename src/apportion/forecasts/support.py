"""The least and the most that each region's value can be."""

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Ints
from apportion.core.scenarios import Scenarios
from apportion.forecasts.forecast import Forecast


class Support:
    """Bounds by region. Values are ``signed`` if any may be negative."""

    def __init__(
        self, regions: int, lower: ArrayLike | None = 0.0, upper: ArrayLike | None = None
    ) -> None:
        self.lower = np.full(regions, -np.inf if lower is None else lower, dtype=float)
        self.upper = np.full(regions, np.inf if upper is None else upper, dtype=float)
        self.signed = bool((self.lower < 0).any())

    def scenarios(
        self, forecast: Forecast | Scenarios, regions: Ints, whole: bool = False
    ) -> Scenarios:
        """Some regions' scenarios, inside the bounds. Those that are given are clipped in place."""
        fresh = forecast if isinstance(forecast, Scenarios) else forecast.scenarios(whole)
        values, mass = np.maximum(fresh.values, self.lower, out=fresh.values), fresh.weights
        if np.isfinite(self.upper).any():
            np.minimum(values, self.upper, out=values)
        if len(regions) < len(self.lower):
            values, mass = values[:, regions], mass if mass.ndim == 1 else mass[:, regions]
        return Scenarios(values, mass)
