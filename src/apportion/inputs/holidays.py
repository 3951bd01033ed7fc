"""Holidays as drivers: those of a public calendar, and the closures that a history shows."""

import re
from collections.abc import Container, Iterator
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np

from apportion.core.arrays import Bools, Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.forecasts.builtin.seasonality import Periods
from apportion.forecasts.drivers import Term
from apportion.forecasts.history import DemandHistory
from apportion.tables.calendar import Calendar

_DAY = timedelta(1)
_RARE = 0.1
_BUSY, _AROUND = 5, 6  # A busy weekday has this demand, in all but one of so many weeks each way.
_WEEKS, _MONTHS = 4, 28  # The days between events from which they are taken as each.


def holiday_terms(code: str, calendar: Calendar, ahead: int) -> list[Term]:
    """For days, the holidays and the days around them. For longer events, what each one holds."""
    moments = calendar.dates(ahead + 1) if len(calendar.events) > 1 else None
    if moments is None:
        raise InputError(f"holidays need dated events, and these are like {calendar.events[-1]!r}")
    names, weekend = _holidays(code, moments)
    step = np.median([(later - earlier) / _DAY for earlier, later in pairwise(moments)])
    days = [moment.date() for moment in moments]
    if step < _WEEKS:
        around = {"a holiday": 0, "the day before a holiday": 1, "the day after a holiday": -1}
        spans = {
            label: [[day + shift * _DAY] for day in days[:-1]] for label, shift in around.items()
        }
        return [term for label, each in spans.items() for term in _counts(label, each, names)]
    starts = [day.replace(day=1) for day in days] if step >= _MONTHS else days
    own = [[start + k * _DAY for k in range((end - start).days)] for start, end in pairwise(starts)]
    if step >= _MONTHS:
        working = [
            sum(day.weekday() not in weekend and day not in names for day in span) for span in own
        ]
        return [
            Term("holidays", "working days", np.log(working)[:, None], "ratio"),
            Term("holidays", "holidays", _held(own, names), "number"),
        ]
    # A week's date may be its first day or its last, so the weeks on both sides of it count.
    before = [[day - len(span) * _DAY for day in span] for span in own]
    spans = {
        "a holiday in the week from the date": own,
        "a holiday in the week before the date": before,
    }
    return [term for label, each in spans.items() for term in _counts(label, each, names)]


def by_time_of_year(term: Term, calendar: Calendar) -> Iterator[Term]:
    """A rare daily flag for all regions may mark holidays, so each half month may differ."""
    if term.kind != "flag" or term.values.shape[1] > 1 or term.values.mean() > _RARE:
        return
    moments = (
        calendar.dates(len(term.values) - len(calendar.events)) if calendar.events[1:] else None
    )
    if moments and moments[1] - moments[0] < _WEEKS * _DAY:
        halves = np.array([[2 * moment.month + (moment.day > 14)] for moment in moments])
        for half in np.unique(halves[term.values > 0]):
            yield Term(
                term.driver, f"{term.label}: {half}", term.values * (halves == half), "detail"
            )


def yearly_closures(history: DemandHistory, needed: int, ahead: int) -> Bools | None:
    """Mark as shut a date on which a busy region had no demand in each of two earlier years.

    Those among the next ``needed`` events are named. None if there is no such date.
    """
    periods, actuals = Periods.of(history.events), history.actuals
    if periods.days is None or len(actuals) < 1.9 * periods.year:
        return None
    week, quiet = periods.cycles[0], np.zeros(actuals.shape, dtype=np.int8)
    for shift in range(week, week * _AROUND + 1, week):
        quiet[shift:] += actuals[:-shift] < _BUSY
        quiet[:-shift] += actuals[shift:] < _BUSY
    busy = (quiet <= 1) & (actuals == actuals)
    closed = busy & (actuals == 0) & (True if history.in_stock is None else history.in_stock)
    # A closure comes to most regions at once; a chance zero does not.
    closed &= (2 * closed.sum(axis=1) >= busy.sum(axis=1))[:, None]
    shut = np.zeros((len(actuals) + ahead, len(history.regions)), dtype=bool)
    for event in range(len(shut)):
        days = [at for at in periods.same_days(event, 3) if at < len(actuals)]
        shut[event] = (closed[days].sum(axis=0) >= 2) & ~(actuals[days] > 0).any(axis=0)
    if (coming := shut[len(actuals) :][:needed]).any():
        dates = np.array(Calendar(history.events).following(len(coming)))[coming.any(axis=1)]
        warn(
            f"{listed(np.array(history.regions)[coming.any(axis=0)])} had no demand on the same "
            f"day of earlier years, and will be taken as shut on {listed(dates)}. If that is "
            "wrong, give --drivers with a column open"
        )
    return shut if shut.any() else None


def _holidays(code: str, moments: list[datetime]) -> tuple[dict[date, str], set[int]]:
    """Each holiday's name, and the days of the weekend."""
    import holidays

    country, _, part = str(code).strip().upper().partition("-")
    known = holidays.list_supported_countries()
    if country not in known:
        raise InputError(
            f"there are no holidays for {code!r}; give a country's code, such as US or DE-BY"
        )
    parts = {name.upper(): name for name in known[country]}
    if part and part not in parts:
        raise InputError(
            f"{country} has no region {part!r}; its regions are {', '.join(parts) or 'none'}"
        )
    years = range(moments[0].year - 1, moments[-1].year + 2)
    found = holidays.country_holidays(country, parts.get(part), years, language="en_US")
    # A day off in place of a holiday is learned with it.
    return {day: re.sub(r" *[(;].*", "", name) for day, name in found.items()}, set(found.weekend)


def _held(spans: list[list[date]], days: Container[date]) -> Floats:
    return np.array([[sum(day in days for day in span)] for span in spans], dtype=float)


def _counts(label: str, spans: list[list[date]], names: dict[date, str]) -> Iterator[Term]:
    """A term for all holidays, and one for how each differs from the rest."""
    yield Term(label, label, _held(spans, names))
    for name in sorted(set(names.values())):
        if (held := _held(spans, {day for day in names if names[day] == name})).any():
            yield Term(label, f"{label}: {name}", held, "detail")
