"""Numbers as people write them: either decimal mark, thousands separators, signs and percents.

Each cell is read twice, with a decimal point and with a decimal comma. Most make sense only one
way. The others, such as 1,234, follow the rest of their column, or else the rest of the file.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from apportion.core.arrays import Bools, Floats
from apportion.core.errors import warn
from apportion.tables.labels import MISSING
from apportion.tables.sheet import Sheet

_CURRENCY = r"(?:(?:US|[RAC])?\p{Sc}|USD|EUR|GBP|CHF)"
_GROUPED = r"^\s*[+-]?[1-9][0-9]{0,2}\.[0-9]{3}\s*$"


@dataclass(frozen=True, eq=False)
class _NumberReadings:
    """A column's values with a decimal point and with a decimal comma; NaN where impossible."""

    text: pl.Series
    point: Floats
    comma: Floats

    def only(self, mark: str) -> Bools:
        """The cells that make sense only with this decimal mark."""
        mine, other = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        return ~np.isnan(mine) & np.isnan(other)

    def marks(self) -> set[str]:
        """The decimal marks that some cell proves."""
        return {mark for mark in ".," if self.only(mark).any()}


def read_numbers(sheet: Sheet, places: Mapping[str, int]) -> dict[str, Floats]:
    """Read the columns at ``places`` as numbers, with NaN for any spelling of 'missing'."""
    plain, unsettled = {}, {}
    for name, place in places.items():
        column = sheet.column(place)
        values = column.cast(pl.Float64, strict=False)
        if values.null_count() == column.null_count() and not _may_be_grouped(column, sheet):
            plain[name] = values.to_numpy()
        else:
            unsettled[name] = _both_ways(column, sheet)
    if not unsettled:
        return plain
    marks = set[str]().union(*(readings.marks() for readings in unsettled.values()))
    if any((values[np.isfinite(values)] % 1).any() for values in plain.values()):
        marks.add(".")
    settled = plain | {name: _settle(each, marks, sheet) for name, each in unsettled.items()}
    return {name: settled[name] for name in places}


def _may_be_grouped(column: pl.Series, sheet: Sheet) -> bool:
    """Whether every point in a column could be a thousands separator, as in 1.234."""
    if column.dtype != pl.String or sheet.separator in (None, ","):
        return False
    dotted = column.filter(column.str.contains(".", literal=True))
    return len(dotted) > 0 and all(p.str.contains(_GROUPED).all() for p in (dotted[:99], dotted))


def _both_ways(column: pl.Series, sheet: Sheet) -> _NumberReadings:
    bare = column.str.strip_chars()
    simple = bare.cast(pl.Float64, strict=False)
    missing = bare.str.to_lowercase().is_in(list(MISSING)).fill_null(True)
    if (simple.is_not_null() | missing).all() and not _may_be_grouped(bare, sheet):
        values = simple.to_numpy()
        return _NumberReadings(column, values, np.where(np.floor(values) == values, values, np.nan))
    text = _undecorated(bare)
    point, comma = _with_mark(text, ".", ","), _with_mark(text, ",", ".")
    infinite = simple.is_infinite().fill_null(False).to_numpy()
    point[infinite] = comma[infinite] = simple.to_numpy()[infinite]
    if sheet.separator is None:  # Among a workbook's text, number cells still have a point.
        typed = simple.is_not_null().to_numpy()
        if (np.isnan(point) & ~np.isnan(comma)).any():
            typed = typed & np.isnan(comma)
        comma[typed] = point[typed] = simple.to_numpy()[typed]
    bad = np.isnan(point) & np.isnan(comma) & ~missing.to_numpy()
    if bad.any():
        first, others = int(bad.argmax()), int(bad.sum()) - 1
        more = f" (nor are {others:,} more of its cells)" if others else ""
        raise sheet.origin.error(
            first, f"{column[first][:60]!r} in column {column.name!r} is not a number{more}"
        )
    return _NumberReadings(column, point, comma)


def _undecorated(text: pl.Series) -> pl.Series:
    """Remove currency signs, write every minus as '-' in front, and every gap as a space."""
    return (
        text.str.normalize("NFKC")
        .str.replace_all(r"[\u{feff}\u{200b}\u{200e}\u{200f}]|^'|^=\"|\"$", "")
        .str.replace_all("[−–]", "-")
        .str.replace(rf"^([-+(]?){_CURRENCY}\s*|\s*{_CURRENCY}$", "${1}")
        .str.replace(r"^\((.*)\)$", "-${1}")
        .str.replace(r"^([0-9.,]+)-$", "-${1}")
        .str.replace_all(r"[\s'’]", " ")
    )


def _with_mark(text: pl.Series, mark: str, group: str) -> Floats:
    thousands = rf"[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}" if mark == "." else thousands
    whole, tail = rf"(?:{thousands}|{lakhs}|[0-9]+)", r"(?:[eE][+-]?[0-9]+| ?%)?"
    valid = text.str.contains(rf"^[+-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+){tail}$")
    digits = text.str.replace_all(f"[{group} ]", "").str.replace(mark, ".", literal=True)
    values = digits.str.replace("%", "e-2", literal=True).cast(pl.Float64, strict=False)
    return np.where(valid.fill_null(False).to_numpy(), values.to_numpy(), np.nan)


def _settle(readings: _NumberReadings, file_marks: set[str], sheet: Sheet) -> Floats:
    point, comma, own = readings.point, readings.comma, readings.marks()
    if len(own) == 2:
        rare = min(",.", key=lambda mark: int(readings.only(mark).sum()))
        first = int(readings.only(rare).argmax())
        raise sheet.origin.error(
            first,
            f"column {readings.text.name!r} mixes decimal points and decimal commas, "
            f"as in {readings.text[first]!r}; use one of them throughout",
        )
    doubtful = ~np.isnan(point) & ~np.isnan(comma) & (point != comma)
    marks = own or file_marks
    if len(marks) != 1 and doubtful.any():
        marks = {_likely_mark(readings, doubtful, sheet)}
    elif marks == {","} and sheet.separator is None:
        _warn_of_points(readings, doubtful, sheet)
    first_choice, second = (comma, point) if marks == {","} else (point, comma)
    return np.where(np.isnan(first_choice), second, first_choice)


def _warn_of_points(readings: _NumberReadings, doubtful: Bools, sheet: Sheet) -> None:
    """In a workbook, 1.234 among decimal commas may be text, or a true number that is not 1234."""
    grouped = doubtful & (np.abs(readings.comma) > np.abs(readings.point))
    if grouped.any():
        first = int(grouped.argmax())
        warn(
            f"{sheet.origin.place(first)}: {readings.text[first]!r} was read as "
            f"{readings.comma[first]:.0f}, since other cells have a decimal comma"
        )


def _likely_mark(readings: _NumberReadings, doubtful: Bools, sheet: Sheet) -> str:
    """With no proof in the file, follow convention and say so, or refuse where there is none."""
    first = int(doubtful.argmax())
    cell = readings.text[first].strip()
    seen, other = (",", ".") if "," in cell else (".", ",")
    whole = np.abs(readings.point[~doubtful & ~np.isnan(readings.point)])
    like_counts = len(whole) > 0 and whole.max() < 1000
    smaller, larger = sorted((readings.point[first], readings.comma[first]), key=abs)
    problem = f"{cell!r} in column {readings.text.name!r} could be {smaller:g} or {larger:.0f}"
    remedy = "Save the file without thousands separators, and with a decimal point"
    if seen == ".":
        mark = "," if like_counts and sheet.separator == ";" else "."
    elif sheet.separator == ";" and not like_counts:
        mark = ","
    elif sheet.separator != ";" and (like_counts or (sheet.separator == "," and not len(whole))):
        mark = other
    else:
        raise sheet.origin.error(first, f"{problem}, and no other cell tells which. {remedy}")
    taken = f"{smaller:g}" if mark == seen else f"{larger:.0f}"
    warn(f"{sheet.origin.place(first)}: {problem}; it was read as {taken}, and the rest likewise")
    return mark
