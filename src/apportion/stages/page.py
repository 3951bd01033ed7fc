"""A team plan as a page."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.text import format_number
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.stages.guarantee import ViolationCheck
from apportion.stages.plan import Assessment, StagePlan
from apportion.stages.policy import Rule, StageMoves
from apportion.stages.summary import (
    left_out,
    level,
    moves_summary,
    percent,
    readable_moves,
    stages_summary,
    who_gets_what,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEAMS_NOTE = (
    "Survivors are the units in a slot before regrouping. A slot marked (closed) has no task in "
    "that stage."
)
_COST_LABELS = {"certain": "Cost", "bound": "Cost, at most", "mean": "Mean cost"}


@page_of.register
def stages_page(plan: StagePlan, settings: Mapping[str, object] | None = None) -> Page:
    """The teams by stage, the transfers, and the chance of success against the nominal plan's."""
    figures = {"Units placed": format_number(plan.units)}
    figures[_COST_LABELS[plan.cost_kind]] = format_number(plan.cost)
    sections = [Section("Teams by stage", [_teams_chart(rule) for rule in plan.policy.rules])]
    if (found := plan.assessment) is not None:
        figures["Chance of success"] = percent(1 - found.check.rate)
        if found.nominal_check is not None:
            figures["With the nominal plan"] = percent(1 - found.nominal_check.rate)
        if found.holdout is not None:
            figures["On unseen events"] = percent(1 - found.holdout.rate)
    tables = _tables(plan)
    if plan.limits.height:
        tables.append(Table("Shared limits", plan.limits, "Used just before the stage named."))
    sections.append(Section("Moves at typical survival" if found else "Moves", tables))
    if found is not None:
        sections.append(_success(found))
    return Page("Team plan", stages_summary(plan), sections, figures, settings or {})


@page_of.register
def moves_page(moves: StageMoves) -> Page:
    """The teams for the next stage, and the transfers that form them."""
    teams = readable_moves(moves)[0]
    size = 7.5, 1.2 + 0.3 * min(teams.height, 40)
    caption = "A mark shows the least that the task needs."
    chart = Chart("Units in each slot", partial(_draw_next_teams, teams.head(40)), caption, size)
    lead = [moves_summary(moves)]
    if sent := who_gets_what(teams):
        lead.insert(0, f"In stage {moves.stage}, {sent}.")
    sections = [Section("Moves", [chart, *_tables(moves)])]
    return Page(f"Teams for stage {moves.stage}", lead, sections)


def _tables(moves: StagePlan | StageMoves) -> list[Table]:
    teams, transfers = readable_moves(moves)
    tables = [Table("Teams", teams, " ".join([_TEAMS_NOTE, *left_out(moves)]))]
    if transfers.height:
        tables.append(Table("Transfers", transfers, "Made just before the stage named."))
    return tables


def _teams_chart(rule: Rule) -> Chart:
    problem = rule.problem
    title = f"Teams of {problem.resource}" if problem.resource else "Units in each slot"
    caption = "Darker cells hold more units. A dash is a closed slot; brackets mark waiting units."
    height = 0.9 + 0.3 * min(len(problem.slots), 40)
    return Chart(title, partial(_draw_teams, rule), caption, (7.5, height))


def _draw_teams(rule: Rule, figure: "Figure") -> None:
    problem, axes = rule.problem, figure.subplots()
    teams = rule.teams(rule.survival[..., None])[..., 0]
    teams[teams < problem.slack] = 0.0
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


def _draw_next_teams(teams: pl.DataFrame, figure: "Figure") -> None:
    axes, places = figure.subplots(), np.arange(teams.height)
    axes.barh(places, teams["units"], 0.7, color=style.BLUE)
    axes.scatter(teams["min"], places, marker="|", s=200, color=style.INK, zorder=3)
    names = teams.select(name for name in ("slot", "task", "resource") if name in teams.columns)
    style.row_axis(axes, [", ".join(filter(None, row)) for row in names.rows()])
    axes.set_xlabel("Units")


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
            "failure rate": percent(check.rate),
            "exact interval": _interval(check.binomial),
            "Hoeffding interval": _interval(check.hoeffding),
        }
        for name, check in checks.items()
    ]
    note = f"Intervals are at {level(found.check.confidence)} confidence."
    return Section("Chance of success", [chart, Table("The check", pl.DataFrame(rows), note)])


def _interval(ends: Sequence[float]) -> str:
    return " to ".join(map(percent, ends))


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
        axes.bar_label(bars, [percent(share) for share in shares], padding=3)
    style.row_axis(axes, list(checks))
    axes.set(xlim=(0, 130 if style.is_narrow(figure) else 112), xticks=range(0, 101, 25))
    axes.set_xlabel("% of draws")
    style.legend(figure)
