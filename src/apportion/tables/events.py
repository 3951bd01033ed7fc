"""Events: one spelling for each, and their order in time."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import Any

import polars as pl

from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.tables import dates
from apportion.tables.labels import MISSING, Coded, clean_labels, label_key, natural_key
from apportion.tables.sheet import Origin

_NUMBER = re.compile(r"[+-]?[0-9]{1,18}(?:[.,][0-9]{1,18})?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:T.*)?")
_DateReadings = dict[str, dict[str, datetime]]


def clean_events(column: pl.Series, origin: Origin) -> Coded:
    """Code a column of events in time order. Dates become ISO dates, and 01 or 1.0 becomes 1."""
    coded = clean_labels(column, MISSING)
    names = _spellings(coded, column.name, origin)
    return coded.renamed(names, in_time_order(names))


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


def warn_if_unordered(events: Sequence[str]) -> None:
    """Say so if nothing in the events' names tells which came first."""
    if len(events) > 1 and _time_key(events) is None:
        warn(
            "the events are neither dates nor numbered alike, so they were taken in alphabetical "
            f"order: {listed(events)}. If that is not their order in time, use dates or numbers"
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
    shapes = {re.sub(r"[0-9]+", "0", event.casefold()).replace(" ", "") for event in events}
    if len(shapes) > 1:
        return None
    numbers = {event: re.findall(r"[0-9]{1,18}", event) for event in events}
    if all(len(found) == 2 and len(found[1]) == 4 > len(found[0]) for found in numbers.values()):
        return lambda event: [int(n) for n in numbers[event][::-1]]
    if all(re.fullmatch(r"\d\d?[./-]\d\d?\.?", event) for event in events):
        return None  # A day and a month, but which is which?
    return lambda event: [int(n) for n in numbers[event]]


def _weekday(event: str) -> int:
    word = event.casefold()
    return next((i for i, day in enumerate(dates.WEEKDAYS) if word in (day, day[:3])), -1)


def _spellings(coded: Coded, header: str, origin: Origin) -> list[str]:
    labels = coded.labels
    readings = {x: found for x in labels if (found := dates.date_readings(x)) is not None}
    if re.search(r"date|as.?of", header, re.IGNORECASE) and (days := from_serials(labels)):
        return days
    if len(readings) < len(labels) and all(map(_NUMBER.fullmatch, labels)):
        return [_plain_number(label) for label in labels]
    if not readings:
        periods = [dates.period_name(label) for label in labels]
        return [period or label for period, label in zip(periods, labels, strict=True)]
    for label in labels:
        if label not in readings:
            cause = f"the event {label[:60]!r} is not a date, as {next(iter(readings))!r} is"
            raise origin.error(coded.first(label), cause)
        if not readings[label]:
            raise origin.error(coded.first(label), f"there is no such date as {label!r}")
    order = _date_order(readings, coded, origin)
    return [dates.iso(readings[label][order]) for label in labels]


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


def _span(moments: Iterable[datetime]) -> float:
    ordered = sorted(moments)
    return (ordered[-1] - ordered[0]).total_seconds()


def _mixed_orders(readings: _DateReadings, coded: Coded, origin: Origin) -> InputError:
    usual = max(dates.ORDERS, key=lambda order: sum(order in found for found in readings.values()))
    odd = next(label for label, found in readings.items() if usual not in found)
    return origin.error(
        coded.first(odd),
        f"day and month cannot be told apart: other dates are written {usual}, but {odd!r} is "
        "not. Write dates as YYYY-MM-DD",
    )
