"""How much weight each view has earned, over all regions of a kind and in each region alone.

Two records count. A view's loss against the blend's soon removes a poor view. The gradient of the
blend's loss keeps one that is no better alone, but offsets the others' errors.
"""

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, divide
from apportion.forecasts.demand import GROUPS
from apportion.forecasts.levels import LEVELS, SCORED
from apportion.forecasts.round import among, pinball, softmax

_DISCOUNT, _LOCAL_DISCOUNT = 0.99, 0.98
_BY_LOSS, _BY_GRADIENT = 1.0, 0.5
_LOCAL_BY_LOSS, _LOCAL_BY_GRADIENT = 0.5, 0.3
_LOCAL_PRIOR = 10.0  # Events for which a region's own losses count little.
_SURPRISE = 5.0  # One cell's loss counts for at most this many expected errors.
_NEGLIGIBLE = 0.02


class Contest:
    """Each view's record. ``learn`` and ``pool`` divide the work as those of ``SpreadModel`` do."""

    def __init__(self, views: int, regions: int) -> None:
        self._local = np.zeros((5, views, regions))
        self._sums, self._squares = np.zeros((3, views, GROUPS)), np.zeros((2, views, GROUPS))

    def learn(
        self, views: Floats, blend: Floats, actuals: Floats, sizes: Floats, group: Ints
    ) -> list[Floats]:
        """Score (n_views, n_levels, n_regions) quantiles, NaN where a view had nothing to say."""
        own, blended = pinball(views, actuals, SCORED), pinball(blend, actuals, SCORED)
        scored = (own == own) & (sizes > 0)
        exact = np.abs(actuals - blend) <= 1e-9 * sizes
        slope = np.where(exact, 0.0, (actuals < blend) - LEVELS[SCORED, None]) / len(SCORED)
        gain = (slope * blend).sum(axis=0) - np.einsum("lk,vlk->vk", slope, views)
        figures = np.array([np.clip(gain, -3 * sizes, 3 * sizes), own, blended + 0 * own])
        figures = np.where(
            scored, figures * np.minimum(divide(_SURPRISE * sizes, blended, 1.0), 1), 0
        )
        scaled = figures * divide(np.ones(1), sizes)
        self._local *= np.where(scored, _LOCAL_DISCOUNT, 1.0)
        self._local[:3] += scaled
        self._local[3] += scaled[0] ** 2 + (0.3 * scaled[2]) ** 2
        self._local[4] += scored
        return [figures @ np.eye(GROUPS)[group]]

    def pool(self, sums: list[Floats]) -> None:
        """Take in what all the regions learned. An event counts by how much was at stake in it."""
        gain, _, blended = sums[0]
        fade = np.where(blended > 0, _DISCOUNT, 1.0)
        self._sums = fade * self._sums + sums[0]
        self._squares = np.array([fade, fade**2]) * self._squares + np.array([gain, blended]) ** 2

    def shares(self, prior: Floats, present: Bools, group: Ints, lag: float) -> Floats:
        """(n_views, n_regions) weights. Errors overlap for ``lag`` events, and so count less."""
        (gain, own, blended), (gain_squares, loss_squares) = self._sums, self._squares
        events = divide(blended**2, loss_squares)
        noise = np.sqrt(gain_squares + 0.2 * divide(loss_squares, events))
        pooled = _BY_GRADIENT * divide(gain, noise) - _BY_LOSS * events * _excess(own, blended)
        gain, own, blended, gain_squares, events = self._local
        local = _LOCAL_BY_GRADIENT * divide(gain, np.sqrt(gain_squares))
        local -= _LOCAL_BY_LOSS * events**2 / (events + _LOCAL_PRIOR) * _excess(own, blended)
        shares = softmax(np.log(prior) + (pooled[:, group] + local) / lag, present, axis=0)
        return among(shares, shares >= _NEGLIGIBLE, axis=0)


def _excess(own: Floats, blended: Floats) -> Floats:
    return np.log(divide(own, blended, 1.0) + 1e-9)
