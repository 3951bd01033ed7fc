"""The policy: from the survival seen so far to the next moves."""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.budget import round_shares
from apportion.core.errors import InputError, warn
from apportion.core.text import format_number
from apportion.stages.moves import StageMoves, describe, joined
from apportion.stages.problem import TOLERANCE, StageProblem
from apportion.stages.rounding import round_survivors
from apportion.stages.rule import DecisionRule


@dataclass(frozen=True, eq=False)
class StagePolicy:
    """A rule for regrouping before each stage. Apply it with ``next_moves``.

    Attributes:
        rules: One for each resource type.
        names: The tasks' names, in the order of the task table.
    """

    rules: tuple[DecisionRule, ...]
    names: tuple[str, ...]


def moves_after(policy: StagePolicy, done: int, rates: Floats, counts: Floats) -> StageMoves:
    """The moves that follow ``done`` stages, given that the earlier moves were made as advised.

    Args:
        policy: The policy.
        done: How many stages are over.
        rates: (n_tasks,) the survival seen; NaN for the typical rate.
        counts: (n_tasks,) the survivors counted, which take the place of a rate; or NaN.
    """
    return joined(
        describe(rule.problem, policy.names, done, *_replay(rule, done, rates, counts))
        for rule in policy.rules
    )


def _replay(rule: DecisionRule, done: int, rates: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Go through the finished stages; return the survivors and the teams that they form."""
    problem = rule.problem
    seen = problem.grid(rates)
    seen = np.where(np.isnan(seen), rule.survival, seen)
    counted = np.where(problem.rows < 0, np.nan, counts[problem.rows])
    survivors = np.zeros(len(problem.slots))
    teams = rule.regroup(0, survivors[:, None], seen)[:, 0]
    for stage in range(done):
        _refuse_gains(problem, stage, counted[stage], teams)
        known = ~np.isnan(counted[stage]) & (teams > 0)
        seen[stage, known] = np.minimum(counted[stage, known] / teams[known], 1.0)
        survivors = round_survivors(seen[stage] * teams, problem.rounding)
        wanted = rule.regroup(stage + 1, survivors[:, None], seen)[:, 0]
        teams = _within_bounds(problem, stage + 1, wanted)
    return survivors, teams


def _refuse_gains(problem: StageProblem, stage: int, counted: Floats, teams: Floats) -> None:
    # A count copied from a printed table may have been rounded up in its fourth figure.
    for slot in np.flatnonzero(counted > teams * 1.001 + TOLERANCE * problem.scale):
        raise InputError(
            f"{problem.place(stage)}, slot {problem.slots[slot]} has {counted[slot]:g} "
            f"survivors, but the policy sent only {format_number(teams[slot])} units there"
        )


def _within_bounds(problem: StageProblem, stage: int, wanted: Floats) -> Floats:
    """Mend teams that the rule puts out of bounds, keeping their total, and say so."""
    lower, upper, slack = problem.lower[stage], problem.upper[stage], TOLERANCE * problem.scale
    teams, total = np.clip(wanted, lower, upper), wanted.sum()
    if np.abs(teams - wanted).max() <= slack:
        return wanted
    place, left = problem.place(stage), format_number(total)
    if total < lower.sum() - slack:
        warn(
            f"{place} needs {format_number(lower.sum())} units, but only {left} are left. "
            "They are shared in proportion to need, so its teams are short"
        )
        teams = lower * total / lower.sum()
    elif total > upper.sum() + slack:
        warn(f"{place} has room for {format_number(upper.sum())} units, but {left} are left")
        teams = upper * total / upper.sum() if upper.any() else np.maximum(wanted, 0)
    else:
        warn(
            f"the survival seen is outside what the policy planned for, so the moves before "
            f"{place} were adjusted to keep its teams within bounds. Later stages may fall short"
        )
        excess = teams.sum() - total
        room = teams - lower if excess > 0 else np.minimum(upper, total) - teams
        teams -= excess * room / (room.sum() or 1.0)
    return teams if problem.rounding == "none" else round_shares(teams)
