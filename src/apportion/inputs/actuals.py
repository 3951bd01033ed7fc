"""Actuals: read them, match them to the forecasts' events and regions, and lay them out."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, listed
from apportion.inputs.forecasts.fields import (
    ACTUAL,
    EVENT,
    IN_STOCK,
    REGION,
    STOCK_OUT,
    holds_numbers,
    locate_keys,
    optional_number,
    with_only_region,
)
from apportion.inputs.forecasts.sources import is_named_as_covariate, is_named_as_other
from apportion.tables.across import event_columns, unpivot
from apportion.tables.events import event_key, in_time_order, is_date, match_events
from apportion.tables.headers import Field, header_key, locate, missing_columns, wanted_headers
from apportion.tables.keys import is_calendar_part, is_year
from apportion.tables.labels import TOTAL, Coded, fold, match_labels
from apportion.tables.open import TableSource, open_sheet
from apportion.tables.read import InputTable, clean_table, other_columns, read_table, spare_places
from apportion.tables.sheet import Sheet

# Tried only when no header means 'actual' more plainly.
VAGUE = (
    *("y_true", "actual_demand", "actual_sales", "value", "demand", "count", "cases"),
    *("admissions", "y", "units_sold", "sold", "units", "quantity", "qty", "sales", "target"),
)
_FIELDS = (EVENT, REGION, ACTUAL, IN_STOCK, STOCK_OUT)
_YES, _NO = ("true", "t", "yes", "y"), ("false", "f", "no", "n")


def read_actuals(
    source: TableSource,
    columns: Mapping[str, str] | None,
    *,
    missing_zero: bool = False,
    drivers: Collection[str] | None = None,
) -> InputTable:
    """Read event, region, actual [, in_stock]; or a column for each region, or for each event.

    With ``missing_zero``, an empty cell of a grid is 0, and a row with a blank actual is kept.
    If the columns used as ``drivers`` are given, any other that could be one is named.
    """
    wanted = wanted_headers([*_FIELDS, optional_number("value")], columns, totals=True)
    sheet = open_sheet(source, "actuals", wanted)
    places = locate_keys(sheet, _FIELDS, columns)
    if grid := _read_grid(sheet, places, columns):
        zeroed = replace(grid, numbers={"actual": np.nan_to_num(grid.numbers["actual"])})
        return distinct_actuals(zeroed if missing_zero else grid)
    places |= _vague_actual(sheet, places, columns)
    spare = spare_places(sheet, places)
    one_series = (
        "event" in places
        and "region" not in (columns or {})
        and all(holds_numbers(sheet, place) for place in spare)
        and sheet.column(places["event"]).is_unique().all()
    )
    required = (EVENT, ACTUAL) if one_series else (EVENT, REGION, ACTUAL)
    if absent := [field for field in required if field.name not in places]:
        raise missing_columns(sheet, absent, [sheet.headers[at] for at in spare], columns)
    table = with_only_region(with_stock(clean_table(sheet, _FIELDS, places)))
    distinct = distinct_actuals(table, keep_blank=missing_zero)
    if drivers is not None:
        _name_unused(sheet, places, set(map(header_key, drivers)))
    return distinct


def not_drivers(sheet: Sheet, places: Mapping[str, int], columns: Mapping[str, str]) -> set[int]:
    """The columns of demand, stock-outs and parts of the date, in a history that has drivers."""
    fields = [replace(each, required=False) for each in (ACTUAL, IN_STOCK, STOCK_OUT)]
    found = locate(sheet, fields, columns)
    found |= _vague_actual(sheet, {**places, **found}, columns)
    return {*found.values(), *(at for at, h in enumerate(sheet.headers) if is_calendar_part(h))}


def _name_unused(sheet: Sheet, places: Mapping[str, int], used: Collection[str]) -> None:
    """A column that never changes within a region, such as its name, is no driver."""
    keys = [sheet.cells.columns[places["region"]]] if "region" in places else []
    regions = sheet.cells.n_unique(keys) if keys else 1
    unused = [
        header
        for at in spare_places(sheet, places)
        if header_key(header := sheet.headers[at]) not in used
        and not is_calendar_part(header)
        and sheet.cells.n_unique([*keys, sheet.cells.columns[at]]) > regions
    ]
    if unused:
        flags = " ".join(f"--driver {shlex.quote(header)}" for header in unused[:4])
        warn(
            f"{sheet.origin.name}: the forecast does not use {listed(unused)}. "
            f"What is known before its event can drive the forecast: give {flags}, with the "
            "coming values in rows that have no actual"
        )


def _vague_actual(
    sheet: Sheet, places: Mapping[str, int], columns: Mapping[str, str] | None
) -> dict[str, int]:
    if "actual" in places:
        return {}
    found = locate(sheet, [replace(ACTUAL, required=False, synonyms=VAGUE)], columns)
    return {name: place for name, place in found.items() if place not in places.values()}


def _read_grid(
    sheet: Sheet, places: dict[str, int], columns: Mapping[str, str] | None
) -> InputTable | None:
    """The long form of a table that has a column for each event, or for each region."""
    if "event" not in places and (across := event_columns(sheet, places)):
        return unpivot(sheet, [REGION], row_keys(sheet, places, across, columns), across, ACTUAL)
    if list(places) == ["event"] and "region" not in (columns or {}):
        return _by_region(sheet, places)
    return None


def row_keys(
    sheet: Sheet, places: Mapping[str, int], across: list[int], columns: Mapping[str, str] | None
) -> dict[str, int]:
    """The region of a table with a column for each event: by its header, or as the only other."""
    if "region" in places:
        return {"region": places["region"]}
    rest = sorted(set(range(len(sheet.headers))) - {*across, *places.values()})
    rest = [at for at in rest if not TOTAL.fullmatch(fold(sheet.headers[at]))]
    rest = [at for at in rest if not is_year(sheet.headers[at])]
    if len(rest) != 1 or "region" in (columns or {}):
        raise missing_columns(sheet, [REGION], [sheet.headers[at] for at in rest], columns)
    return {"region": rest[0]}


def read_in_stock(source: TableSource, columns: Mapping[str, str] | None) -> InputTable:
    """Read event, region and in_stock; or a column for each event."""
    fields: tuple[Field, ...] = (EVENT, REGION, IN_STOCK, STOCK_OUT)
    sheet = open_sheet(source, "in_stock", wanted_headers(fields, columns))
    places = locate_keys(sheet, fields, columns)
    if "event" not in places and (across := event_columns(sheet, places)):
        words = dict.fromkeys(_YES, "1") | dict.fromkeys(_NO, "0")
        cells = pl.nth(across).cast(pl.String).str.strip_chars().str.to_lowercase().replace(words)
        sheet = replace(sheet, cells=sheet.cells.with_columns(cells))
        keys = row_keys(sheet, places, across, columns)
        table = unpivot(sheet, [REGION], keys, across, optional_number("in_stock"))
    else:
        flag = replace(STOCK_OUT if "stockout" in places else IN_STOCK, required=True)
        fields = (EVENT, REGION, flag)
        table = with_stock(clean_table(sheet, fields, locate(sheet, fields, columns)))
    if "in_stock" not in table.numbers:
        raise InputError(f"{table.name}: in_stock must be true or false, or 1 or 0")
    return table.without_duplicates(["event", "region"])


def with_stock(table: InputTable) -> InputTable:
    """Turn a column of yes and no, or of amounts, into ``in_stock``: 1, 0 or NaN."""
    names = [name for name in ("in_stock", "stockout") if name in table.coded]
    if not names:
        return table
    column, rest = table.coded[names[0]], table.without(names)
    if odd := [label for label in column.labels if truth(label) is None]:
        warn(f"{table.name}: ignored {names[0]}, since {odd[0][:40]!r} is neither yes nor no")
        return rest
    flags = np.array([*map(truth, column.labels), np.nan], dtype=float)[column.codes]
    numbers = {**rest.numbers, "in_stock": flags if names[0] == "in_stock" else 1 - flags}
    return replace(rest, numbers=numbers, columns=(*rest.columns, "in_stock"))


def truth(label: str) -> bool | None:
    """Whether a cell says yes; None if it says neither yes nor no."""
    if fold(label) in (*_YES, *_NO):
        return fold(label) in _YES
    with suppress(ValueError):
        return float(label) > 0
    return None


def _by_region(sheet: Sheet, places: dict[str, int]) -> InputTable | None:
    others = other_columns(sheet, places)
    if not others or set(map(header_key, others)) & set(map(header_key, VAGUE)):
        return None
    keyed = len(others) <= 2 and any(map(is_named_as_other, others))
    if keyed or sheet.column(places["event"]).n_unique() < sheet.cells.n_unique():
        return None  # A long table, whose regions are numbered.
    parts = [header for header in others if is_calendar_part(header)]
    others = {header: at for header, at in others.items() if header not in parts}
    if not others:
        return None
    fields = [optional_number(header) for header in others]
    try:
        table = clean_table(sheet, [EVENT, *fields], places | others)
    except InputError:
        return None  # Not a column for each region after all: the missing header is the news.
    if parts:
        warn(f"{table.name} has a column for each region; ignored {listed(parts)}")
    if doubtful := [header for header in others if is_named_as_covariate(header)]:
        warn(
            f"{table.name}: every column was read as a region, even {listed(doubtful)}. Leave one "
            "out with --exclude-region, or name the column of demand with --column actual=HEADER"
        )
    height = len(table.coded["event"].codes)
    rows = np.tile(np.arange(height), len(others))
    regions = Coded(np.arange(len(others)).repeat(height), tuple(others))
    return InputTable(
        table.origin.take(rows),
        {"event": table.coded["event"].take(rows), "region": regions},
        {"actual": np.concatenate([table.numbers[header] for header in others])},
        ("event", "region", "actual"),
    )


def distinct_actuals(
    table: InputTable, *, repeats_expected: bool = False, keep_blank: bool = False
) -> InputTable:
    """One row for each event and region whose actual is known."""
    kept = ("event", "region", "actual", "in_stock")
    table = replace(table, columns=tuple(name for name in table.columns if name in kept))
    if not keep_blank and (blank := np.isnan(table.numbers["actual"])).any():
        table = table.take(np.flatnonzero(~blank))
    return table.without_duplicates(["event", "region"], quietly=repeats_expected)


def join_actuals(tables: Sequence[InputTable]) -> InputTable | None:
    """The actuals that stand beside the forecasts of some tables, which must agree."""
    parts = [distinct_actuals(table, repeats_expected=True) for table in tables]
    if len(parts) < 2:
        return parts[0] if parts else None
    frame = pl.concat([part.frame for part in parts], how="diagonal")
    first = pl.col("actual").first().over("event", "region")
    differs = frame.select((pl.col("actual") - first).abs() > 1e-6 * first.abs()).to_series()
    if differs.any():
        row = frame.row(differs.arg_true()[0], named=True)
        raise InputError(
            f"{listed(part.name for part in parts)} differ on the actual of event "
            f"{row['event']!r}, region {row['region']!r}; say which to use with --actuals"
        )
    frame = frame.unique(["event", "region"], keep="first", maintain_order=True)
    fields = [EVENT, REGION, ACTUAL, optional_number("in_stock")]
    return read_table(frame, fields, name="the actuals beside the forecasts")


def event_positions(table: InputTable, events: Sequence[str]) -> Ints:
    """Each row's position in ``events``, or -1. Say so if the two have nothing in common."""
    column = table.coded["event"]
    positions = match_events(column.labels, events)
    if len(column.codes) and positions.max() < 0:
        labels = column.labels
        problem = (
            f"no event matches: it has {listed(labels[-3:])}, the forecasts {listed(events[:3])}"
        )
        if is_date(event_key(events[0])) != is_date(event_key(labels[0])):
            raise table.error(0, problem)
        ordered = in_time_order([*map(event_key, labels), event_key(events[0])])
        if ordered[-1] == event_key(events[0]):
            warn(
                f"the forecasts all follow {table.name}, which ends at {labels[-1]!r}, so they "
                "have no record. With --built-in, forecasts from the history are weighed too"
            )
        else:
            warn(f"{table.name}: {problem}, so there is no history to learn from")
    return positions[column.codes]


def _cells(table: InputTable, event: Ints, regions: Sequence[str]) -> tuple[Ints | slice, Ints]:
    """The rows that fall in a grid of events by regions, and their flat positions in it."""
    column = table.coded["region"]
    region = match_labels(column.labels, regions)[column.codes]
    inside = (event >= 0) & (region >= 0)
    rows = slice(None) if inside.all() else np.flatnonzero(inside)
    return rows, event[rows] * len(regions) + region[rows]


def actuals_array(
    table: InputTable,
    event: Ints,
    shape: tuple[int, Sequence[str]],
    *,
    signed: bool,
    zero_in: slice | None = None,
) -> Floats:
    """(n_events, n_regions), NaN where unknown. Other events and regions are left out.

    Args:
        table: The actuals.
        event: Each row's position among the events, or -1.
        shape: The number of events, and the regions.
        signed: Keep negative values.
        zero_in: The events in which a cell that has no row is 0.
    """
    n_events, regions = shape
    rows, cells = _cells(table, event, regions)
    values = table.numbers["actual"][rows]
    actuals = np.full((n_events, len(regions)), np.nan)
    if zero_in is not None:
        actuals[zero_in] = 0
    actuals.ravel()[cells] = values

    def first(marked: Bools) -> int:
        return int(np.arange(len(event))[rows][marked.argmax()])

    if (clash := (actuals.ravel()[cells] != values) & ~np.isnan(values)).any():
        region = table.coded["region"][first(clash)]
        cause = f"conflicting duplicate: region {region!r} is also given in another spelling"
        raise table.error(first(clash), cause)
    if not signed and (negative := values < 0).any():
        warn(
            f"raised {counted(int(negative.sum()), 'negative actual')} to 0, since demand cannot "
            f"be negative (the first is in {table.origin.place(first(negative))})"
        )
        return np.maximum(actuals, 0)
    return actuals


def stock_array(
    table: InputTable | None, events: Sequence[str], regions: Sequence[str]
) -> Bools | None:
    """(n_events, n_regions), False where the table says out of stock; None if it cannot say."""
    if table is None or "in_stock" not in table.numbers:
        return None
    column = table.coded["event"]
    rows, cells = _cells(table, match_events(column.labels, events)[column.codes], regions)
    if not len(cells) and "actual" not in table.numbers:
        raise InputError(f"{table.name} has no event and region in common with the actuals")
    in_stock = np.ones((len(events), len(regions)), dtype=bool)
    in_stock.ravel()[cells] = ~(table.numbers["in_stock"][rows] <= 0)
    named, flags = table.coded["region"], table.numbers["in_stock"]
    outs = np.bincount(named.codes, flags <= 0, len(named.labels))
    ins = np.bincount(named.codes, flags > 0, len(named.labels))
    places = match_labels(
        [named.labels[at] for at in np.flatnonzero(outs * (ins == 0) > 1)], regions
    )
    if len(never := places[places >= 0]):
        warn(
            f"{table.name} never has {listed(regions[at] for at in never)} in stock, so their "
            "sales do not show their demand, and the plan may give them far too little"
        )
    return in_stock


def warn_of_missing_zeros(name: str, actuals: Floats, expected: Bools) -> None:
    """Say so if small counts have many gaps and never a 0, as an export of sales often has."""
    known = ~np.isnan(actuals)
    values = actuals[known]
    if not len(values) or (values == 0).any():
        return
    # Only gaps between a region's first and last rows count: it may have opened late or closed.
    inside = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    share = np.count_nonzero(inside & expected & ~known) / np.count_nonzero(inside)
    if share >= (0.02 if values.min() <= 2 and not (values % 1).any() else 0.3):
        missing = np.count_nonzero(expected & ~known) / np.count_nonzero(expected)
        warn(
            f"{name} has no actual for {missing:.0%} of the events and regions, and no actual "
            "is 0. The gaps were taken as unknown. If a missing row means 0, use --missing-zero"
        )
