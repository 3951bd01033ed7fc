"""Tables with a column for each event, as spreadsheets usually have them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from apportion.core.errors import InputError
from apportion.tables import dates, periods
from apportion.tables.events import clean_events, in_time_order
from apportion.tables.headers import Field
from apportion.tables.keys import is_fiscal, is_year
from apportion.tables.labels import Coded, clean_labels
from apportion.tables.read import InputTable, clean_table, repeated_headers
from apportion.tables.sheet import Origin, Sheet

_NUMBERED = re.compile(r"(?:(?:d|day|w|wk|week|m|month|q|p|t|period|fy)[ _.-]?)?\d{1,6}")
# R puts an X before a header that starts with a digit.
_R_PREFIX = re.compile(r"^X(?=\d{4}\.\d\d)")


def event_columns(sheet: Sheet, taken: Mapping[str, int]) -> list[int]:
    """The positions of the columns that are headed by an event; none unless they clearly are."""
    used = set(taken.values())
    kinds = {at: _kind(header) for at, header in enumerate(sheet.headers) if at not in used}
    counts = Counter(kind for kind in kinds.values() if kind)
    if not counts:
        return []
    kind, count = counts.most_common(1)[0]
    return [at for at in kinds if kinds[at] == kind] if count > 1 or kind == "dated" else []


def is_dated(label: str) -> bool:
    """Whether a label is a date, or a period with its year."""
    label = _R_PREFIX.sub("", label)
    return bool(dates.date_readings(label) or periods.readings(label))


def _kind(header: str) -> str:
    if is_dated(header):
        return "dated"
    if re.fullmatch(r"\d{6}", header):
        return "year and number"  # Unlike a year's total beside them.
    if _NUMBERED.fullmatch(header.casefold()):
        return re.sub(r"\d+", "0", header.casefold())
    return "month" if dates.month_number(header.casefold()) else ""


def _header_events(sheet: Sheet, across: Sequence[int]) -> Coded:
    """The event of each cell, column after column."""
    headers = [_R_PREFIX.sub("", sheet.headers[at]) for at in across]
    origin = Origin(sheet.origin.name, sheet.origin.first_row - 1, np.zeros(len(across), np.intp))
    events = clean_events(pl.Series("date", headers), origin)
    if len(events.labels) < len(across):
        twice = events.labels[int(np.bincount(events.codes).argmax())]
        raise InputError(f"{sheet.origin.name}: two columns are headed by the event {twice!r}")
    return Coded(events.codes.repeat(sheet.cells.height), events.labels)


def _by_year(sheet: Sheet, across: Sequence[int]) -> Coded | None:
    """Likewise, where each row has a year and the columns are its months, quarters or weeks."""
    years = [at for at, header in enumerate(sheet.headers) if is_year(header)]
    if not years or is_dated(sheet.headers[across[0]]):
        return None
    year, fiscal = clean_labels(sheet.column(years[0])), is_fiscal(sheet.headers[years[0]])
    names = [
        periods.from_parts({"Y": label, "P": sheet.headers[at]}, fiscal=fiscal)
        for at in across
        for label in year.labels
    ]
    if not all(names) or (year.codes < 0).any():
        return None
    codes = (np.arange(len(across))[:, None] * len(year.labels) + year.codes).ravel()
    labels = tuple(map(str, names))
    return Coded(codes, labels).renamed(labels, in_time_order(labels))


def unpivot(
    sheet: Sheet,
    fields: Sequence[Field],
    places: Mapping[str, int],
    across: Sequence[int],
    value: Field,
) -> InputTable:
    """The long form: an ``event``, the ``fields`` at ``places``, and each cell as ``value``."""
    sheet = sheet.filter(~repeated_headers(sheet, {**places, "event": across[0]}))
    events = _by_year(sheet, across) or _header_events(sheet, across)
    cells = {f"column {at + 1}": at for at in across}
    numbers = [Field(name, "number", blank=True) for name in cells]
    table = clean_table(sheet, [*fields, *numbers], {**places, **cells})
    height = len(table.numbers[numbers[0].name])
    values = np.concatenate([table.numbers[name] for name in cells])
    keys = table.without(list(cells)).take(np.tile(np.arange(height), len(across)))
    return InputTable(
        keys.origin,
        {"event": events, **keys.coded},
        {**keys.numbers, value.name: values},
        ("event", *keys.columns, value.name),
    )
