"""From whatever a user gives, tables or a hub, to a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from apportion.core.errors import InputError
from apportion.core.options import as_labels
from apportion.core.text import choose
from apportion.forecasts.history import read_history
from apportion.forecasts.panel import Panel
from apportion.forecasts.read.panel import read_panel
from apportion.tables.calendar import Calendar
from apportion.tables.read import TableSource

Forecasts = TableSource | Sequence[TableSource]
"""A table, a list of tables, or a hubverse folder."""


def load_panel(
    forecasts: Forecasts | None, actuals: TableSource | None, options: Mapping[str, Any]
) -> tuple[Panel, dict[str, str]]:
    """The panel that a user's files and keywords describe, and its regions' longer names."""
    forecasts = [] if forecasts is None else forecasts
    tables = list(forecasts) if isinstance(forecasts, list | tuple) else [forecasts]
    folders = [Path(t) for t in tables if isinstance(t, str | Path) and Path(t).is_dir()]
    common: dict[str, Any] = {
        "columns": options.get("columns"),
        "exclude_regions": as_labels(options.get("exclude_regions")),
    }
    target, horizon, names = options.get("target"), options.get("horizon"), {}
    if folders and len(tables) > 1:
        raise InputError(f"{folders[0]} is a folder; give one hub folder, or else files")
    if folders:
        from apportion.forecasts.hubverse.read import hub_region_names, read_hub

        common["fuse_ensembles"] = options["fuse_ensembles"]
        common["exclude_sources"] = as_labels(options.get("exclude_sources"))
        common |= {"strict": bool(options.get("strict")), "signed": (options.get("lower") or 0) < 0}
        panel = read_hub(folders[0], target=target, horizon=horizon, actuals=actuals, **common)
        names = hub_region_names(folders[0])
    elif target is not None or horizon is not None:
        raise InputError("a target and a horizon are chosen from a hub folder, and none was given")
    elif not tables:
        if actuals is None:
            raise InputError("give forecasts, or --actuals alone to plan from history")
        from apportion.forecasts.builtin.panel import builtin_panel

        history = read_history(actuals, options)
        following = Calendar(history.events).following(1)[0]
        panel = builtin_panel(history, options.get("lag") or 1, following)
    else:
        panel = read_panel(forecasts, actuals, signed=(options.get("lower") or 0) < 0, **common)
    held = list(panel.held_out)
    for name in as_labels(options.get("baseline")):
        held.append(panel.sources[choose(name, panel.sources, "source")])
    return replace(panel, held_out=tuple(dict.fromkeys(held))), names
