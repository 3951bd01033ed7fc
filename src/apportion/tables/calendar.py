"""The calendar behind a run of events: its frequency, the events it skips and those to come."""

import math
import re
from bisect import bisect_left, bisect_right
from calendar import monthrange
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from statistics import median_low
from typing import Any

from apportion.tables import periods
from apportion.tables.dates import iso
from apportion.tables.events import in_time_order, is_date
from apportion.tables.limits import check_limit

_DAY = 86_400
_MOST_EVENTS = {"events, with those that it skips": 200_000}
_MOST_BEFORE = 10_000
_FREQUENCIES = {
    "second": {3600: "hour", _DAY: "day", 7 * _DAY: "week"},
    "open day": {1: "business day"},
    "M": {1: "month", 3: "quarter", 12: "year"},
    "Q": {1: "quarter", 4: "year"},
    "W": {1: "week"},
    "year": {1: "year"},
}


@dataclass(frozen=True)
class _Scale:
    """Events as whole numbers of one unit, and the way back to a label and a date."""

    unit: str
    ticks: list[int]
    label: Callable[[int], str]
    moment: Callable[[int], datetime] | None = None


class Calendar:
    """Evenly spaced events, worked out from cleaned events in time order.

    Args:
        events: The events that a table has.
        finest: Take the shortest step that fits, for a table that may skip most events.

    Attributes:
        events: The given events, and any that they skip.
        frequency: "hour", "day", "business day" (some days of the week never occur), "week",
            "month", "quarter" or "year"; None for any other step, or if the labels do not say.
    """

    def __init__(self, events: Sequence[str], *, finest: bool = False) -> None:
        self._scale = scale = _scale(events)
        gaps = [later - earlier for earlier, later in pairwise(scale.ticks)]
        self._step = step = _step(gaps, scale.unit, finest)
        counts = [max(round(gap / step), 1) for gap in gaps]
        check_limit("the calendar", sum(counts), next(iter(_MOST_EVENTS)), _MOST_EVENTS)
        self._ticks = [
            tick + k * step
            for tick, count in zip(scale.ticks, [*counts, 1], strict=True)
            for k in range(count)
        ]
        given = dict(zip(scale.ticks, events, strict=True))
        self.events = tuple(given.get(tick) or scale.label(tick) for tick in self._ticks)
        self.frequency = _FREQUENCIES.get(scale.unit, {}).get(step)

    def following(self, count: int) -> tuple[str, ...]:
        """The labels of the next events after the last."""
        return tuple(map(self._scale.label, self._after(count)))

    def dates(self, ahead: int = 0) -> list[datetime] | None:
        """The date of each event, and of ``ahead`` more; None if the labels give no dates."""
        moment = self._scale.moment
        return None if moment is None else [*map(moment, self._ticks + self._after(ahead))]

    def last_by(self, labels: Sequence[str], *, strictly: bool = False) -> list[int] | None:
        """For each label, the position of the last event on or (``strictly``) before it.

        Positions run on below 0. None if the labels are not written like the events.
        """
        first, step, moment = self._ticks[0], self._step, self._scale.moment
        if moment and all(map(is_date, labels)):
            times: list[Any] = [datetime.fromisoformat(label) for label in labels]
            marks: list[Any] = self.dates() or []
            before: list[Any] = []
            earliest = min(times, default=datetime.max)
            while len(before) < _MOST_BEFORE and (before or marks[:1])[-1] >= earliest:
                before.append(moment(first - step * (len(before) + 1)))
        else:
            every = in_time_order([*self.events, *labels])
            scale = _scale(every)
            if not scale.unit:
                return None
            ticks = dict(zip(every, scale.ticks, strict=True))
            times, marks = [ticks[x] for x in labels], [ticks[x] for x in self.events]
            count = min((marks[0] - scale.ticks[0]) // step + 1, _MOST_BEFORE)
            before = [marks[0] - step * k for k in range(1, count + 1)]
        search, marks = bisect_left if strictly else bisect_right, before[::-1] + marks
        return [search(marks, time) - 1 - len(before) for time in times]

    def _after(self, count: int) -> list[int]:
        return [self._ticks[-1] + self._step * k for k in range(1, count + 1)]


def _step(gaps: list[int], unit: str, finest: bool) -> int:
    """The usual gap, which a holiday that moves one event does not change."""
    if not gaps:
        return _DAY if unit == "second" else 1
    if finest and unit == "number":
        return 1
    usual, count = Counter(gaps).most_common(1)[0]
    if math.gcd(*gaps) == min(gaps) and (finest or 2 * count <= len(gaps) or usual == min(gaps)):
        return min(gaps)
    if 2 * count > len(gaps):
        return usual
    return math.gcd(*gaps) if finest or unit != "second" else median_low(gaps)


def _scale(events: Sequence[str]) -> _Scale:
    scale: _Scale | None
    if all(map(is_date, events)):
        moments = [datetime.fromisoformat(event) for event in events]
        scale = _months(moments) or _open_days(moments) or _seconds(moments)
    else:
        scale = _fiscal_years(events) or _date_ranges(events) or _periods(events)
        scale = scale or _numbers(events)
    if scale and all(earlier < later for earlier, later in pairwise(scale.ticks)):
        return scale
    last = len(events) - 1
    return _Scale("", list(range(len(events))), lambda tick: f"{events[-1]} + {tick - last}")


def _dated(unit: str, ticks: list[int], moment: Callable[[int], datetime]) -> _Scale:
    return _Scale(unit, ticks, lambda tick: iso(moment(tick)), moment)


def _seconds(moments: list[datetime]) -> _Scale:
    ticks = [round((moment - moments[0]).total_seconds()) for moment in moments]
    return _dated("second", ticks, lambda tick: moments[0] + timedelta(seconds=tick))


def _months(moments: list[datetime]) -> _Scale | None:
    """One event a month at most, on about the same day of it."""
    ticks = [12 * moment.year + moment.month - 1 for moment in moments]
    days = [moment.day for moment in moments]
    to_end = [monthrange(moment.year, moment.month)[1] - moment.day for moment in moments]
    weekly = len({moment.weekday() for moment in moments}) == 1 and len(set(days)) > 1
    if len(set(ticks)) < max(len(ticks), 2) or (weekly and any(to_end)):
        return None
    if max(to_end) > 3 and max(days) - min(days) > 3:
        return None
    day = 31 if max(to_end) <= 3 and len(set(days)) > 1 else Counter(days).most_common(1)[0][0]

    def moment(tick: int) -> datetime:
        year, month = tick // 12, tick % 12 + 1
        return moments[-1].replace(year, month, min(day, monthrange(year, month)[1]))

    return _dated("M", ticks, moment)


def _open_days(moments: list[datetime]) -> _Scale | None:
    """Daily events that leave out the same days of every week."""
    ordinals = [moment.toordinal() - 1 for moment in moments]
    week = sorted({ordinal % 7 for ordinal in ordinals})
    if len(set(ordinals)) < len(ordinals) or len(week) in (1, 7):
        return None
    ticks = [ordinal // 7 * len(week) + week.index(ordinal % 7) for ordinal in ordinals]
    seen_twice = len(ticks) >= 2 * len(week) or (week == [0, 1, 2, 3, 4] and len(ticks) > 5)
    if not seen_twice or len(ticks) < 0.7 * (ticks[-1] - ticks[0] + 1):
        return None

    def moment(tick: int) -> datetime:
        day = date.fromordinal(tick // len(week) * 7 + week[tick % len(week)] + 1)
        return datetime.combine(day, moments[-1].time())

    return _dated("open day", ticks, moment)


def _fiscal_years(events: Sequence[str]) -> _Scale | None:
    """Whole years that are written as 2024/25."""
    if not periods.is_year_spans(events) or not all(event[:4].isdecimal() for event in events):
        return None
    mark, digits = events[-1][4], len(events[-1]) - 5
    ticks = [int(event[:4]) for event in events]
    return _Scale("year", ticks, lambda tick: f"{tick}{mark}{str(tick + 1)[-digits:]}")


def _date_ranges(events: Sequence[str]) -> _Scale | None:
    """Weeks as pandas writes them: 2025-01-06/2025-01-12."""
    if not all(re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", event) for event in events):
        return None
    try:
        weeks = [[*map(datetime.fromisoformat, event.split("/"))] for event in events]
    except ValueError:
        return None
    rest, starts = timedelta(days=6), _seconds([start for start, _ in weeks])

    def label(tick: int) -> str:
        start = weeks[0][0] + timedelta(seconds=tick)
        return f"{iso(start)}/{iso(start + rest)}"

    return replace(starts, label=label) if all(b - a == rest for a, b in weeks) else None


def _run_together(events: Sequence[str]) -> tuple[list[str] | None, slice] | None:
    """For 202501, 2501 or the quarter 20251: our names, and the digits of the year that show."""
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])", event) for event in events):
        return periods.names([f"{e[:4]}.{e[4:]}" for e in events]), slice(0, 4)
    # Shorter ones could be a running count, unless they jump at each New Year.
    if all(re.fullmatch(r"[1-4]\d(0[1-9]|[1-4]\d|5[0-3])", event) for event in events):
        if periods.turns_year([divmod(int(event), 100) for event in events], (12, 52, 53)):
            return periods.names([f"20{e[:2]}.{e[2:]}" for e in events]), slice(2, 4)
    elif all(re.fullmatch(r"(19|20)\d\d[1-4]", event) for event in events) and periods.turns_year(
        [divmod(int(event), 10) for event in events], (4,)
    ):
        return [f"{e[:4]}-Q{e[4]}" for e in events], slice(0, 4)
    return None


def _periods(events: Sequence[str]) -> _Scale | None:
    """Parts of a year, by our names or in digits alone."""
    names, digits = _run_together(events) or (events, None)
    found = [each for name in names or () if (each := periods.parse(name))]
    if len(found) < len(events) or len({(p.unit, p.fiscal) for p in found}) > 1:
        return None
    first, last = found[0], found[-1]
    given, largest = set(found), max(period.number for period in found)

    def length(year: int) -> int:
        if first.unit == "W":  # Calendars differ on which years have a week 53.
            ahead = year >= last.year and date(year, 12, 28).isocalendar().week == 53
            return 52 + (ahead or replace(first, year=year, number=53) in given)
        return max(largest, 12) if first.unit == "P" else periods.PER_YEAR[first.unit]

    def period(tick: int) -> periods.Period:
        year = first.year
        while tick < 0:
            year, tick = year - 1, tick + length(year - 1)
        while tick >= length(year):
            year, tick = year + 1, tick - length(year)
        return replace(first, year=year, number=tick + 1)

    def moment(tick: int) -> datetime:
        each = period(tick)
        if each.unit == "W":
            return datetime.fromisocalendar(each.year, 1, 1) + timedelta(weeks=each.number - 1)
        return datetime(each.year, (each.number - 1) * 12 // length(each.year) + 1, 1)

    def label(tick: int) -> str:
        each, width = period(tick), 1 if first.unit == "Q" else 2
        return f"{str(each.year)[digits]}{each.number:0{width}}" if digits else str(each)

    ticks = [sum(map(length, range(first.year, p.year))) + p.number - 1 for p in found]
    return _Scale(first.unit, ticks, label, None if first.fiscal or first.unit == "P" else moment)


def _numbers(events: Sequence[str]) -> _Scale | None:
    """Whole numbers, perhaps inside the same words, as in d_7 or week 12."""
    found = [m for e in events if (m := re.fullmatch(r"(\D*?)((?:^-)?\d{1,18})(\D*)", e))]
    if len(found) < len(events):
        return None
    before, digits, after = found[-1].groups()
    width = len(digits) if any(match[2].startswith("0") and match[2][1:] for match in found) else 1
    ticks = [int(match[2]) for match in found]
    return _Scale("number", ticks, lambda tick: f"{before}{tick:0{width}}{after}")
