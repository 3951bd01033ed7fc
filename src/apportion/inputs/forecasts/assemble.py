"""Join forecasts and actuals into a panel, under one spelling of each label."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from apportion.core.arrays import Floats, Ints, divide
from apportion.core.errors import InputError, warn
from apportion.forecasts.panel import Panel
from apportion.inputs.actuals import actuals_array, event_positions, warn_of_missing_zeros
from apportion.inputs.forecasts.quantiles import KEYS, POINT, ForecastRows, compact, merge
from apportion.inputs.forecasts.repairs import repaired
from apportion.inputs.region_codes import check_regions, distinct_codes, excluded_keys
from apportion.inputs.totals import warn_of_totals
from apportion.tables.calendar import Calendar
from apportion.tables.events import (
    event_key,
    from_serials,
    in_time_order,
    is_date,
    is_ordered,
    match_events,
    require_order,
)
from apportion.tables.labels import Coded, label_key, natural_key
from apportion.tables.read import InputTable

_MOST_EARLIER = 60


def assemble(
    name: str,
    tables: Sequence[ForecastRows],
    actuals: InputTable | None,
    *,
    exclude_regions: Iterable[str] = (),
    signed: bool = False,
    strict: bool = True,
    missing_zero: bool = False,
) -> Panel:
    """Join, repair and check. Unless ``strict``, an unmatched region is never taken as a slip."""
    tables = [forecasts for forecasts in tables if len(forecasts.values)]
    if not tables:
        raise InputError(f"{name} has no forecasts")
    given = [each.coded["event"] for each in [actuals] if each] + [b.keys["event"] for b in tables]
    if any(is_date(label) for column in given for label in column.labels[:1]):
        tables = [_with_dates(forecasts) for forecasts in tables]
        _warn_of_times(given)
    observed = actuals.coded["region"].used() if actuals else []
    forecast = (label for forecasts in tables for label in forecasts.keys["region"].labels)
    excluded = excluded_keys(exclude_regions, chain(observed, forecast))
    tables = [_without(forecasts, excluded) for forecasts in tables]
    tables = [forecasts for forecasts in tables if len(forecasts.values)]
    if not tables:
        raise InputError(f"{name}: every region is excluded")
    parts = _merged(name, _with_shared_labels(tables, observed))
    events, regions, sources = (parts[0].keys[key].labels for key in KEYS)
    require_order(name, events)
    known, earlier = np.full((len(events), len(regions)), np.nan), None
    if actuals:
        check_regions(parts, actuals, excluded, strict=strict, quietly=missing_zero)
        known, earlier = _laid_out(actuals, events, regions, signed, missing_zero)
    panel = Panel(events, regions, sources, *_rows(parts, signed), known, earlier=earlier)
    if actuals and strict and not (missing_zero or signed):
        expected = np.zeros(known.shape, dtype=bool)
        for event in range(len(events) - 1):
            expected[event, panel.region_index[panel.rows(event)]] = True
        warn_of_missing_zeros(actuals.name, known, expected)
    if not signed:
        warn_of_totals(regions, known, lambda: _mean_forecasts(panel))
    return panel


def _merged(name: str, tables: Sequence[ForecastRows]) -> list[ForecastRows]:
    """One set of forecasts; or two, of points and of the rest, if no source gives both."""
    points = [each for each in tables if each.slots.tolist() == [POINT]]
    rest = [each for each in tables if each.slots.tolist() != [POINT]]
    if points and rest:
        ranged = {source for each in rest for source in each.keys["source"].used()}
        if all(ranged.isdisjoint(each.keys["source"].used()) for each in points):
            return [merge(name, points), merge(name, rest)]
    return [merge(name, tables)]


def _rows(
    parts: Sequence[ForecastRows], signed: bool
) -> tuple[Ints, Ints, Ints, Floats, Ints, Floats]:
    """A panel's three indices, centres, range_rows and ranges."""
    centres, range_rows, ranges = repaired(parts[-1], signed=signed)
    event, region, source = (parts[-1].keys[key].codes for key in KEYS)
    if len(parts) == 1:
        return event, region, source, centres, range_rows, ranges
    points = parts[0]
    places = points.positions().searchsorted(parts[1].positions())
    count = len(points.values) + len(centres)
    event, region, source = (
        compact(np.insert(points.keys[key].codes, places, parts[1].keys[key].codes), count)
        for key in KEYS
    )
    centres = np.insert(repaired(points, signed=signed)[0], places, centres)
    return event, region, source, centres, places[range_rows] + range_rows, ranges


def _laid_out(
    actuals: InputTable, events: Sequence[str], regions: Sequence[str], signed: bool, zero: bool
) -> tuple[Floats, Floats | None]:
    """The actuals of the panel's events, and of those just before them."""
    column, positions = actuals.coded["event"], event_positions(actuals, events)
    before = _events_before(column.labels, events)
    if before:
        places = match_events(column.labels, before)[column.codes]
        positions = np.where(positions < 0, places, positions + len(before))
    n_events = len(before) + len(events)
    span = _covered(actuals.name, positions, [*before, *events]) if zero else None
    grid = actuals_array(actuals, positions, (n_events, regions), signed=signed, zero_in=span)
    return grid[len(before) :], grid[: len(before)] if before else None


def _events_before(labels: Sequence[str], events: Sequence[str]) -> Sequence[str]:
    """The last evenly spaced events, among or between ``labels``, before the first forecast."""
    if is_date(event_key(events[0])):
        labels = [event_key(label) for label in from_serials(labels) or labels]
        labels, first = [x.upper() for x in labels], event_key(events[0]).upper()
    else:
        first = events[0]
    ordered = in_time_order([*labels, first])
    earlier = ordered[: ordered.index(first)][-_MOST_EARLIER:]
    if not earlier or not is_ordered(ordered):
        return ()
    with suppress(InputError):  # They lie too far back to be on one calendar.
        return Calendar([*earlier, first]).events[:-1][-_MOST_EARLIER:]
    return ()


def _covered(name: str, positions: Ints, events: Sequence[str]) -> slice:
    """The events that a table with no zeros covers.

    That is from its first row to its last, and on either side as far as the longest run of events
    that it skips. The last event is still to come, unless it has a row.
    """
    present = np.unique(positions[positions >= 0])
    if not len(present):
        return slice(0)
    reach, last = int(np.diff(present).max(initial=1)) - 1, int(present[-1])
    stop = max(min(last + 1 + reach, len(events) - 1), last + 1)
    if stop > last + 1:
        warn(f"{name} ends at {events[last]!r}; demand was taken as 0 up to {events[stop - 1]!r}")
    return slice(max(int(present[0]) - reach, 0), stop)


def _mean_forecasts(panel: Panel) -> Floats:
    """(n_events, n_regions) over the last events, NaN where there is no forecast."""
    first, width = max(len(panel.events) - 20, 0), len(panel.regions)
    rows, size = slice(panel.rows(first).start, None), (len(panel.events) - first) * width
    cells = (panel.event_index[rows] - first).astype(np.intp) * width + panel.region_index[rows]
    sums, counts = np.bincount(cells, panel.centres[rows], size), np.bincount(cells, minlength=size)
    return divide(sums, counts, np.nan).reshape(-1, width)


def _warn_of_times(events: Sequence[Coded]) -> None:
    timed = [any("T" in label for label in column.labels) for column in events if column.labels]
    if any(timed) and not all(timed):
        warn(
            "some tables give times of day and others only dates, or local midnights. Those were "
            "taken as 00:00, in UTC if the times have offsets"
        )


def _with_dates(forecasts: ForecastRows) -> ForecastRows:
    """Beside a table of dates, a spreadsheet's day numbers are dates too."""
    column = forecasts.keys["event"]
    days = from_serials(column.labels)
    return (
        replace(forecasts, keys={**forecasts.keys, "event": column.renamed(days, days)})
        if days
        else forecasts
    )


def _without(forecasts: ForecastRows, excluded: set[str]) -> ForecastRows:
    if not excluded:
        return forecasts
    keep = forecasts.keys["region"].where(lambda label: label_key(label) not in excluded)
    return forecasts if keep.all() else forecasts.take(np.flatnonzero(keep))


def _with_shared_labels(tables: Sequence[ForecastRows], observed: list[str]) -> list[ForecastRows]:
    """Give every table the same labels, in an order that no file's order can change."""
    keys = [dict(forecasts.keys) for forecasts in tables]
    for name in KEYS:
        used = {label for forecasts in tables for label in forecasts.keys[name].used()}
        key: Callable[[str], str] = event_key if name == "event" else label_key
        codes = [x for x in observed if x.isdecimal()] if name == "region" else []
        key_of = {label: key(label) for label in used.union(codes)}
        best = {found: label for label, found in key_of.items()}
        if len(best) < len(key_of):
            best = {key_of[label]: label for label in sorted(key_of, key=_preference)}
        spelling = {label: best[key_of[label]] for label in used}
        if name == "region" and len(set(spelling.values())) < len(used):
            for forecasts in tables:
                others = [forecasts.keys["event"], forecasts.keys["source"]]
                apart = distinct_codes(forecasts.name, forecasts.keys[name], others)
                spelling |= {label: label for label in apart}
        labels = set(spelling.values())
        order = in_time_order(labels) if name == "event" else sorted(labels, key=natural_key)
        for each in keys:
            each[name] = each[name].renamed([spelling.get(x) for x in each[name].labels], order)
    joined = [replace(forecasts, keys=each) for forecasts, each in zip(tables, keys, strict=True)]
    _check_alike(joined)
    return joined


def _preference(label: str) -> tuple[bool, int, bool, str]:
    """Of two spellings, the one with its leading zeros wins, then the one in mixed case."""
    return label.isdecimal(), len(label), not (label.islower() or label.isupper()), label


def _check_alike(tables: Sequence[ForecastRows]) -> None:
    firsts = {is_date(event_key(forecasts.keys["event"][0])): forecasts for forecasts in tables}
    if len(firsts) > 1:
        dated, other = firsts[True], firsts[False]
        raise InputError(
            f"{other.row_place(0)}: the event {other.keys['event'][0]!r} is not a date, "
            f"as the events of {dated.name} are"
        )
