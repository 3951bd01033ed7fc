"""Multi-stage team plans from tables: make a policy, and apply it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from apportion.core.arrays import whole_number
from apportion.core.deadline import time_limited
from apportion.core.errors import InputError, warn
from apportion.core.text import choose
from apportion.forecasts.method import Method
from apportion.forecasts.trust.rules import TrustRule
from apportion.stages.design import design
from apportion.stages.guarantee import Guarantee
from apportion.stages.options import DEFAULTS
from apportion.stages.plan import StagePlan
from apportion.stages.policy import StageMoves, StagePolicy, moves_after
from apportion.stages.problem import Rounding
from apportion.stages.read import (
    ByResource,
    Logistics,
    build_tasks,
    has_ranges,
    read_routes,
    read_task_table,
)
from apportion.stages.read_limits import read_limits
from apportion.stages.read_rates import read_forecast_rates, read_past_rates, read_seen
from apportion.stages.recourse import Recourse
from apportion.stages.solver import StageSolver
from apportion.stages.store import load_stage_policy
from apportion.stages.survival import Interaction, Sampler, SurvivalModel, saturation
from apportion.stages.whole import design_whole
from apportion.tables.read import TableSource

_RECOURSES: tuple[Recourse, ...] = ("last", "history")
_SURVIVORS: dict[str, Rounding] = {"chance": "chance", "down": "exact", "nearest": "nearest"}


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
    survivors: str | None = None,
    limits: TableSource | None = None,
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
            and otherwise as ``immunise``, or as ``survivors="nearest"`` where that finds no plan.
        immunise: Whole units by the report's margins against every rounding.
        nominal: Ignore the table's ranges, and take its survival as certain.
        sampler: ``sampler(rng, count)`` gives (count, n_tasks) rates, in the table's row order.
        past_rates: A table of event, stage, slot and survival [, resource], to resample.
        forecasts: Forecasts of survival by region, to fuse.
        actuals, event, fusion, trust, lag: For those forecasts, as in ``plan``.
        interaction: ``interaction(survival, units)`` gives the rates that teams of those sizes
            meet; all are (count, n_tasks). It replaces the table's survival_best and half_units.
        recourse: Moves respond to the "last" stage's survival, or to the whole "history".
        guarantee: The risk, the confidence, the number of scenarios and the check.
        seed: The seed of the scenarios and of the check.
        time_limit: Seconds after which to give up.
        columns: {our name: the table's header}, for headers that are not recognised.
        survivors: Whole units, at least mean cost within the risk. With "chance" each unit
            survives with its task's rate; "down" and "nearest" round the rate times the team.
        limits: A table of limit, counts ("placed" or "moved") and capacity [, per_unit, resource,
            stage], for money, transport and the like that the types share.

    Returns:
        The teams and transfers, their cost, the policy, and under uncertainty its check.

    Raises:
        InputError: Naming the file, the row and the cause.
        InfeasibleError: Naming the stage that fails and the least supply that would do.

    Example:
        >>> import polars as pl
        >>> days = pl.DataFrame({"stage": range(5), "slot": "A", "min": 2, "survival": 0.99})
        >>> plan_stages(days, supply=5, move_cost=1, survivors="chance").units
        3.0
    """
    sources = {"sampler": sampler, "past_rates": past_rates, "forecasts": forecasts}
    drawn = _one_source(sources | {"nominal": nominal or None}) and not nominal
    learning: dict[str, Any] = {"fusion": fusion, "trust": trust, "lag": lag}
    chosen = {name: value for name, value in learning.items() if value is not None}
    if forecasts is None and (actuals is not None or event is not None or chosen):
        raise InputError("actuals, event and the choice of fusion or trust need forecasts")
    seed = whole_number(seed, "seed")
    recourse = _RECOURSES[choose(recourse, _RECOURSES, "recourse")]
    table = read_task_table(tasks, columns)
    uncertain = drawn or (has_ranges(table) and not nominal)
    logistics = Logistics(
        supply=supply,
        move_cost=move_cost,
        place_cost=place_cost,
        routes=None if routes is None else read_routes(routes, columns),
        wait=wait,
        rounding=_rounding(whole, immunise, survivors, uncertain),
    )
    laid = build_tasks(table, logistics)
    if limits is not None:
        laid = replace(laid, limits=read_limits(limits, laid, columns))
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
    guarantee = guarantee or Guarantee()
    if not model.random and (guarantee != Guarantee() or recourse != DEFAULTS["recourse"]):
        warn(
            "survival is taken as certain, so the risk, scenario and recourse settings were not "
            "used. Give ranges (survival_low, survival_high), a sampler, past rates or forecasts"
        )
    solver = StageSolver(recourse, laid.limits)
    with time_limited(time_limit):
        if logistics.rounding == "none" or immunise:
            return design(model, solver, guarantee, seed)
        return design_whole(model, solver, guarantee, seed)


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

    Returns:
        The next stage's teams, the transfers that form them, and their cost.

    Example:
        >>> import polars as pl
        >>> from apportion import plan_stages
        >>> tasks = pl.DataFrame({"stage": [1, 2], "slot": ["A", "B"], "min": 2, "survival": 0.9})
        >>> plan = plan_stages(tasks, supply=5, move_cost=1, survivors="chance")
        >>> seen = pl.DataFrame({"stage": [1], "slot": "A", "survivors": 2})
        >>> next_moves(plan.policy, seen).transfers.rows()
        [('2', 'A', 'B', 2)]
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


def _rounding(whole: bool, immunise: bool, survivors: str | None, uncertain: bool) -> Rounding:
    if survivors is None:
        return "immunised" if immunise or (whole and uncertain) else "exact" if whole else "none"
    if immunise:
        raise InputError("immunise and survivors both say how survivors are counted; give only one")
    return list(_SURVIVORS.values())[choose(survivors, list(_SURVIVORS), "way to count survivors")]
