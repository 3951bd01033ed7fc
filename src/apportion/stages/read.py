"""Read a task table, and the table of routes between its slots."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats, Ints, number
from apportion.core.errors import InputError, warn
from apportion.core.text import choose, counted, listed
from apportion.stages.options import DEFAULTS
from apportion.stages.problem import Rounding, StageProblem, Tasks
from apportion.stages.rounding import HAIR
from apportion.tables.labels import Coded, match_labels, suggestion
from apportion.tables.read import Field, InputTable, TableSource, read_table

ByResource = float | Mapping[str, float]
"""One number for every resource type, or a number for each by name."""

STAGE = Field("stage", "event", synonyms=("wave", "phase"))
SLOT = Field("slot", "label", synonyms=("team",))
RESOURCE = Field("resource", "label", False, ("resource_type",), blank=True)
_TASK_FIELDS = (
    STAGE,
    SLOT,
    Field("survival", "number", synonyms=("survival_rate",)),
    Field("min", "number", synonyms=("minimum", "min_units", "need")),
    Field("max", "number", False, ("maximum", "max_units"), blank=True, infinite=True),
    Field("task", "label", False, ("task_name", "name"), blank=True),
    Field("resource", "label", False, RESOURCE.synonyms),
    Field("move_cost", "number", False, blank=True),
    Field("survival_low", "number", False, ("low", "survival_min"), blank=True),
    Field("survival_high", "number", False, ("high", "survival_max"), blank=True),
    Field("survival_best", "number", False, blank=True),
    Field("half_units", "number", False, blank=True),
    Field("region", "label", False, blank=True),
)
_ROUTE_FIELDS = (
    Field("origin", "label", synonyms=("from", "from_slot")),
    Field("destination", "label", synonyms=("to", "to_slot")),
    Field("cost", "number", synonyms=("move_cost",)),
    Field("stage", "event", False, STAGE.synonyms, blank=True),
    RESOURCE,
)
_MOST_CELLS = 250_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Logistics:
    """What a plan needs beyond its task table; see ``plan_stages``."""

    supply: ByResource
    move_cost: ByResource
    place_cost: ByResource = DEFAULTS["place_cost"]
    routes: InputTable | None = None
    wait: bool = DEFAULTS["wait"]
    rounding: Rounding = "none"


def read_task_table(source: TableSource, columns: Mapping[str, str] | None = None) -> InputTable:
    """Read and check a task table. Its rows stay in order, as samplers rely on that."""
    table = read_table(source, _TASK_FIELDS, name="tasks", columns=columns, settings=True)
    if not table.frame.height:
        raise InputError(f"{table.name} has no tasks")
    table = table.without_duplicates([k for k in ("stage", "slot", "resource") if k in table.coded])
    refuse_bad_rates(table, "survival", "survival_low", "survival_high", "survival_best")
    survival, least = table.numbers["survival"], table.numbers["min"]
    half, best = _column(table, "half_units"), _column(table, "survival_best")
    table.refuse(least < 0, "min", "it cannot be negative")
    table.refuse(_column(table, "max") < least, "max", "it cannot be below min")
    table.refuse(_column(table, "move_cost") < 0, "move_cost", "it cannot be negative")
    table.refuse(_column(table, "survival_low") > survival, "survival_low", "it is above survival")
    table.refuse(
        _column(table, "survival_high") < survival, "survival_high", "it is below survival"
    )
    table.refuse(half <= 0, "half_units", "it must be positive")
    table.refuse(np.isnan(half) & ~np.isnan(best), "survival_best", "it needs half_units too")
    table.refuse(np.isnan(best) & ~np.isnan(half), "half_units", "it needs survival_best too")
    return table


def read_routes(source: TableSource, columns: Mapping[str, str] | None = None) -> InputTable:
    """Read the costs of moving one unit from an origin slot to a destination slot."""
    table = read_table(source, _ROUTE_FIELDS, name="routes", columns=columns, settings=True)
    table.refuse(table.numbers["cost"] < 0, "cost", "it cannot be negative")
    return table.without_duplicates(list(table.coded))


def has_ranges(table: InputTable) -> bool:
    """Whether a task table gives any rate a range."""
    low, high = (_column(table, name) for name in ("survival_low", "survival_high"))
    return bool(((low < table.numbers["survival"]) | (high > table.numbers["survival"])).any())


def refuse_bad_rates(table: InputTable, *names: str) -> None:
    """Refuse a survival rate outside 0 to 1 in any of these columns."""
    for name in names:
        rates = _column(table, name)
        table.refuse((rates < 0) | (rates > 1), name, "a rate is from 0 to 1, so 65% is 0.65")


def positions(table: InputTable, column: str, known: Sequence[str], what: str) -> Ints:
    """Each row's position among the known labels; -1 where it is blank or the column absent."""
    if column not in table.coded:
        return np.full(table.frame.height, -1)
    coded = table.coded[column]
    found = np.append(match_labels(coded.labels, known), -1)[coded.codes]
    unknown = (found < 0) & (coded.codes >= 0)
    if unknown.any():
        row = int(unknown.argmax())
        choices = f" They have {listed(known)}." if any(known) else ""
        hint = suggestion(coded[row], known) or choices
        raise table.error(row, f"the tasks have no {what} {coded[row]!r}.{hint}")
    return found


def build_tasks(table: InputTable, logistics: Logistics) -> Tasks:
    """Lay a checked task table out as one grid of stages by slots for each resource type."""
    survival = table.numbers["survival"]
    unnamed = Coded(np.zeros(len(survival), np.intp), ("",))
    types, names = (table.coded.get(column, unnamed) for column in ("resource", "task"))
    stages = _in_order(table.coded["stage"])
    if len(stages.labels) * len(table.coded["slot"].labels) * len(types.labels) > _MOST_CELLS:
        raise InputError(f"{table.name} has more than {_MOST_CELLS:,} stages × slots × resources")
    if len(types.labels) > 1 and not isinstance(logistics.supply, Mapping):
        warn(
            f"one supply was given, so each of {listed(types.labels)} has that many. "
            "To set them apart, give the supply as NAME=NUMBER for each"
        )
    least = table.numbers["min"]
    raised = np.ceil(least - HAIR) > 1.01 * least
    if logistics.rounding != "none" and raised.any():
        warn(
            f"{table.name}: whole units round up the min of {counted(int(raised.sum()), 'task')}, "
            f"such as {least[raised].min():g} to {np.ceil(least[raised].min()):g}"
        )
    return Tasks(
        tuple(
            _problem(table, stages, types, index, logistics) for index in range(len(types.labels))
        ),
        tuple(names[row] for row in range(len(survival))),
        survival,
        np.fmin(_column(table, "survival_low"), survival),
        np.fmax(_column(table, "survival_high"), survival),
        _column(table, "survival_best"),
        _column(table, "half_units"),
    )


def _column(table: InputTable, name: str) -> Floats:
    return table.numbers.get(name, np.full(table.frame.height, np.nan))


def _in_order(stages: Coded) -> Coded:
    """Numbered or dated stages stay in time order; named ones come as the table lists them."""
    if len({re.sub(r"[\d\s.,+-]", "", label.casefold()) for label in stages.labels}) == 1:
        return stages
    return stages.renamed(stages.labels, sorted(stages.labels, key=stages.first))


def _problem(
    table: InputTable, stages: Coded, types: Coded, index: int, logistics: Logistics
) -> StageProblem:
    slots, own = table.coded["slot"], np.flatnonzero(types.codes == index)
    rows = np.full((len(stages.labels), len(slots.labels)), -1)
    rows[stages.codes[own], slots.codes[own]] = own

    def laid(name: str, blank: float | Floats, closed: float | Floats) -> Floats:
        values = _column(table, name)[rows]
        return np.where(rows < 0, closed, np.where(np.isnan(values), blank, values))

    usual = np.full(rows.shape, _pick(logistics.move_cost, "move_cost", types.labels, index))
    usual[0] = _pick(logistics.place_cost, "place_cost", types.labels, index)
    weights = laid("move_cost", usual, usual)
    lower, upper = laid("min", 0, 0), laid("max", np.inf, np.inf if logistics.wait else 0)
    if logistics.rounding != "none":
        lower, upper = np.abs(np.ceil(lower - HAIR)), np.floor(upper + HAIR)
    routes = None
    if logistics.routes is not None:
        routes = _route_costs(logistics.routes, weights, stages, slots, types, index)
    supply = _pick(logistics.supply, "supply", types.labels, index)
    labels = types.labels[index], stages.labels, slots.labels
    return StageProblem(*labels, rows, lower, upper, weights, routes, supply, logistics.rounding)


def _pick(value: ByResource, name: str, types: Sequence[str], index: int) -> float:
    """One resource type's share of a setting."""
    if not isinstance(value, Mapping):
        return number(value, name, 0)
    if not any(types):
        raise InputError(f"{name} is given by resource, but the tasks have no resource column")
    given = {choose(key, types, "resource"): item for key, item in value.items()}
    if index not in given:
        raise InputError(f"{name} is not given for the resource {types[index]!r}")
    return number(given[index], f"{name} of {types[index]!r}", 0)


def _route_costs(
    routes: InputTable, weights: Floats, stages: Coded, slots: Coded, types: Coded, index: int
) -> Floats:
    """(n_stages, n_slots, n_slots) costs. An unlisted route costs a unit out plus a unit in."""
    origins, ends = (positions(routes, c, slots.labels, "slot") for c in ("origin", "destination"))
    when = positions(routes, "stage", stages.labels, "stage")
    whose = positions(routes, "resource", types.labels, "resource")
    if (when == 0).any():
        cause = "no units move before the first stage; a route's stage is the one they move into"
        raise routes.error(int((when == 0).argmax()), cause)
    routes.refuse((origins == ends) & (routes.numbers["cost"] > 0), "cost", "staying put is free")
    costs = np.full((*weights.shape, weights.shape[1]), np.nan)
    for row in np.lexsort((whose >= 0, when >= 0)):  # The most specific row is written last.
        if whose[row] in (-1, index):
            stage = slice(None) if when[row] < 0 else when[row]
            costs[stage, origins[row], ends[row]] = routes.numbers["cost"][row]
    costs = np.where(np.isnan(costs), costs.transpose(0, 2, 1), costs)
    costs = np.where(np.isnan(costs), weights[:, :, None] + weights[:, None, :], costs)
    return costs * (1 - np.eye(weights.shape[1]))
