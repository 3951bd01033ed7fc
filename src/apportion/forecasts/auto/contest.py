"""How far the evidence speaks for a second way to forecast, against the one that is safer."""

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.demand import LONG, RECORD, SURPRISE, Lesson

_PRIOR = -2.5  # The log odds of the second way, before any evidence.


class Contest:
    """The two ways' discounted losses, over all regions and in each alone."""

    def __init__(self, regions: int) -> None:
        self._local, self._pooled = np.zeros((3, regions)), np.zeros(3)

    def learn(self, losses: Floats, errors: Floats, sizes: Floats, lesson: Lesson) -> None:
        """Score (2, n_regions) losses, with arguments as for ``PooledRecord.learn``."""
        scored = ~np.isnan(losses).any(axis=0)
        safe, second = np.where(scored, losses, 0.0)
        most, least = SURPRISE * errors, np.minimum(safe, second)
        counted = divide(np.minimum(least, most), least, 1.0)
        saved = np.clip(safe - second, -most, most) * counted
        figures = np.array([saved, least * counted + np.abs(saved) / 2, scored])
        self._local *= np.where(scored, (1 - LONG), 1.0)
        self._local[2] *= lesson.kept
        self._local += figures
        if scored.any():
            # An event counts by how much was at stake in it.
            self._pooled *= (1 - LONG) * lesson.kept_by_all
            self._pooled += [*figures[:2] @ np.sqrt(1 - lesson.stakes(sizes)), 1]

    def share(self) -> Floats:
        """(n_regions,) the second way's weight."""
        (saved, loss, events), (all_saved, all_loss, all_events) = self._local, self._pooled
        pooled = all_events * all_saved / (all_loss or 1)
        odds = _PRIOR + (pooled + events**2 / (events + 2 * RECORD) * divide(saved, loss)) / 2
        return (1 + np.tanh(odds / 2)) / 2
