"""How far ahead each forecast looks, and so which actuals were known when it was made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import counted
from apportion.inputs.forecasts.table import ForecastTable
from apportion.tables.calendar import Calendar
from apportion.tables.events import in_time_order, match_events, require_order
from apportion.tables.read import InputTable

_MADE = ("cutoff", "issued")


@dataclass(frozen=True, eq=False)
class ForecastTiming:
    """When the forecasts of some tables were made.

    Attributes:
        calendar: The evenly spaced events of all the tables.
        horizons: For each table, each row's horizon as ``--horizon`` counts it.
        lags: Likewise, the events from the last one that was known to the row's own.
            Both are None for a table that does not say.
    """

    calendar: Calendar
    horizons: list[Ints | None]
    lags: list[Ints | None]


def find_timing(tables: Sequence[ForecastTable]) -> ForecastTiming | None:
    """Read the cutoffs and horizons. None if no table has either."""
    clean = [each.table for each in tables]
    timed = [table for table in clean if {*_MADE, "horizon"} & set(table.columns)]
    events = in_time_order(label for table in clean for label in table.coded["event"].labels)
    if not timed or not events:
        return None
    made = [x for t in timed for name in _MADE if name in t.coded for x in t.coded[name].labels]
    require_order(timed[0].name, events)
    calendar = Calendar(events if len(events) > 1 else in_time_order([*events, *made]))
    last = max(_positions(table, calendar).max(initial=-1) for table in timed)
    horizons: list[Ints | None] = []
    lags: list[Ints | None] = []
    for table in clean:
        own, lag = _positions(table, calendar), None
        if "cutoff" in table.coded or "issued" in table.coded:
            horizon, lag = _from_dates(table, own, calendar)
        if "horizon" in table.numbers:
            given = table.numbers["horizon"]
            table.refuse(given % 1 != 0, "horizon", "it must be a whole number")
            horizon = given.astype(np.intp)
            # Where horizons start at 0 or below, the first is the next event.
            lag = horizon + 1 - min(horizon.min(initial=1), 1) if lag is None else lag
        if lag is None and len(own) and own.min() > last:
            # The forecasts that follow a cross-validation start just after their own cutoff.
            horizon = lag = own - own.min() + 1
        horizons.append(None if lag is None else horizon)
        lags.append(lag)
    return ForecastTiming(calendar, horizons, lags)


def _positions(table: InputTable, calendar: Calendar) -> Ints:
    column = table.coded["event"]
    return match_events(column.labels, calendar.events)[column.codes]


def _from_dates(table: InputTable, own: Ints, calendar: Calendar) -> tuple[Ints, Ints]:
    """A cutoff's own actual was known, but not that of the day on which a forecast was issued."""
    name = "cutoff" if "cutoff" in table.coded else "issued"
    column = table.coded[name]
    through = calendar.last_by(column.labels)
    if through is None:
        cause = f"the {name} {column[0]!r} is not written like the event {calendar.events[0]!r}"
        raise table.error(0, cause)
    horizon = own - np.array(through, dtype=np.intp)[column.codes]
    if name == "cutoff":
        return horizon, horizon
    before = calendar.last_by(column.labels, strictly=True)
    return horizon, own - np.array(before, dtype=np.intp)[column.codes]


def horizon_for(tables: Sequence[ForecastTable], timing: ForecastTiming, event: int) -> int | None:
    """The horizon of an event's latest forecast, if only a longer one than usual reaches it."""
    every, reaching = set[int](), set[int]()
    for each, horizons, lags in zip(tables, timing.horizons, timing.lags, strict=True):
        if horizons is not None and lags is not None and _repeats(each.table, horizons):
            every.update(np.unique(horizons[lags > 0]).tolist())
            own = _positions(each.table, timing.calendar) == event
            reaching.update(np.unique(horizons[own & (lags > 0)]).tolist())
    return min(reaching) if reaching and min(reaching) > min(every) else None


def rows_at_horizon(
    tables: Sequence[ForecastTable], timing: ForecastTiming, horizon: int | None
) -> tuple[list[ForecastTable], Ints]:
    """Keep one forecast of each event: that at ``horizon``, or by default the shortest.

    Also returns the longest lag of each event of the calendar.
    """
    pairs = list(zip(tables, timing.horizons, timing.lags, strict=True))
    found: set[int] = set()
    for each, horizons, lags in pairs:
        if horizons is not None and lags is not None:
            found.update(np.unique(horizons[lags > 0]).tolist())
            if (late := lags <= 0).any():
                warn(
                    f"ignored {counted(int(late.sum()), 'row')} made after their event was known "
                    f"(the first is in {each.table.origin.place(int(late.argmax()))})"
                )
    choices = ", ".join(map(str, sorted(found)[:12])) + ", ..." * (len(found) > 12)
    if horizon is not None and horizon not in found:
        raise InputError(f"there is no forecast at horizon {horizon}. The horizons are {choices}")
    if horizon is None and any(h is not None and _repeats(t.table, h) for t, h, _ in pairs):
        horizon = min(found, default=1)
        if len(found) > 1:
            warn(f"read horizon {horizon}. Choose among the horizons {choices} with --horizon")
    kept, longest = [], np.ones(len(timing.calendar.events), dtype=np.intp)
    for each, horizons, lags in pairs:
        if horizons is None or lags is None:
            kept.append(each)
            continue
        keep = (lags > 0) & (True if horizon is None else horizons == horizon)
        kept.append(each.take(keep))
        np.maximum.at(longest, _positions(kept[-1].table, timing.calendar), lags[keep])
    return kept, longest


def _repeats(table: InputTable, horizons: Ints) -> bool:
    """Whether some source forecasts one event and region at several horizons."""
    cells = np.zeros(len(horizons), dtype=np.intp)
    for name in ("event", "region", "source"):
        if name in table.coded:
            cells = cells * len(table.coded[name].labels) + table.coded[name].codes
    order = cells.argsort(kind="stable")
    return bool(((np.diff(cells[order]) == 0) & (np.diff(horizons[order]) != 0)).any())


def first_usable(events: Sequence[str], calendar: Calendar, lags: Ints) -> Ints:
    """For each event, the first one whose forecast, and every later one's, knew its actual."""
    own = match_events(events, calendar.events)
    known = np.minimum.accumulate((own - lags[own])[::-1])[::-1]
    return np.maximum(known.searchsorted(own), np.arange(len(own)) + 1)
