"""Multi-stage team plans from tables: make a policy, and apply it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from apportion.core.arrays import number, whole_number
from apportion.core.errors import InputError, warn
from apportion.core.text import choose
from apportion.forecasts.method import Method
from apportion.forecasts.trust.rules import TrustRule
from apportion.stages.design import design
from apportion.stages.guarantee import Guarantee
from apportion.stages.options import DEFAULTS
from apportion.stages.plan import StagePlan
from apportion.stages.policy import StageMoves, StagePolicy, moves_after
from apportion.stages.problem import Deadline, Rounding
from apportion.stages.read import (
    ByResource,
    Logistics,
    build_tasks,
    has_ranges,
    read_routes,
    read_task_table,
)
from apportion.stages.read_rates import read_forecast_rates, read_past_rates, read_seen
from apportion.stages.recourse import Recourse
from apportion.stages.solver import StageSolver
from apportion.stages.store import load_stage_policy
from apportion.stages.survival import Interaction, Sampler, SurvivalModel, saturation
from apportion.tables.read import TableSource

_RECOURSES: tuple[Recourse, ...] = ("last", "history")


def plan_stages(
    tasks: TableSource,
    *,
    supply: ByResource,
    move_cost: ByResource,
    place_cost: ByResource = DEFAULTS["place_cost"],
    routes: TableSource | None = None,
    wait: bool = DEFAULTS["wait"],
    whole: bool = DEFAULTS["whole"],
    immunise: bool = DEFAULTS["immunise"],
    nominal: bool = DEFAULTS["nominal"],
    sampler: Sampler | None = None,
    past_rates: TableSource | None = None,
    forecasts: TableSource | Sequence[TableSource] | None = None,
    actuals: TableSource | None = None,
    event: object = None,
    fusion: str | None = None,
    trust: str | TrustRule | None = None,
    lag: int | None = None,
    interaction: Interaction | None = None,
    recourse: Recourse = DEFAULTS["recourse"],
    guarantee: Guarantee | None = None,
    seed: int = DEFAULTS["seed"],
    time_limit: float | None = None,
    columns: Mapping[str, str] | None = None,
) -> StagePlan:
    """Plan teams that work through stages of tasks, lose units, and regroup between stages.

    Minimises the cost of placing and moving units, with x(s+1) = r(s)∘x(s) + u(s) and every team
    within its bounds. Calafiore, El Ghaoui and Nilim, "Multi-Stage Resource Allocation Under
    Uncertainty" (2003).

    Args:
        tasks: A path or data frame with stage, slot, survival and min; and optionally max, task,
            resource, move_cost, survival_low, survival_high, survival_best, half_units and
            region. A slot that is not listed in a stage is closed.
        supply: The units available: a number, or {resource: number}, as for the two costs.
        move_cost: The cost of a unit leaving a slot, and again of its joining another.
        place_cost: The cost of a unit placed at the start.
        routes: A table of origin, destination and cost [, stage, resource], for moves whose cost
            depends on both ends.
        wait: Let units wait, without loss, in closed slots.
        whole: Whole units: the exact optimum with survivors rounded down if survival is known,
            and otherwise as ``immunise``.
        immunise: Whole units by the report's margins against every rounding.
        nominal: Ignore the table's ranges, and take its survival as certain.
        sampler: ``sampler(rng, count)`` gives (count, n_tasks) rates, in the table's row order.
        past_rates: A table of event, stage, slot and survival [, resource], to resample.
        forecasts: Forecasts of survival by region, to fuse. ``actuals``, ``event``,
            ``fusion``, ``trust`` and ``lag`` go with them, and mean what they do in ``plan``.
        interaction: ``interaction(survival, units)`` gives the rates that teams of those sizes
            meet; all are (count, n_tasks). It replaces the table's survival_best and half_units.
        recourse: Moves respond to the "last" stage's survival, or to the whole "history".
        guarantee: The risk, the confidence, the number of scenarios and the check.
        seed: The seed of the scenarios and of the check.
        time_limit: Seconds after which to give up.
        columns: {our name: the table's header}, for headers that are not recognised.

    Raises:
        InputError: Naming the file, the row and the cause.
        InfeasibleError: Naming the stage that fails and the least supply that would do.
    """
    sources = {"sampler": sampler, "past_rates": past_rates, "forecasts": forecasts}
    drawn = _one_source(sources | {"nominal": nominal or None}) and not nominal
    learning: dict[str, Any] = {"fusion": fusion, "trust": trust, "lag": lag}
    chosen = {name: value for name, value in learning.items() if value is not None}
    if forecasts is None and (actuals is not None or event is not None or chosen):
        raise InputError("actuals, event and the choice of fusion or trust need forecasts")
    seed = whole_number(seed, "seed")
    deadline = Deadline(None if time_limit is None else number(time_limit, "time_limit", 0))
    solver = StageSolver(_RECOURSES[choose(recourse, _RECOURSES, "recourse")], deadline)
    table = read_task_table(tasks, columns)
    logistics = Logistics(
        supply=supply,
        move_cost=move_cost,
        place_cost=place_cost,
        routes=None if routes is None else read_routes(routes, columns),
        wait=wait,
        rounding=_rounding(whole, immunise, drawn or (has_ranges(table) and not nominal)),
    )
    laid = build_tasks(table, logistics)
    if nominal:
        laid = replace(laid, low=laid.survival, high=laid.survival)
    if past_rates is not None:
        sampler = read_past_rates(past_rates, laid, columns)
    if forecasts is not None:
        method = Method(seed=seed, **chosen)
        sampler = read_forecast_rates(
            forecasts, actuals, table, laid, method=method, event=event, columns=columns
        )
    model = SurvivalModel(laid, sampler, interaction or saturation(laid))
    if not model.uncertain and (
        guarantee not in (None, Guarantee()) or solver.recourse != DEFAULTS["recourse"]
    ):
        warn(
            "survival is taken as certain, so the risk, scenario and recourse settings were not "
            "used. Give ranges (survival_low, survival_high), a sampler, past rates or forecasts"
        )
    return design(model, solver, guarantee or Guarantee(), seed)


def next_moves(
    policy: StagePolicy | str | Path,
    seen: TableSource | None = None,
    *,
    columns: Mapping[str, str] | None = None,
) -> StageMoves:
    """Apply a policy to the survival seen so far, and return the moves before the next stage.

    If the losses lie outside what the policy can absorb, the moves are mended, with a warning.

    Args:
        policy: A plan's policy, or the path of a saved one.
        seen: Every finished stage, as stage, slot, and survival (a rate) or survivors (units)
            [, resource]. Without it, the moves are the first placement.
        columns: {our name: the table's header}, for headers that are not recognised.
    """
    if isinstance(policy, str | Path):
        policy = load_stage_policy(policy)
    if not isinstance(policy, StagePolicy):
        raise InputError(f"policy must be a plan's .policy or a path, not {type(policy).__name__}")
    if seen is None:
        nothing = np.full(len(policy.names), np.nan)
        return moves_after(policy, 0, nothing, nothing)
    return moves_after(policy, *read_seen(seen, policy, columns))


def _one_source(sources: Mapping[str, object]) -> bool:
    given = [name for name, value in sources.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} both say what survival is; give only one")
    return bool(given)


def _rounding(whole: bool, immunise: bool, uncertain: bool) -> Rounding:
    if whole and uncertain and not immunise:
        warn(
            "the exact whole plan needs known survival, so this one is immunised against rounding "
            "instead, which takes more units. For the exact plan at known rates, add --nominal"
        )
    return "immunised" if immunise or (whole and uncertain) else "exact" if whole else "none"
