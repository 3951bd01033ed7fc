"""Which columns of a table of forecasts hold what: long, a column a source, or a column a level."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, listed
from apportion.forecasts.read.fields import EVENT, OPTIONAL_ACTUAL, REGION, optional_number
from apportion.forecasts.read.fields import FORECAST as _FORECAST
from apportion.forecasts.read.fields import QUANTILE as _QUANTILE
from apportion.forecasts.read.fields import SD as _SD
from apportion.forecasts.read.fields import SOURCE as _SOURCE
from apportion.forecasts.read.fields import VALUE as _VALUE
from apportion.forecasts.read.quantiles import POINT, SD, ForecastRows, gather
from apportion.tables.headers import (
    header_key,
    locate,
    missing_columns,
    wanted_headers,
    warn_of_near_misses,
)
from apportion.tables.labels import MISSING, Coded, clean_labels, fold
from apportion.tables.open import TableSource, open_sheet
from apportion.tables.read import InputTable, clean_table, other_columns, spare_places
from apportion.tables.sheet import Sheet

__all__ = ["EVENT", "REGION", "quantile_slots"]
FIELDS = (EVENT, REGION, _SOURCE, _FORECAST, _SD, _QUANTILE, _VALUE, OPTIONAL_ACTUAL)

_LEVEL_HEADER = re.compile(r"(q|p|quantile|percentile)?[ _]?([0-9]*[.,]?[0-9]+) ?(%)?")
_SD_HEADER = re.compile(r"(.+?)[ _.-]+\(?(?:sd|std)\)?|(?:sd|std)[ _.-]+(.+)", re.IGNORECASE)
_MEAN_MARK = re.compile(r"[ _.-]+\(?(?:mean|forecast)\)?$|^(?:mean|forecast)[_.]", re.IGNORECASE)
_NOT_SOURCES = {
    *EVENT.spellings(),
    *REGION.spellings(),
    "population",
    "name",
    "abbreviation",
    "index",
    "id",
}
_NOT_SOURCES |= {"horizon", "referencedate", "forecastdate", "year", "note", "notes", "comment"}


@dataclass(frozen=True)
class ValueColumn:
    """A column of values. A source or slot of None is given row by row, in its own column."""

    name: str
    source: str | None
    slot: float | None


# The columns of values, and the place of every column to clean.
Layout = tuple[list[ValueColumn], dict[str, int]]


def find_layout(sheet: Sheet, columns: Mapping[str, str]) -> Layout:
    """Work out the form of a table. With no source column, a long table is named for its file."""
    places = locate(sheet, FIELDS, columns)
    _warn_of_unused_mapping(sheet, places, columns)
    stem = re.sub(r"(\.\w{2,7})?(\.gz)?(, sheet .*)?$", "", Path(sheet.origin.name).name, count=1)
    source = None if "source" in places else stem or "forecast"
    spare = {sheet.headers[place]: place for place in spare_places(sheet, places)}
    if "quantile" not in places and (levels := _level_headers(list(spare), source is None)):
        return _by_level(sheet, places, {spare[h]: level for h, level in levels.items()}, source)
    value_columns = _long_columns(places, source)
    if _is_by_source(sheet, places, spare, columns):
        return _by_source(sheet, places)
    if not value_columns:
        raise _no_values(sheet, places, columns)
    absent = [field for field in (_SOURCE, _SD, _QUANTILE) if field.name not in places]
    warn_of_near_misses(sheet.origin.name, absent, list(spare), columns)
    return value_columns, places


def _warn_of_unused_mapping(
    sheet: Sheet, places: Mapping[str, int], columns: Mapping[str, str]
) -> None:
    for ours in {"forecast", "value"} & places.keys() & columns.keys():
        given, found = str(columns[ours]), sheet.headers[places[ours]]
        if header_key(given) != header_key(found):
            warn(f"{sheet.origin.name} has no column {given!r}, so {found!r} is the {ours}")


def _no_values(sheet: Sheet, places: Mapping[str, int], columns: Mapping[str, str]) -> InputError:
    field = _VALUE if "quantile" in places else _FORECAST
    spare = [sheet.headers[place] for place in spare_places(sheet, places)]
    return missing_columns(sheet, [field], spare, columns)


def _long_columns(places: Mapping[str, int], source: str | None) -> list[ValueColumn]:
    given = [name for name in ("value", "forecast") if name in places]
    if not given:
        return []
    if "quantile" in places:
        value_columns = [
            ValueColumn(given[0], source, None),
            *(ValueColumn(name, source, POINT) for name in given[1:]),
        ]
    else:
        value_columns = [ValueColumn(given[-1], source, POINT)]
    return [*value_columns, ValueColumn("sd", source, SD)] if "sd" in places else value_columns


def _level_headers(headers: Sequence[str], has_source: bool) -> dict[str, float]:
    """{header: level} where the headers are levels, such as q0.1, 0.5, p90 or 97.5%."""
    found = {h: m for h in headers if (m := _LEVEL_HEADER.fullmatch(h.casefold()))}
    numbers = {header: float(match[2].replace(",", ".")) for header, match in found.items()}
    if len(numbers) < 2:
        return {}
    percent = max(numbers.values()) > 1
    named = all(match[1] or match[3] for match in found.values())
    # p1, p2 and p3 are likelier to be sources than percentiles.
    counting = all(number.is_integer() and number <= len(numbers) for number in numbers.values())
    if counting or max(numbers.values()) > 100 or (percent and not (named or has_source)):
        return {}
    return {h: round(n / 100 if percent else n, 6) for h, n in numbers.items()}


def _by_level(
    sheet: Sheet, places: Mapping[str, int], levels: dict[int, float], source: str | None
) -> Layout:
    middle = [at for at, header in enumerate(sheet.headers) if header_key(header) == "median"]
    if middle and 0.5 not in levels.values():
        levels = levels | {middle[0]: 0.5}
    kept = {name: at for name, at in places.items() if name not in ("forecast", "value", "sd")}
    value_columns = [ValueColumn(f"column {at + 1}", source, level) for at, level in levels.items()]
    return value_columns, kept | {f"column {at + 1}": at for at in levels}


def _is_by_source(
    sheet: Sheet, places: Mapping[str, int], spare: Mapping[str, int], columns: Mapping[str, str]
) -> bool:
    """Whether each source has a column, even if one is headed like a field: 'expert' or 'mean'."""
    values = [name for name in ("forecast", "value") if name in places]
    plain = [n for n in values if n in columns or header_key(sheet.headers[places[n]]) == n]
    if "source" in places:
        header = sheet.headers[places["source"]]
        named = "source" in columns or header_key(header) == "source"
        return not (values or named) and _may_be_source(sheet, places["source"])
    others = [header for header, place in spare.items() if _may_be_source(sheet, place)]
    if values and others and (plain or "sd" in places):
        warn(f"{sheet.origin.name} was read as one source, ignoring the columns {listed(others)}")
        return False
    return bool(others)


def _may_be_source(sheet: Sheet, place: int) -> bool:
    if header_key(sheet.headers[place]) in _NOT_SOURCES:
        return False
    labels = clean_labels(sheet.column(place).drop_nulls().head(1000), MISSING).labels
    return not labels or any(not re.search(r"[^\W\d_eE]|\d-\d", label) for label in labels)


def _by_source(sheet: Sheet, found: Mapping[str, int]) -> Layout:
    """A column for each source, and perhaps another for its sd."""
    places = {n: at for n, at in found.items() if n in ("event", "region", "quantile", "actual")}
    others = other_columns(sheet, places)
    sources = {header: at for header, at in others.items() if _may_be_source(sheet, at)}
    if ignored := [header for header in others if header not in sources]:
        warn(f"{sheet.origin.name} has a column for each source; ignored {listed(ignored)}")
    owners = {h: fold(m[1] or m[2]) for h in sources if (m := _SD_HEADER.fullmatch(h))}
    bare = {header: _MEAN_MARK.sub("", header) for header in sources}
    names = {h: bare[h] if fold(bare[h]) in owners.values() else h for h in sources}
    spelled = {fold(name): name for name in names.values()}
    slot = None if "quantile" in places else POINT
    value_columns = [
        ValueColumn(f"column {header}", spelled[owners[header]], SD)
        if owners.get(header) in spelled
        else ValueColumn(f"column {header}", names[header], slot)
        for header in sources
    ]
    return value_columns, places | {f"column {header}": at for header, at in sources.items()}


_ABOVE_ONE = 1.000001


def read_forecast_table(
    source: TableSource, name: str, columns: Mapping[str, str] | None
) -> tuple[ForecastRows, InputTable | None]:
    """One table's forecasts, and its actuals if it has a column of them."""
    sheet = open_sheet(source, name, wanted_headers(FIELDS, columns))
    value_columns, places = find_layout(sheet, columns or {})
    known = {field.name: field for field in FIELDS}
    table = clean_table(sheet, [known.get(n) or optional_number(n) for n in places], places)
    for column in value_columns:
        if column.slot == SD:
            table.refuse(table.numbers[column.name] < 0, column.name, "it cannot be negative")
    return _stacked(table, value_columns), table if "actual" in places else None


def _stacked(table: InputTable, value_columns: Sequence[ValueColumn]) -> ForecastRows:
    """Stack the columns into one value a row, and gather them."""
    height = len(table.coded["event"].codes)
    slots, indices = _slots(table, value_columns, height)
    keys = dict(table.coded)
    if names := {column.source: None for column in value_columns if column.source is not None}:
        position = {name: place for place, name in enumerate(names)}
        codes = np.repeat([position[column.source or ""] for column in value_columns], height)
        keys["source"] = Coded(codes, tuple(names))
    if len(value_columns) == 1:
        return gather(table.origin, keys, slots, indices[0], table.numbers[value_columns[0].name])
    rows = np.tile(np.arange(height), len(value_columns))
    keys |= {name: column.take(rows) for name, column in table.coded.items()}
    values = np.concatenate([table.numbers[column.name] for column in value_columns])
    return gather(table.origin.take(rows), keys, slots, np.concatenate(indices), values)


def _slots(
    table: InputTable, value_columns: Sequence[ValueColumn], height: int
) -> tuple[Floats, list[Ints]]:
    """All the slots, and for each column its rows' positions among them."""
    fixed = [column.slot for column in value_columns if column.slot is not None]
    levels, index = np.empty(0), np.empty(0, dtype=np.intp)
    if len(fixed) < len(value_columns):
        levels, index = quantile_slots(table)
    slots = np.union1d(fixed, levels)
    if len(slots) > len(levels):
        index = slots.searchsorted(levels)[index]
    return slots, [
        index if column.slot is None else np.full(height, slots.searchsorted(column.slot))
        for column in value_columns
    ]


def quantile_slots(table: InputTable) -> tuple[Floats, Ints]:
    """The distinct levels, and each row's position among them. No level means a point forecast.

    Levels are rounded to six decimals, so that 0.49999999 is 0.5.
    """
    given = table.numbers["quantile"]
    levels = distinct = np.unique(given)
    if len(large := distinct[distinct > _ABOVE_ONE]):
        if large.max() > 100 or len(large) <= np.count_nonzero((distinct > 0) & (distinct < 1)):
            table.refuse(given > _ABOVE_ONE, "quantile", "a level is from 0 to 1")
        warn(f"{table.name}: {counted(len(distinct), 'quantile level')} read as percentages")
        levels = distinct / 100
    if (distinct < 0).any():
        table.refuse(given < 0, "quantile", "a level is from 0 to 1")
    slots, index = np.unique(np.nan_to_num(levels.round(6), nan=POINT), return_inverse=True)
    found = distinct.searchsorted(given)
    return slots, found if np.array_equal(index, np.arange(len(index))) else index[found]
