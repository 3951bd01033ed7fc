"""Read a table of returns, with a period a row and an asset a column, and bounds on weights."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, listed
from apportion.forecasts.panel import Panel
from apportion.portfolio.model import TOTAL_LOSS
from apportion.portfolio.scenarios import Returns
from apportion.tables.events import event_key, is_date
from apportion.tables.headers import Field, header_key, is_unnamed, locate, wanted_headers
from apportion.tables.labels import MISSING, Coded, match_labels, suggestion
from apportion.tables.open import TableSource, open_sheet
from apportion.tables.read import InputTable, clean_table, other_columns, read_table
from apportion.tables.sheet import Sheet

_EVENT = Field("event", "event", synonyms=("year", "quarter"))
_NUMBER = r"^\W*\d*[.,]?\d+([eE][+-]?\d+)?\W*$"
_BOUNDS = (
    Field("asset", "label", synonyms=("ticker", "symbol", "name", "region")),
    Field("min_weight", "number", False, ("min", "minimum"), blank=True),
    Field("max_weight", "number", False, ("max", "maximum"), blank=True),
)


def read_returns(
    source: TableSource, *, columns: Mapping[str, str] | None = None, gaps: bool = False
) -> Returns:
    """Read simple returns, as fractions or with a % sign.

    One column may label the periods. Dated and numbered periods are put in time order; others
    keep the order of the rows, and with no labels they are numbered from 1. With ``gaps``, a
    return may be blank.
    """
    sheet = open_sheet(source, "returns", wanted_headers([_EVENT], columns))
    name, places = sheet.origin.name, _label_place(sheet, columns or {})
    assets = other_columns(sheet, places)
    if not assets or not sheet.cells.height:
        raise InputError(f"{name} has no returns; it needs a period a row and an asset a column")
    if 2 * sum(bool(re.match(r"[-+]?\d*[.,]\d+(e|%|$)", asset)) for asset in assets) > len(assets):
        raise InputError(f"{name} starts with numbers; add a first row that names the assets")
    table = clean_table(sheet, [Field(asset, "number", blank=True) for asset in assets], assets)
    table = _checked(_labelled(table, sheet, places), list(assets), gaps)
    values = np.column_stack([table.numbers[asset] for asset in assets])
    events = table.coded["event"]
    ordered = all(map(is_date, events.labels)) or _numbered_alike(events.labels)
    order = events.codes.argsort() if ordered else np.arange(len(values))
    return Returns(tuple(events[row] for row in order), tuple(assets), values[order])


def _numbered_alike(labels: Sequence[str]) -> bool:
    """Whether labels differ only in one number, or in a year and then a number."""
    shapes = {re.sub(r"\d+", "0", re.sub(r"^\d{4}(?=\D+\d+$)", "", label)) for label in labels}
    return len(shapes) == 1 and shapes.pop().count("0") == 1


def _label_place(sheet: Sheet, columns: Mapping[str, str]) -> dict[str, int]:
    """Find the periods' labels by their cells, as a ticker such as DAY can look like a header."""
    if "event" in columns:
        return locate(sheet, [_EVENT], columns)
    for place, header in enumerate(sheet.headers):
        named = header_key(header) in _EVENT.spellings()
        if place == 0 and is_unnamed(header):
            return {"event": 0}
        if (named or place == 0) and _holds_labels(sheet.column(place), named):
            return {"event": place}
    return {}


def _holds_labels(column: pl.Series, named: bool) -> bool:
    cells = column.cast(pl.String).str.strip_chars().drop_nulls()
    cells = cells.filter(~cells.str.to_lowercase().is_in(list(MISSING)))
    if 2 * cells.str.contains(_NUMBER).sum() < len(cells):
        return True
    numbers = cells.cast(pl.Float64, strict=False).to_numpy()
    if not len(numbers) or not np.isfinite(numbers).all() or numbers.min() < 0:
        return False
    whole = (numbers % 1 == 0).all() and numbers.any() and len(set(numbers)) > len(numbers) / 2
    return bool(whole or (named and numbers.min() >= 1))


def _labelled(table: InputTable, sheet: Sheet, places: dict[str, int]) -> InputTable:
    if not places:
        rows = np.arange(sheet.cells.height)
        return replace(table, coded={"event": Coded(rows, tuple(map(str, rows + 1)))})
    try:
        labels = clean_table(sheet, [_EVENT], places)
    except InputError as error:
        labels = clean_table(sheet, [replace(_EVENT, kind="label")], places)
        warn(f"{error}. The rows were taken to be in time order, oldest first")
    table = replace(table, coded=labels.coded, columns=("event", *table.columns))
    return table.without_duplicates(["event"])


def _checked(table: InputTable, assets: list[str], gaps: bool) -> InputTable:
    blank = np.isnan(np.column_stack([table.numbers[asset] for asset in assets]))
    empty = np.asarray(blank.all(axis=1))
    if empty.all():
        raise InputError(f"{table.name} has no returns; every cell is blank")
    if not gaps and blank[~empty].any():
        row, column = np.argwhere(blank & ~empty[:, None])[0]
        raise table.error(
            row, f"the return of {assets[column]!r} is missing; fill it, or drop the row or column"
        )
    if empty.any() and not gaps:
        first = table.origin.place(int(empty.argmax()))
        warn(f"ignored {counted(int(empty.sum()), 'period')} with no returns (the first: {first})")
    for asset in assets:
        values = table.numbers[asset]
        cause = "a return cannot be below -1, a loss of everything. Write 5% as 0.05 or as 5%"
        table.refuse(values < TOTAL_LOSS, asset, cause)
        if np.fmin.reduce(values) > 0.5:
            warn(
                f"{table.name}: {asset!r} gains over 50% in every period. If those are prices "
                "or ratios of prices, turn them into returns, such as 0.05 for a gain of 5%"
            )
    return table.take(np.flatnonzero(~empty))


def with_returns(panel: Panel, returns: Returns) -> Panel:
    """A panel of forecasts, with the returns of its events and assets as the actuals."""
    periods = {event_key(event): place for place, event in enumerate(returns.events)}
    rows = np.array([periods.get(event_key(event), -1) for event in panel.events])
    columns = match_labels(panel.regions, returns.assets)
    if columns.max() < 0:
        raise InputError(
            f"the forecasts are for {listed(panel.regions)}, "
            f"but the table of returns has {listed(returns.assets)}"
        )
    for asset in np.array(panel.regions)[columns < 0].tolist():
        warn(f"the table of returns has no column {asset!r}.{suggestion(asset, returns.assets)}")
    if unforecast := np.delete(returns.assets, columns[columns >= 0]).tolist():
        warn(f"{listed(unforecast)} got no weight, having returns but no forecasts")
    if rows.max() < 0 and len(rows) > 1:
        warn(
            f"no period of the returns, such as {returns.events[-1]!r}, "
            f"is an event of the forecasts, such as {panel.events[0]!r}"
        )
    padded = np.pad(returns.values, (0, 1), constant_values=np.nan)
    return replace(panel, actuals=padded[np.ix_(rows, columns)])


def read_weight_bounds(
    source: TableSource, assets: Sequence[str], *, columns: Mapping[str, str] | None = None
) -> dict[str, Floats]:
    """The table's min_weight and max_weight in the order of ``assets``, NaN where not given."""
    table = read_table(source, _BOUNDS, name="assets", columns=columns)
    if not table.numbers:
        raise InputError(f"{table.name} needs a column min_weight or max_weight")
    table = table.without_duplicates(["asset"])
    named = table.coded["asset"]
    places = match_labels(named.labels, assets)[named.codes]
    if (places < 0).any():
        row = int(places.argmin())
        raise table.error(row, f"there is no asset {named[row]!r}.{suggestion(named[row], assets)}")
    bounds = {name: np.full(len(assets), np.nan) for name in table.numbers}
    for name, values in table.numbers.items():
        bounds[name][places] = values
    return bounds
