"""Teams and transfers as tables, under the user's labels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.stages.arcs import transfers
from apportion.stages.problem import TOLERANCE, StageProblem
from apportion.stages.rounding import round_survivors
from apportion.stages.rule import DecisionRule


@dataclass(frozen=True, eq=False)
class StageMoves:
    """What to do before a stage. Both tables have a resource column if the tasks name any.

    Attributes:
        stage: The stage's label.
        teams: stage, slot, task, min, survivors (in the slot beforehand), change and units.
            The task is null at a closed slot, which is listed only if it holds or loses units.
        transfers: stage, origin, destination and units. The first placement has none.
        cost: The cost of these moves.
        feasible: Whether every team is within its bounds.
    """

    stage: str
    teams: pl.DataFrame
    transfers: pl.DataFrame
    cost: float
    feasible: bool


def describe(
    problem: StageProblem, names: Sequence[str], stage: int, survivors: Floats, teams: Floats
) -> StageMoves:
    """Tabulate the regrouping of (n_slots,) survivors into teams."""
    changes, rows = teams - survivors, problem.rows[stage]
    flows = transfers(problem, stage, changes) if stage else np.zeros((0, 0))
    if stage and problem.routes is not None:
        cost = (problem.routes[stage] * flows).sum()
    else:
        cost = problem.weights[stage] @ np.abs(changes)
    slack, slots = TOLERANCE * problem.scale, pl.Series(problem.slots)
    tasks = [None if row < 0 else names[row] for row in rows]
    sizes = {"min": problem.lower[stage], "survivors": survivors, "change": changes, "units": teams}
    table = pl.DataFrame(
        {"slot": slots, "task": pl.Series(tasks, dtype=pl.String)}
        | {name: _tidy(values, problem) for name, values in sizes.items()}
    ).filter(pl.Series((rows >= 0) | (np.abs(survivors) + np.abs(teams) > slack)))
    origins, destinations = np.nonzero(flows > slack)
    routes = {"origin": slots.gather(origins), "destination": slots.gather(destinations)}
    sent = pl.DataFrame(routes | {"units": _tidy(flows[origins, destinations], problem)})
    outside = (teams < problem.lower[stage] - slack) | (teams > problem.upper[stage] + slack)
    labelled = (_labelled(frame, problem, stage) for frame in (table, sent))
    return StageMoves(
        problem.stages[stage], next(labelled), next(labelled), cost, not outside.any()
    )


def typical_moves(rules: Sequence[DecisionRule], names: Sequence[str]) -> Iterator[StageMoves]:
    """Every stage's moves, for each resource type, when each rate is at its typical value."""
    paths = [rule.teams(rule.survival[..., None])[..., 0] for rule in rules]
    for stage in range(len(paths[0])):
        for rule, teams in zip(rules, paths, strict=True):
            left = rule.survival[stage - 1] * teams[stage - 1] * (stage > 0)
            survivors = round_survivors(left, rule.problem.rounding)
            yield describe(rule.problem, names, stage, survivors, teams[stage])


def joined(parts: Iterator[StageMoves]) -> StageMoves:
    """Stack moves into one, under the first one's stage."""
    moves = list(parts)
    return StageMoves(
        moves[0].stage,
        pl.concat(part.teams for part in moves),
        pl.concat(part.transfers for part in moves),
        float(sum(part.cost for part in moves)),
        all(part.feasible for part in moves),
    )


def _tidy(values: Floats, problem: StageProblem) -> Floats:
    """Drop the solver's last digits, so that an empty slot reads 0. Whole units are integers."""
    if problem.rounding != "none":
        return np.rint(values).astype(np.int64)
    kept = np.round(values, 10 - int(np.floor(np.log10(problem.scale))))
    return np.where(np.abs(kept) < TOLERANCE * problem.scale / 10, 0.0, kept)


def _labelled(frame: pl.DataFrame, problem: StageProblem, stage: int) -> pl.DataFrame:
    labels = {"stage": problem.stages[stage], "resource": problem.resource}
    columns = {name: [text] * frame.height for name, text in labels.items() if text}
    return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String)).hstack(frame)
