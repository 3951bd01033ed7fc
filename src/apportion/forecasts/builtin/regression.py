"""A ridge regression over all items at once, refitted after each event."""

from collections import deque

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.builtin.seasons import influence
from apportion.forecasts.demand import presence, votes

PRIOR_SPREAD = 0.3
"""The prior standard deviation of each coefficient around 0."""

MEMORY = 0.995
"""The weight of an event beside the one after it."""

INDEPENDENT_ITEMS = 12
"""Items err together, so an event counts as this many observations at most."""

OUTLIER = 15.0
"""Errors and features beyond this many of the item's usual errors lose weight."""


class PooledRegression:
    """Corrects a plain forecast, some events ahead, by features in the same unit as demand."""

    def __init__(self, horizon: int) -> None:
        self._horizon = horizon
        self._waiting: deque[tuple[Floats, Floats, Floats]] = deque()
        self._moments, self._count = np.zeros((1, 1)), 0.0
        self._coefficients: Floats | None = None

    def await_demand(self, plain: Floats, features: Floats, usual_error: Floats) -> None:
        """Keep a forecast's inputs until its event comes. Call it once after each ``learn``."""
        self._waiting.append((plain, features, usual_error))

    def predict(self, plain: Floats, features: Floats) -> Floats:
        """Forecast from (n_features, n_items) features."""
        if self._coefficients is None:
            return plain
        return plain + min(self._count, 1) * self._coefficients @ features

    def learn(self, demand: Floats, kept: float) -> None:
        """Take in an event's demand, NaN where unknown, and keep this share of the record."""
        self._count *= kept
        if len(self._waiting) < self._horizon:
            return
        plain, features, usual_error = self._waiting.popleft()
        known = ~np.isnan(demand)
        if not known.any():
            return
        rows = np.vstack([features, np.where(known, demand - plain, 0)])
        size = np.maximum(usual_error, np.abs(rows).max(axis=0) / OUTLIER) * known
        tested = presence(usual_error, size)
        rows *= divide(np.sqrt(influence(size)), np.sqrt(size)) * tested
        self._moments = MEMORY * self._moments + rows @ rows.T
        self._count = MEMORY * self._count + min(float(votes(size) @ tested), INDEPENDENT_ITEMS)
        squares = self._moments[:-1, :-1]
        ridge = (
            self._moments[-1, -1] / max(self._count, 1) / PRIOR_SPREAD**2 + 1e-6 * squares.trace()
        )
        if ridge > 0:
            penalised = squares + ridge * np.eye(len(squares))
            self._coefficients = np.asarray(
                np.linalg.solve(penalised, self._moments[:-1, -1]), float
            )
