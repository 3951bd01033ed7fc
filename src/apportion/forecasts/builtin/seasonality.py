"""Which events repeat which: the week, the day and the year, found from the events' labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from apportion.core.arrays import Floats
from apportion.tables.calendar import Calendar

_YEAR_DAYS = 365.25
_EASTER_HOLIDAYS = (-3, -2, -1, 0, 1, 38, 39, 49, 50, 59, 60)


@dataclass(frozen=True, eq=False)
class Periods:
    """The seasons that a run of events can show.

    Attributes:
        cycles: The lengths, in events, of the seasons shorter than a year: (7,) for days.
        year: The events in a year, or 0 if a yearly season is not looked for.
        days: For daily events, their ordinal dates.
    """

    cycles: tuple[int, ...] = ()
    year: float = 0.0
    days: Floats | None = None

    @classmethod
    def of(cls, events: Sequence[str]) -> "Periods":
        """Read the spacing of dated events. Numbered or named events have no seasons."""
        moments = Calendar(events).dates() if len(events) > 1 else None
        if moments is None or len(moments) != len(events):
            return cls()
        days = np.array([(moment - datetime.min) / timedelta(1) + 1 for moment in moments])
        step = float(np.median(np.diff(days)))
        if step <= 0 or step > 200:
            return cls()
        span = np.arange(int(days[0]), int(days[-1]) + 1)
        per_week = 7 - len(np.setdiff1d(span % 7, days.astype(int) % 7))
        if step < 0.9:
            per_day = round(1 / step)
            if np.diff(days).max() > 1.5 * step:
                per_day = len({moment.time() for moment in moments})
            return cls((per_day, per_day * per_week))
        if step < 4:
            return cls((per_week,), _YEAR_DAYS * per_week / 7, days)
        return cls((), 12 / round(step / 30.4) if step > 28 else _YEAR_DAYS / step)

    def years_before(self, event: int, years: int) -> float:
        """The position of the same date some years earlier; between two events, a fraction."""
        if self.days is None:
            return event - years * self.year
        day = self._date(event)
        return self._position(
            date(max(day.year - years, 1), day.month, 1).toordinal() + day.day - 1
        )

    def same_days(self, event: int, years: int) -> list[int]:
        """The daily events of earlier years that fell on this one's date, or moving holiday."""
        if self.days is None or len(self.days) < self.year:
            return []
        day = self._date(event)
        holiday = _from_easter(day)
        earlier = [
            self.years_before(event, k)
            if holiday is None
            else self._position(_easter(max(day.year - k, 1)).toordinal() + holiday)
            for k in range(1, years + 1)
        ]
        return [
            int(at) for at in earlier if at >= 0 and _from_easter(self._date(int(at))) == holiday
        ]

    def _date(self, event: int) -> date:
        assert self.days is not None
        weeks = max(-((len(self.days) - 1 - event) // self.cycles[0]), 0)
        return date.fromordinal(int(self.days[event - weeks * self.cycles[0]]) + 7 * weeks)

    def _position(self, day: int) -> float:
        assert self.days is not None
        return float(self.days.searchsorted(day)) if day >= int(self.days[0]) else -1.0


def _from_easter(day: date) -> int | None:
    """The days since Western Easter, if this is a holiday that moves with it or the eve of one."""
    offset = (day - _easter(day.year)).days
    return offset if offset in _EASTER_HOLIDAYS else None


def _easter(year: int) -> date:
    """Easter Sunday in the Gregorian calendar, by Gauss's rule."""
    century, golden = year // 100, year % 19
    moon = (19 * golden + 15 + (3 * century + 3) // 4 - (8 * century + 13) // 25) % 30
    full_moon = date(year, 3, 21) + timedelta(moon - (moon + golden // 11) // 29)
    return full_moon + timedelta(7 - full_moon.isoweekday() % 7)
