"""From a table's columns of values to one row for each forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import warn
from apportion.core.text import counted
from apportion.inputs.forecasts.quantiles import POINT, ForecastRows, check_size, compact, gather
from apportion.tables.labels import Coded, natural_key
from apportion.tables.read import InputTable

_ABOVE_ONE = 1.000001
_BLOCK = 8192


@dataclass(frozen=True)
class ValueColumn:
    """A column of values. A source or slot of None is given row by row, in its own column."""

    header: str
    source: str | None
    slot: float | None

    @property
    def name(self) -> str:
        """Its name in the clean table, which no field has."""
        return f"column {self.header}"


def stack(table: InputTable, columns: Sequence[ValueColumn]) -> list[ForecastRows]:
    """The table's forecasts. Points are kept apart, so that each takes one number."""
    ranged = {column.source for column in columns if column.slot != POINT}
    groups = [[c for c in columns if (c.source in ranged) == kind] for kind in (False, True)]
    return [_side_by_side(table, group) or _end_to_end(table, group) for group in groups if group]


def _side_by_side(table: InputTable, columns: Sequence[ValueColumn]) -> ForecastRows | None:
    """Interleave the columns, if each has its own source and slot and no row is repeated."""
    if any(column.source is None or column.slot is None for column in columns):
        return None
    event, region = table.coded["event"], table.coded["region"]
    cells = event.codes * len(region.labels) + region.codes
    order: Ints | slice = slice(None)
    if not (cells[1:] > cells[:-1]).all():
        order = cells.argsort(kind="stable")
        if not np.diff(cells[order]).all():
            return None
    sources = sorted({column.source or "" for column in columns}, key=natural_key)
    slots = np.unique([column.slot or 0.0 for column in columns])
    height, count = len(cells), len(cells) * len(sources)
    check_size(table.name, (len(event.labels), len(region.labels), len(sources)), count, len(slots))
    values = np.empty((height, len(sources), len(slots)))
    numbers = {
        (sources.index(c.source or ""), slots.searchsorted(c.slot or 0.0)): table.numbers[c.name]
        for c in columns
    }
    for start in range(0, height, _BLOCK):  # A block of rows stays in the processor's cache.
        block = slice(start, start + _BLOCK)
        values[block] = np.nan
        for where, column in numbers.items():
            values[block, *where] = column[block if isinstance(order, slice) else order[block]]
    keys = {
        "event": Coded(compact(event.codes[order], count).repeat(len(sources)), event.labels),
        "region": Coded(compact(region.codes[order], count).repeat(len(sources)), region.labels),
        "source": Coded(np.tile(compact(np.arange(len(sources)), count), height), tuple(sources)),
    }
    origin, width = table.origin, len(sources) * len(slots)
    forecasts = ForecastRows(
        table.name,
        keys,
        slots,
        values.reshape(count, len(slots)),
        lambda at: origin.place(int(np.arange(height)[order][at // width])),
    )
    blank = np.isnan(forecasts.values).all(axis=1)
    return forecasts.take(np.flatnonzero(~blank)) if blank.any() else forecasts


def _end_to_end(table: InputTable, columns: Sequence[ValueColumn]) -> ForecastRows:
    """Stack the columns into one value a row, and gather them."""
    height = len(table.coded["event"].codes)
    slots, indices = _slots(table, columns, height)
    keys = {
        name: table.coded[name] for name in ("event", "region", "source") if name in table.coded
    }
    if len(columns) > 1:
        rows = np.tile(np.arange(height), len(columns))
        keys = {name: column.take(rows) for name, column in keys.items()}
    if names := list(dict.fromkeys(c.source for c in columns if c.source is not None)):
        codes = np.repeat([names.index(column.source or "") for column in columns], height)
        keys["source"] = Coded(codes, tuple(names))
    if len(columns) == 1:
        return gather(table.origin, keys, slots, indices[0], table.numbers[columns[0].name])
    values = np.concatenate([table.numbers[column.name] for column in columns])
    return gather(table.origin.take(rows), keys, slots, np.concatenate(indices), values)


def _slots(
    table: InputTable, columns: Sequence[ValueColumn], height: int
) -> tuple[Floats, list[Ints]]:
    """All the slots, and for each column its rows' positions among them."""
    fixed = [column.slot for column in columns if column.slot is not None]
    levels, index = np.empty(0), np.empty(0, dtype=np.intp)
    if len(fixed) < len(columns):
        levels, index = quantile_slots(table)
    slots = np.union1d(fixed, levels)
    if len(slots) > len(levels):
        index = slots.searchsorted(levels)[index]
    return slots, [
        index if column.slot is None else np.broadcast_to(slots.searchsorted(column.slot), height)
        for column in columns
    ]


def quantile_slots(table: InputTable) -> tuple[Floats, Ints]:
    """The distinct levels, and each row's position among them. No level means a point forecast.

    Levels are rounded to six decimals, so that 0.49999999 is 0.5.
    """
    given = table.numbers["quantile"]
    levels = distinct = np.unique(pl.Series(given).unique().to_numpy())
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
