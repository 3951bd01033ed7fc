"""A hub's model outputs: choose one target and horizon, and read that part of every file."""

import re
from calendar import monthrange
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from apportion.core.arrays import Bools, Ints
from apportion.core.errors import InputError
from apportion.core.progress import track
from apportion.core.text import choose
from apportion.forecasts.hubverse.config import HubConfig, tables_in
from apportion.forecasts.levels import LEVELS
from apportion.forecasts.read.layouts import REGION, quantile_slots
from apportion.forecasts.read.quantiles import KEYS, POINT, ForecastRows, gather
from apportion.tables.events import clean_events, is_date
from apportion.tables.headers import Field, header_key, locate, wanted_headers
from apportion.tables.labels import MISSING, Coded, clean_labels, fold, natural_key, tidy
from apportion.tables.open import open_sheet
from apportion.tables.read import InputTable, clean_table
from apportion.tables.sheet import Sheet

# In order of preference, where a model gives more than one for the same forecast.
_OUTPUT_TYPES = ("quantile", "sample", "median", "point", "mean")
_EVENT = Field("event", "event", required=False)
_ROUND = Field("round", "event", False, ("reference_date", "origin_date", "forecast_date"))
_VALUE = Field("value", "number", blank=True)
TARGET = Field("target", "label", False, ("target_variable", "outcome_measure"))
_FIELDS = (
    _ROUND,
    _EVENT,
    REGION,
    TARGET,
    Field("horizon", "label", required=False),
    Field("output_type", "label", synonyms=("type",)),
    Field("output_type_id", "label", False, ("quantile", "type_id")),
    _VALUE,
)
_KNOWN = {key for each in _FIELDS for key in each.spellings()}


@dataclass(frozen=True)
class ModelTask:
    """What is forecast: a target, the values of other tasks such as an age group, and a horizon."""

    target: str
    others: tuple[tuple[str, str], ...]
    horizon: str

    @property
    def label(self) -> str:
        """What ``--target`` calls it."""
        return ", ".join([self.target or "value", *(f"{k}={v}" for k, v in self.others)])


@dataclass
class ModelOutputs:
    """The chosen task's forecasts, the date of each event's round, and every target seen."""

    task: ModelTask
    tables: list[ForecastRows] = field(default_factory=list)
    rounds: dict[str, date] = field(default_factory=dict)
    targets: set[str] = field(default_factory=set)


def read_outputs(
    hub: HubConfig, target: str | None, horizon: int | None, columns: Mapping[str, str] | None
) -> ModelOutputs:
    """Read every model's files; refuse, listing the choices, unless one task fits the request."""
    files = [path for path in tables_in(hub.outputs) if path.parent != hub.outputs]
    seen: set[ModelTask] = set()
    chosen: dict[tuple[str, str], ModelOutputs] = {}
    for path in track(files, description="Reading the hub"):
        sheet = open_sheet(path, "", wanted_headers(_FIELDS, columns))
        places = locate(sheet, _FIELDS, columns)
        for task, rows in _tasks(sheet, places, hub):
            seen.add(task)
            if _is_target(task, target) and _is_horizon(task, horizon):
                outputs = chosen.setdefault((fold(task.label), task.horizon), ModelOutputs(task))
                if len(chosen) == 1:
                    _read_task(sheet.filter(rows), places, path, hub, outputs)
    if len(chosen) != 1:
        raise _choices(hub, seen, target, horizon)
    return replace(chosen.popitem()[1], targets={fold(task.target) for task in seen})


def _is_target(task: ModelTask, target: str | None) -> bool:
    return target is None or fold(tidy(target)) in (fold(task.target), fold(task.label))


def _is_horizon(task: ModelTask, horizon: int | None) -> bool:
    return horizon is None or task.horizon == str(horizon)


def _choices(
    hub: HubConfig, seen: set[ModelTask], target: str | None, horizon: int | None
) -> InputError:
    if not seen:
        return InputError(f"{hub.outputs} has no quantile, sample, median or mean forecasts")
    tasks = [task for task in seen if _is_target(task, target)]
    if not tasks:
        labels = sorted({task.label for task in seen})
        choose(str(target), labels, "target with quantile, sample, median or mean forecasts called")
    labels = sorted({task.label for task in tasks}, key=natural_key)
    offered = [
        f"{label!r} ({_horizons([t for t in tasks if t.label == label])})" for label in labels
    ]
    if len(labels) > 1:
        more = f"; and {len(offered) - 30} more" if len(offered) > 30 else ""
        return InputError(
            f"{hub.root} has several targets; choose one with --target and --horizon: "
            f"{'; '.join(offered[:30])}{more}"
        )
    problem = "several horizons" if horizon is None else f"no horizon {horizon} for this target"
    return InputError(f"{hub.root} has {problem}; choose one with --horizon: {offered[0]}")


def _horizons(tasks: list[ModelTask]) -> str:
    steps = sorted({int(task.horizon) for task in tasks if task.horizon})
    return f"horizons {', '.join(map(str, steps))}" if steps else "no horizon"


def other_tasks(sheet: Sheet, hub: HubConfig, taken: Mapping[str, int]) -> dict[str, int]:
    """The places of task columns that we have no name for, such as age_group."""
    keys = {header_key(name): name for name in hub.task_ids if header_key(name) not in _KNOWN}
    return {
        keys[header_key(header)]: place
        for place, header in enumerate(sheet.headers)
        if header_key(header) in keys and place not in taken.values() and "date" not in header
    }


def _labels(sheet: Sheet, place: int | None) -> Coded:
    if place is None:
        return Coded(np.full(sheet.cells.height, -1), ())
    return clean_labels(sheet.column(place), MISSING)


def _tasks(
    sheet: Sheet, places: Mapping[str, int], hub: HubConfig
) -> Iterator[tuple[ModelTask, Bools]]:
    """Each task that the file forecasts in a form that we can use, and its rows."""
    usable = _labels(sheet, places["output_type"]).among(_OUTPUT_TYPES)
    others = {k: _labels(sheet, at) for k, at in sorted(other_tasks(sheet, hub, places).items())}
    targets, horizons = _labels(sheet, places.get("target")), _labels(sheet, places.get("horizon"))
    combined = np.zeros(sheet.cells.height, dtype=np.intp)
    for column in (targets, horizons, *others.values()):
        combined = combined * (len(column.labels) + 1) + column.codes + 1
    for value in np.unique(combined[usable]):
        rows = usable & (combined == value)
        first = int(rows.argmax())
        step = re.fullmatch(r"([+-]?[0-9]{1,4})(?:[.,]0+)?|", horizons[first])
        if step is None:
            raise sheet.origin.error(
                first, f"the horizon {horizons[first]!r} is not a whole number"
            )
        given = tuple((name, column[first]) for name, column in others.items() if column[first])
        yield ModelTask(targets[first], given, str(int(step[1])) if step[1] else ""), rows


def _read_task(
    sheet: Sheet, places: Mapping[str, int], path: Path, hub: HubConfig, outputs: ModelOutputs
) -> None:
    model = path.relative_to(hub.outputs).parts[0].removeprefix("model_id=")
    rounds = _rounds(sheet, places, path)
    events = _events(sheet, places, rounds, hub, outputs.task)
    for event, start in set(zip(events.codes.tolist(), rounds.codes.tolist(), strict=True)):
        label, day = events.labels[event], date.fromisoformat(rounds.labels[start][:10])
        outputs.rounds[label] = min(day, outputs.rounds.get(label, day))
    table = clean_table(sheet, [REGION, _VALUE], places)
    source = Coded(np.zeros_like(events.codes), (model,))
    table = replace(table, coded={"event": events, **table.coded, "source": source})
    kinds = _labels(sheet, places["output_type"])
    cells = _cells(table)
    waiting = ~np.isnan(table.numbers["value"])
    for kind in _OUTPUT_TYPES:
        rows = waiting & kinds.among({kind})
        if rows.any():
            part = table.take(np.flatnonzero(rows))
            outputs.tables.append(_forecast_rows(kind, part, sheet.filter(rows), places))
            waiting &= ~np.isin(cells, cells[rows])


def _cells(table: InputTable) -> Ints:
    """For each row, a number that stands for its event and region."""
    regions = table.coded["region"]
    return table.coded["event"].codes * len(regions.labels) + regions.codes


def _dates(sheet: Sheet, place: int) -> Coded:
    column = clean_events(sheet.column(place), sheet.origin)
    if (bad := ~column.where(is_date)).any():
        raise sheet.origin.error(int(bad.argmax()), f"{sheet.headers[place]} is not a date")
    return column


def _rounds(sheet: Sheet, places: Mapping[str, int], path: Path) -> Coded:
    if "round" in places:
        return _dates(sheet, places["round"])
    named = clean_events(pl.Series([path.name[:10]]), sheet.origin)
    if not is_date(named[0]):
        raise InputError(f"{path} has no reference_date or origin_date, and no date in its name")
    return named.take(np.zeros(sheet.cells.height, dtype=np.intp))


def _events(
    sheet: Sheet, places: Mapping[str, int], rounds: Coded, hub: HubConfig, task: ModelTask
) -> Coded:
    """The date that each row forecasts: as given, or else its round's date plus the horizon."""
    if "event" in places and _labels(sheet, places["event"]).labels:
        return _dates(sheet, places["event"])
    if not task.horizon:
        raise InputError(
            f"the target {task.label!r} has no date or horizon, so it cannot be planned event by "
            "event; choose another with --target"
        )
    unit = hub.time_unit(fold(task.target))
    if unit not in ("day", "week", "month"):
        raise InputError(
            f"{sheet.origin.name} has no target_end_date, and hub-config/tasks.json gives no "
            f"time_unit for {task.label!r}"
        )
    try:
        days = [_later(date.fromisoformat(x[:10]), int(task.horizon), unit) for x in rounds.labels]
    except (OverflowError, ValueError):
        raise sheet.origin.error(0, f"horizon {task.horizon} leads to no date") from None
    return rounds.renamed(days, sorted(set(days)))


def _later(day: date, steps: int, unit: str) -> str:
    if unit != "month":
        return str(day + timedelta(days=steps * (7 if unit == "week" else 1)))
    year, month = divmod(day.year * 12 + day.month - 1 + steps, 12)
    at_end = (day + timedelta(days=1)).day == 1
    last = monthrange(year, month + 1)[1]
    return str(date(year, month + 1, last if at_end else min(day.day, last)))


def _forecast_rows(
    kind: str, table: InputTable, sheet: Sheet, places: Mapping[str, int]
) -> ForecastRows:
    values = table.numbers["value"]
    if kind not in ("quantile", "sample"):
        return gather(
            table.origin, table.coded, np.array([POINT]), np.zeros(len(values), np.intp), values
        )
    if "output_type_id" not in places:
        raise InputError(f"{table.name} has {kind} rows, but no column output_type_id")
    if kind == "sample":
        return _sample_rows(table, clean_labels(sheet.column(places["output_type_id"])))
    levels = clean_table(
        sheet, [Field("quantile", "number")], {"quantile": places["output_type_id"]}
    )
    return gather(table.origin, table.coded, *quantile_slots(levels), values)


def _sample_rows(table: InputTable, draws: Coded) -> ForecastRows:
    """Each forecast's samples, reduced to their quantiles on the grid."""
    keys = ["event", "region", "sample"]
    table = replace(table, coded={**table.coded, "sample": draws}, columns=(*keys, "value"))
    table = table.without_duplicates(keys)
    cells = _cells(table)
    order = np.lexsort((table.numbers["value"], cells))
    _, starts, sizes = np.unique(cells[order], return_index=True, return_counts=True)
    ranks = (starts[:, None] + (sizes[:, None] - 1) * LEVELS).ravel()
    values = np.interp(ranks, np.arange(len(order)), table.numbers["value"][order])
    rows = table.take(order[ranks.astype(np.intp)])
    slots = np.tile(np.arange(len(LEVELS)), len(starts))
    return gather(
        rows.origin, {key: rows.coded[key] for key in KEYS}, LEVELS.round(6), slots, values
    )
