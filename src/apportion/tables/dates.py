"""The spellings of a date. Each gives every reading that it allows; ``events`` picks one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, timezone
from functools import lru_cache

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day first", "month first", "year first"
ORDERS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)

# English, then German, French, Spanish, Italian, Portuguese and Dutch where they differ.
_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIME = re.compile(
    r"(?:t|,? (?:at )?)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)?"
    r" ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b|[年月日년월일]")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")


@lru_cache(1024)
def month_number(word: str) -> int | None:
    """The month, from 1, that a name or its abbreviation stands for."""
    if not word.isalpha():
        return None
    found = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def full_year(digits: str) -> int:
    """A year of four digits, or of two from 1969 to 2068."""
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def date_readings(label: str) -> dict[str, datetime] | None:
    """The moment that a label means under each order of day and month that it allows.

    A time with a UTC offset keeps it. None if the label does not look like a date; empty if it
    does, but no such date exists.
    """
    if len(label) > 60:
        return None
    text = _WEEKDAY.sub("", label.casefold())
    clock = _TIME.search(text)
    text = _FILLER.sub(" ", text[: clock.start()] if clock else text)
    if compact := _COMPACT.fullmatch(text):
        return _moments(dict.fromkeys(ORDERS, compact.groups()), clock) or None
    if re.search(r"[^\w\s,./-]", text):
        return None
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    orders = _orders(parts) if len(parts) == 3 else None
    return None if orders is None else _moments(orders, clock)


def _orders(parts: list[str]) -> dict[str, tuple[str, ...]] | None:
    """(year, month, day) under each order."""
    numbers = [part for part in parts if part.isdecimal()]
    if len(numbers) == 2:
        month = month_number(next(part for part in parts if not part.isdecimal()))
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        if month is None or len(year) not in (2, 4):
            return None
        return dict.fromkeys(ORDERS, (year, str(month), day))
    sizes = [len(number) for number in numbers]
    if len(numbers) != 3 or sizes[1] > 2:
        return None
    a, b, c = numbers
    if sizes[0] == 4 and sizes[2] <= 2:
        return dict.fromkeys(ORDERS, (a, b, c))
    if sizes[0] > 2 or sizes[2] not in (2, 4):
        return None
    orders: dict[str, tuple[str, ...]] = {DAY_FIRST: (c, b, a), MONTH_FIRST: (c, a, b)}
    return orders | {YEAR_FIRST: (a, b, c)} if sizes == [2, 2, 2] else orders


def _moments(
    orders: dict[str, tuple[str, ...]], clock: re.Match[str] | None
) -> dict[str, datetime]:
    moments = {}
    for order, (year, month, day) in orders.items():
        with suppress(ValueError, OverflowError):
            midnight = datetime(full_year(year), int(month), int(day))
            moments[order] = _at_time(midnight, clock) if clock else midnight
    return moments


def _at_time(day: datetime, clock: re.Match[str]) -> datetime:
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    fraction, half, zone = clock.groups()[3:]
    if half:
        hour = hour % 12 + 12 * (half == "pm")
    if (hour, minute, second) == (24, 0, 0):
        day, hour = day + timedelta(days=1), 0
    micro = int((fraction or "")[:6].ljust(6, "0"))
    moment = day.replace(hour=hour, minute=minute, second=second, microsecond=micro)
    if not zone or zone[0] not in "+-":
        return moment
    offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
    zoned = moment.replace(tzinfo=timezone(offset if zone[0] == "+" else -offset))
    zoned.astimezone(UTC)  # Fails if that is off the calendar.
    return zoned


def iso_names(moments: Sequence[datetime]) -> list[str]:
    """Name a column's moments. If all are local midnights they are dates; else they go to UTC."""
    if all(moment.time() == time() for moment in moments):
        return [moment.date().isoformat() for moment in moments]
    return [iso(moment) for moment in moments]


def iso(moment: datetime) -> str:
    """Write a moment in ISO form, in UTC if it has an offset, with no time if it is midnight."""
    if moment.tzinfo:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return moment.isoformat().removesuffix("T00:00:00")


def from_serial(label: str) -> str | None:
    """The date that a spreadsheet's day number stands for, if it is from 1954 to 2119."""
    if label.isascii() and label.isdecimal() and len(label) == 5 and 20_000 <= int(label) < 80_000:
        return iso(datetime(1899, 12, 30) + timedelta(days=int(label)))
    return None
