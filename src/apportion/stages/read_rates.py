"""Read survival rates: past ones, forecast ones, and those seen so far."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, listed
from apportion.forecasts.method import Method
from apportion.forecasts.replay import fuse_events
from apportion.inputs.forecasts.read import find_event, read_panel
from apportion.stages.policy import StagePolicy
from apportion.stages.problem import StageProblem, Tasks
from apportion.stages.read import RESOURCE, SLOT, STAGE, positions, refuse_bad_rates
from apportion.stages.survival import EmpiricalSampler
from apportion.tables.labels import match_labels
from apportion.tables.read import Field, InputTable, TableSource, read_table

_RATE = Field("survival", "number", synonyms=("survival_rate", "rate"))
_PAST_FIELDS = (Field("event", "event"), STAGE, SLOT, _RATE, RESOURCE)
_SEEN_FIELDS = (
    STAGE,
    SLOT,
    replace(_RATE, required=False, blank=True),
    Field("survivors", "number", False, blank=True),
    RESOURCE,
)


def read_past_rates(
    source: TableSource, tasks: Tasks, columns: Mapping[str, str] | None = None
) -> EmpiricalSampler:
    """Read event, stage, slot and survival. Each event is one joint outcome."""
    table = _rate_table(source, _PAST_FIELDS, "past rates", columns)
    if len(table.coded["event"].labels) < 2:
        raise InputError(f"{table.name} needs at least two events to show how survival varies")
    rows, owners = _match(table, tasks.problems)
    events = table.coded["event"]
    rates = np.full((len(events.labels), len(tasks.names)), np.nan)
    rates[events.codes[rows], owners] = table.numbers["survival"][rows]
    covered = ~np.isnan(rates).all(axis=0)
    gaps = np.argwhere(np.isnan(rates) & covered)
    if len(gaps):
        event, task = events.labels[gaps[0, 0]], _task_name(tasks.problems, gaps[0, 1])
        raise table.error(
            events.first(event), f"event {event} has no rate for {task}, though others have"
        )
    _warn_of_gaps(table.name, tasks.problems, np.flatnonzero(~covered), "the task table's")
    return EmpiricalSampler(tasks, rates, np.ones(len(rates)), observed=True)


def read_forecast_rates(
    forecasts: TableSource | Sequence[TableSource],
    actuals: TableSource | None,
    table: InputTable,
    tasks: Tasks,
    *,
    method: Method,
    event: object = None,
    columns: Mapping[str, str] | None = None,
) -> EmpiricalSampler:
    """Fuse forecasts of survival. A task takes those of its region, or else of its own name."""
    panel = read_panel(forecasts, actuals, columns=columns)
    largest = max(panel.centres.max(), np.nan_to_num(panel.actuals).max())
    if largest > 1:
        raise InputError(
            f"the forecasts or actuals reach {largest:g}, but a survival rate is from 0 to 1"
        )
    index = len(panel.events) - 1 if event is None else find_event(panel.events, event)
    fused = next(fuse_events(panel, method, upper=1.0, joint=True, events=[index]), None)
    if fused is None:
        raise InputError(f"the forecasts for event {panel.events[index]} cannot be fused")
    regions = table.coded.get("region")
    given = [regions[row] if regions else "" for row in range(len(tasks.names))]
    places = match_labels([a or b for a, b in zip(given, tasks.names, strict=True)], panel.regions)
    forecast = np.isin(places, panel.region_index[panel.rows(index)])
    for row in np.flatnonzero(~forecast & np.array(given, dtype=bool)):
        cause = f"region {given[row]!r} has no forecast for event {panel.events[index]}"
        raise table.error(int(row), f"{cause}; the forecasts have {listed(panel.regions)}")
    if not forecast.any():
        raise InputError(
            f"{table.name}: no task has a forecast. Add a region column that names one of "
            f"{listed(panel.regions)} for each task whose survival is uncertain"
        )
    _warn_of_gaps("the forecasts", tasks.problems, np.flatnonzero(~forecast), "the task table's")
    possible = fused.scenarios.weights > 0
    warn(
        f"the fused forecast is a set of {possible.sum():,} joint scenarios. The risk and its "
        "check are for draws from that set, and say nothing of rates beyond it"
    )
    rates = np.where(forecast, fused.scenarios.values[:, places], np.nan)
    return EmpiricalSampler(tasks, rates[possible], fused.scenarios.weights[possible])


def read_seen(
    source: TableSource, policy: StagePolicy, columns: Mapping[str, str] | None = None
) -> tuple[int, Floats, Floats]:
    """Read the stages that are over: their number, and each task's rate and count of survivors."""
    table = _rate_table(source, _SEEN_FIELDS, "seen", columns)
    if not table.numbers:
        raise InputError(f"{table.name} needs a column 'survival' (a rate) or 'survivors' (units)")
    blank = np.full(table.frame.height, np.nan)
    given = np.array([table.numbers.get(name, blank) for name in ("survival", "survivors")])
    table.refuse(given[1] < 0, "survivors", "it cannot be negative")
    problems = [rule.problem for rule in policy.rules]
    rows, owners = _match(table, problems)
    seen = np.full((2, len(policy.names)), np.nan)
    seen[:, owners] = given[:, rows]
    stages = problems[0].stages
    reported = set(positions(table, "stage", stages, "stage")[~np.isnan(given).all(axis=0)])
    done = int(max(reported, default=-1)) + 1
    if skipped := [stages[stage] for stage in range(done) if stage not in reported]:
        raise InputError(f"{table.name} has nothing for stage {skipped[0]}; list every past stage")
    if done == len(stages):
        raise InputError(f"{table.name} includes the last stage, {stages[-1]}: no moves are left")
    past = np.concatenate([problem.rows[:done][problem.rows[:done] >= 0] for problem in problems])
    _warn_of_gaps(table.name, problems, past[np.isnan(seen[:, past]).all(axis=0)], "the typical")
    return done, seen[0], seen[1]


def _rate_table(
    source: TableSource, fields: Sequence[Field], name: str, columns: Mapping[str, str] | None
) -> InputTable:
    table = read_table(source, fields, name=name, columns=columns, settings=True)
    refuse_bad_rates(table, "survival")
    return table.without_duplicates(list(table.coded))


def _match(table: InputTable, problems: Sequence[StageProblem]) -> tuple[Ints, Ints]:
    """Pair the table's rows with tasks. A row with no resource serves every type in its slot."""
    stages = positions(table, "stage", problems[0].stages, "stage")
    slots = positions(table, "slot", problems[0].slots, "slot")
    whose = positions(table, "resource", [problem.resource for problem in problems], "resource")
    owners = np.stack([problem.rows[stages, slots] for problem in problems], axis=1)
    served = (owners >= 0) & ((whose[:, None] < 0) | (whose[:, None] == np.arange(len(problems))))
    for row in np.flatnonzero(~served.any(axis=1)).tolist():
        slot, stage = table.coded["slot"][row], table.coded["stage"][row]
        raise table.error(row, f"slot {slot} has no task in stage {stage}: it is closed")
    rows, types = np.nonzero(served)
    order = np.argsort(whose[rows] >= 0, kind="stable")  # A named resource is written last.
    return rows[order], owners[rows, types][order]


def _warn_of_gaps(name: str, problems: Sequence[StageProblem], missing: Ints, instead: str) -> None:
    """Name the tasks that have no rate. Those of the last stage do not matter."""
    missing = np.setdiff1d(missing, [problem.rows[-1] for problem in problems])
    if len(missing):
        warn(
            f"{name}: no rate for {counted(len(missing), 'task')} (the first is "
            f"{_task_name(problems, missing[0])}), so {instead} survival is used for them"
        )


def _task_name(problems: Sequence[StageProblem], row: int) -> str:
    problem = next(problem for problem in problems if row in problem.rows)
    stage, slot = np.argwhere(problem.rows == row)[0]
    return f"{problem.place(stage)}, slot {problem.slots[slot]}"
