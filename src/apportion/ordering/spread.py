"""How large each item's errors are, and how much of an error lasts into later events."""

import numpy as np

from apportion.core.arrays import Floats, divide

MEMORY = 0.95
"""The weight of an error beside the next one, in an item's variance."""

PRIOR_EVENTS = 3.0
"""How many errors it takes for an item's variance to be half its own, and half the typical one."""

PERSISTENCE_MEMORY, PERSISTENCE_EVENTS = 0.99, 60.0
"""The same two for how errors last, which is harder to measure."""

PRIOR_VARIATION = 0.25
"""The variance over the squared mean, before there are errors to learn from."""

PRIOR_PERSISTENCE = 10 * np.array([1, 1, 0.1, 0.05])
"""Ten errors, of whose variance a tenth lasts and a twentieth is added by the far horizon."""

LARGEST_ERROR = 4.0
"""Errors are clipped at this many standard deviations."""


class PathSpread:
    """Learns from errors one event ahead, two ahead and ``far`` ahead.

    A typical item with mean m has the variance m + v·m² if its demand is counted, or else v·m².
    Each item's is a multiple of that.

    Attributes:
        counts: (n_items,) whether all demand so far was in whole units.
    """

    def __init__(self, n_items: int, far: int) -> None:
        self.counts = np.ones(n_items, dtype=bool)
        self._far, self._variation = far, PRIOR_VARIATION
        self._sums = np.zeros((3, n_items))  # Of squared errors, means and squared means.
        self._persistence = np.zeros((4, n_items))
        self._n_errors, self._last_error = np.zeros((2, n_items))

    def variance(self, mean: Floats) -> Floats:
        """The variance of the next event's error, if this is its mean."""
        typical = self.counts * mean + self._variation * mean**2
        squares, expected = (
            self._sums[0],
            self.counts * self._sums[1] + self._variation * self._sums[2],
        )
        # An item that has proved very steady is not made noisy by the others.
        usual = np.minimum(3 * divide(squares, expected, 1.0) + (1 + self._n_errors) ** -2.0, 1)
        prior = PRIOR_EVENTS * typical
        return np.asarray(typical * divide(squares + prior * usual, expected + prior))

    def level_shares(self, reach: int) -> tuple[Floats, Floats]:
        """As multiples of ``variance``: each event's own noise, and (reach, n_items) the rest."""
        pooled = self._persistence.sum(axis=1) + PRIOR_PERSISTENCE
        prior = PERSISTENCE_EVENTS * (pooled / pooled[0])[:, None]
        _, squares, shared, growth = self._persistence + prior
        growth = np.maximum(divide(growth, squares), 0) / (self._far - 1)
        shared = np.clip(divide(shared, squares), 0, 1)
        return 1 - shared, shared + np.arange(reach)[:, None] * growth

    def learn(self, demand: Floats, means: Floats, variances: Floats) -> None:
        """Take in an event's demand, and its forecasts at those horizons that are due."""
        self.counts &= ~(demand % 1 > 0)
        if not len(means):
            return
        known = ~np.isnan(demand) & (means[0] > 0)
        most = LARGEST_ERROR * np.sqrt(np.maximum(variances, self.counts))
        errors = np.where(known, np.clip(demand - means, -most, np.maximum(most, means)), 0)
        self._sums *= np.where(known, MEMORY, 1)
        self._sums += np.array([errors[0] ** 2, means[0], means[0] ** 2]) * known
        self._n_errors += known
        squares, sums, squared = self._sums
        if (rated := squared > 0).any():
            found = np.clip(
                np.median((squares - self.counts * sums)[rated] / squared[rated]), 1e-3, 1
            )
            self._variation = found + (PRIOR_VARIATION - found) / (1 + self._n_errors.max())
        if len(means) == 2 + (self._far > 2):
            scores = divide(
                np.array([*errors[[0, 1, -1]], self._last_error]), np.sqrt(variances.max(axis=0))
            )
            near, second, far, last = np.clip(scores, -LARGEST_ERROR, LARGEST_ERROR)
            self._persistence *= PERSISTENCE_MEMORY
            # The error two ahead and the last one at one ahead are of forecasts made together.
            self._persistence += [known, near**2, second * last, far**2 - near**2]
        self._last_error = errors[0]
