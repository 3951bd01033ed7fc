"""The built-in sources as a panel, alone or beside a user's own sources."""

from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats, Ints, whole_number
from apportion.core.errors import InputError
from apportion.forecasts.builtin.sources import SOURCES, forecast_history
from apportion.forecasts.history import DemandHistory
from apportion.forecasts.levels import LEVELS
from apportion.forecasts.panel import Panel
from apportion.tables.events import event_key


def builtin_panel(history: DemandHistory, lag: int, next_event: str = "next") -> Panel:
    """Forecast every event that can be, and the one after the last, from actuals ``lag`` older."""
    lag = whole_number(lag, "lag", 1)
    known = np.flatnonzero(~np.isnan(history.actuals).all(axis=1))
    if not len(known) or known[0] + lag > len(history.events):
        raise InputError(
            f"there is nothing to forecast from: no actual is at least {lag} "
            f"event{'s' * (lag > 1)} before the one to plan for"
        )
    first, n_regions = int(known[0]) + lag, len(history.regions)
    wanted = np.arange(first, len(history.events) + 1)
    in_stock = history.in_stock
    if in_stock is not None:
        in_stock = np.vstack([in_stock[first:], np.ones(n_regions, dtype=bool)])
    return Panel(
        (*history.events[first:], next_event),
        history.regions,
        SOURCES,
        *_rows(history, lag, wanted, np.arange(n_regions)),
        range_rows=np.zeros(0, dtype=np.intp),
        ranges=np.zeros((0, len(LEVELS))),
        actuals=np.vstack([history.actuals[first:], np.full(n_regions, np.nan)]),
        in_stock=in_stock,
        earlier=history.actuals[:first],
        built_in=SOURCES,
    )


def with_builtin(panel: Panel, history: DemandHistory, lag: int) -> Panel:
    """Add the built-in sources to a panel, at its events and regions that the history also has.

    To forecast events that are still to come, end the history with them, with NaN actuals.
    """
    if taken := [name for name in SOURCES if name in panel.sources]:
        raise InputError(f"the source {taken[0]!r} has the name of a built-in source; rename it")
    positions = {event_key(event): at for at, event in enumerate(history.events)}
    events = np.array([positions.get(event_key(event), -1) for event in panel.events])
    positions = {region: at for at, region in enumerate(history.regions)}
    regions = np.array([positions.get(region, -1) for region in panel.regions])
    event, region, source, centres = _rows(history, whole_number(lag, "lag", 1), events, regions)
    event = np.concatenate([panel.event_index, event])
    region = np.concatenate([panel.region_index, region])
    source = np.concatenate([panel.source_index, source + len(panel.sources)])
    order = np.lexsort((source, region, event))
    range_rows = np.argsort(order)[panel.range_rows]
    rising = np.argsort(range_rows)
    shared = (events >= 0)[:, None] & (regions >= 0)
    in_stock, earlier = panel.in_stock, panel.earlier
    if in_stock is None and history.in_stock is not None:
        in_stock = history.in_stock[np.ix_(events, regions)] | ~shared
    if earlier is None and events[0] > 0:
        earlier = np.where(regions >= 0, history.actuals[: events[0], regions], np.nan)
    return replace(
        panel,
        sources=(*panel.sources, *SOURCES),
        event_index=event[order],
        region_index=region[order],
        source_index=source[order],
        centres=np.concatenate([panel.centres, centres])[order],
        range_rows=range_rows[rising],
        ranges=panel.ranges[rising],
        in_stock=in_stock,
        earlier=earlier,
        built_in=SOURCES,
    )


def _rows(
    history: DemandHistory, lag: int, events: Ints, regions: Ints
) -> tuple[Ints, Ints, Ints, Floats]:
    """A panel's three indices and centres, for these positions in the history; -1 is none.

    The indices are 32-bit, as they are most of a large panel's memory.
    """
    known = ~np.isnan(history.actuals)
    starts = np.where(known.any(axis=0), known.argmax(axis=0), len(known))
    covered = (events[:, None] - lag >= starts[regions]) & (regions >= 0)
    event, region = (index.astype(np.int32).repeat(len(SOURCES)) for index in covered.nonzero())
    centres = np.empty((int(covered.sum()), len(SOURCES)))
    ends = covered.sum(axis=1).cumsum()
    wanted = {int(at) - lag: k for k, at in enumerate(events)}
    for origin, forecasts in zip(
        range(max(wanted) + 1), forecast_history(history, [lag]), strict=False
    ):
        if (k := wanted.get(origin)) is not None:
            columns = regions[covered[k]]
            centres[ends[k] - len(columns) : ends[k]] = forecasts[0][:, columns].T
    source = np.tile(np.arange(len(SOURCES), dtype=np.int32), len(centres))
    return event, region, source, centres.ravel()  # type: ignore[return-value]
