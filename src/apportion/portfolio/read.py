"""Read a table of returns, or of prices, and bounds on weights."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, listed
from apportion.forecasts.panel import Panel
from apportion.inputs.forecasts.fields import holds_numbers
from apportion.portfolio.model import TOTAL_LOSS
from apportion.portfolio.scenarios import Returns
from apportion.tables.across import event_columns, is_dated, unpivot
from apportion.tables.events import in_time_order, is_ordered, match_events, require_order
from apportion.tables.headers import Field, header_key, is_unnamed, locate, wanted_headers
from apportion.tables.labels import MISSING, Coded, match_labels, suggestion
from apportion.tables.open import TableSource, open_sheet
from apportion.tables.read import InputTable, clean_table, other_columns, read_table
from apportion.tables.sheet import Sheet

_EVENT = Field("event", "event", synonyms=("year", "quarter"))
_NUMBER = r"^\W*\d*[.,]?\d+([eE][+-]?\d+)?\W*$"
_ASSET = Field("asset", "label", synonyms=("ticker", "symbol", "name", "region", "fund", "stock"))
_RETURN = Field(
    "return",
    "number",
    synonyms=("returns", "ret", "adj_close", "adjusted", "close", "price", "value"),
    blank=True,
)
_QUOTES = ("open", "high", "low", "close", "adjclose", "volume")
_BOUNDS = (
    _ASSET,
    Field("min_weight", "number", False, ("min", "minimum"), blank=True),
    Field("max_weight", "number", False, ("max", "maximum"), blank=True),
)


def read_returns(
    source: TableSource, *, columns: Mapping[str, str] | None = None, prices: bool = False
) -> Returns:
    """Read simple returns, as fractions or with a % sign, or work them out from ``prices``.

    The periods run down the rows or across the columns. Dated and numbered periods are put in
    time order; others keep the table's order, and with no labels they are numbered from 1.
    """
    sheet = open_sheet(source, "returns", wanted_headers([_EVENT], columns, totals=True))
    table = _periods_across(sheet, columns) or _long(sheet, columns)
    table = table or _periods_down(sheet, columns)
    name, empty = sheet.origin.name, np.isnan(table.values).all(axis=1)
    if empty.all():
        raise InputError(f"{name} has no returns; every cell is blank")
    if empty.any():
        first = table.place(int(empty.argmax()), 0)
        warn(f"ignored {counted(int(empty.sum()), 'period')} with no returns (the first: {first})")
        table = _take(table, np.flatnonzero(~empty))
    if prices:
        _refuse(table, table.values <= 0, "a price must be above 0. For returns, drop --prices")
        if len(table.events) < 2:
            raise InputError(f"{name} has the prices of one period, which give no return")
        returns = _take(table, np.arange(1, len(table.events)))
        return replace(returns, values=table.values[1:] / table.values[:-1] - 1)
    cause = "a return cannot be below -1, a loss of everything. Write 5% as 0.05 or as 5%"
    _refuse(table, table.values < TOTAL_LOSS, cause)
    if suspects := _like_prices(table):
        raise InputError(
            f"{name}: the values of {listed(suspects)} are too high, in every period, for returns. "
            "If they are prices, use --prices. A gain of 5% is written 0.05 or 5%, not 5 or 1.05"
        )
    return table


def _periods_down(sheet: Sheet, columns: Mapping[str, str] | None) -> Returns:
    name, places = sheet.origin.name, _label_place(sheet, columns or {})
    assets = other_columns(sheet, places)
    if not assets or not sheet.cells.height:
        raise InputError(f"{name} has no returns; it needs a period a row and an asset a column")
    if len(quotes := [asset for asset in assets if header_key(asset) in _QUOTES]) > 2:
        raise InputError(
            f"{name}: {listed(quotes)} are the quotes of one asset. Give each asset one column, "
            "or add a column 'ticker'"
        )
    if 2 * sum(bool(re.match(r"[-+]?\d*[.,]\d+(e|%|$)", asset)) for asset in assets) > len(assets):
        raise InputError(f"{name} starts with numbers; add a first row that names the assets")
    table = clean_table(sheet, [Field(asset, "number", blank=True) for asset in assets], assets)
    table = _labelled(table, sheet, places)
    events = table.coded["event"]
    returns = Returns(
        tuple(events[row] for row in range(len(events.codes))),
        tuple(assets),
        np.column_stack([table.numbers[asset] for asset in assets]),
        lambda period, asset: table.origin.place(period),
    )
    ordered = in_time_order(events.labels) == list(events.labels) and is_ordered(events.labels)
    return _take(returns, events.codes.argsort()) if ordered else returns


def _periods_across(sheet: Sheet, columns: Mapping[str, str] | None) -> Returns | None:
    """A table with an asset a row. Numbers head periods only beside a header such as 'ticker'."""
    places = locate(sheet, [replace(_ASSET, required=False)], columns)
    across = event_columns(sheet, places or {"asset": 0})
    if not across or "event" in (columns or {}) or not sheet.cells.height:
        return None
    events = [sheet.headers[at] for at in across]
    if places and holds_numbers(sheet, places["asset"]) and not all(map(is_dated, events)):
        return None
    if not places and (2 * len(across) < len(sheet.headers) or not all(map(is_dated, events))):
        return None
    return _pivoted(unpivot(sheet, [_ASSET], places or {"asset": 0}, across, _RETURN))


def _long(sheet: Sheet, columns: Mapping[str, str] | None) -> Returns | None:
    """A table with a row for each period and asset."""
    asset = locate(sheet, [replace(_ASSET, required=False)], columns)
    if not asset or holds_numbers(sheet, asset["asset"]):
        return None
    if not locate(sheet, [replace(_EVENT, required=False)], columns):
        return None
    fields = (_EVENT, _ASSET, _RETURN)
    return _pivoted(clean_table(sheet, fields, locate(sheet, fields, columns)))


def _pivoted(table: InputTable) -> Returns:
    """From event, asset and return, with the assets in the order in which they first come."""
    table = table.without_duplicates(["event", "asset"])
    event, asset = table.coded["event"], table.coded["asset"]
    require_order(table.name, event.labels)
    rows = np.full((len(event.labels), len(asset.labels)), -1)
    rows[event.codes, asset.codes] = np.arange(len(event.codes))
    firsts = np.unique(asset.codes, return_index=True)[1]
    order, shown = firsts.argsort(), np.where(rows < 0, firsts, rows)
    return Returns(
        event.labels,
        tuple(asset.labels[at] for at in order),
        np.append(table.numbers["return"], np.nan)[rows[:, order]],
        lambda t, at: f"{table.origin.place(shown[t, order[at]])}, {event.labels[t]}",
    )


def _take(returns: Returns, periods: Ints) -> Returns:
    return Returns(
        tuple(returns.events[at] for at in periods),
        returns.assets,
        returns.values[periods],
        lambda period, asset: returns.place(int(periods[period]), asset),
    )


def _refuse(table: Returns, bad: Bools, cause: str) -> None:
    for period, asset in np.argwhere(bad)[:1].tolist():
        found = f"{table.assets[asset]} is {table.values[period, asset]:g}"
        raise InputError(f"{table.place(period, asset)}: {found}; {cause}")


def _like_prices(table: Returns) -> list[str]:
    """The assets that never lose, and gain more than any does for long."""
    suspects = []
    all_positive = not (table.values <= 0).any()
    for asset, column in zip(table.assets, table.values.T, strict=True):
        values = column[~np.isnan(column)]
        if len(values) and values.min() > 0:
            usual = np.median(values)
            steady = (len(values) >= 12 and usual > 0.25) or (all_positive and len(values) >= 30)
            if (values.min() > 0.5 and (len(values) > 2 or all_positive)) or (
                steady and usual > 0.1
            ):
                suspects.append(asset)
    return suspects


def without_gaps(returns: Returns, needed: slice) -> Returns:
    """The periods after the last gap that comes before ``needed``. Refuse a gap inside it."""
    blank = np.isnan(returns.values)
    start = needed.indices(len(blank))[0]
    for period, asset in np.argwhere(blank[needed])[:1].tolist():
        clear = len(blank[needed]) - 1 - int(np.flatnonzero(blank[needed].any(axis=1))[-1])
        window = f", or use --window {clear} or less" if clear > 1 else ""
        raise InputError(
            f"{returns.place(start + period, asset)}: the return of {returns.assets[asset]!r} is "
            f"missing; fill it, or drop the period or the asset{window}"
        )
    gaps = np.flatnonzero(blank[:start].any(axis=1))
    return _take(returns, np.arange(gaps[-1] + 1, len(blank))) if len(gaps) else returns


def _label_place(sheet: Sheet, columns: Mapping[str, str]) -> dict[str, int]:
    """Find the periods' labels by their cells, as a ticker such as DAY can look like a header."""
    if "event" in columns:
        return locate(sheet, [_EVENT], columns)
    named = [
        at for at, key in enumerate(map(header_key, sheet.headers)) if key in _EVENT.spellings()
    ]
    if is_unnamed(sheet.headers[0]):  # An index of row numbers gives way to a column of dates.
        dated = [at for at in named if holds_numbers(sheet, 0) and not holds_numbers(sheet, at)]
        return {"event": dated[0] if dated else 0}
    for place in dict.fromkeys([0, *named]):
        if _holds_labels(sheet.column(place), place in named):
            return {"event": place}
    return {}


def _holds_labels(column: pl.Series, named: bool) -> bool:
    cells = column.cast(pl.String).str.strip_chars().drop_nulls()
    cells = cells.filter(~cells.str.to_lowercase().is_in(list(MISSING)))
    if 2 * cells.str.contains(_NUMBER).sum() < len(cells):
        return True
    if (
        len(cells)
        and cells.str.contains(r"^\d\d?\.\d{4}$").all()
        and cells.n_unique() == len(cells)
    ):
        years = cells.str.slice(-4).cast(pl.Int32)
        if years.is_between(1950, 2100).all() and 2 * years.n_unique() <= len(cells) + 1:
            return True  # Months or weeks, written as 01.2026.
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


def with_returns(panel: Panel, returns: Returns) -> Panel:
    """A panel of forecasts, with the returns of its events and assets as the actuals."""
    rows = match_events(panel.events, returns.events)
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
    table = read_table(source, _BOUNDS, name="assets", columns=columns, settings=True)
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
