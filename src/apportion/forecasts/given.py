"""A user's own forecasts of coming demand, kept by the event that they are for."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.forecasts.history import DemandHistory
from apportion.forecasts.levels import LEVELS
from apportion.forecasts.panel import Panel
from apportion.forecasts.round import Round
from apportion.tables.calendar import Calendar
from apportion.tables.events import event_key
from apportion.tables.labels import match_labels


@dataclass(frozen=True, eq=False)
class _Batch:
    """Forecasts of one event, made when the history had ``seen`` events."""

    seen: int
    sources: Ints
    items: Ints
    quantiles: Floats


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
                warn(f"the forecasts of {unknown} were not used: the history has no such item")
            named = np.array([sources.index(name) for name in panel.sources])[panel.source_index]
            items = items[panel.region_index]
            for k, event in enumerate(panel.events):
                if (at := positions.get(event_key(event))) is not None and horizon > 0:
                    rows, seen = panel.rows(k), min(at - horizon + 1, count)
                    values = (
                        panel.quantiles_of(rows) if len(panel.ranges) else panel.centres[rows, None]
                    )
                    kept = items[rows] >= 0
                    batches[at].append(
                        _Batch(seen, named[rows][kept], items[rows][kept], values[kept])
                    )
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

    def at(self, seen: int, horizon: int, n_items: int) -> Round:
        """The latest forecasts of the event so far ahead, when ``seen`` events were known."""
        centres, ranges = np.full((len(self.sources), n_items), np.nan), None
        for batch in self.batches.get(seen + horizon - 1, ()):
            if batch.seen <= seen:
                middle = batch.quantiles[:, batch.quantiles.shape[1] // 2]
                centres[batch.sources, batch.items] = middle
                if ranges is None and batch.quantiles.shape[1] > 1:
                    ranges = np.zeros((len(centres), len(LEVELS), n_items))
                if ranges is not None:
                    ranges[batch.sources, :, batch.items] = batch.quantiles - middle[:, None]
        return Round(centres, ranges)
