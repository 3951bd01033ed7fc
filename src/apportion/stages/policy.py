"""The policy: decision rules that lead from the survival seen so far to the next moves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, Ints
from apportion.core.budget import round_shares
from apportion.core.errors import InputError, warn
from apportion.core.text import format_number
from apportion.pages.result import Result
from apportion.stages.arcs import transfers
from apportion.stages.crews.rule import CrewRule
from apportion.stages.problem import TOLERANCE, Limit, StageProblem
from apportion.stages.rounding import round_survivors, round_teams


@dataclass(frozen=True, eq=False)
class DecisionRule:
    """The affine moves u(s) = ū(s) + H(s)δ, where δ = r - r̄ (the report's equation 19).

    Attributes:
        problem: The tasks that the rule serves.
        survival: (n_stages, n_slots) r̄, the typical rates.
        changes: (n_stages, n_slots) ū, the units in or out at those rates.
        watched: For each stage, the flat indices of the earlier rates that its move responds to.
        gains: For each stage, H as (n_slots, n_watched).
        cost: The optimal value: the cost, or a bound on it if rates or rounding can vary.
    """

    problem: StageProblem
    survival: Floats
    changes: Floats
    watched: tuple[Ints, ...]
    gains: tuple[Floats, ...]
    cost: float

    def regroup(self, stage: int, survivors: Floats, rates: Floats) -> Floats:
        """Form a stage's (n_slots, n) teams. Only earlier stages of ``rates`` are read."""
        teams = survivors + self.changes[stage, :, None]
        cells = self.watched[stage]
        if len(cells):
            seen = rates.reshape(self.survival.size, -1)[cells]
            teams += self.gains[stage] @ (seen - self.survival.ravel()[cells, None])
        if self.problem.rounding == "none":
            return teams
        return round_teams(self.problem, stage, teams)

    def teams(self, rates: Floats) -> Floats:
        """Follow the rule through (n_stages, n_slots, n) rates; the teams have the same shape."""
        teams = np.empty_like(rates)
        survivors = np.zeros(rates.shape[1:])
        for stage in range(len(rates)):
            teams[stage] = self.regroup(stage, survivors, rates)
            survivors = round_survivors(rates[stage] * teams[stage], self.problem.rounding)
        return teams


Rule = DecisionRule | CrewRule


@dataclass(frozen=True, eq=False, repr=False)
class StageMoves(Result):
    """What to do before a stage. Both tables have a resource column if the tasks name any.

    Attributes:
        stage: The stage's label.
        teams: stage, slot, task, min, survivors (in the slot beforehand), change and units.
            The task is null at a closed slot, which is listed only if it holds or loses units.
        transfers: stage, origin, destination and units. The first placement has none.
        cost: The cost of these moves.
        feasible: Whether every team is within its bounds, and the moves within the shared limits.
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
    slack, slots = problem.slack, pl.Series(problem.slots)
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


def typical_moves(rules: Sequence[Rule], names: Sequence[str]) -> Iterator[StageMoves]:
    """Every stage's moves, for each resource type, when each rate is at its typical value."""
    paths = [rule.teams(rule.survival[..., None])[..., 0] for rule in rules]
    for stage in range(len(paths[0])):
        for rule, teams in zip(rules, paths, strict=True):
            left = rule.survival[stage - 1] * teams[stage - 1] * (stage > 0)
            survivors = round_survivors(left, rule.problem.rounding)
            yield describe(rule.problem, names, stage, survivors, teams[stage])


def units_moved(rule: Rule, rates: Floats) -> Floats:
    """(n_stages, n) the units placed, and then those that change slot, on the given rates."""
    teams = rule.teams(rates)
    teams[1:] -= round_survivors(rates * teams, rule.problem.rounding)[:-1]
    return np.where(teams > rule.problem.slack / 10, teams, 0.0).sum(axis=1)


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
    kept = np.round(values, 10 - int(np.floor(np.log10(problem.slack / TOLERANCE) + 1e-12)))
    return np.where(np.abs(kept) < problem.slack / 10, 0.0, kept)


def _labelled(frame: pl.DataFrame, problem: StageProblem, stage: int) -> pl.DataFrame:
    labels = {"stage": problem.stages[stage], "resource": problem.resource}
    columns = {name: [text] * frame.height for name, text in labels.items() if text}
    return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String)).hstack(frame)


@dataclass(frozen=True, eq=False)
class StagePolicy:
    """A rule for regrouping before each stage. Apply it with ``next_moves``.

    Attributes:
        rules: One for each resource type.
        names: The tasks' names, in the order of the task table.
        limits: The capacities that the types share.
    """

    rules: tuple[Rule, ...]
    names: tuple[str, ...]
    limits: tuple[Limit, ...] = ()

    def __repr__(self) -> str:
        n_stages, n_slots = self.rules[0].survival.shape
        return f"<StagePolicy stages={n_stages}, slots={n_slots}, resources={len(self.rules)}>"


def moves_after(policy: StagePolicy, done: int, rates: Floats, counts: Floats) -> StageMoves:
    """The moves that follow ``done`` stages, given that the earlier moves were made as advised.

    Args:
        policy: The policy.
        done: How many stages are over.
        rates: (n_tasks,) the survival seen; NaN for the typical rate.
        counts: (n_tasks,) the survivors counted, which take the place of a rate; or NaN.
    """
    pairs = [_replay(rule, done, rates, counts) for rule in policy.rules]
    moves = joined(
        describe(rule.problem, policy.names, done, *pair)
        for rule, pair in zip(policy.rules, pairs, strict=True)
    )
    arrivals = np.array([np.maximum(teams - left, 0).sum() for left, teams in pairs])
    for limit in policy.limits:
        if limit.exceeded(done, arrivals):
            load, most = limit.use[:, done] @ arrivals, limit.capacity[done]
            warn(
                f"these moves take {format_number(load)} of the limit {limit.name!r}, "
                f"which is only {format_number(most)}"
            )
            moves = replace(moves, feasible=False)
    return moves


def _replay(rule: Rule, done: int, rates: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Go through the finished stages; return the survivors and the teams that they form."""
    problem = rule.problem
    seen = problem.grid(rates)
    seen = np.where(np.isnan(seen), rule.survival, seen)
    counted = np.where(problem.rows < 0, np.nan, counts[problem.rows])
    survivors = np.zeros(len(problem.slots))
    teams = rule.regroup(0, survivors[:, None], seen)[:, 0]
    for stage in range(done):
        _refuse_gains(problem, stage, counted[stage], teams)
        if isinstance(rule, CrewRule):
            _refuse_fractions(problem, stage, counted[stage])
        known = ~np.isnan(counted[stage]) & (teams > 0)
        seen[stage, known] = np.minimum(counted[stage, known] / teams[known], 1.0)
        survivors = round_survivors(seen[stage] * teams, problem.rounding)
        wanted = rule.regroup(stage + 1, survivors[:, None], seen)[:, 0]
        if not abs(wanted.sum() - survivors.sum()) <= 1e-3 * teams.sum() + problem.slack:
            raise InputError(
                f"the policy is damaged: its moves before {problem.place(stage + 1)} change the "
                "number of units"
            )
        teams = _within_bounds(problem, stage + 1, wanted, isinstance(rule, DecisionRule))
    return survivors, teams


def _refuse_gains(problem: StageProblem, stage: int, counted: Floats, teams: Floats) -> None:
    # A count copied from a printed table may have been rounded up in its fourth figure.
    for slot in np.flatnonzero(counted > teams * 1.001 + problem.slack):
        raise InputError(
            f"{problem.place(stage)}, slot {problem.slots[slot]} has {counted[slot]:g} "
            f"survivors, but the policy sent only {format_number(teams[slot])} units there"
        )


def _refuse_fractions(problem: StageProblem, stage: int, counted: Floats) -> None:
    for slot in np.flatnonzero(counted % 1 > 0):
        raise InputError(
            f"{problem.place(stage)}, slot {problem.slots[slot]} has {counted[slot]:g} "
            "survivors, but this policy counts whole units"
        )


def _within_bounds(problem: StageProblem, stage: int, wanted: Floats, share: bool) -> Floats:
    """Mend teams that the rule puts out of bounds, keeping their total, and say so.

    Where the total does not fit, the misfit is spread over the teams only if ``share`` is set.
    """
    lower, upper, slack = problem.lower[stage], problem.upper[stage], problem.slack
    teams, total = np.clip(wanted, lower, upper), wanted.sum()
    if np.abs(teams - wanted).max() <= slack:
        return wanted
    place, left = problem.place(stage), format_number(total)
    if total < lower.sum() - slack:
        warn(
            f"{place} needs {format_number(lower.sum())} units, but only {left} are left. "
            + ("They are shared in proportion to need, so its" if share else "Some of its")
            + " teams are short"
        )
        teams = lower * total / lower.sum() if share else wanted
    elif total > upper.sum() + slack:
        warn(f"{place} has room for {format_number(upper.sum())} units, but {left} are left")
        teams = upper * total / upper.sum() if share and upper.any() else np.maximum(wanted, 0)
    else:
        warn(
            f"the survival seen is outside what the policy planned for, so the moves before "
            f"{place} were adjusted to keep its teams within bounds. Later stages may fall short"
        )
        excess = teams.sum() - total
        room = teams - lower if excess > 0 else np.minimum(upper, total) - teams
        teams -= excess * room / (room.sum() or 1.0)
    return teams if problem.rounding == "none" else round_shares(teams)
