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
from apportion.stages.crews.rule import CrewRule, PricedMoves, TargetMoves
from apportion.stages.guarantee import ViolationCheck
from apportion.stages.interaction import Convergence
from apportion.stages.large import is_large
from apportion.stages.plan import Assessment, StagePlan
from apportion.stages.policy import Rule, StageMoves
from apportion.stages.whole import rounding_effect

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEAMS_NOTE = (
    "Survivors are the units in a slot before regrouping. A slot marked (closed) has no task in "
    "that stage."
)
_COST_LABELS = {"certain": "Cost", "bound": "Cost, at most", "mean": "Mean cost"}
_COUNTING = {
    "chance": "Each unit survives by chance.",
    "nearest": "Survivors are rounded to the nearest unit, halves down.",
    "exact": "Survivors are rounded down.",
}
_CAVEATS = {
    PricedMoves: "The policy is the best of those simulated; a cheaper one may exist.",
    TargetMoves: "To keep the risk, the moves are the safest whatever they cost; a cheaper policy "
    "may exist.",
}
_SLIVER = 0.05


@page_of.register
def stages_page(plan: StagePlan, settings: Mapping[str, object] | None = None) -> Page:
    """The teams by stage, the transfers, and the chance of success against the nominal plan's."""
    figures = {"Units placed": format_number(plan.units)}
    figures[_COST_LABELS[plan.cost_kind]] = format_number(plan.cost)
    sections = [Section("Teams by stage", [_teams_chart(rule) for rule in plan.policy.rules])]
    if (found := plan.assessment) is not None:
        figures["Chance of success"] = _percent(1 - found.check.rate)
        if found.nominal_check is not None:
            figures["With the nominal plan"] = _percent(1 - found.nominal_check.rate)
        if found.holdout is not None:
            figures["On unseen events"] = _percent(1 - found.holdout.rate)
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
    sections = [Section("Moves", [chart, *_tables(moves)])]
    return Page(f"Teams for stage {moves.stage}", [moves_summary(moves)], sections)


def _tables(moves: StagePlan | StageMoves) -> list[Table]:
    teams, transfers = readable_moves(moves)
    tables = [Table("Teams", teams, " ".join([_TEAMS_NOTE, *left_out(moves)]))]
    if transfers.height:
        tables.append(Table("Transfers", transfers, "Made just before the stage named."))
    return tables


def _finest(teams: pl.DataFrame) -> float:
    """The smallest need, which sets how finely units are shown."""
    needs, sizes = teams["min"].to_numpy(), teams["units"].to_numpy()
    return float(needs[needs > 0].min() if needs.any() else sizes.max(initial=0) or 1)


def _least_shown(teams: pl.DataFrame) -> float:
    return _SLIVER * min(_finest(teams), 1.0)


def readable_moves(moves: StagePlan | StageMoves) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The teams and transfers for reading: rounded, without slivers, and closed slots marked."""
    teams, least = moves.teams, _least_shown(moves.teams)
    rounded = pl.col(pl.Float64).round(max(2 - int(np.floor(np.log10(_finest(teams)))), 0))
    teams = teams.with_columns(
        pl.col("task").fill_null("(closed)"),
        change=pl.when(pl.col("change").abs() >= least).then("change").otherwise(0),
    )
    if (teams["task"] == "").all():
        teams = teams.drop("task")
    transfers = moves.transfers.filter(pl.col("units") >= least).with_columns(rounded)
    return teams.with_columns(rounded), transfers.filter(pl.col("units") > 0)


def left_out(moves: StagePlan | StageMoves) -> list[str]:
    """A sentence on the moves too small to show, if there are any."""
    least = _least_shown(moves.teams)
    if not (moves.transfers["units"] < least).any():
        return []
    return [f"Moves of less than {format_number(least)} are not shown; --json has them."]


def moves_summary(moves: StageMoves) -> str:
    """The next moves' cost, and whether they are enough."""
    verdict = "Every team is within its bounds."
    if not moves.feasible:
        verdict = "NOT every team is within its bounds, or a shared limit is exceeded."
    return f"These moves cost {format_number(moves.cost)}. {verdict}"


def stages_summary(plan: StagePlan) -> list[str]:
    """The answer in a few sentences."""
    placed = " and ".join(
        f"{format_number(units)} of the {format_number(rule.problem.supply)} {name or 'units'}"
        for (name, units), rule in zip(
            plan.units_by_resource.items(), plan.policy.rules, strict=True
        )
    )
    stages = counted(len(plan.policy.rules[0].problem.stages), "stage")
    cost, typical = format_number(plan.cost, 6), format_number(plan.typical_cost, 6)
    if plan.cost_kind == "bound":
        cost = f"at most {cost} ({typical} at typical survival)"
    if plan.cost_kind == "mean":
        cost = f"{format_number(plan.cost)} on average ({typical} at typical survival)"
    lines = [f"Place {placed}. Placing and moving them through {stages} costs {cost}."]
    first = plan.policy.rules[0]
    if isinstance(first, CrewRule):
        lines.append(
            f"{_COUNTING[first.problem.rounding]} The moves are whole, and respond to the "
            "survivors counted."
        )
        kinds = {type(rule.moves) for rule in plan.policy.rules if isinstance(rule, CrewRule)}
        lines += [caveat for kind, caveat in _CAVEATS.items() if kind in kinds]
    elif any(is_large(rule.problem) for rule in plan.policy.rules):
        lines.append("The teams are whole, with survivors rounded down.")
    elif first.problem.rounding == "exact":
        lines.append("This is the cheapest plan in whole units, with survivors rounded down.")
    elif first.problem.rounding == "immunised":
        lines.append("The teams are whole, with enough to spare whichever way survivors round.")
    lines += [effect for rule in plan.policy.rules if (effect := rounding_effect(rule)[0])]
    if plan.assessment is not None:
        lines += _risk_sentences(plan.assessment)
    if plan.convergence is not None:
        lines.append(_convergence_sentence(plan.convergence))
    return lines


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
    if found.exact_risk is not None:
        lines[1] = (
            f"The chance of failure is {_percent(found.exact_risk)}, by exact calculation: "
            f"{verdict} the risk of {risk}. On {check.draws:,} fresh draws, every team stayed "
            f"within its bounds in {_percent(1 - check.rate)}."
        )
    if not found.scenarios:
        del lines[0]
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
