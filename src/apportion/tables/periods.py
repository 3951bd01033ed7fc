"""Months, quarters, halves and weeks of a year, calendar or fiscal, under one name each.

The names are 2025-01, 2025-Q1, 2025-H1, 2025-W01 and 2025-P01, with FY before a fiscal year.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from apportion.tables.dates import full_year, month_number

PER_YEAR = {"M": 12, "Q": 4, "H": 2, "W": 53, "P": 53}
_WORDS = {
    "W": "w wk week ww ew kw cw epiweek woche sem semaine semana",
    "Q": "q qtr quarter fq quartal t trim trimestre",
    "H": "h hy half",
    "M": "m month",
    "P": "p per period",
}
_UNITS = {word: unit for unit, words in _WORDS.items() for word in words.split()}
_NAME = re.compile(r"(FY)?(\d{4})-([QHWP]?)(\d\d?)")
_SPAN = re.compile(r"(?<!\d)((?:19|20)?\d\d)[/-]((?:19|20)?\d\d)(?!\d)")
_MONTH_AND_NUMBER = re.compile(r"[^\W\d]{3,}[ ./-]*\d\d|\d\d[ ./-]*[^\W\d]{3,}")
_NOISE = re.compile(
    r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b|(?<![a-z])(?:cy|y|year)(?![a-z])|[年년]"
)


@dataclass(frozen=True, order=True)
class Period:
    """A numbered part of a year. ``unit`` is a key of ``PER_YEAR``."""

    year: int
    number: int
    unit: str
    fiscal: bool = False

    def __str__(self) -> str:
        unit, digits = self.unit.replace("M", ""), 1 if self.unit in "QH" else 2
        return f"{'FY' * self.fiscal}{self.year}-{unit}{self.number:0{digits}}"


def parse(name: str) -> Period | None:
    """The period that one of our names stands for."""
    found = _NAME.fullmatch(name)
    if not found or int(found[4]) > PER_YEAR[found[3] or "M"]:
        return None
    return Period(int(found[2]), int(found[4]), found[3] or "M", bool(found[1]))


def readings(label: str) -> list[Period]:
    """The periods that a label may mean: two if the year could be either of its numbers."""
    text = _NOISE.sub(" ", label.casefold()).replace("月", " ").replace("월", " ")
    if len(text) > 40 or re.search(r"[^\w\s,.:/'’()-]", text):
        return []
    text, fiscal = re.subn(r"(?<![a-z])(?:fy|fiscal|financial)(?![a-z])", " ", text)
    span = _SPAN.search(text)
    if span and len(re.findall(r"\d+", text)) == 3 and _follows(span[1], span[2]):
        # A year such as 2025/26 is fiscal, and goes by the year in which it ends.
        text, fiscal = text.replace(span[0], f" {full_year(span[1]) + 1} "), 1
    tokens = re.findall(r"[0-9]+|[^\W\d_]+", text)
    words = [token for token in tokens if not token.isdecimal()]
    numbers = [token for token in tokens if token.isdecimal()]
    if len(words) > 1 or not numbers:
        return []
    if words and words[0] not in _UNITS:
        # In a fiscal year, a month's name does not say how far into the year it comes.
        month = month_number(words[0])
        known = month and not fiscal and len(numbers) == 1 and len(numbers[0]) in (2, 4)
        return [Period(full_year(numbers[0]), month or 0, "M")] if known else []
    if len(numbers) != 2:
        return []
    unit = _UNITS[words[0]] if words else "M"
    pairs = [(numbers[0], numbers[1]), (numbers[1], numbers[0])]
    pairs = [(year, n) for year, n in pairs if len(year) in (2, 4) and len(n) <= 2]
    if words and len(pairs) == 2:  # W52-25 and 25-W52: the number follows its letter.
        pairs = [pairs[tokens.index(words[0]) == 0]] if tokens[-1] != words[0] else pairs[:1]
    if not words and not any(len(year) == 4 for year, _ in pairs):
        return []
    found = [Period(full_year(year), int(n), unit, bool(fiscal)) for year, n in pairs]
    most = PER_YEAR[unit] if words else PER_YEAR["W"]
    return [p for p in found if (p.unit != "W") <= p.number <= most and 1800 < p.year < 2300]


def _follows(first: str, second: str) -> bool:
    return (int(first) + 1) % 100 == int(second) % 100


def names(labels: Sequence[str], header: str = "") -> list[str] | None:
    """Our name for each of a column's labels, if all are periods of a year.

    A bare number beside a year, as in 03.2025, is a month unless the header or another label
    shows that it is a week or a quarter.
    """
    if is_year_spans(labels):
        return None
    split = _compact(labels) or _decimals(labels)
    found = [readings(label) for label in split]
    if not found or not all(len(each) == 1 for each in found):
        return None
    periods = [each[0] for each in found]
    if not any(re.search(r"[^\W\d_]", label) for label in split):
        largest = max(period.number for period in periods)
        if largest > 12 or re.search("week|woche|kw", header, re.IGNORECASE):
            periods = [replace(period, unit="W") for period in periods]
        elif largest <= 4 and re.search("quart|qtr", header, re.IGNORECASE):
            periods = [replace(period, unit="Q") for period in periods]
    if any(period.number > PER_YEAR[period.unit] for period in periods):
        return None
    if all(_MONTH_AND_NUMBER.fullmatch(label) for label in labels) and _may_be_days(periods):
        return None
    return [str(period) for period in periods]


def _may_be_days(months: Sequence[Period]) -> bool:
    """Whether labels such as Dec-25 lie too oddly in time for 25 to be their year."""
    gaps = sorted(b - a for a, b in pairwise(sorted({12 * p.year + p.number for p in months})))
    years = {month.year for month in months}
    if not gaps or not years <= set(range(2001, 2032)):
        return False
    return gaps[len(gaps) // 2] > 3 or years == {2001} or (len(years) == 1 and gaps[-1] > 6)


def _decimals(labels: Sequence[str]) -> Sequence[str]:
    """Among 2025.09 and 2025.11, 2025.1 has lost a zero. 2025.25 and 2025.5 are no periods."""
    if not all(re.fullmatch(r"\d{4}\.\d\d?", label) for label in labels):
        return labels
    parts = [label[5:] for label in labels]
    if any(part.startswith("0") for part in parts):
        return [label.ljust(7, "0") for label in labels]
    return [] if {"25", "5"} <= set(parts) <= {"25", "5", "75"} else labels


def turns_year(pairs: Sequence[tuple[int, int]], lasts: Sequence[int]) -> bool:
    """Whether (year, number) pairs cross New Year, always from one of ``lasts`` to 1."""
    turns = [(a, b) for a, b in pairwise(sorted(pairs)) if a[0] != b[0]]
    return bool(turns) and all(b == (a[0] + 1, 1) and a[1] in lasts for a, b in turns)


def is_year_spans(labels: Sequence[str]) -> bool:
    """Whether labels are whole fiscal years, such as 2011/12 and 2012/13."""
    years = all((span := _SPAN.fullmatch(x)) and _follows(span[1], span[2]) for x in labels)
    return years and (len(labels) != 1 or int(labels[0][-2:]) > 12)


def _compact(labels: Sequence[str]) -> list[str] | None:
    """122025 and 12026 are December and January. 202512 is left as a number, which sorts well."""
    if labels and all(
        re.fullmatch(r"(0[1-9]|[1-4]\d|5[0-3])[/-]?[1-4]\d", label) for label in labels
    ):
        short = [(int(label[-2:]), int(label[:2])) for label in labels]
        days = len(labels) < 4 and not labels[0].isdecimal()  # 12/29 and 01/30 may be days.
        if turns_year(short, (12, 52, 53)) and not days:
            return [f"20{label[-2:]}-{label[:2]}" for label in labels]  # 12/25, then 01/26.
    found = [re.fullmatch(r"(0?[1-9]|[1-4]\d|5[0-3])(20[0-6]\d)", label) for label in labels]
    if not all(found) or all(re.fullmatch(r"(19|20)\d\d[0-5]\d", label) for label in labels):
        return None
    pairs = [(match[1], match[2]) for match in found if match]
    if len({int(number) for number, _ in pairs}) < max(2, len({year for _, year in pairs})):
        return None  # A running count, such as 12001, 12002, 12003.
    return [f"{year}-{number}" for number, year in pairs]


def from_parts(parts: Mapping[str, str], *, fiscal: bool = False) -> str | None:
    """Name the period, or the day, that columns give: {"Y": "2025", "W": "7"} is 2025-W07."""
    year = parts.get("Y", "")
    span = _SPAN.search(year)
    found = re.fullmatch(r"(fy)? ?(\d\d|\d{4})", year.casefold())
    if span and _follows(span[1], span[2]):
        year, fiscal = str(full_year(span[1]) + 1), True
    elif found:
        year, fiscal = str(full_year(found[2])), fiscal or bool(found[1])
    else:
        return None
    unit = next((unit for unit in PER_YEAR if unit in parts), None)
    if unit is None:
        return None
    part = parts[unit]
    letter = unit if part.isdecimal() else ""
    period = readings(f"{'FY' * fiscal}{year} {letter}{part}")
    if len(period) != 1:
        return None
    if "D" in parts:
        return f"{period[0]}-{int(parts['D']):02}" if parts["D"].isdecimal() else None
    return str(period[0])
