"""A hub's model outputs: read one target and horizon from every file, and note the faulty ones."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from statistics import mode

import numpy as np

from apportion.core.arrays import Bools
from apportion.core.errors import InputError
from apportion.core.progress import track
from apportion.core.text import choose
from apportion.inputs.forecasts.quantiles import ForecastRows
from apportion.inputs.hubverse import columns as hub_columns
from apportion.inputs.hubverse.choice import ModelTask, choose_task, is_target
from apportion.inputs.hubverse.columns import constant, dates, labels, places_of
from apportion.inputs.hubverse.config import HubConfig, tables_in
from apportion.inputs.hubverse.output_types import OUTPUT_TYPES, read_forecasts
from apportion.inputs.hubverse.submissions import Submission, consistent
from apportion.inputs.hubverse.time_units import as_date, shift, steps_between, unit_of
from apportion.tables.headers import header_key
from apportion.tables.labels import Coded, fold
from apportion.tables.sheet import Sheet

_UNIT_WORDS = {"wk": "week", "week": "week", "weekly": "week", "day": "day", "daily": "day"}
_ORIGINS = ("origin_date", "reference_date")


@dataclass(frozen=True)
class ModelOutputs:
    """The chosen task's forecasts.

    Attributes:
        task: The target and horizon.
        unit: The unit of the horizon.
        submissions: Those whose dates are consistent.
        nowcast_rounds: The rounds that forecast the target at horizon 0.
        targets: Every target with a date that some model forecasts.
        dates_given: Whether the files give the dates that they forecast.
        faults: What was skipped, each with its file and cause.
    """

    task: ModelTask
    unit: str
    submissions: list[Submission]
    nowcast_rounds: set[date]
    targets: set[str]
    dates_given: bool
    faults: list[str]

    @cached_property
    def tables(self) -> list[ForecastRows]:
        """Every submission's forecasts."""
        return [table for each in self.submissions for table in each.tables]

    @cached_property
    def regions(self) -> set[str]:
        """The labels of the regions that are forecast."""
        return {label for table in self.tables for label in table.keys["region"].used()}


@dataclass
class _Scan:
    """What a pass over the files found. It keeps the first task that is wanted, and no other."""

    seen: dict[ModelTask, None] = field(default_factory=dict)
    kept: ModelTask | None = None
    submissions: list[Submission] = field(default_factory=list)
    nowcasts: set[tuple[str, date]] = field(default_factory=set)
    units: Counter[tuple[str, str]] = field(default_factory=Counter)
    dates_given: bool = False
    faults: list[str] = field(default_factory=list)


def read_outputs(
    hub: HubConfig,
    target: str | None,
    horizon: int | None,
    columns: Mapping[str, str] | None,
    excluded: Collection[str],
) -> ModelOutputs:
    """Read the files of every model but the ``excluded``."""
    files = _model_files(hub, excluded)
    scan = _scan(
        hub, files, columns, lambda t: is_target(hub, t, target) and horizon in (None, t.horizon)
    )
    if not scan.seen:
        raise _nothing_read(hub, scan.faults)
    task = choose_task(hub, scan.seen, target, horizon)
    if scan.kept is None or scan.kept.key != task.key:
        scan = _scan(hub, files, columns, lambda other: other.key == task.key)
    if not scan.submissions:
        raise _nothing_read(hub, scan.faults)
    unit, label = _unit(hub, task, scan), fold(task.label)
    submissions = consistent(scan.submissions, task.horizon or 0, unit, scan.faults)
    if not any(each.tables for each in submissions):
        raise _nothing_read(hub, scan.faults)
    return ModelOutputs(
        task,
        unit,
        submissions,
        {day for name, day in scan.nowcasts if name == label},
        {each.target for each in scan.seen if each.horizon is not None},
        scan.dates_given,
        list(dict.fromkeys(scan.faults)),
    )


def _model_files(hub: HubConfig, excluded: Collection[str]) -> dict[Path, str]:
    files = {
        path: path.relative_to(hub.outputs).parts[0].removeprefix("model_id=")
        for path in tables_in(hub.outputs)
        if path.parent != hub.outputs
    }
    models = sorted(set(files.values()))
    left_out = {models[choose(name, models, "source")] for name in excluded}
    if left_out and len(left_out) == len(models):
        raise InputError(f"{hub.root}: every source is excluded")
    return {path: model for path, model in files.items() if model not in left_out}


def _nothing_read(hub: HubConfig, faults: list[str]) -> InputError:
    cause = f" that can be read. The first fault: {faults[0]}" if faults else ""
    return InputError(f"{hub.outputs} has no quantile, sample, median or mean forecasts{cause}")


def _scan(
    hub: HubConfig,
    files: Mapping[Path, str],
    columns: Mapping[str, str] | None,
    wanted: Callable[[ModelTask], bool],
) -> _Scan:
    scan = _Scan()
    for path in track(list(files), description="Reading the hub"):
        try:
            _OutputFile(hub, path, files[path], columns).add_to(scan, wanted)
        except InputError as error:
            scan.faults.append(str(error))
        except OverflowError:
            scan.faults.append(f"{path}: its round and horizon lead to no date")
    return scan


def _declared_unit(hub: HubConfig, task: ModelTask) -> str:
    metadata = hub.tasks.metadata(task.target, task.others)
    return metadata.unit if metadata else ""


def _unit(hub: HubConfig, task: ModelTask, scan: _Scan) -> str:
    """As declared, or else as the files' horizons are spaced, or else as the events are."""
    spaced = [unit for (label, unit), _ in scan.units.most_common() if label == fold(task.label)]
    if unit := _declared_unit(hub, task) or next(filter(None, spaced), ""):
        return unit
    days = mode((each.event - each.round).days for each in scan.submissions)
    if task.horizon and days in (task.horizon, 7 * task.horizon):
        return "day" if days == task.horizon else "week"
    events = (each.event for each in scan.submissions)
    return unit_of(events) or "week"


def _groups(columns: list[Coded], among: Bools) -> Iterator[tuple[int, Bools]]:
    """The first row and all the rows of each combination of labels."""
    combined = np.zeros(len(among), dtype=np.intp)
    for column in columns:
        combined = combined * (len(column.labels) + 1) + column.codes + 1
    for value in np.unique(combined[among]):
        rows = among & (combined == value)
        yield int(rows.argmax()), rows


class _OutputFile:
    def __init__(
        self, hub: HubConfig, path: Path, model: str, columns: Mapping[str, str] | None
    ) -> None:
        others = set(map(header_key, hub.tasks.others))
        events = [name for name in hub_columns.usual_headers("event") if name not in others]
        headers = {
            **hub.tasks.roles,
            "event": [*hub.tasks.roles["event"], *events],
            "region": hub_columns.usual_headers("region"),
            "output_type": ("output_type", "type"),
            "output_type_id": ("output_type_id", "quantile", "type_id"),
            "value": ("value",),
        }
        self.hub, self.path, self.model = hub, path, model
        self.sheet, self.places = hub_columns.open_table(path, hub, headers, columns)
        located = ["region"] if "location" in hub.tasks.values else []
        for role in ("output_type", "value", *located):
            hub_columns.require(self.sheet, self.places, role)

    def add_to(self, scan: _Scan, wanted: Callable[[ModelTask], bool]) -> None:
        """Add the file's tasks, and its forecasts of the wanted one: all of them or none."""
        sheet, submissions = self.sheet, list[Submission]()
        usable = labels(sheet, self.places["output_type"]).among(OUTPUT_TYPES)
        targets = labels(sheet, self.places.get("target"))
        others = hub_columns.other_tasks(sheet, self.hub, self.places)
        for first, rows in _groups([targets, *others.values()], usable):
            given = tuple((name, column[first]) for name, column in others.items() if column[first])
            series = ModelTask(targets[first], given, None)
            submissions += self._read_series(sheet.filter(rows), series, scan, wanted)
        scan.submissions += submissions

    def _read_series(
        self, sheet: Sheet, series: ModelTask, scan: _Scan, wanted: Callable[[ModelTask], bool]
    ) -> Iterator[Submission]:
        rounds, horizons = self._rounds(sheet), labels(sheet, self.places.get("horizon"))
        events = dates(sheet, self.places["event"]) if "event" in self.places else None
        events = events or labels(sheet, None)
        spacing = unit_of(filter(None, map(as_date, events.labels)))
        scan.units[fold(series.label), spacing] += 1
        everything = np.ones(sheet.cells.height, dtype=bool)
        for first, rows in _groups([rounds, horizons, events], everything):
            day, event = as_date(rounds[first]), as_date(events[first])
            if day is None:
                raise sheet.origin.error(first, "the round's date is missing")
            horizon = _whole(horizons[first], sheet, first)
            if horizon is None and event:
                unit = _declared_unit(self.hub, series) or spacing or _unit_between(day, event)
                horizon = steps_between(day, event, unit)
            task = ModelTask(series.target, series.others, horizon)
            scan.seen[task] = None
            if horizon == 0:
                scan.nowcasts.add((fold(task.label), day))
            if horizon is not None and wanted(task):
                scan.kept = scan.kept or task
                if task.key == scan.kept.key:
                    scan.dates_given |= event is not None
                    yield self._submission(sheet.filter(rows), task, day, event)

    def _rounds(self, sheet: Sheet) -> Coded:
        if "round" in self.places:
            return dates(sheet, self.places["round"])
        # A round with no date is dated by its deadline, but no horizon is counted from that.
        due = self.hub.tasks.due_date(self.path.name) if "event" in self.places else None
        if (day := as_date(self.path.name) or due) is None:
            raise InputError(
                f"{self.path} has no reference_date or origin_date, and no date in its name"
            )
        return constant(sheet, str(day))

    def _submission(
        self, sheet: Sheet, task: ModelTask, day: date, event: date | None
    ) -> Submission:
        if event is None:
            origin = self._date_in(sheet, _ORIGINS) or day
            event = shift(origin, task.horizon or 0, self._stated_unit(task))
        rules = self.hub.tasks.rules(self.path.name, day)
        deadline = rules.deadline(self._date_in(sheet, (rules.relative_to,)) or day)
        tables = tuple(read_forecasts(sheet, self.places, self.model, str(event)))
        return Submission(self.path, self.model, day, event, deadline, rules.last_data_date, tables)

    def _date_in(self, sheet: Sheet, headers: tuple[str, ...]) -> date | None:
        """The date in the first of some columns, unless that is the round's own column."""
        place = next(iter(places_of(sheet, list(filter(None, headers))).values()), None)
        if place is None or place == self.places.get("round"):
            return None
        return as_date(dates(sheet, place)[0])

    def _stated_unit(self, task: ModelTask) -> str:
        """As declared; or else as the target's name, or every other target's metadata, has it."""
        words = re.findall(r"\w+", fold(task.target))
        named = {_UNIT_WORDS[word] for word in words if word in _UNIT_WORDS}
        units = named or {each.unit for each in self.hub.tasks.targets if each.unit}
        if unit := _declared_unit(self.hub, task) or (units.pop() if len(units) == 1 else ""):
            return unit
        raise InputError(
            f"{self.path} has no target_end_date, and hub-config/tasks.json gives no time_unit "
            f"for {task.label!r}"
        )


def _unit_between(day: date, event: date) -> str:
    return "day" if (event - day).days % 7 else "week"


def _whole(horizon: str, sheet: Sheet, row: int) -> int | None:
    step = re.fullmatch(r"([+-]?[0-9]{1,4})(?:[.,]0+)?|", horizon)
    if step is None:
        raise sheet.origin.error(row, f"the horizon {horizon!r} is not a whole number")
    return int(step[1]) if step[1] else None
