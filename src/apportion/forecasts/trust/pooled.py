"""Pooled trust: one region has too few events to rank many sources, but all regions together do."""

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, divide
from apportion.forecasts.demand import FAR, RATES, RECORD, SURPRISE, Lesson
from apportion.forecasts.round import by_source, compact_slots, median

_SHARPNESS = 6.0  # A loss that is 10% above another's costs 0.6 of log trust in each record.
_LOCAL_SHARPNESS = 4.0  # The same in a region's own record.
_FULL_EVENT = 40.0  # An event with fewer cells than this renews the records only in part.
_CAP = 0.6  # One cell can cost a source at most this share of the middle source's loss.


class PooledRecord:
    """Each source's discounted excess loss over the middle source of the same cells.

    Args:
        sources: (n_slots, n_regions) the source in each slot.
        count: How many sources there are.
        sound: (count,) marks those that make no slips, whose worst misses count for more.
    """

    def __init__(self, sources: Ints, count: int, sound: Bools | None = None) -> None:
        self._sources, self._count = compact_slots(sources), count
        self._excess, self._events = np.zeros((2, 2, count))
        self._local = np.zeros((3, *sources.shape))
        self._prior, self._cap = (
            1.0,
            np.where(False if sound is None else sound[self._sources], FAR, _CAP),
        )

    def learn(self, losses: Floats, errors: Floats, sizes: Floats, lesson: Lesson) -> None:
        """Score (n_slots, n_regions) losses, NaN where there is none.

        ``errors`` are those that were expected in each region, and ``sizes`` its demand.
        """
        scored = losses == losses
        contested = scored.sum(axis=0) > 1
        scored &= contested
        best = np.fmin.reduce(losses)
        losses = np.minimum(losses, best + SURPRISE * (best + errors))
        middle = np.where(contested, median(losses), 0.0)
        excess = np.where(scored, np.minimum(losses - middle, self._cap * middle), 0.0)
        self._local *= np.where(scored, 1 - 1 / RECORD, 1.0)
        self._local[2] *= lesson.kept
        self._local += np.array([excess, scored * middle, scored])
        weights = divide(lesson.stakes(sizes * contested), errors + middle / 2 + 1e-9 * sizes)
        self._excess, self._events = (x * lesson.kept_by_all for x in (self._excess, self._events))
        cells = lesson.votes(sizes * contested).sum()
        if not (total := weights @ middle) * cells:
            return
        total /= min(cells, 1)
        excess, share = (
            by_source(self._sources, self._count, each * weights) / total
            for each in (excess, scored * middle)
        )
        part = min(max(cells, 1) / _FULL_EVENT, 1)
        # A record fades only as fast as it is renewed, so absence neither earns nor costs.
        fade = (1 - part * RATES[:2]) ** share
        self._excess, self._events = fade * self._excess + excess, fade * self._events + share
        self._prior = max(1, 1 / (2 * part))

    def log_trust(self) -> Floats:
        """(n_sources,) logarithms of trust, up to a constant."""
        scores = self._excess / (self._events + self._prior)
        return -_SHARPNESS * scores.sum(axis=0)

    def local_log_trust(self) -> Floats:
        """(n_slots, n_regions) the same, moved by each source's record in each region."""
        excess, usual, events = self._local
        local = divide(excess, usual) * events / (events + RECORD / 2)
        return self.log_trust()[self._sources] - _LOCAL_SHARPNESS * local

    def tested(self) -> Floats:
        """(n_slots, n_regions) how much of a record each source has, from 0 to 1."""
        return np.minimum(np.maximum(self._events[1][self._sources], self._local[2]) / RECORD, 1)
