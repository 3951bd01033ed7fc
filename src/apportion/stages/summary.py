"""A team plan in sentences, and its tables rounded for reading."""

import numpy as np
import polars as pl

from apportion.core.text import counted, format_number
from apportion.stages.crews.rule import CrewRule, PricedMoves, TargetMoves
from apportion.stages.interaction import Convergence
from apportion.stages.large import is_large
from apportion.stages.plan import Assessment, StagePlan
from apportion.stages.policy import StageMoves
from apportion.stages.whole import rounding_effect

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
_NAMED = 5
_SLIVER = 0.05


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


def who_gets_what(teams: pl.DataFrame) -> str:
    """Name the largest of one stage's teams."""
    rows = teams.filter(pl.col("units") > 0).sort("units", descending=True, maintain_order=True)
    parts = [
        f"{row.get('task') or 'slot ' + row['slot']} gets "
        f"{format_number(row['units'])} {row.get('resource', '')}".rstrip()
        for row in rows.head(_NAMED).to_dicts()
    ]
    if rows.height > _NAMED:
        parts.append(f"the rest go to {counted(rows.height - _NAMED, 'other team')}")
    return ", ".join(parts)


def stages_summary(plan: StagePlan) -> list[str]:
    """The answer in a few sentences."""
    placed = " and ".join(
        f"{format_number(units)} of the {format_number(rule.problem.supply)} {name or 'units'}"
        for (name, units), rule in zip(
            plan.units_by_resource.items(), plan.policy.rules, strict=True
        )
    )
    stages = counted(len(plan.policy.rules[0].problem.stages), "stage")
    cost, typical = format_number(plan.cost), format_number(plan.typical_cost)
    if plan.cost_kind == "bound":
        cost = f"at most {cost} ({typical} at typical survival)"
    if plan.cost_kind == "mean":
        cost = f"{cost} on average ({typical} at typical survival)"
    lines = [f"Place {placed}."]
    first = plan.policy.rules[0]
    opening = readable_moves(plan)[0].filter(pl.col("stage") == first.problem.stages[0])
    if sent := who_gets_what(opening):
        lines[0] += f" In stage {first.problem.stages[0]}, {sent}."
    lines.append(f"Placing and moving them through {stages} costs {cost}.")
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


def percent(share: float) -> str:
    """A percentage that reads 0 or 100 only when it is."""
    nearest_end = min(share, 1 - share)
    digits = 0 if nearest_end <= 0 else max(1, int(np.ceil(-np.log10(100 * nearest_end))))
    return f"{share:.{digits}%}"


def level(share: float) -> str:
    return f"{100 * share:.10g}%"


def _risk_sentences(found: Assessment) -> list[str]:
    check, risk, confidence = found.check, level(found.risk), level(found.confidence)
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
        f"{percent(1 - check.rate)}. The chance of failure is at most "
        f"{percent(check.binomial[1])} at {confidence} confidence: {verdict} the risk of {risk}."
        + rounds,
    ]
    if found.exact_risk is not None:
        lines[1] = (
            f"The chance of failure is {percent(found.exact_risk)}, by exact calculation: "
            f"{verdict} the risk of {risk}. On {check.draws:,} fresh draws, every team stayed "
            f"within its bounds in {percent(1 - check.rate)}."
        )
    if not found.scenarios:
        del lines[0]
    if (nominal := found.nominal_check) is not None and found.nominal_cost is not None:
        lines.append(
            f"The nominal plan, which takes survival as certain, costs "
            f"{format_number(found.nominal_cost, 6)}. It succeeded in "
            f"{percent(1 - nominal.rate)} of the same draws, and gave every task its minimum in "
            f"{percent(1 - nominal.shortfalls / nominal.draws)}."
        )
    if (holdout := found.holdout) is not None:
        lines.append(
            f"Those draws repeat past events. Planned without {holdout.draws:,} of the events, "
            f"the policy succeeded in {percent(1 - holdout.rate)} of them: a better guide to "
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
