"""Move the tails while actuals fall beyond them too often or too seldom.

This is adaptive conformal inference (Gibbs and Candès, 2021), on the scale of normal scores. The
20% and 80% levels move only for steady demand. Where demand comes in waves they would chase each
wave, and arrive as it ends.
"""

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.demand import EVENT_CELLS, FLOOR, QUICK, Lesson, presence
from apportion.forecasts.levels import LEVELS, SCORES, between_scores

TAILS = LEVELS.searchsorted([0.01, 0.05, 0.2, 0.8, 0.95, 0.99])
"""The positions of the levels that are checked."""

_LEAST, _MOST_INNER = -0.1, 0.4  # Bounds on the moves, in standard deviations.
_INNER = np.abs(SCORES[TAILS]) < 1
_OUTWARDS = np.where(SCORES[TAILS] > 0, 1, -1)
_DENSITY = np.exp(-(SCORES[TAILS] ** 2) / 2) / np.sqrt(2 * np.pi)


class Tails:
    """How many standard deviations each of ``TAILS`` is moved outwards."""

    def __init__(self) -> None:
        self._moves = np.zeros(len(TAILS))

    def stretch(self, sizes: Floats, steady: Floats) -> Floats:
        """The same (..., n_levels, n_regions) quantiles, with the tails moved."""

        def moved(knots: Floats, moves: Floats) -> Floats:
            scores = SCORES + np.interp(
                SCORES, np.insert(knots, 3, 0), np.insert(_OUTWARDS * moves, 3, 0)
            )
            return between_scores(SCORES, np.sort(scores)).T @ sizes

        outer = moved(SCORES[TAILS + _INNER * _OUTWARDS], self._moves * ~_INNER)
        return outer + steady * (moved(SCORES[TAILS], self._moves) - outer)

    def learn(
        self, tails: Floats, steady: Floats, errors: Floats, sizes: Floats, lesson: Lesson
    ) -> None:
        """Check (n_tails, n_regions) quantiles, with arguments as for ``PooledRecord.learn``."""
        weights = lesson.votes(sizes) * lesson.sold * presence(errors, sizes)
        counted = weights * np.where(_INNER[:, None], steady, 1.0)
        gaps = tails - np.nan_to_num(lesson.actuals)
        below = (1 + divide(gaps, np.maximum(np.abs(gaps), FLOOR * errors))) / 2
        missed = np.vecdot(LEVELS[TAILS, None] - below, counted) / (
            counted.sum(axis=1) + 2 * EVENT_CELLS
        )
        step = QUICK * _OUTWARDS * missed / _DENSITY
        self._moves = np.clip(
            self._moves * lesson.kept_by_all + step, _LEAST, np.where(_INNER, _MOST_INNER, 2)
        )
