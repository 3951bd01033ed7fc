"""Events: one spelling for each, and their order in time."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from apportion.core.arrays import Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.tables import dates, periods
from apportion.tables.labels import MISSING, Coded, clean_labels, fold, label_key, natural_key
from apportion.tables.sheet import Origin

_NUMBER = re.compile(r"[+-]?[0-9]{1,18}(?:[.,][0-9]{1,18})?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:T.*)?")
_LARGER_FIRST = re.compile(
    r"^(?:y|year|season|w|wk|week|d|day)\W?\d+\W*[a-z]+\W?\d+$", re.IGNORECASE
)
_CLOCK = re.compile(r"(\d\d?)(?::\d\d){1,2}")
_DateReadings = dict[str, dict[str, datetime]]


def clean_events(column: pl.Series, origin: Origin) -> Coded:
    """Code a column of events in time order. Dates become ISO dates, and 01 or 1.0 becomes 1."""
    coded = clean_labels(column, MISSING)
    names = _spellings(coded, column.name, origin)
    events = coded.renamed(names, in_time_order(names))
    _check_new_year(events, column.name, origin.name)
    _check_week_years(events, origin)
    return events


def is_date(event: str) -> bool:
    """Whether a cleaned event is a date."""
    return bool(_ISO_DATE.fullmatch(event))


def event_key(event: str) -> str:
    """What a cleaned event has in common with itself in another file. A month is its first day."""
    return f"{event}-01" if re.fullmatch(r"\d{4}-\d\d", event) else label_key(event)


def in_time_order(events: Iterable[str]) -> list[str]:
    """Sort cleaned events, without repeats."""
    distinct = sorted(set(events), key=natural_key)
    key = _time_key(distinct)
    return sorted(distinct, key=key) if key else distinct


def match_events(labels: Sequence[str], events: Sequence[str]) -> Ints:
    """Each cleaned label's position in ``events``, or -1.

    Beside dates, a spreadsheet's day number is a date. Beside periods of a year, 202507 is one,
    and so is a bare 7 if only one year has it.
    """
    if events and is_date(event_key(events[0])):
        labels = from_serials(labels) or labels
    known = {event_key(event): place for place, event in enumerate(events)}
    found = [known.get(event_key(label), -1) for label in labels]
    if max(found, default=0) < 0:
        ours, theirs = _short_names(events), _short_names(labels)
        found = [ours.get(fold(label), -1) for label in labels]
        for place, event in enumerate(events):
            if fold(event) in theirs:
                found[theirs[fold(event)]] = place
    return np.array(found, dtype=np.intp)


def _short_names(events: Sequence[str]) -> dict[str, int]:
    """{name: position} for the ways to write a period that leave out its unit, or its year."""
    places = defaultdict(list)
    for place, period in enumerate(map(periods.parse, events)):
        if period:
            n = period.number
            for name in {f"{period.year}{n:02}", str(n), f"{period.unit}{n}".casefold()}:
                places[name].append(place)
    return {name: found[0] for name, found in places.items() if len(found) == 1}


def is_ordered(events: Sequence[str]) -> bool:
    """Whether the events' names settle which came first."""
    return len(events) < 2 or not (_time_key(events) is None or _skips_new_year(events))


def require_order(name: str, events: Sequence[str]) -> None:
    """Refuse events whose order is not certain."""
    if not is_ordered(events):
        raise _unordered(name, events)


def _unordered(name: str, events: Sequence[str]) -> InputError:
    return InputError(
        f"{name}: the order in time of the events {listed(events)} is not certain. Write them as "
        "dates, as periods with their year (2026-01, 2026-Q1, 2026-W01), or as rising numbers"
    )


def _time_key(events: Sequence[str]) -> Callable[[str], Any] | None:
    if all(map(is_date, events)):
        return str
    if all(map(_NUMBER.fullmatch, events)):
        return lambda event: float(event.replace(",", "."))
    if all(dates.month_number(event.casefold()) for event in events):
        return lambda event: dates.month_number(event.casefold())
    if all(_weekday(event) >= 0 for event in events):
        return _weekday
    if all(re.fullmatch("[a-z]", event.casefold()) for event in events):
        return str.casefold
    if len({re.sub(r"[0-9]+", "0", event.casefold()).replace(" ", "") for event in events}) > 1:
        return None
    found = {event: re.findall(r"[0-9]{1,18}", event) for event in events}
    numbers = {event: [int(n) for n in each] for event, each in found.items()}
    varying = [len(set(column)) > 1 for column in zip(*numbers.values(), strict=True)]
    years = [all(len(n) == 4 for n in column) for column in zip(*found.values(), strict=True)]
    if (
        sum(varying) <= 1
        or years[0]
        or _LARGER_FIRST.search(events[0])
        or _CLOCK.fullmatch(events[0])
    ):
        return numbers.__getitem__
    if years == [False, True]:
        return lambda event: numbers[event][::-1]
    return None  # Such as 13/1 and 2/2: nothing says which number counts for more.


def _in_cycle(events: Sequence[str], header: str = "") -> tuple[list[int], int] | None:
    """For parts of an unnamed year, week or day: their numbers, and how many it has."""
    months = [n for event in events if (n := dates.month_number(event.casefold()))]
    if len(months) == len(events):
        return months, 12
    if all(_weekday(event) >= 0 for event in events):
        return [_weekday(event) + 1 for event in events], 7
    if all(map(_CLOCK.fullmatch, events)):
        return [int(event.partition(":")[0]) + 1 for event in events], 24
    found = [m for event in events if (m := re.fullmatch(r"(\D*?) ?(\d\d?)", event.casefold()))]
    numbers = [int(match[2]) for match in found]
    if len(found) < len(events):
        return None
    word = found[0][1] or header.casefold()
    size = 4 if word[:1] == "q" else 12 if word in ("m", "month") else 52
    return (numbers, size) if size * 0.75 <= max(numbers) <= size + (size == 52) else None


def _skips_new_year(events: Sequence[str], header: str = "") -> bool:
    """Whether the events lie closer together across the year's end, as 1, 2, 51 and 52 do."""
    if not (cycle := _in_cycle(events, header)):
        return False
    numbers, size = sorted(cycle[0]), cycle[1]
    widest = max(later - earlier for earlier, later in pairwise(numbers))
    around = max(numbers[0] + size - numbers[-1], 1)
    return widest > max(around, size // 4) and (size < 52 or around <= 2)


def _check_new_year(coded: Coded, header: str, name: str) -> None:
    """Refuse parts of a year whose rows run on past its end, as from July to June."""
    if not 1 < len(coded.labels) <= 53 or not (cycle := _in_cycle(coded.labels, header)):
        return
    codes = pl.Series(coded.codes).unique(maintain_order=True).to_numpy()
    codes = codes[codes >= 0]
    numbers = np.array(cycle[0])[codes]
    steps = np.diff(numbers)
    once_round = len(steps) > 1 and np.count_nonzero(steps < 0) == 1 and numbers[-1] < numbers[0]
    # Rows in another order also show their events out of turn, but not one straight after another.
    in_runs = coded.codes[np.flatnonzero(np.diff(coded.codes, prepend=-2))][: len(codes)]
    wraps = once_round and (steps % cycle[1] <= 1).all() and np.array_equal(in_runs, codes)
    if wraps or (cycle[1] < 52 and _skips_new_year(coded.labels, header)):
        raise _unordered(name, [coded.labels[code] for code in codes])


def _check_week_years(coded: Coded, origin: Origin) -> None:
    """Refuse a week at New Year that has its calendar year, and so lies a year from its place."""
    if len(coded.labels) < 5 or "-W" not in coded.labels[0]:
        return
    weeks = [(p.year, p.number) for label in coded.labels if (p := periods.parse(label))]
    if len(weeks) < len(coded.labels):
        return
    ticks = [52 * year + number for year, number in weeks]
    (first, opening), (last, closing) = weeks[0], weeks[-1]
    early = opening == 1 and ticks[1] - ticks[0] > 8 and (first, 52) in weeks
    late = closing >= 52 and ticks[-1] - ticks[-2] > 8 and (last - 1, closing - 1) in weeks
    for stray, label, meant in ((early, 0, (first + 1, 1)), (late, -1, (last - 1, closing))):
        if stray and meant not in weeks:
            raise origin.error(
                coded.first(coded.labels[label]),
                f"{coded.labels[label]} lies far from the other weeks, and may be week {meant[1]} "
                f"of {meant[0]}. Give each week its ISO year, not the calendar year of its date",
            )


def _weekday(event: str) -> int:
    word = event.casefold()
    return next((i for i, day in enumerate(dates.WEEKDAYS) if word in (day, day[:3])), -1)


def _spellings(coded: Coded, header: str, origin: Origin) -> list[str]:
    labels = coded.labels
    readings = {x: found for x in labels if (found := dates.date_readings(x)) is not None}
    if re.search(r"date|as.?of", header, re.IGNORECASE) and (days := from_serials(labels)):
        return days
    if not readings and (named := periods.names(labels, header)):
        return named
    if len(readings) < len(labels) and all(map(_NUMBER.fullmatch, labels)):
        return [_plain_number(label) for label in labels]
    if not readings:
        return list(labels)
    for label in labels:
        if label not in readings:
            cause = f"the event {label[:60]!r} is not a date, as {next(iter(readings))!r} is"
            raise origin.error(coded.first(label), cause)
        if not readings[label]:
            raise origin.error(coded.first(label), f"there is no such date as {label!r}")
    order = _date_order(readings, coded, origin)
    return dates.iso_names([readings[label][order] for label in labels])


def from_serials(events: Sequence[str]) -> list[str]:
    """The dates that a spreadsheet's day numbers stand for; empty unless every event is one."""
    days = [day for event in events if (day := dates.from_serial(event))]
    return days if len(days) == len(events) else []


def _plain_number(label: str) -> str:
    """Write a numbered event without padding zeros; leave any other as it is."""
    whole = re.fullmatch(r"\+?(-?)0*([0-9]+?)(?:[.,]0+)?", label)
    return whole[1] + whole[2] if whole else label


def _date_order(readings: _DateReadings, coded: Coded, origin: Origin) -> str:
    """The one order of day and month that suits the whole column."""
    orders = [o for o in dates.ORDERS if all(o in found for found in readings.values())]
    if not orders:
        raise _mixed_orders(readings, coded, origin)
    if dates.YEAR_FIRST in orders and len(orders) > 1:
        # 13/01/24 has its year last, unless reading it first brings the dates closer together.
        spans = {o: _span(found[o] for found in readings.values()) for o in orders}
        if spans.pop(dates.YEAR_FIRST) >= min(spans.values()):
            orders.remove(dates.YEAR_FIRST)
    doubtful = [x for x, found in readings.items() if len({found[o] for o in orders}) > 1]
    if not doubtful:
        return orders[0]
    index, label = coded.first(doubtful[0]), doubtful[0]
    choices = list(dict.fromkeys(dates.iso(readings[label][order]) for order in orders))
    if monthly := [o for o in orders if _is_monthly([found[o] for found in readings.values()])]:
        meant = dates.iso(readings[label][monthly[0]])
        warn(f"{origin.place(index)}: dates such as {label!r} were read as months: {meant}")
        return monthly[0]
    dotted = all(re.match(r"\d+\. ?\d+\.", each) for each in doubtful)
    if dotted and orders == [dates.DAY_FIRST, dates.MONTH_FIRST]:
        warn(f"{origin.place(index)}: dates such as {label!r} were read day first: {choices[0]}")
        return dates.DAY_FIRST
    raise origin.error(
        index,
        f"day and month cannot be told apart: the ambiguous date {label!r} could be "
        f"{' or '.join(choices)}, and no other date in the column settles it. "
        "Write dates as YYYY-MM-DD",
    )


def _is_monthly(moments: Sequence[datetime]) -> bool:
    """Whether dates are the firsts of unbroken months, over New Year: not a few days a year."""
    months = sorted({12 * moment.year + moment.month - 1 for moment in moments})
    unbroken = months[-1] - months[0] + 1 == len(months) > 2
    return unbroken and months[0] // 12 < months[-1] // 12 and all(m.day == 1 for m in moments)


def _span(moments: Iterable[datetime]) -> float:
    ordered = sorted(moment.replace(tzinfo=None) for moment in moments)
    return (ordered[-1] - ordered[0]).total_seconds()


def _mixed_orders(readings: _DateReadings, coded: Coded, origin: Origin) -> InputError:
    usual = max(dates.ORDERS, key=lambda order: sum(order in found for found in readings.values()))
    odd = next(label for label, found in readings.items() if usual not in found)
    return origin.error(
        coded.first(odd),
        f"day and month cannot be told apart: other dates are written {usual}, but {odd!r} is "
        "not. Write dates as YYYY-MM-DD",
    )
