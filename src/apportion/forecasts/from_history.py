"""A panel of the forecasts that sources make from a history, alone or beside a user's own."""

from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import InputError
from apportion.forecasts.builtin.sources import SOURCES
from apportion.forecasts.levels import LEVELS
from apportion.forecasts.panel import Panel
from apportion.forecasts.sources import HistorySources
from apportion.tables.events import event_key, in_time_order


def history_panel(made: HistorySources, lag: int, next_event: str, first_wanted: int = 0) -> Panel:
    """Forecast every event that can be, and the one after the last, from actuals ``lag`` older."""
    history = made.history
    known = np.flatnonzero(~np.isnan(history.actuals).all(axis=1))
    if not len(known) or known[0] + lag > len(history.events):
        raise InputError(
            f"there is nothing to forecast from: no actual is at least {lag} "
            f"event{'s' * (lag > 1)} before the one to plan for"
        )
    first, size = int(known[0]) + lag, len(history.regions) * len(made.sources)
    # The indices are small integers, as they are most of a large panel's memory.
    most = (len(history.events) + 1 - first) * size
    events, regions = np.empty((2, most), dtype=np.int32)
    sources, centres, count = np.empty(most, dtype=np.int16), np.empty(most), 0
    range_rows: list[Ints] = [np.zeros(0, dtype=np.intp)]
    ranges: list[Floats] = [np.zeros((0, len(LEVELS)))]
    occasions = {}
    for event in range(first, len(history.events) + 1):
        (forecasts,) = made.ask(event - lag + 1, [lag], first_wanted)
        if occasion := made.occasion(event - lag + 1, lag):
            occasions[event - first] = occasion
        region, source = np.nonzero(forecasts.awake.T)
        rows = slice(count, count := count + len(region))
        events[rows], regions[rows], sources[rows] = event - first, region, source
        centres[rows] = forecasts.centres[source, region]
        if forecasts.ranges is not None:
            stated = np.flatnonzero(forecasts.stated[source, region])
            range_rows.append(rows.start + stated)
            ranges.append(
                forecasts.ranges[source[stated], :, region[stated]] + centres[rows][stated, None]
            )
    ahead, in_stock = ((0, 1), (0, 0)), history.in_stock
    taught = np.pad(history._taught(), ahead, constant_values=np.nan)
    return Panel(
        (*history.events[first:], next_event),
        history.regions,
        tuple(made.sources),
        event_index=events[:count],  # type: ignore[arg-type]
        region_index=regions[:count],  # type: ignore[arg-type]
        source_index=sources[:count],  # type: ignore[arg-type]
        centres=centres[:count],
        range_rows=np.concatenate(range_rows),
        ranges=np.concatenate(ranges),
        actuals=np.pad(history.actuals[first:], ahead, constant_values=np.nan),
        in_stock=None
        if in_stock is None
        else np.pad(in_stock[first:], ahead, constant_values=True),
        reported=None if history._drivers.shut is None else taught[first:],
        earlier=taught[:first].copy(),
        occasions=occasions,
        effects=made.effects(),
        built_in=tuple(name for name in made.sources if name in SOURCES),
    )


def joined(own: Panel, made: Panel, lag: int) -> Panel:
    """A user's panel with the made one of the same regions, up to the user's last event.

    The events that only the made one has are learned from, so that its sources have a record.
    """
    if taken := [name for name in made.sources if name in own.sources]:
        raise InputError(f"the source {taken[0]!r} has the name of another source; rename it")
    spelling = {event_key(event): event for event in (*made.events, *own.events)}
    events = in_time_order(spelling.values())
    positions = {event_key(event): at for at, event in enumerate(events)}
    asked, others = (np.array([positions[event_key(e)] for e in p.events]) for p in (own, made))
    event = np.concatenate([asked[own.event_index], others[made.event_index]])
    region = np.concatenate([own.region_index, made.region_index])
    source = np.concatenate(
        [own.source_index, made.source_index.astype(np.int32) + len(own.sources)]
    )
    order = np.lexsort((source, region, event))
    range_rows = np.argsort(order)[np.r_[own.range_rows, made.range_rows + len(own.centres)]]
    rising, shape = np.argsort(range_rows), (len(events), len(own.regions))
    actuals, in_stock = np.full(shape, np.nan), np.ones(shape, dtype=bool)
    for panel, rows in ((made, others), (own, asked)):
        actuals[rows] = panel.actuals
        in_stock[rows] = True if panel.in_stock is None else panel.in_stock
    occasions = {int(others[at]): each for at, each in made.occasions.items()}
    taught = actuals.copy()
    for at, each in occasions.items():
        taught[at, each.shut] = np.nan
    waiting = np.broadcast_to(np.arange(len(events))[:, None] + lag, shape)
    return replace(
        own,
        events=tuple(events),
        sources=(*own.sources, *made.sources),
        event_index=event[order],
        region_index=region[order],
        source_index=source[order],
        centres=np.concatenate([own.centres, made.centres])[order],
        range_rows=range_rows[rising],
        ranges=np.concatenate([own.ranges, made.ranges])[rising],
        actuals=actuals,
        usable_from=None if own.usable_from is None else waiting,
        in_stock=None if in_stock.all() else in_stock,
        earlier=own.earlier if asked[0] < others[0] else made.earlier,
        built_in=made.built_in,
        reported=None if made.reported is None else taught,
        occasions=occasions,
        effects=made.effects,
        asked=frozenset(asked.tolist()),
    ).before(asked[-1] + 1)
