"""From whatever a user gives, tables, a history or a hub, to what the engine takes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from apportion.core.errors import InputError
from apportion.core.text import choose, counted
from apportion.forecasts.ahead import Evidence
from apportion.forecasts.builtin.sources import SOURCES
from apportion.forecasts.from_history import history_panel, joined
from apportion.forecasts.given import GivenForecasts
from apportion.forecasts.history import DemandHistory
from apportion.forecasts.panel import Panel
from apportion.forecasts.sources import HistorySources
from apportion.inputs.doubts import warn_of_doubtful_demand
from apportion.inputs.drivers import with_drivers
from apportion.inputs.forecasts.fields import ONLY_REGION
from apportion.inputs.forecasts.read import open_tables
from apportion.inputs.history import on_calendar, read_history
from apportion.inputs.settings import Reading
from apportion.inputs.trust import make_method
from apportion.tables.calendar import Calendar
from apportion.tables.events import event_key
from apportion.tables.labels import fold
from apportion.tables.read import TableSource

Forecasts = TableSource | Sequence[TableSource]
"""A table, a list of tables, or a hubverse folder."""

_MOST_AHEAD = 1000


def load_panel(
    forecasts: Forecasts | None, actuals: TableSource | None, reading: Reading
) -> tuple[Panel, dict[str, str]]:
    """The panel that a user's files describe, and its regions' longer names."""
    forecasts = [] if forecasts is None else forecasts
    given = list(forecasts) if isinstance(forecasts, list | tuple) else [forecasts]
    folders = [Path(each) for each in given if isinstance(each, str | Path) and Path(each).is_dir()]
    names: dict[str, str] = {}
    if folders and len(given) > 1:
        raise InputError(f"{folders[0]} is a folder; give one hub folder, or else files")
    if folders:
        panel, names = _from_hub(folders[0], actuals, reading)
    elif reading.target is not None:
        raise InputError("a target is chosen from a hub folder, and none was given")
    elif given:
        panel = _from_tables(given, actuals, reading)
    else:
        panel = _from_history(actuals, reading)
    baselines = [panel.sources[choose(name, panel.sources, "source")] for name in reading.baseline]
    return replace(panel, held_out=tuple(dict.fromkeys([*panel.held_out, *baselines]))), names


def load_evidence(
    history: DemandHistory, forecasts: Forecasts | None, reading: Reading, trust: Any, reach: int
) -> Evidence:
    """A history with a user's forecasts of up to ``reach`` coming events, models and trust."""
    given = GivenForecasts()
    if forecasts is not None:
        tables = open_tables(
            forecasts, None, _for_tables(replace(reading, in_stock=None)), timed=True
        )
        panels = {
            lag: _of_only_item(tables.panel(h)[0], history) for lag, h in tables.horizons().items()
        }
        given = GivenForecasts.of(panels, history, reach)
    if taken := set(given.sources) & {*SOURCES, *reading.models}:
        raise InputError(f"the source {min(taken)!r} has the name of another source; rename it")
    warn_of_doubtful_demand(history, given.covers(len(history.events), len(history.regions)))
    evidence = Evidence(history, given, reading.models)
    method = make_method(history.regions, evidence.sources, {"trust": trust}, reading)
    return replace(
        evidence, unused=_left_out(evidence.sources, given.sources, reading), method=method
    )


def _of_only_item(panel: Panel, history: DemandHistory) -> Panel:
    """Forecasts with no column of regions are about the history's one item."""
    if panel.regions != (ONLY_REGION,) or ONLY_REGION in history.regions:
        return panel
    if len(history.regions) > 1:
        raise InputError(
            "the forecasts have no column 'region', and the history has "
            f"{counted(len(history.regions), 'region')}. Add one, or name it with "
            "--column region=HEADER"
        )
    return replace(panel, regions=history.regions)


def _for_tables(reading: Reading) -> Reading:
    """The same, without the names of sources that are made from the history."""
    made = set(map(fold, [*SOURCES, *reading.models]))
    return replace(
        reading,
        sources=[name for name in reading.sources if fold(name) not in made],
        exclude_sources=[name for name in reading.exclude_sources if fold(name) not in made],
    )


def _left_out(sources: Sequence[str], read: Sequence[str], reading: Reading) -> tuple[str, ...]:
    """The sources that the user did not list, or asked to leave out.

    The tables' reader has already chosen among those that it ``read``.
    """
    own = _for_tables(reading) if read else Reading()

    def named(names: Sequence[str], done: Sequence[str]) -> set[str]:
        return {sources[choose(name, sources, "source")] for name in names if name not in done}

    wanted = named(reading.sources, own.sources) | set(read if own.sources else ())
    if reading.built_in and wanted.isdisjoint(SOURCES):
        wanted = wanted and wanted | set(SOURCES)
    if not (kept := (wanted or set(sources)) - named(reading.exclude_sources, own.exclude_sources)):
        raise InputError("every source is left out")
    return tuple(name for name in sources if name not in kept)


def _from_hub(
    folder: Path, actuals: TableSource | None, reading: Reading
) -> tuple[Panel, dict[str, str]]:
    from apportion.inputs.hubverse.read import hub_region_names, read_hub

    tables_only = {
        "--source": reading.sources,
        "--built-in": reading.built_in,
        "--missing-zero": reading.missing_zero,
        "--in-stock": reading.in_stock is not None,
        "--interval": reading.interval is not None,
        "a model": reading.models,
        "a driver": reading.driven,
    }
    for flag, given in tables_only.items():
        if given:
            raise InputError(f"{flag} is for tables, and {folder} is a hub folder")
    panel = read_hub(
        folder,
        target=reading.target,
        horizon=reading.horizon,
        exclude_regions=reading.exclude_regions,
        actuals=actuals,
        columns=reading.columns,
        fuse_ensembles=reading.fuse_ensembles,
        exclude_sources=reading.exclude_sources,
        strict=reading.strict,
        signed=reading.signed,
        learn_revised=reading.learn_revised,
    )
    return panel, hub_region_names(folder)


def _made_panel(history: DemandHistory, lag: int, reading: Reading, built_in: bool) -> Panel:
    made = HistorySources.of(history, [lag], reading.models, built_in)
    following = Calendar(history.events).following(1)[0]
    return history_panel(made, lag, following, len(history.events) * reading.latest_only)


def _from_history(actuals: TableSource | None, reading: Reading) -> Panel:
    if actuals is None:
        raise InputError("give forecasts, or --actuals alone to plan from history")
    if reading.horizon not in (None, 1):
        raise InputError("a plan from history alone is for the next event, so its horizon is 1")
    history = read_history(actuals, reading)
    history = with_drivers(history, actuals, reading, 1, 1)
    if reading.latest_only:
        warn_of_doubtful_demand(history, np.zeros(len(history.regions), dtype=bool))
    panel = _made_panel(history, reading.lag or 1, reading, True)
    return replace(panel, held_out=_left_out(panel.sources, (), reading))


def _from_tables(
    forecasts: Sequence[TableSource], actuals: TableSource | None, reading: Reading
) -> Panel:
    reading = replace(reading, built_in=reading.built_in or reading.driven)
    adding = reading.built_in or bool(reading.models)
    tables = open_tables(forecasts, actuals, _for_tables(reading) if adding else reading)
    own, lag = tables.panel(reading.horizon)
    if not adding:
        return own
    if tables.actuals is None:
        raise InputError(
            "built-in sources and models are made from actuals; give some with --actuals"
        )
    history = _up_to(on_calendar(tables.actuals, own.regions, reading), own.events[-1])
    history = with_drivers(history, forecasts[0] if actuals is None else actuals, reading, 1, 1)
    panel = joined(own, _made_panel(history, reading.lag or lag, reading, reading.built_in), lag)
    return replace(panel, held_out=_left_out(panel.sources, own.sources, reading))


def _up_to(history: DemandHistory, event: str) -> DemandHistory:
    """The history with unknown events added, up to just before one that is still to come."""
    following = Calendar(history.events).following(_MOST_AHEAD)
    keys = [event_key(each) for each in following]
    if event_key(event) not in keys:
        return history
    count = keys.index(event_key(event))
    rows, in_stock = ((0, count), (0, 0)), history.in_stock
    return DemandHistory(
        history.events + following[:count],
        history.regions,
        np.pad(history.actuals, rows, constant_values=np.nan),
        None if in_stock is None else np.pad(in_stock, rows, constant_values=True),
    )
