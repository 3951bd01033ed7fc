"""A user's own forecasts of coming demand, kept by the event that they are for."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.forecasts.history import DemandHistory
from apportion.forecasts.levels import LEVELS, SCORES
from apportion.forecasts.panel import Panel
from apportion.tables.calendar import Calendar
from apportion.tables.events import event_key
from apportion.tables.labels import match_labels

_MASS = np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1])
"""The probability that each quantile stands for."""


@dataclass(frozen=True, eq=False)
class _Batch:
    """Forecasts of one event, made when the history had ``seen`` events."""

    seen: int
    sources: Ints
    items: Ints
    moments: Floats


@dataclass(frozen=True, eq=False)
class GivenForecasts:
    """The sources' names, and by an event's position its forecasts, oldest first."""

    sources: tuple[str, ...] = ()
    batches: Mapping[int, Sequence[_Batch]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, panels: Mapping[int, Panel], history: DemandHistory, ahead: int
    ) -> "GivenForecasts":
        """Gather a panel for each horizon, up to at least ``ahead`` events after the history.

        A forecast of a coming event counts as known today.
        """
        count = len(history.events)
        coming = Calendar(history.events).following(
            max(len(p.events) for p in panels.values()) + max(panels) + ahead
        )
        positions = {event_key(e): at for at, e in enumerate((*history.events, *coming))}
        sources = tuple(dict.fromkeys(name for panel in panels.values() for name in panel.sources))
        batches = defaultdict(list)
        for horizon, panel in sorted(panels.items(), reverse=True):
            items = match_labels(panel.regions, history.regions)
            if (items < 0).any():
                unknown = listed(np.array(panel.regions)[items < 0])
                warn(f"the forecasts of {unknown} were not used: the stock has no such item")
            named = np.array([sources.index(name) for name in panel.sources])[panel.source_index]
            items, moments = items[panel.region_index], _moments(panel)
            for k, event in enumerate(panel.events):
                if (at := positions.get(event_key(event))) is not None and horizon > 0:
                    rows = np.arange(panel.rows(k).start, panel.rows(k).stop)
                    rows = rows[items[rows] >= 0]
                    seen = min(at - horizon + 1, count)
                    batches[at].append(_Batch(seen, named[rows], items[rows], moments[:, rows]))
        if max(batches, default=0) < count:
            raise InputError(
                f"no forecast is for an event after the history's last, {history.events[-1]!r}; "
                f"the next is {coming[0]!r}"
            )
        events = dict.fromkeys(event for panel in panels.values() for event in panel.events)
        if unplaced := [event for event in events if event_key(event) not in positions]:
            warn(
                f"the forecasts for {listed(unplaced)} were not used: those events are neither in "
                "the history nor among the next ones"
            )
        return cls(sources, dict(batches))

    def covers(self, seen: int, n_items: int) -> Bools:
        """Mark the items that have a forecast of any event after the first ``seen``."""
        covered = np.zeros(n_items, dtype=bool)
        for at, batches in self.batches.items():
            for batch in batches if at >= seen else ():
                covered[batch.items] = True
        return covered

    def at(self, seen: int, horizon: int, n_items: int) -> Floats:
        """(2, n_sources, n_items) the latest means and variances then; NaN where there is none."""
        dense = np.full((2, len(self.sources), n_items), np.nan)
        for batch in self.batches.get(seen + horizon - 1, ()):
            if batch.seen <= seen:
                dense[:, batch.sources, batch.items] = batch.moments
        return dense


def _moments(panel: Panel) -> Floats:
    """(2, n_rows) each forecast's mean and variance, exact for a normal; a point's is NaN."""
    moments = np.array([panel.centres, np.full(len(panel.centres), np.nan)])
    means = panel.ranges @ _MASS
    variances = (panel.ranges - means[:, None]) ** 2 @ _MASS / (SCORES**2 @ _MASS)
    moments[:, panel.range_rows] = means, variances
    return np.asarray(np.maximum(moments, 0))
