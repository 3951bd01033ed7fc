"""Read tables of forecasts and actuals into a panel."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from apportion.core.arrays import Ints
from apportion.core.errors import InputError
from apportion.core.text import counted
from apportion.forecasts.panel import Panel
from apportion.inputs.actuals import join_actuals, read_actuals, read_in_stock, stock_array
from apportion.inputs.forecasts.assemble import assemble
from apportion.inputs.forecasts.fields import ONLY_REGION
from apportion.inputs.forecasts.horizons import (
    ForecastTiming,
    find_timing,
    first_usable,
    horizon_for,
    rows_at_horizon,
)
from apportion.inputs.forecasts.layouts import TableChoices, as_share
from apportion.inputs.forecasts.stack import stack
from apportion.inputs.forecasts.table import (
    ForecastTable,
    choose_sources,
    open_forecasts,
    split_actuals,
)
from apportion.inputs.settings import Reading
from apportion.tables import dates, periods
from apportion.tables.events import is_date, match_events
from apportion.tables.labels import nearest, tidy
from apportion.tables.read import InputTable, TableSource


def read_panel(
    forecasts: TableSource | Sequence[TableSource],
    actuals: TableSource | None = None,
    **settings: Any,
) -> Panel:
    """Read forecasts, and the actuals known so far.

    Args:
        forecasts: One table or several: paths, or Polars or pandas frames. Each has event, region
            and source, with forecast [and sd] or with quantile and value; or a column a source.
        actuals: A table of event, region and actual. By default, a column of the forecasts
            called actual, if there is one.
        settings: Any fields of ``Reading``.

    Raises:
        InputError: Naming the file, the row and the cause. Repairs give an ``ApportionWarning``.
    """
    reading = Reading(**settings)
    return open_tables(forecasts, actuals, reading).panel(reading.horizon)[0]


@dataclass(frozen=True, eq=False)
class Tables:
    """A user's tables of forecasts and actuals, from which a panel is made at any horizon."""

    forecasts: list[ForecastTable]
    actuals: InputTable | None
    stock: InputTable | None
    timing: ForecastTiming | None
    reading: Reading

    def horizons(self) -> dict[int, int | None]:
        """{lag: the horizon that has it}, counting the event after the last known as 1."""
        found: dict[int, int | None] = {}
        timing = self.timing
        for horizons, lags in zip(timing.horizons, timing.lags, strict=True) if timing else ():
            if horizons is not None and lags is not None:
                values, firsts = np.unique(lags, return_index=True)
                found |= dict(zip(values.tolist(), horizons[firsts].tolist(), strict=True))
        return {lag: found[lag] for lag in sorted(found) if lag > 0} or {1: None}

    def panel(self, horizon: int | None) -> tuple[Panel, int]:
        """The panel at one horizon, and the lag of its last event."""
        tables, reading = self.forecasts, self.reading
        name = tables[0].table.name if len(tables) == 1 else "the set of forecast tables"
        lags: Ints | None = None
        if self.timing:
            if horizon is None and reading.event is not None:
                event = find_event(self.timing.calendar.events, reading.event)
                horizon = horizon_for(tables, self.timing, event)
            tables, lags = rows_at_horizon(tables, self.timing, horizon)
        elif horizon is not None:
            raise InputError(
                f"a horizon is chosen from a hub folder, or by a column 'cutoff' or 'horizon', "
                f"and {name} has neither"
            )
        panel = assemble(
            name,
            [rows for each in tables for rows in stack(each.table, each.layout.values)],
            self.actuals,
            exclude_regions=reading.exclude_regions,
            signed=reading.signed,
            missing_zero=reading.missing_zero,
        )
        panel = replace(panel, in_stock=stock_array(self.stock, panel.events, panel.regions))
        if self.timing is None or lags is None:
            return panel, 1
        usable = first_usable(panel.events, self.timing.calendar, lags)
        if (usable > np.arange(len(usable)) + 1).any():
            cells = np.broadcast_to(usable[:, None], panel.actuals.shape)
            panel = replace(panel, usable_from=cells)
        return panel, int(lags.max())


def open_tables(
    forecasts: TableSource | Sequence[TableSource],
    actuals: TableSource | None,
    reading: Reading,
    *,
    timed: bool = False,
) -> Tables:
    """Read and clean the tables, and settle their sources.

    With ``timed``, look for horizons even if none is asked for.
    """
    given = list(forecasts) if isinstance(forecasts, list | tuple) else [forecasts]
    if not given:
        raise InputError("no table of forecasts was given")
    columns, only = (
        reading.columns,
        [*reading.sources, *reading.baseline] if reading.sources else [],
    )
    width, zero = reading.interval, reading.missing_zero
    choices = TableChoices(columns, only, None if width is None else as_share(width))
    names = [f"forecasts {i + 1}" for i in range(len(given))] if given[1:] else ["forecasts"]
    known_apart, timed = actuals is not None, timed or reading.horizon is not None
    opened = [
        split_actuals(open_forecasts(each, name, choices, has_actuals=known_apart, timed=timed))
        for each, name in zip(given, names, strict=True)
    ]
    if actuals is None:
        known = join_actuals([table for _, table in opened if table])
    else:
        known = read_actuals(actuals, columns, missing_zero=zero)
    tables, known = _with_one_region([each for each, _ in opened], known)
    tables = choose_sources(tables, known, only, reading.exclude_sources)
    apart = reading.in_stock
    stock = known if apart is None else read_in_stock(apart, columns)
    return Tables(tables, known, stock, find_timing(tables), reading)


def _with_one_region(
    tables: list[ForecastTable], actuals: InputTable | None
) -> tuple[list[ForecastTable], InputTable | None]:
    """A table with no column of regions is about the one region that the others name."""
    every = [each.table for each in tables] + ([actuals] if actuals else [])
    unnamed = [table for table in every if table.coded["region"].labels == (ONLY_REGION,)]
    named = {x for table in every if table not in unnamed for x in table.coded["region"].labels}
    if not unnamed or not named:
        return tables, actuals
    if len(named) > 1:
        raise InputError(
            f"{unnamed[0].name} has no column 'region', and the other tables have "
            f"{counted(len(named), 'region')}. Add one, or name it with --column region=HEADER"
        )

    def renamed(table: InputTable) -> InputTable:
        region = replace(table.coded["region"], labels=tuple(named))
        return replace(table, coded={**table.coded, "region": region})

    return [replace(t, table=renamed(t.table)) for t in tables], actuals and renamed(actuals)


def find_event(events: Sequence[str], label: object) -> int:
    """The position of an event, given in any spelling that a file may use."""
    text = tidy(str(label))
    moments = list((dates.date_readings(text) or {}).values())
    timed = any(is_date(event) and "T" in event for event in events)
    spellings = [*map(dates.iso, moments)] if timed else dates.iso_names(moments)
    spellings = spellings or [text, *(periods.names([text]) or ())]
    found = sorted(set(match_events(spellings, events).tolist()) - {-1})
    if len(found) > 1:
        choices = " or ".join(events[place] for place in found)
        raise InputError(f"day and month cannot be told apart: event {text!r} could be {choices}")
    if found:
        return found[0]
    near = _nearest_event(spellings[-1], events)
    raise InputError(
        f"there is no forecast for event {text!r}.{f' Did you mean {near!r}?' if near else ''} "
        f"The forecasts cover {counted(len(events), 'event')}, "
        f"from {events[0]!r} to {events[-1]!r}"
    )


def _nearest_event(event: str, events: Sequence[str]) -> str | None:
    with suppress(ValueError, TypeError):
        wanted = datetime.fromisoformat(event)
        return min(events, key=lambda each: abs(datetime.fromisoformat(each) - wanted))
    return nearest(event, events)
