"""One mean for each item, from the built-in sources and the user's, weighted by their record."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.builtin.seasons import influence
from apportion.forecasts.builtin.sources import SOURCES

OWN_SOURCES = (*SOURCES, "long-run mean")

USER_LEAD = 8.0
"""The logarithm of the first weight of a user's own source, beside a built-in one's."""

LEARNING_RATE = 0.1
"""What saving one variance of squared error adds to the logarithm of a source's weight."""

MEMORY = 0.99
"""The weight of an event beside the next one, in a source's record."""

POOLED_ITEMS = 10
"""In a source's record for an item, all the other items count as this many at most."""

LARGEST_LOSS = 16.0
"""One event adds or takes at most this many variances."""


@dataclass(frozen=True, eq=False)
class HorizonForecast:
    """Forecasts of one event.

    Attributes:
        means: (n_sources, n_items), NaN where a source has none. The user's come last.
        stated: (n_user_sources, n_items) the variances that the user's sources state, or NaN.
        weights: Like ``means``.
        mean: (n_items,) the weighted mean.
    """

    means: Floats
    stated: Floats
    weights: Floats
    mean: Floats


class Blender:
    """Exponential weights on squared error, for each item and pooled over all of them."""

    def __init__(self, n_given: int, n_items: int) -> None:
        self._prior = np.array([0.0] * len(OWN_SOURCES) + [USER_LEAD] * n_given)
        self._record = np.zeros((len(self._prior), n_items))
        self._pooled = np.zeros(len(self._prior))
        self._total, self._count = np.zeros((2, n_items))
        self._stated_sums = np.full((2, n_given, 1), 3.0)

    def blend(self, built_in: Floats, given: Floats, stated: Floats) -> HorizonForecast:
        """Weigh the sources' (n_sources, n_items) means of one event."""
        means = np.vstack([np.nan_to_num(built_in), divide(self._total, self._count), given])
        pooled = self._pooled * min(means.shape[1] - 1, POOLED_ITEMS)
        scores = self._prior[:, None] + LEARNING_RATE * (self._record + pooled[:, None])
        scores[np.isnan(means)] = -np.inf
        scores[: len(OWN_SOURCES), np.isnan(built_in[0]) & ~np.isnan(given).all(axis=0)] = -np.inf
        weights = np.exp(scores - scores.max(axis=0))
        weights /= weights.sum(axis=0)
        return HorizonForecast(means, stated, weights, (weights * np.nan_to_num(means)).sum(axis=0))

    def learn(self, demand: Floats, due: Sequence[tuple[HorizonForecast, Floats]]) -> None:
        """Credit each source with the error that it saved, over blends and their variances."""
        self._total += np.nan_to_num(demand)
        self._count += ~np.isnan(demand) & (self._total > 0)
        self._record *= MEMORY
        self._pooled *= MEMORY
        for blend, variance in due:
            squares, together = (blend.means - demand) ** 2, (blend.mean - demand) ** 2
            saved = divide(together - squares, np.fmax(variance, together / LARGEST_LOSS))
            saved = np.maximum(np.nan_to_num(saved), -LARGEST_LOSS) / len(due)
            self._record += saved
            # Items count by their size when forecast. Today's size would favour the sources that
            # forecast high, as the largest items today are those that have just sold well.
            sizes = influence(blend.mean) * blend.mean
            self._pooled += divide(saved @ sizes, sizes.sum())
            scored = (blend.stated > 0) & ~np.isnan(demand)
            ratios = np.minimum(divide(squares[len(OWN_SOURCES) :], blend.stated), LARGEST_LOSS**2)
            self._stated_sums += np.sum([np.nan_to_num(ratios), scored], axis=2, keepdims=True)

    def variance(self, blend: HorizonForecast, learned: Floats) -> Floats:
        """The learned variance, but for the weight of sources that state one of their own.

        A stated variance is scaled by how far its source's past ones proved too small or large.
        """
        stated = blend.stated * self._stated_sums[0] / self._stated_sums[1]
        change = np.nan_to_num(stated - learned)
        return np.maximum(learned + (blend.weights[len(OWN_SOURCES) :] * change).sum(axis=0), 0)
