"""Pooled trust: one region has too few events to rank many sources, but all regions together do."""

import numpy as np

from apportion.core.arrays import Floats, Ints, divide
from apportion.forecasts.round import by_source, median

# A source whose loss is this fraction above another's, of late and in the long run, has its trust
# divided by e for each.
_TEMPERATURES = np.array([0.15, 0.2])
_MEMORIES = np.array([[1.0], [6.0]])
_MEMORY_EVENTS, _MEMORY_CELLS = 2.5, 100.0  # The short record spans at least this much of each.
_PRIOR_EVENTS, _PRIOR_CELLS = 1.0, 20.0  # The prior counts for at least this much of each.
_PRIOR_EXCESS = 0.1  # A newcomer is taken to be this much worse than the middle source.
_CAP = 1.0  # One cell can cost a source at most this many typical losses.
_LOCAL_DISCOUNT, _LOCAL_PRIOR, _LOCAL_WEIGHT = 0.9, 5.0, 4.0


class PooledRecord:
    """Each source's discounted excess loss over the middle source of the same cells.

    ``learn`` and ``pool`` divide the work as those of ``SpreadModel`` do.

    Args:
        sources: (n_slots, n_regions) the source in each slot.
        count: How many sources there are.
    """

    def __init__(self, sources: Ints, count: int) -> None:
        self._sources, self._count = sources, count
        self._excess, self._events = np.zeros((2, len(_MEMORIES), count))
        self._local_excess, self._local_events = np.zeros((2, *sources.shape))
        self._prior, self._typical = _PRIOR_EVENTS, 0.0

    def learn(self, losses: Floats) -> list[Floats]:
        """Score (n_slots, n_regions) losses, in units of each region's error; NaN where none."""
        scored = losses == losses
        counts = scored.sum(axis=0)
        scored &= counts > 1
        middle = np.where(counts > 1, median(losses), 0.0)
        losses = np.where(scored, losses, middle)
        # The middle loss is zero whenever most sources are exactly right.
        typical = np.where(middle > 0, middle, divide(losses.sum(axis=0), counts))
        unit = (typical + (self._typical or typical)) / 2
        excess = np.minimum(losses - middle, _CAP * unit)
        fade = np.where(scored, _LOCAL_DISCOUNT, 1.0)
        self._local_excess = fade * self._local_excess + excess * divide(np.ones(1), unit)
        self._local_events = fade * self._local_events + scored
        sums = [by_source(self._sources, self._count, x) for x in (excess, scored * typical)]
        return [np.array([(counts > 1).sum(), typical.sum()]), np.array(sums)]

    def pool(self, sums: list[Floats]) -> None:
        """Take in what all the regions learned."""
        (cells, typical), totals = sums
        if not typical:
            return
        excess, share = totals / typical
        # A record fades only as fast as it is renewed, so absence neither earns nor costs.
        fade = (1 - 1 / (_MEMORIES * max(_MEMORY_EVENTS, _MEMORY_CELLS / cells))) ** share
        self._excess, self._events = fade * self._excess + excess, fade * self._events + share
        self._prior = max(_PRIOR_EVENTS, _PRIOR_CELLS / cells)
        self._typical += (typical / cells - self._typical) * (0.3 if self._typical else 1.0)

    def log_trust(self) -> Floats:
        """(n_sources,) logarithms of trust, up to a constant."""
        score = (self._excess + _PRIOR_EXCESS * self._prior) / (self._events + self._prior)
        return -(score / _TEMPERATURES[:, None]).sum(axis=0)

    def local_log_trust(self) -> Floats:
        """(n_slots, n_regions) the same, moved by each source's record in each region."""
        local = self._local_excess / (self._local_events + _LOCAL_PRIOR)
        return self.log_trust()[self._sources] - _LOCAL_WEIGHT * local
