"""One table of forecasts, opened and cleaned, and the choice of sources across several."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from apportion.core.arrays import Bools, Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import choose, listed
from apportion.inputs.actuals import VAGUE, actuals_array, row_keys, with_stock
from apportion.inputs.forecasts import fields
from apportion.inputs.forecasts.fields import EVENT, REGION, holds_numbers, optional_number, sample
from apportion.inputs.forecasts.layouts import Layout, TableChoices, file_source, find_layout
from apportion.inputs.forecasts.quantiles import POINT, SD
from apportion.inputs.forecasts.sources import copies_of, out_of_scale, sampled_rows
from apportion.inputs.forecasts.stack import ValueColumn
from apportion.inputs.region_codes import excluded_keys
from apportion.tables.across import event_columns, unpivot
from apportion.tables.events import match_events
from apportion.tables.headers import (
    header_key,
    header_words,
    locate,
    missing_columns,
    wanted_headers,
)
from apportion.tables.labels import fold, label_key
from apportion.tables.open import TableSource, open_sheet
from apportion.tables.read import InputTable, clean_table, spare_places
from apportion.tables.sheet import Sheet

_FIELDS = (
    *(EVENT, REGION, fields.SOURCE, fields.FORECAST, fields.SD, fields.QUANTILE, fields.VALUE),
    *(fields.OPTIONAL_ACTUAL, fields.CUTOFF, fields.HORIZON, fields.IN_STOCK, fields.STOCK_OUT),
)
# Like the date of issue, taken for the horizon only where rows need telling apart.
_STEP = replace(fields.HORIZON, synonyms=("h", "step", "lead", "lead_time", "ahead", "lag"))


@dataclass(frozen=True, eq=False)
class ForecastTable:
    """A table's clean columns, and which of them hold what."""

    table: InputTable
    layout: Layout

    def take(self, keep: Bools) -> "ForecastTable":
        """Some of the rows."""
        return self if keep.all() else replace(self, table=self.table.take(np.flatnonzero(keep)))

    def sources(self) -> list[str]:
        """The names of its sources."""
        if "source" in self.table.coded:
            return self.table.coded["source"].used()
        return list(dict.fromkeys(column.source or "" for column in self.layout.values))

    def without_sources(self, names: Iterable[str]) -> "ForecastTable":
        """The table less some sources."""
        keys = set(map(label_key, names))
        if "source" in self.table.coded:
            column = self.table.coded["source"]
            return self.take(column.where(lambda x: label_key(x) not in keys)) if keys else self
        values = [c for c in self.layout.values if label_key(c.source) not in keys]
        return replace(self, layout=replace(self.layout, values=values))


def open_forecasts(
    source: TableSource, name: str, choices: TableChoices, *, has_actuals: bool, timed: bool
) -> ForecastTable:
    """Read one table.

    Args:
        source: The path or the frame.
        name: What messages call it if it is a frame.
        choices: What the user said of the tables.
        has_actuals: Whether there is a table of actuals, so that none are needed from this one.
        timed: Whether a horizon was asked for.
    """
    columns = choices.columns
    sheet = open_sheet(source, name, wanted_headers(_FIELDS, columns, totals=True))
    places = fields.locate_keys(sheet, _FIELDS, columns)
    known = {field.name: field for field in (*_FIELDS, fields.ISSUED)}
    if "event" not in places and (across := event_columns(sheet, places)):
        keys = {n: at for n, at in places.items() if n not in ("forecast", "value", "sd", "actual")}
        keys |= row_keys(sheet, keys, across, columns)
        owner = None if "source" in keys else file_source(sheet)
        value = ValueColumn("value", owner, None if "quantile" in keys else POINT)
        table = unpivot(sheet, [known[n] for n in keys], keys, across, optional_number(value.name))
        return ForecastTable(table, Layout([value], keys))
    places = _with_timing(sheet, _with_actual(sheet, places, choices, has_actuals), columns, timed)
    _require_keys(sheet, places, columns)
    layout = find_layout(sheet, places, choices)
    if "region" not in places and layout.guessed:
        spare = [sheet.headers[at] for at in spare_places(sheet, places)]
        raise missing_columns(sheet, [REGION], spare, columns)  # They may be regions, not sources.
    table = clean_table(
        sheet, [known.get(n) or optional_number(n) for n in layout.places], layout.places
    )
    for column in layout.values:
        if column.slot == SD and (negative := table.numbers[column.name] < 0).any():
            first = int(negative.argmax())
            found = table.numbers[column.name][first]
            raise table.error(first, f"{column.header} is {found:g}; it cannot be negative")
    table = fields.with_only_region(with_stock(table))
    return ForecastTable(_with_key_hint(table, layout), layout)


def _with_key_hint(table: InputTable, layout: Layout) -> InputTable:
    """Let a conflict also name a column of few whole numbers, which was taken as a source."""
    origin = table.origin
    columns = {c.header: table.numbers[c.name] for c in layout.values if c.source in layout.guessed}

    def differences(*rows: int) -> str:
        if origin.differences and (unused := origin.differences(*rows)):
            return unused
        one, other = map(origin.index, rows)
        keys = [h for h, x in columns.items() if x[one] != x[other] and not (x % 1).any()]
        if not keys:
            return ""
        key = min(keys, key=lambda header: len(np.unique(columns[header])))
        return f". The rows differ in {key!r}. If it is a key, add it to --column region=A,B"

    return replace(table, origin=replace(origin, differences=differences)) if columns else table


def _with_actual(
    sheet: Sheet, places: dict[str, int], choices: TableChoices, has_actuals: bool
) -> dict[str, int]:
    """Find a column of actuals beside the forecasts, under any of its vaguer names."""
    asked = set(map(header_key, choices.sources))
    keys = {name: at for name, at in places.items() if name != "value"}
    numbers = [at for at in spare_places(sheet, keys) if holds_numbers(sheet, at)]
    if "actual" in places or len(numbers) + ("forecast" in places) < 2:
        return places
    headers = {at: header_key(sheet.headers[at]) for at in numbers}
    plain = {"ytrue", "yactual", "ytest", "true", "groundtruth"}
    plain |= set() if "x" in headers.values() else {"y"}
    sure = [
        at
        for at, key in headers.items()
        if key in plain or {"actual", "actuals", "observed"} & set(header_words(sheet.headers[at]))
    ]
    vague = [at for name in VAGUE for at, key in headers.items() if key == header_key(name)]
    by_source = "source" not in places and "quantile" not in places
    vague = [at for at in vague if headers[at] not in ("value", "y") and by_source]
    found = [at for at in sure or ([] if has_actuals else vague) if headers[at] not in asked]
    if not found or ("value" in choices.columns and found[0] == places.get("value")):
        return places
    if not sure:
        header = sheet.headers[found[0]]
        warn(
            f"{sheet.origin.name}: {header!r} was read as the actuals. "
            "If it is a forecast, list the sources with --source"
        )
    return {name: at for name, at in places.items() if at != found[0]} | {"actual": found[0]}


def _with_timing(
    sheet: Sheet, places: dict[str, int], columns: Mapping[str, str], timed: bool
) -> dict[str, int]:
    """Settle which columns say when each forecast was made."""
    places = dict(places)
    vague = locate(sheet, [fields.ISSUED, _STEP], None)
    vague = {name: at for name, at in vague.items() if at not in places.values()}
    if vague and "cutoff" not in places and (timed or _repeats(sheet, places)):
        places = vague | places
    elif "issued" in vague and not places.keys() & {"cutoff", "horizon"}:
        _warn_of_early_issue(sheet, places, vague["issued"])
    if "horizon" in places and "horizon" not in columns:
        labels = sample(sheet, places["horizon"])
        blanks = sheet.column(places["horizon"]).has_nulls()
        if blanks or not all(label.removeprefix("-").isdecimal() for label in labels):
            del places["horizon"]
    if {"event", "horizon"} <= places.keys() and not places.keys() & {"cutoff", "issued"}:
        _warn_of_origins(sheet, places)
    return places


def _warn_of_early_issue(sheet: Sheet, places: Mapping[str, int], place: int) -> None:
    """Say so if a date of issue, which is not used, shows that forecasts look several events on."""
    if "event" not in places:
        return
    texts = (sheet.column(at).head(100_000).cast(pl.String) for at in (places["event"], place))
    event, issued = (x.str.head(10).str.to_date("%Y-%m-%d", strict=False) for x in texts)
    step, ahead = event.drop_nulls().unique().sort().diff().dt.total_days(), event - issued
    if (ahead.dt.total_days() > (step.max() or 1e9)).fill_null(False).all():
        warn(
            f"{sheet.origin.name}: {sheet.headers[place]!r} is more than one event before each "
            "forecast's own, but was not used. To learn only from what was known by then, "
            "give --horizon or --lag"
        )


def _warn_of_origins(sheet: Sheet, places: Mapping[str, int]) -> None:
    """Say so if even the first and last events have every horizon, as dates of issue would."""
    header = sheet.headers[places["event"]]
    if re.search("event|target", header, re.IGNORECASE):
        return
    pairs = sheet.cells.select(pl.nth(places["event"], places["horizon"])).unique()
    events, horizons = (column.n_unique() for column in pairs)
    if min(events, horizons) > 1 and pairs.height == events * horizons:
        warn(
            f"{sheet.origin.name}: {header!r} was read as the event that is forecast. If it is "
            "when the forecast was made, add a column 'target_date' with the event"
        )


def _repeats(sheet: Sheet, places: Mapping[str, int]) -> bool:
    """Whether two rows are for the same forecast."""
    names = ("event", "region", "source", "quantile", "cutoff", "horizon", "issued")
    keys = sheet.cells.select(pl.nth([places[name] for name in names if name in places]))
    return keys.width > 0 and bool(keys.is_duplicated().any())


def _require_keys(sheet: Sheet, places: Mapping[str, int], columns: Mapping[str, str]) -> None:
    """Refuse a table with no events, or with no regions unless it holds one series."""
    absent = [field for field in (EVENT, REGION) if field.name not in places]
    if not absent:
        return
    spare = spare_places(sheet, places)
    numeric = [at for at in spare if holds_numbers(sheet, at)]
    one_series = numeric == spare and "region" not in columns and not _repeats(sheet, places)
    if absent == [REGION] and one_series:
        return
    if not numeric and not places.keys() & {"forecast", "value"}:
        absent.append(fields.FORECAST)
    raise missing_columns(sheet, absent, [sheet.headers[at] for at in spare], columns)


def choose_sources(
    tables: Sequence[ForecastTable],
    actuals: InputTable | None,
    only: Sequence[str],
    excluded: Sequence[str],
) -> list[ForecastTable]:
    """Keep the sources that the user asked for, or else those that look like forecasts."""
    tables = _with_one_name(tables)
    names = list(dict.fromkeys(name for each in tables for name in each.sources()))
    keys = excluded_keys(excluded, names, "source")
    dropped = {name for name in names if label_key(name) in keys}
    if only:
        by_key = {header_key(name): name for name in names}
        kept = {by_key.get(header_key(x)) or names[choose(x, names, "source")] for x in only}
        dropped |= set(names) - kept
    tables = [each.without_sources(dropped) for each in tables]
    doubtful = {name for each in tables for name in _not_forecasts(each, actuals)}
    tables = [each.without_sources(doubtful) for each in tables]
    if names and set(names) <= dropped | doubtful:
        raise InputError(f"no source is left of {listed(names)}")
    for each in tables:
        if each.layout.unlisted and (taken := each.sources()):
            role = "the sources" if taken[1:] else "the source"
            warn(f"{each.table.name}: took {listed(taken, 20)} as {role} (see --source)")
    return tables


def _with_one_name(tables: Sequence[ForecastTable]) -> list[ForecastTable]:
    """A library's past and next forecasts come in two files, but are one source's."""
    joined = list(tables)
    for library in {each.layout.library for each in tables} - {frozenset()}:
        alike = [at for at, each in enumerate(tables) if each.layout.library == library]
        events = [label for at in alike for label in tables[at].table.coded["event"].labels]
        if len(alike) > 1 and len(set(events)) == len(events):
            name = min(tables[at].sources()[0] for at in alike)
            files = listed(tables[at].table.name for at in alike)
            warn(f"{files} have the same columns and no event in common, so are one source")
            for at in alike:
                values = [replace(column, source=name) for column in tables[at].layout.values]
                joined[at] = replace(tables[at], layout=replace(tables[at].layout, values=values))
    return joined


def _not_forecasts(forecasts: ForecastTable, actuals: InputTable | None) -> list[str]:
    """The columns taken as sources whose numbers show that they are something else."""
    table, layout = forecasts.table, forecasts.layout
    rows = sampled_rows(len(table.coded["event"].codes))
    columns = {
        column.source: table.numbers[column.name][rows]
        for column in layout.values
        if column.source is not None and column.source in layout.guessed
    }
    if not columns or not len(region := table.coded["region"].codes[rows]):
        return []
    actual = _actuals_of_rows(table, actuals, rows)
    if copies := copies_of(actual, columns):
        warn(f"{table.name}: {listed(copies)} equals the actuals, so it is not a source")
    columns = {name: values for name, values in columns.items() if name not in copies}
    if strays := out_of_scale(actual, columns, region):
        warn(
            f"{table.name}: ignored {listed(strays)}, over 3 times as large or small as a forecast "
            "would be. If that is wrong, list the sources with --source"
        )
    return copies + strays


def _actuals_of_rows(table: InputTable, actuals: InputTable | None, rows: slice) -> Floats:
    event, region = table.coded["event"], table.coded["region"]
    if actuals is None:
        return np.full(len(event.codes[rows]), np.nan)
    known = actuals.coded["event"]
    positions = match_events(known.labels, event.labels)[known.codes]
    grid = actuals_array(actuals, positions, (len(event.labels), region.labels), signed=True)
    return grid[event.codes[rows], region.codes[rows]]


def split_actuals(forecasts: ForecastTable) -> tuple[ForecastTable, InputTable | None]:
    """A table's forecasts, and its actuals: a column of them, or the rows of a source so named."""
    table, values = forecasts.table, forecasts.layout.values
    if "actual" in table.numbers:
        return forecasts, table
    names = [name for name in forecasts.sources() if fold(name) in ("actual", "actuals")]
    if "source" not in table.coded or not names or values[0].slot != POINT:
        return forecasts, None
    warn(f"{table.name}: the rows of {names[0]!r} are actuals, not a source")
    rows = table.take(np.flatnonzero(table.coded["source"].where(names.__contains__)))
    numbers = {"actual": rows.numbers[values[0].name]}
    actuals = replace(rows, numbers=numbers, columns=("event", "region", "actual"))
    return forecasts.without_sources(names), actuals
