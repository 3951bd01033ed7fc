"""Dates counted in a hub's time unit: days, weeks or months."""

from calendar import monthrange
from collections.abc import Iterable
from datetime import MAXYEAR, MINYEAR, date, timedelta
from itertools import pairwise
from math import ceil

UNITS = ("day", "week", "month")


def as_date(text: object) -> date | None:
    """The date with which a label or a file's name begins, if it is written as YYYY-MM-DD."""
    start = str(text)[:10]
    try:
        return date.fromisoformat(start) if start[4:8:3] == "--" else None
    except ValueError:
        return None


def shift(day: date, steps: int, unit: str) -> date:
    """So many units later. The end of a month leads to the end of a month."""
    if unit != "month":
        return day + timedelta(days=steps * (7 if unit == "week" else 1))
    year, month = divmod(day.year * 12 + day.month - 1 + steps, 12)
    if not MINYEAR <= year <= MAXYEAR:
        raise OverflowError("date value out of range")
    last = monthrange(year, month + 1)[1]
    return date(year, month + 1, last if _ends_month(day) else min(day.day, last))


def steps_between(start: date, end: date, unit: str) -> int:
    """The horizon of ``end``. The week that ends within seven days of ``start`` has horizon 1."""
    if unit == "month":
        return (end.year - start.year) * 12 + end.month - start.month
    return ceil((end - start).days / (7 if unit == "week" else 1))


def unit_of(days: Iterable[date]) -> str:
    """The unit that the least gap between some dates suggests; empty if there is no gap."""
    ordered = sorted(set(days))
    gaps = sorted((b - a).days for a, b in pairwise(ordered))
    if not gaps:
        return ""
    return "month" if gaps[0] >= 28 else "week" if gaps[0] % 7 == 0 else "day"


def _ends_month(day: date) -> bool:
    return day.day == monthrange(day.year, day.month)[1]
