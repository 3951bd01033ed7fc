"""A team plan in words, tables and charts."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.text import counted, format_number
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.stages.guarantee import ViolationCheck
from apportion.stages.interaction import Convergence
from apportion.stages.plan import Assessment, StagePlan
from apportion.stages.policy import DecisionRule, StageMoves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEAMS_NOTE = (
    "Survivors are the units in a slot before regrouping. A slot marked (closed) has no task in "
    "that stage."
)


@page_of.register
def stages_page(plan: StagePlan, settings: Mapping[str, object] | None = None) -> Page:
    """The teams by stage, the transfers, and the chance of success against the nominal plan's."""
    figures = {"Units placed": format_number(plan.units), "Cost": format_number(plan.cost)}
    if _cost_is_a_bound(plan):
        figures["Cost, at most"] = figures.pop("Cost")
    sections = [Section("Teams by stage", [_teams_chart(rule) for rule in plan.policy.rules])]
    if (found := plan.assessment) is not None:
        figures["Chance of success"] = _percent(1 - found.check.rate)
        if found.nominal_check is not None:
            figures["With the nominal plan"] = _percent(1 - found.nominal_check.rate)
        if found.holdout is not None:
            figures["On unseen events"] = _percent(1 - found.holdout.rate)
        sections.append(_success(found))
    teams, transfers = readable_moves(plan)
    tables = [Table("Teams", teams, _TEAMS_NOTE)]
    if transfers.height:
        tables.append(Table("Transfers", transfers, "Made just before the stage named."))
    sections.append(Section("Moves at typical survival" if found else "Moves", tables))
    return Page("Team plan", stages_summary(plan), sections, figures, settings or {})


def readable_moves(moves: StagePlan | StageMoves) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The teams and transfers for reading: rounded alike, and with closed slots marked."""
    teams, transfers = (
        moves.teams.with_columns(pl.col("task").fill_null("(closed)")),
        moves.transfers,
    )
    if (teams["task"] == "").all():
        teams = teams.drop("task")
    sizes = teams["units"].to_numpy()
    usual = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 1.0
    rounded = pl.col(pl.Float64).round(max(3 - int(np.floor(np.log10(usual))), 0))
    return teams.with_columns(rounded), transfers.with_columns(rounded).filter(pl.col("units") > 0)


def stages_summary(plan: StagePlan) -> list[str]:
    """The answer in a few sentences."""
    placed = " and ".join(
        f"{format_number(units)} of the {format_number(rule.problem.supply)} {name or 'units'}"
        for (name, units), rule in zip(
            plan.units_by_resource.items(), plan.policy.rules, strict=True
        )
    )
    stages = counted(len(plan.policy.rules[0].problem.stages), "stage")
    cost = format_number(plan.cost, 6)
    if _cost_is_a_bound(plan):
        cost = f"at most {cost} ({format_number(plan.typical_cost, 6)} at typical survival)"
    lines = [f"Place {placed}. Placing and moving them through {stages} costs {cost}."]
    rounding = plan.policy.rules[0].problem.rounding
    if rounding == "exact":
        lines.append("This is the cheapest plan in whole units, with survivors rounded down.")
    if rounding == "immunised":
        lines.append("The teams are whole, with enough to spare whichever way survivors round.")
    if plan.assessment is not None:
        lines += _risk_sentences(plan.assessment)
    if plan.convergence is not None:
        lines.append(_convergence_sentence(plan.convergence))
    return lines


def _cost_is_a_bound(plan: StagePlan) -> bool:
    return plan.assessment is not None or plan.policy.rules[0].problem.rounding == "immunised"


def _percent(share: float) -> str:
    """A percentage that reads 0 or 100 only when it is."""
    nearest_end = min(share, 1 - share)
    digits = 0 if nearest_end <= 0 else max(1, int(np.ceil(-np.log10(100 * nearest_end))))
    return f"{share:.{digits}%}"


def _level(share: float) -> str:
    return f"{100 * share:.10g}%"


def _risk_sentences(found: Assessment) -> list[str]:
    check, risk, confidence = found.check, _level(found.risk), _level(found.confidence)
    built = f"The moves respond to the losses seen. They were planned on {found.scenarios:,} "
    if found.guaranteed:
        built += f"scenarios, enough for a risk of {risk} at {confidence} confidence."
    else:
        built += "scenarios, so the risk rests on the check."
    verdict = "within" if found.passed else "NOT shown to be within"
    rounds = f" It took {counted(found.rounds, 'check')}." if found.rounds > 1 else ""
    lines = [
        built,
        f"On {check.draws:,} fresh draws, every team stayed within its bounds in "
        f"{_percent(1 - check.rate)}. The chance of failure is at most "
        f"{_percent(check.binomial[1])} at {confidence} confidence: {verdict} the risk of {risk}."
        + rounds,
    ]
    if (nominal := found.nominal_check) is not None and found.nominal_cost is not None:
        lines.append(
            f"The nominal plan, which takes survival as certain, costs "
            f"{format_number(found.nominal_cost, 6)}. It succeeded in "
            f"{_percent(1 - nominal.rate)} of the same draws, and gave every task its minimum in "
            f"{_percent(1 - nominal.shortfalls / nominal.draws)}."
        )
    if (holdout := found.holdout) is not None:
        lines.append(
            f"Those draws repeat past events. Planned without {holdout.draws:,} of the events, "
            f"the policy succeeded in {_percent(1 - holdout.rate)} of them: a better guide to "
            "new events."
        )
    return lines


def _convergence_sentence(ending: Convergence) -> str:
    opening, rounds = "Survival depends on the units sent.", counted(ending.rounds, "round")
    if ending.converged:
        return f"{opening} The iteration converged in {rounds}; a cheaper plan may still exist."
    return (
        f"{opening} The iteration did NOT converge in {rounds}: the rates that the plan assumes "
        f"are off by up to {ending.gap:.3g}."
    )


def _teams_chart(rule: DecisionRule) -> Chart:
    problem = rule.problem
    title = f"Teams of {problem.resource}" if problem.resource else "Units in each slot"
    caption = "Darker cells hold more units. A dash is a closed slot; brackets mark waiting units."
    height = 0.9 + 0.3 * min(len(problem.slots), 40)
    return Chart(title, partial(_draw_teams, rule), caption, (7.5, height))


def _draw_teams(rule: DecisionRule, figure: "Figure") -> None:
    problem, axes = rule.problem, figure.subplots()
    teams = rule.teams(rule.survival[..., None])[..., 0]
    teams[teams < 1e-6 * problem.scale] = 0.0
    largest, (n_stages, n_slots) = teams.max() or 1.0, teams.shape
    edges = np.arange(n_stages + 1) - 0.5, np.arange(n_slots + 1) - 0.5
    shown = np.ma.masked_where((problem.rows < 0) & (teams == 0), teams).T
    axes.pcolormesh(*edges, shown, cmap="Blues", vmin=-0.1 * largest, vmax=largest, ec="white")
    if n_slots <= 40 and n_stages <= 2 * figure.get_figwidth():
        for (stage, slot), size in np.ndenumerate(teams):
            text = format_number(size, 3)
            if problem.rows[stage, slot] < 0:
                text = f"({text})" if size else "–"
            ink = "white" if size > 0.55 * largest else style.INK
            axes.text(stage, slot, text, ha="center", va="center", color=ink, fontsize=8.5)
    else:
        figure.colorbar(axes.collections[0], label="Units")
    style.event_axis(axes, problem.stages)
    style.row_axis(axes, problem.slots if n_slots <= 40 else [""] * n_slots)
    axes.set(xlabel="Stage", ylabel="Slot")
    axes.grid(visible=False)


def _success(found: Assessment) -> Section:
    named = {
        "This policy": found.check,
        "Nominal plan": found.nominal_check,
        "On unseen events": found.holdout,
    }
    checks = {name: check for name, check in named.items() if check is not None}
    caption = (
        "Success means that every team is within its bounds and every closed slot is empty. "
        "The second bar asks only that no task is short."
    )
    size = 7.5, 1.3 + 0.55 * len(checks)
    chart = Chart("Share of draws that succeed", partial(_draw_success, checks), caption, size)
    rows = [
        {
            "plan": name,
            "draws": check.draws,
            "failures": check.violations,
            "failure rate": _percent(check.rate),
            "exact interval": _interval(check.binomial),
            "Hoeffding interval": _interval(check.hoeffding),
        }
        for name, check in checks.items()
    ]
    note = f"Intervals are at {_level(found.check.confidence)} confidence."
    return Section("Chance of success", [chart, Table("The check", pl.DataFrame(rows), note)])


def _interval(ends: Sequence[float]) -> str:
    return " to ".join(map(_percent, ends))


def _draw_success(checks: Mapping[str, ViolationCheck], figure: "Figure") -> None:
    axes, places = figure.subplots(), np.arange(len(checks))
    series = (
        ("Success", style.BLUE, -0.19, [1 - c.rate for c in checks.values()]),
        (
            "No task short",
            style.MID_BLUE,
            0.19,
            [1 - c.shortfalls / c.draws for c in checks.values()],
        ),
    )
    for name, colour, shift, shares in series:
        bars = axes.barh(places + shift, 100 * np.array(shares), 0.36, color=colour, label=name)
        axes.bar_label(bars, [_percent(share) for share in shares], padding=3)
    style.row_axis(axes, list(checks))
    axes.set(xlim=(0, 130 if style.is_narrow(figure) else 112), xticks=range(0, 101, 25))
    axes.set_xlabel("% of draws")
    style.legend(figure)
