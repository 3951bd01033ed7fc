"""Pooled trust: one region has too few events to rank many sources, but all regions together do."""

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.round import Round, median, pinball

TEMPERATURE = 0.1
"""A source whose loss is this fraction above another's gets 1/e of its trust."""
_MEMORY_EVENTS, _MEMORY_CELLS = 2.5, 100.0  # The record spans at least this much of each.
_PRIOR_EVENTS, _PRIOR_CELLS = 1.0, 20.0  # The prior counts for at least this much of each.
_PRIOR_EXCESS = 0.1  # A newcomer is taken to be this much worse than the middle source.
_CAP = 3.0  # One cell can cost a source at most this many typical losses.


class PooledRecord:
    """Each source's discounted excess loss over the middle source of the same cells."""

    def __init__(self, sources: int) -> None:
        self._excess, self._events = np.zeros(sources), np.zeros(sources)
        self._prior = _PRIOR_EVENTS

    def learn(self, forecasts: Round, actuals: Floats, sizes: Floats) -> None:
        """Score one event, with each region's losses divided by its expected size of error."""
        losses = divide(pinball(forecasts.quantiles, actuals[:, None]), sizes[:, None], np.nan)
        losses[~forecasts.awake] = np.nan
        losses = losses[(~np.isnan(losses)).sum(axis=1) > 1]
        if not len(losses):
            return
        scored, middle = ~np.isnan(losses), median(losses)[:, None]
        # The middle loss alone is zero whenever most sources are exactly right.
        typical = middle if middle.any() else np.nanmean(losses, axis=1, keepdims=True)
        if not typical.any():
            return
        excess = np.minimum(losses - middle, _CAP * (typical + typical.mean()) / 2)
        share = (scored * typical).sum(axis=0) / typical.sum()
        # A record fades only as fast as it is renewed, so absence neither earns nor costs.
        fade = (1 - 1 / max(_MEMORY_EVENTS, _MEMORY_CELLS / len(losses))) ** share
        self._excess = fade * self._excess + np.nansum(excess, axis=0) / typical.sum()
        self._events = fade * self._events + share
        self._prior = max(_PRIOR_EVENTS, _PRIOR_CELLS / len(losses))

    def log_trust(self) -> Floats:
        """(n_sources,) logarithms of trust, up to a constant."""
        score = (self._excess + _PRIOR_EXCESS * self._prior) / (self._events + self._prior)
        return -score / TEMPERATURE
