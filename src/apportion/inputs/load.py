"""From whatever a user gives, tables, a history or a hub, to a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from apportion.core.errors import InputError
from apportion.core.options import as_labels
from apportion.core.text import choose
from apportion.forecasts.history import DemandHistory
from apportion.forecasts.panel import Panel
from apportion.inputs.forecasts.read import Tables, open_tables
from apportion.inputs.history import on_calendar, read_history
from apportion.inputs.hubverse.options import HubOptions
from apportion.tables.calendar import Calendar
from apportion.tables.events import event_key
from apportion.tables.labels import fold
from apportion.tables.read import TableSource

Forecasts = TableSource | Sequence[TableSource]
"""A table, a list of tables, or a hubverse folder."""

_TABLES_ONLY = {
    "sources": "--source",
    "built_in": "--built-in",
    "missing_zero": "--missing-zero",
    "in_stock": "--in-stock",
    "interval": "--interval",
}
_MOST_AHEAD = 1000


def load_panel(
    forecasts: Forecasts | None, actuals: TableSource | None, options: Mapping[str, Any]
) -> tuple[Panel, dict[str, str]]:
    """The panel that a user's files and keywords describe, and its regions' longer names."""
    forecasts = [] if forecasts is None else forecasts
    given = list(forecasts) if isinstance(forecasts, list | tuple) else [forecasts]
    folders = [Path(each) for each in given if isinstance(each, str | Path) and Path(each).is_dir()]
    names: dict[str, str] = {}
    if folders and len(given) > 1:
        raise InputError(f"{folders[0]} is a folder; give one hub folder, or else files")
    if folders:
        panel, names = _from_hub(folders[0], actuals, options)
    elif options.get("target") is not None:
        raise InputError("a target is chosen from a hub folder, and none was given")
    elif given:
        tables = _open(given, actuals, options)
        panel = _from_tables(tables, options.get("horizon"), options)
    else:
        panel = _from_history(actuals, options)
    return _with_baselines(panel, options), names


def load_horizons(
    forecasts: Forecasts, actuals: TableSource | None, options: Mapping[str, Any]
) -> dict[int, Panel]:
    """A panel for each horizon of a user's tables, where 1 is the event after the cutoff.

    Tables with no cutoff or horizon give the one panel, under 1.
    """
    tables = _open(forecasts, actuals, options, timed=True)
    return {
        lag: _with_baselines(_from_tables(tables, horizon, options), options)
        for lag, horizon in tables.horizons().items()
    }


def _open(
    forecasts: Forecasts,
    actuals: TableSource | None,
    options: Mapping[str, Any],
    *,
    timed: bool = False,
) -> Tables:
    """Open the tables, whose reader need not hear of the built-in sources."""
    if options.get("built_in"):
        own = {key: _split_built_in(options, key)[1] for key in ("sources", "exclude_sources")}
        options = {**options, **own}
    return open_tables(forecasts, actuals, options, signed=_is_signed(options), timed=timed)


def _split_built_in(options: Mapping[str, Any], keyword: str) -> tuple[set[str], list[str]]:
    """The built-in sources that an option names, and its other names."""
    from apportion.forecasts.builtin.sources import SOURCES

    names = as_labels(options.get(keyword))
    return set(map(fold, names)) & set(SOURCES), [x for x in names if fold(x) not in SOURCES]


def _is_signed(options: Mapping[str, Any]) -> bool:
    return bool((options.get("lower") or 0) < 0)


def _with_baselines(panel: Panel, options: Mapping[str, Any]) -> Panel:
    held = list(panel.held_out)
    for name in as_labels(options.get("baseline")):
        held.append(panel.sources[choose(name, panel.sources, "source")])
    return replace(panel, held_out=tuple(dict.fromkeys(held)))


def _from_hub(
    folder: Path, actuals: TableSource | None, options: Mapping[str, Any]
) -> tuple[Panel, dict[str, str]]:
    from apportion.inputs.hubverse.read import hub_region_names, read_hub

    for keyword, flag in _TABLES_ONLY.items():
        if (value := options.get(keyword)) is not None and value is not False:
            raise InputError(f"{flag} is for tables, and {folder} is a hub folder")
    panel = read_hub(
        folder,
        horizon=options.get("horizon"),
        exclude_regions=as_labels(options.get("exclude_regions")),
        actuals=actuals,
        columns=options.get("columns"),
        exclude_sources=as_labels(options.get("exclude_sources")),
        signed=_is_signed(options),
        **{name: options[name] for name in HubOptions.__annotations__ if name in options},
    )
    return panel, hub_region_names(folder)


def _from_history(actuals: TableSource | None, options: Mapping[str, Any]) -> Panel:
    from apportion.forecasts.builtin.panel import builtin_panel

    if actuals is None:
        raise InputError("give forecasts, or --actuals alone to plan from history")
    if options.get("horizon") not in (None, 1):
        raise InputError("a plan from history alone is for the next event, so its horizon is 1")
    history = read_history(actuals, options)
    following = Calendar(history.events).following(1)[0]
    return _with_chosen(builtin_panel(history, options.get("lag") or 1, following), options)


def _with_chosen(panel: Panel, options: Mapping[str, Any]) -> Panel:
    """Hold out the built-in sources that the user did not list, or asked to leave out."""

    def named(keyword: str) -> set[str]:
        names = as_labels(options.get(keyword))
        return {panel.sources[choose(name, panel.sources, "source")] for name in names}

    return _keeping(panel, named("sources") or set(panel.sources), named("exclude_sources"))


def _keeping(panel: Panel, wanted: set[str], excluded: set[str]) -> Panel:
    if not (kept := wanted - excluded):
        raise InputError("every source is left out")
    return replace(panel, held_out=tuple(name for name in panel.sources if name not in kept))


def _from_tables(tables: Tables, horizon: int | None, options: Mapping[str, Any]) -> Panel:
    panel, lag = tables.panel(horizon)
    if not options.get("built_in"):
        return panel
    from apportion.forecasts.builtin.panel import with_builtin

    if tables.actuals is None:
        raise InputError("the built-in sources are made from actuals; give some with --actuals")
    history = _up_to(on_calendar(tables.actuals, panel.regions, options), panel.events[-1])
    panel = with_builtin(panel, history, options.get("lag") or lag)
    chosen, own = _split_built_in(options, "sources")
    kept = set(panel.sources) - set(panel.built_in) if own or not chosen else set()
    return _keeping(
        panel,
        kept | (chosen or set(panel.built_in)),
        _split_built_in(options, "exclude_sources")[0],
    )


def _up_to(history: DemandHistory, event: str) -> DemandHistory:
    """The history with unknown events added, as far as one that is still to come."""
    following = Calendar(history.events).following(_MOST_AHEAD)
    keys = [event_key(each) for each in following]
    if event_key(event) not in keys:
        return history
    count = keys.index(event_key(event)) + 1
    rows, in_stock = ((0, count), (0, 0)), history.in_stock
    return DemandHistory(
        history.events + following[:count],
        history.regions,
        np.pad(history.actuals, rows, constant_values=np.nan),
        None if in_stock is None else np.pad(in_stock, rows, constant_values=True),
    )
