"""Keys that take several columns: a store and a product, or a year and a week."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from apportion.core.errors import InputError
from apportion.core.text import listed
from apportion.tables import periods
from apportion.tables.dates import month_number
from apportion.tables.headers import USUAL, header_key, key_headers
from apportion.tables.labels import MISSING, NEVER_A_LABEL, Coded, clean_labels
from apportion.tables.sheet import Sheet, Wanted

_YEAR = re.compile(r"(iso|epi|mmwr|calendar|fiscal|financial)?(year|yr)|fy|jahr|ann[ée]e|a[ñn]n?o")
_PARTS = {
    "W": r"(iso|epi|mmwr|calendar|fiscal)?(week|wk)(no|nr|num|number|ofyear)?|kw|woche|semana",
    "M": r"(calendar|fiscal)?(month|mon|mth)(no|nr|num|number|name)?|monat|mois|mes",
    "Q": r"(calendar|fiscal)?(quarter|qtr)|quartal|trimestre",
    "P": r"(fiscal)?period|event|round",
    "D": r"day(ofmonth)?|tag|jour|d[ií]a",
}
_DATED = [header_key(name) for name in USUAL["event"].split() if re.search("date|stamp|ds", name)]
_PART = re.compile(r'(?:^|/)(?:"((?:[^"]|"")*)"(?=/|$)|([^/]*))')


def with_joined_keys(sheet: Sheet, wanted: Wanted) -> Sheet:
    """Make one column of each key that takes several."""
    keys = [header_key(header) for header in sheet.headers]
    for name, given in wanted.mapping.items():
        parts = key_headers(given)
        if len(parts) < 2 or given.casefold() in map(str.casefold, sheet.headers):
            continue
        places = [keys.index(key) for key in map(header_key, parts) if key in keys]
        if len(places) == len(parts):
            join = _joined_event if name in wanted.events else _joined_labels
            sheet = _with_column(sheet, places, given, join(sheet, places))
            keys = [header_key(header) for header in sheet.headers]
        elif places and name not in keys:
            absent = [part for part in parts if header_key(part) not in keys]
            raise InputError(
                f"{sheet.origin.name} has no column {listed(absent)} (given for {name}); "
                f"its headers are {listed(sheet.headers, 12)}"
            )
    for name in wanted.events[:1]:
        sheet = _with_year(sheet, keys, header_key(wanted.mapping.get(name, "")) or None, name)
    return sheet


def with_region_columns(
    table: pl.DataFrame,
    columns: Mapping[str, str] | None,
    names: Mapping[str, str] | None = None,
) -> pl.DataFrame:
    """Put each of several key columns, and the regions' names, after an output's ``region``.

    Args:
        table: A result with a column ``region``.
        columns: The user's mapping of headers, which names the key columns.
        names: {region: its longer name}.
    """
    regions = table["region"].cast(pl.String)
    labels = regions.drop_nulls().unique().to_list()
    headers = key_headers((columns or {}).get("region", ""))
    added: dict[str, Mapping[str, str]] = {}
    parts = {label: _split(label) for label in labels} if len(headers) > 1 else {}
    if parts and all(len(each) == len(headers) for each in parts.values()):
        for place, header in enumerate(headers):
            free = f"{header}_key" if header in table.columns else header
            added[free] = {label: each[place] for label, each in parts.items()}
    if names and "name" not in [*table.columns, *added]:
        added["name"] = names
    new = [
        regions.replace_strict(dict(values), default=None, return_dtype=pl.String).alias(header)
        for header, values in added.items()
    ]
    after = table.columns.index("region") + 1
    return table.select(*table.columns[:after], *new, *table.columns[after:]) if new else table


def _split(label: str) -> list[str]:
    return [quoted.replace('""', '"') or bare for quoted, bare in _PART.findall(label)]


def _quoted(part: str) -> str:
    return '"' + part.replace('"', '""') + '"' if "/" in part or part[:1] == '"' else part


def _with_column(sheet: Sheet, places: Sequence[int], header: str, joined: pl.Series) -> Sheet:
    others = [place for place in range(len(sheet.headers)) if place not in places]
    cells = [joined, *(sheet.cells.to_series(place) for place in others)]
    return replace(
        sheet,
        headers=(header, *(sheet.headers[place] for place in others)),
        cells=pl.DataFrame([column.alias(str(place)) for place, column in enumerate(cells)]),
    )


def _combinations(parts: Sequence[Coded]) -> tuple[list[list[str]], pl.Series]:
    """The distinct combinations of labels, and each row's position among them."""
    index = np.zeros(len(parts[0].codes), dtype=np.intp)
    for part in parts:
        flat = index * (len(part.labels) + 1) + part.codes + 1
        _, firsts, index = np.unique(flat, return_index=True, return_inverse=True)
    return [[part[row] for part in parts] for row in firsts], pl.Series(index)


def _joined_labels(sheet: Sheet, places: Sequence[int]) -> pl.Series:
    found, index = _combinations([clean_labels(sheet.column(p), NEVER_A_LABEL) for p in places])
    for at, parts in enumerate(found):
        if any(parts) and not all(parts):
            header = sheet.headers[places[parts.index("")]]
            raise sheet.origin.error((index == at).arg_true()[0], f"the {header} is missing")
    labels = ["/".join(map(_quoted, parts)) if all(parts) else None for parts in found]
    return pl.Series(labels, dtype=pl.String).gather(index)


def is_year(header: str) -> bool:
    """Whether a header names a year."""
    return bool(_YEAR.fullmatch(header_key(header)))


def is_calendar_part(header: str) -> bool:
    """Whether a header names a year or a part of one."""
    key = header_key(header)  # A short one may be a region's code, as KW is.
    return len(key) > 3 and (bool(_unit(header)) or key in ("weekday", "dayofweek", "hour"))


def is_fiscal(header: str) -> bool:
    """Whether a header says that its periods are fiscal."""
    return header_key(header).startswith(("fy", "fiscal", "financial"))


def _unit(header: str) -> str:
    key = header_key(header)
    if is_year(header):
        return "Y"
    return next((unit for unit, names in _PARTS.items() if re.fullmatch(names, key)), "")


def _event_parts(sheet: Sheet, places: Sequence[int]) -> tuple[list[list[str]], pl.Series]:
    found, index = _combinations([clean_labels(sheet.column(p), MISSING) for p in places])
    return [[re.sub(r"^(\d+)[.,]0+$", r"\1", part) for part in each] for each in found], index


def _joined_event(sheet: Sheet, places: Sequence[int]) -> pl.Series:
    """A year with its part is named as a period. Others, such as a date and a time, are joined."""
    found, index = _event_parts(sheet, places)
    units = [_unit(sheet.headers[place]) for place in places]
    fiscal = any(is_fiscal(sheet.headers[p]) for p in places)
    labels: list[str | None] = []
    for parts in found:
        period = periods.from_parts(dict(zip(units, parts, strict=True)), fiscal=fiscal)
        if period is None and fiscal and any(month_number(part.casefold()) for part in parts):
            raise sheet.origin.error(
                index.eq(len(labels)).arg_true()[0],
                f"{' '.join(parts)!r} has no certain place in time, since a fiscal year may start "
                "in any month. Give the calendar year, or number the months of the fiscal year",
            )
        if period is None and len(parts) == 2 and re.fullmatch(r"\d\d?", parts[1]):
            parts[1] += ":00" if "hour" in header_key(sheet.headers[places[1]]) else ""
        labels.append((period or " ".join(parts)) if all(parts) else None)
    return pl.Series(labels, dtype=pl.String).gather(index)


def _with_year(sheet: Sheet, keys: list[str], mapped: str | None, name: str) -> Sheet:
    """Join a year to the week, month or quarter beside it, unless a date gives the event."""
    units = [_unit(header) for header in sheet.headers]
    if "Y" not in units or not sheet.cells.height:
        return sheet
    if mapped and mapped in keys:
        chosen = [units[keys.index(mapped)]]
    elif set(keys) & set(_DATED):
        return sheet
    elif "event" in keys:
        chosen = ["P"]
    else:
        choices = (["M", "D"], ["W"], ["M"], ["Q"], ["P"])
        chosen = next((each for each in choices if set(each) <= set(units)), [""])
    if chosen[0] not in _PARTS:
        return sheet
    named = [keys.index(key) for key in (mapped, "event") if key and key in keys][:1]
    places = [units.index("Y"), *(named or map(units.index, chosen))]
    found, _ = _event_parts(sheet, places)
    rows = [dict(zip(["Y", *chosen], parts, strict=True)) for parts in found if all(parts)]
    if not rows or not all(periods.from_parts(row) for row in rows):
        return sheet
    if chosen == ["P"] and _runs_on(rows):
        return sheet
    header = sheet.headers[places[1]] if mapped in keys else name
    return _with_column(sheet, places, header, _joined_event(sheet, places))


def _runs_on(rows: Sequence[Mapping[str, str]]) -> bool:
    """Whether numbered events keep rising from one year to the next, and so need no year."""
    if not all(row["P"].isdecimal() for row in rows):
        return False
    numbers = [number for _, number in sorted((row["Y"], int(row["P"])) for row in rows)]
    return numbers == sorted(set(numbers))
