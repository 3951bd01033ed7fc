"""Read tables of forecasts and actuals into a panel."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.core.errors import InputError
from apportion.core.text import counted
from apportion.forecasts.panel import Panel, split_points
from apportion.forecasts.read.actuals import (
    actuals_array,
    distinct_actuals,
    event_positions,
    read_actuals,
)
from apportion.forecasts.read.layouts import read_forecast_table
from apportion.forecasts.read.quantiles import KEYS, ForecastRows, merge, repaired_quantiles
from apportion.forecasts.read.regions import check_regions, excluded_keys
from apportion.forecasts.read.totals import warn_of_totals
from apportion.tables import dates, periods
from apportion.tables.events import (
    event_key,
    from_serials,
    in_time_order,
    is_date,
    require_order,
)
from apportion.tables.labels import label_key, natural_key, nearest, tidy
from apportion.tables.read import InputTable, TableSource


def read_panel(
    forecasts: TableSource | Sequence[TableSource],
    actuals: TableSource | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    exclude_regions: Iterable[str] = (),
    signed: bool = False,
) -> Panel:
    """Read forecasts, and the actuals known so far.

    Args:
        forecasts: One table or several: paths, or Polars or pandas frames. Each has event, region
            and source, with forecast [and sd] or with quantile and value; or a column a source.
        actuals: A table of event, region and actual. By default, a column of the forecasts
            called actual, if there is one.
        columns: {our name: the table's header}, for headers that are not recognised.
        exclude_regions: Regions to leave out, such as a national total.
        signed: Keep negative values, as for returns. By default they are raised to 0.

    Raises:
        InputError: Naming the file, the row and the cause. Repairs give an ``ApportionWarning``.
    """
    sources = list(forecasts) if isinstance(forecasts, list | tuple) else [forecasts]
    if not sources:
        raise InputError("no table of forecasts was given")
    names = [f"forecasts {i + 1}" for i in range(len(sources))] if sources[1:] else ["forecasts"]
    read = [read_forecast_table(s, name, columns) for s, name in zip(sources, names, strict=True)]
    tables, beside = [rows for rows, _ in read], [table for _, table in read if table]
    known: InputTable | None
    if actuals is not None:
        known = read_actuals(actuals, columns)
    elif len(beside) > 1:
        raise InputError(
            f"{beside[0].name} and {beside[1].name} both have a column of actuals; "
            "say which to use with --actuals"
        )
    else:
        known = distinct_actuals(beside[0], repeats_expected=True) if beside else None
    name = tables[0].name if len(tables) == 1 else "the set of forecast tables"
    return assemble(name, tables, known, exclude_regions=exclude_regions, signed=signed)


def find_event(panel: Panel, label: object) -> int:
    """The position of an event, given in any spelling that a file may use."""
    text = tidy(str(label))
    known = {event_key(event): place for place, event in enumerate(panel.events)}
    moments = list((dates.date_readings(text) or {}).values())
    timed = any(is_date(event) and "T" in event for event in panel.events)
    spellings = [*map(dates.iso, moments)] if timed else dates.iso_names(moments)
    spellings = spellings or periods.names([text]) or [text]
    found = sorted({known[key] for key in map(event_key, spellings) if key in known})
    if len(found) > 1:
        choices = " or ".join(panel.events[place] for place in found)
        raise InputError(f"day and month cannot be told apart: event {text!r} could be {choices}")
    if found:
        return found[0]
    near = _nearest_event(spellings[0], panel.events)
    raise InputError(
        f"there is no forecast for event {text!r}.{f' Did you mean {near!r}?' if near else ''} "
        f"The forecasts cover {counted(len(panel.events), 'event')}, "
        f"from {panel.events[0]!r} to {panel.events[-1]!r}"
    )


def _nearest_event(event: str, events: Sequence[str]) -> str | None:
    with suppress(ValueError, TypeError):
        wanted = datetime.fromisoformat(event)
        return min(events, key=lambda each: abs(datetime.fromisoformat(each) - wanted))
    return nearest(event, events)


def assemble(
    name: str,
    tables: Sequence[ForecastRows],
    actuals: InputTable | None,
    *,
    exclude_regions: Iterable[str] = (),
    signed: bool = False,
    strict: bool = True,
) -> Panel:
    """Join, repair and check. Unless ``strict``, an unmatched region is never taken as a slip."""
    tables = [forecasts for forecasts in tables if len(forecasts.values)]
    if not tables:
        raise InputError(f"{name} has no forecasts")
    given = [each.coded["event"] for each in [actuals] if each] + [b.keys["event"] for b in tables]
    if any(is_date(label) for column in given for label in column.labels[:1]):
        tables = [_with_dates(forecasts) for forecasts in tables]
    observed = actuals.coded["region"].used() if actuals else []
    excluded = excluded_keys(
        exclude_regions, [*observed, *(x for t in tables for x in t.keys["region"].labels)]
    )
    tables = [_without(forecasts, excluded) for forecasts in tables]
    if not any(len(forecasts.values) for forecasts in tables):
        raise InputError(f"{name}: every region is excluded")
    forecasts = merge(name, _with_shared_labels(tables, observed))
    events, regions, sources = (forecasts.keys[key].labels for key in KEYS)
    require_order(name, events)
    known = np.full((len(events), len(regions)), np.nan)
    if actuals:
        check_regions(forecasts, actuals, excluded, strict=strict)
        known = actuals_array(
            actuals, event_positions(actuals, events), (len(events), regions), signed=signed
        )
    event, region, source = (forecasts.keys[key].codes for key in KEYS)
    values = split_points(repaired_quantiles(forecasts, signed=signed))
    panel = Panel(events, regions, sources, event, region, source, *values, known)
    if not signed:
        warn_of_totals(regions, known, lambda: _mean_forecasts(panel))
    return panel


def _mean_forecasts(panel: Panel) -> Floats:
    """(n_events, n_regions) over the last events, NaN where there is no forecast."""
    first, width = max(len(panel.events) - 20, 0), len(panel.regions)
    rows, size = slice(panel.rows(first).start, None), (len(panel.events) - first) * width
    cells = (panel.event_index[rows] - first).astype(np.intp) * width + panel.region_index[rows]
    sums, counts = np.bincount(cells, panel.centres[rows], size), np.bincount(cells, minlength=size)
    return divide(sums, counts, np.nan).reshape(-1, width)


def _with_dates(forecasts: ForecastRows) -> ForecastRows:
    """Beside a table of dates, a spreadsheet's day numbers are dates too."""
    column = forecasts.keys["event"]
    days = from_serials(column.labels)
    return (
        replace(forecasts, keys={**forecasts.keys, "event": column.renamed(days, days)})
        if days
        else forecasts
    )


def _without(forecasts: ForecastRows, excluded: set[str]) -> ForecastRows:
    if not excluded:
        return forecasts
    keep = forecasts.keys["region"].where(lambda label: label_key(label) not in excluded)
    return forecasts if keep.all() else forecasts.take(np.flatnonzero(keep))


def _with_shared_labels(tables: Sequence[ForecastRows], observed: list[str]) -> list[ForecastRows]:
    """Give every table the same labels, in an order that no file's order can change."""
    keys = [dict(forecasts.keys) for forecasts in tables]
    for name in KEYS:
        used = {label for forecasts in tables for label in forecasts.keys[name].used()}
        key: Callable[[str], str] = event_key if name == "event" else label_key
        codes = [x for x in observed if x.isdecimal()] if name == "region" else []
        best = {key(label): label for label in sorted([*used, *codes], key=_preference)}
        spelling = {label: best[key(label)] for label in used}
        labels = set(spelling.values())
        order = in_time_order(labels) if name == "event" else sorted(labels, key=natural_key)
        for each in keys:
            each[name] = each[name].renamed([spelling.get(x) for x in each[name].labels], order)
    joined = [replace(forecasts, keys=each) for forecasts, each in zip(tables, keys, strict=True)]
    _check_alike([forecasts for forecasts in joined if len(forecasts.values)])
    return joined


def _preference(label: str) -> tuple[bool, int, bool, str]:
    """Of two spellings, the one with its leading zeros wins, then the one in mixed case."""
    return label.isdecimal(), len(label), not (label.islower() or label.isupper()), label


def _check_alike(tables: Sequence[ForecastRows]) -> None:
    firsts = {is_date(event_key(forecasts.keys["event"][0])): forecasts for forecasts in tables}
    if len(firsts) > 1:
        dated, other = firsts[True], firsts[False]
        raise InputError(
            f"{other.row_place(0)}: the event {other.keys['event'][0]!r} is not a date, "
            f"as the events of {dated.name} are"
        )
