"""The experiments of Calafiore, El Ghaoui and Nilim: Tables 3 to 8 and Figure 2."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from apportion.core.errors import ApportionWarning
from apportion.core.parallel import fan_out
from apportion.core.text import format_number
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.stages.api import plan_stages
from apportion.stages.demo import (
    MOVE_COSTS,
    NOMINAL,
    SUPPLY,
    TEAMS,
    UNCERTAIN,
    example_tasks,
)
from apportion.stages.guarantee import Guarantee, scenario_count
from apportion.stages.plan import StagePlan
from apportion.studies.options import StudyOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SPREAD = 0.05
_DRAWS = 20_000
_REPORT_SCENARIOS = 15
_REPORT_VARIABLES = 204
_AS_REPORTED = "whole with waiting"
_SENSORS_AT_RISK = "whole with waiting, sensors at 0.5"
_MODELS: dict[str, dict[str, Any]] = {
    "LP": {},
    "LP with waiting": {"wait": True},
    "whole": {"whole": True},
    _AS_REPORTED: {"whole": True, "wait": True},
    _SENSORS_AT_RISK: {"whole": True, "wait": True},
}
_Plans = Mapping[float, Mapping[str, StagePlan]]


def run(options: StudyOptions) -> Page:
    """Solve the report's example with known and with uncertain survival."""
    plans = {cost: {name: _known(name, cost) for name in _MODELS} for cost in MOVE_COSTS}
    static = plans[MOVE_COSTS[-1]]
    runs = 2 if options.quick else 20
    sizes = [*[_REPORT_SCENARIOS] * runs, None]
    jobs = [(cost, size, options.seed + i) for cost in MOVE_COSTS for i, size in enumerate(sizes)]
    trials = pl.DataFrame(fan_out(_trial, jobs, options.executor, description="Planning"))
    few, enough = (
        trials.filter(pl.col("few") == few).group_by("TC", maintain_order=True).mean()
        for few in (True, False)
    )
    lead = [
        "With known survival our linear program is solved exactly. The report's tables show "
        "whole teams, and do not say how they were rounded, so its costs differ from ours.",
        f"With whole units that may wait and never move, as in its Table 6, we need "
        f"{static[_AS_REPORTED].units:.0f} units where it has {NOMINAL[MOVE_COSTS[-1]][1]}. That "
        "table halves the teams sent to the two fire-control sensors, which its text calls "
        f"harmless. Doing the same, we need {static[_SENSORS_AT_RISK].units:.0f}.",
        f"With uncertain survival, plans on the report's {_REPORT_SCENARIOS} scenarios keep every "
        f"bound in {few['success'].to_numpy().mean():.0f}% of draws, where it gives 80 to 90%. "
        f"On the {enough['scenarios'][0]:,.0f} scenarios that a 5% risk needs, they do in "
        f"{enough['success'].to_numpy().mean():.1f}%.",
    ]
    settings = {
        "supply": SUPPLY,
        "runs for each move cost": runs,
        "survival (our reading)": f"uniform, ±{_SPREAD} around 0.65 and 0.5",
        "tasks in stage 2 (our reading)": "6, as in the report's Tables 3 to 6",
        "draws to judge a run (our choice)": _DRAWS,
        "seed": options.seed,
    }
    sections = [_teams(plans), _nominal(plans), _uncertain(few, enough), _success(few, enough)]
    title = "Multi-stage resource allocation under uncertainty (Calafiore, El Ghaoui and Nilim)"
    return Page(title, lead, sections, settings=settings)


def _known(model: str, cost: float) -> StagePlan:
    tasks = example_tasks()
    if model == _SENSORS_AT_RISK:
        stage, slot = pl.col("stage"), pl.col("slot")
        sensor = ((stage == 1) & (slot == 4)) | ((stage == 2) & (slot == 6))
        tasks = tasks.with_columns(survival=pl.when(sensor).then(0.5).otherwise("survival"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ApportionWarning)  # The page shows what rounding does.
        return plan_stages(tasks, supply=SUPPLY, move_cost=cost, **_MODELS[model])


def _trial(job: tuple[float, int | None, int]) -> dict[str, float]:
    cost, scenarios, seed = job
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ApportionWarning)  # 15 scenarios are known to be too few.
        plan = plan_stages(
            example_tasks(_SPREAD),
            supply=SUPPLY,
            move_cost=cost,
            guarantee=Guarantee(scenarios=scenarios, check_draws=_DRAWS),
            seed=seed,
        )
    found = plan.assessment
    assert found is not None and found.nominal_check is not None
    return {
        "TC": cost,
        "few": scenarios is not None,
        "scenarios": found.scenarios,
        "variables": found.variables,
        "cost": plan.cost,
        "units": plan.units,
        "success": 100 * (1 - found.check.rate),
        "nominal success": 100 * (1 - found.nominal_check.rate),
        "nominal staffed": 100 * (1 - found.nominal_check.shortfalls / found.nominal_check.draws),
    }


def _teams(plans: _Plans) -> Section:
    tables = []
    for number, cost in enumerate(MOVE_COSTS, 3):
        sizes = {"report": np.array(TEAMS[cost], dtype=float)}
        for name, plan in plans[cost].items():
            rule = plan.policy.rules[0]
            sizes[name] = rule.teams(rule.survival[..., None])[..., 0].round(2) + 0.0
        rows = [
            {"stage": stage + 1, "plan": name}
            | {f"slot {slot}": size for slot, size in enumerate(teams[stage].tolist(), 1)}
            for stage in range(len(TEAMS[cost]))
            for name, teams in sizes.items()
        ]
        title = f"Table {number}: teams at TC = {format_number(cost)}"
        tables.append(Table(title, pl.DataFrame(rows)))
    text = (
        "TC is the cost of a unit in or out of a slot. LP keeps closed slots empty, as the "
        "report's text says; its Table 6 parks units in them, as LP with waiting does. Whole is "
        "the exact integer plan, with survivors rounded down; whole with waiting has the settings "
        "of Table 6. The report gives no rate for the sensors in stage 1, slot 4 and stage 2, "
        "slot 6. We take 1, and its Table 6 fits 0.5. Where plans tie on cost, ours is one of "
        "several."
    )
    return Section("Teams with known survival", [text, *tables])


def _by_move_cost(results: Mapping[str, Sequence[Sequence[float]]]) -> pl.DataFrame:
    """Lay out each plan's cost, units and success rate, with a column for each move cost."""
    return pl.DataFrame(
        {"measure": measure, "plan": name}
        | {
            f"TC = {format_number(cost)}": round(float(values[index]), 2)
            for cost, values in zip(MOVE_COSTS, by_cost, strict=True)
        }
        for index, measure in enumerate(("cost", "units", "success %"))
        for name, by_cost in results.items()
        if index < len(by_cost[0])
    )


def _nominal(plans: _Plans) -> Section:
    ours = {name: [(p[name].cost, p[name].units) for p in plans.values()] for name in _MODELS}
    frame = _by_move_cost({"report": list(NOMINAL.values()), **ours})
    note = (
        "At TC = 100,000, emptying the slots that close takes moves that waiting avoids. At the "
        "lower costs the report does not round each team's survivors down: the 11 units of its "
        "Table 3 would leave 7, and it goes on with 9."
    )
    return Section("Cost with known survival", [Table("Table 7", frame, note)])


def _uncertain(few: pl.DataFrame, enough: pl.DataFrame) -> Section:
    ours = {
        f"ours, {runs['scenarios'][0]:,.0f} scenarios": runs["cost", "units", "success"].rows()
        for runs in (few, enough)
    }
    frame = _by_move_cost({"report, 15 scenarios": list(UNCERTAIN.values()), **ours})
    note = (
        "Success is the chance that every bound holds, on fresh draws. The report's spare "
        "capacity from whole teams may explain its higher rate on so few scenarios."
    )
    counts = [
        {
            "variables": name,
            "n": n,
            "report's bound": scenario_count(n, bound="report"),
            "exact bound": scenario_count(n),
        }
        for name, n in (("all", _REPORT_VARIABLES), ("free ones", int(enough["variables"][0])))
    ]
    why = "We leave out responses to rates that are certain, and what conservation determines."
    tables = [
        Table("Table 8", frame, note),
        Table("Scenarios for a 5% risk at 99% confidence", pl.DataFrame(counts), why),
    ]
    return Section("Uncertain survival", tables)


def _success(few: pl.DataFrame, enough: pl.DataFrame) -> Section:
    rates = pl.DataFrame(
        {
            "TC": [format_number(cost) for cost in MOVE_COSTS],
            "report, robust": [float(UNCERTAIN[cost][2]) for cost in MOVE_COSTS],
            f"ours, {_REPORT_SCENARIOS} scenarios": few["success"],
            "ours, 5% risk": enough["success"],
            "ours, nominal": few["nominal success"],
            "ours, nominal, tasks staffed": few["nominal staffed"],
        }
    ).with_columns(pl.exclude("TC").round(1))
    note = (
        "The nominal plan's fixed moves never leave a closed slot exactly empty, so the last "
        "column asks only that every task has its unit. The report's rates for the robust plan "
        "are from its Table 8; its text gives none for the nominal plan."
    )
    caption = "Recourse on enough scenarios nearly always succeeds; the nominal plan seldom does."
    chart = Chart("Figure 2: successful runs", partial(_draw_success, rates), caption)
    return Section("Robust against nominal", [chart, Table("Figure 2, in %", rates, note)])


def _draw_success(rates: pl.DataFrame, figure: "Figure") -> None:
    axes = figure.subplots()
    colours = (style.GREY, style.MID_BLUE, style.BLUE, style.RED, style.ORANGE)
    places = np.arange(rates.height)
    for index, (name, colour) in enumerate(zip(rates.columns[1:], colours, strict=True)):
        bars = axes.bar(places + (index - 2) * 0.17, rates[name], 0.16, color=colour, label=name)
        narrow = style.is_narrow(figure)
        axes.bar_label(bars, fmt="%.1f", fontsize=7, rotation=90 if narrow else 0, padding=2)
    axes.set_xticks(places, [format_number(cost) for cost in MOVE_COSTS])
    axes.set(xlabel="Move cost, TC", ylabel="Successful runs, %", ylim=(0, 114))
    axes.grid(visible=False, axis="x")
    style.legend(figure)
