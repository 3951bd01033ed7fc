"""Regressions that are pooled over regions, and learn as the events go by."""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.demand import EVENT_CELLS, FLOOR, LONG, Lesson


@dataclass(frozen=True, eq=False)
class Prediction:
    """A regression's (n_features, n_regions) inputs, and what it made of them."""

    features: Floats
    linear: Floats


class OnlineRegression:
    """A generalised linear model, refitted by one step of Fisher scoring after each event.

    ``prior`` has each feature's coefficient before any data.
    """

    def __init__(self, prior: dict[str, float]) -> None:
        self._names, self._prior = list(prior), np.array(list(prior.values()))
        self._coefficients, self._sums = self._prior, np.zeros((len(prior), len(prior) + 1))

    def predict(self, features: dict[str, Floats]) -> Prediction:
        """The linear predictor, from each feature's (n_regions,) values."""
        rows = np.array([features[name] for name in self._names])
        return Prediction(rows, self._coefficients @ rows)

    def learn(self, past: Prediction, score: Floats, information: Floats, fade: float) -> None:
        """Take in the slope and the curvature of each region's log likelihood."""
        # A surprise counts as more information, or one step could overshoot and never recover.
        rows, information = past.features, np.maximum(information, np.abs(score) / 2)
        target = score + information * (past.linear - self._prior @ rows)
        self._sums = fade * self._sums + rows @ np.vstack([rows * information, target]).T
        precision = self._sums[:, :-1] + EVENT_CELLS / 2 * np.eye(len(rows))
        self._coefficients = self._prior + np.linalg.solve(precision, self._sums[:, -1])


def counted(weights: Floats, lesson: Lesson) -> tuple[Floats, float]:
    """An event's weights, cut to what it can count for, and how far it fades a pooled record."""
    total = float(weights.sum())
    share = min(total / EVENT_CELLS, 1)
    return weights * (share * EVENT_CELLS / (total or 1)), (1 - LONG * share) * lesson.kept_by_all


def log_ratio(top: Floats, bottom: Floats) -> Floats:
    """The logarithm of a ratio, which stays within that of ``FLOOR``; 0 if both parts are 0."""
    return np.log(divide(top + FLOOR * bottom, bottom + FLOOR * top, 1.0))
