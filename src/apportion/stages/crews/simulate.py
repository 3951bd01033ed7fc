"""Follow whole crews through fresh draws of the rates and of each unit's fate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.deadline import check_time
from apportion.stages.crews.rule import CrewRule, cost_of_moves
from apportion.stages.problem import Limit
from apportion.stages.rounding import draw_survivors
from apportion.stages.survival import SurvivalModel

_CHUNK = 400_000


@dataclass(frozen=True, eq=False)
class Trial:
    """What happened over many draws.

    Attributes:
        violations: Draws in which a team left its bounds or a limit was exceeded.
        shortfalls: Draws in which a task had too few units.
        overloads: (n_stages,) the share of draws in which a limit was exceeded before each stage.
        risks: (n_rules,) the share of draws in which each rule's teams left their bounds.
        costs: (n_rules,) each rule's mean cost, with the moves made after a failure.
    """

    violations: int
    shortfalls: int
    overloads: Floats
    risks: Floats
    costs: Floats


def simulate(
    rules: Sequence[CrewRule],
    model: SurvivalModel,
    limits: Sequence[Limit],
    seed: np.random.SeedSequence,
    draws: int,
) -> Trial:
    """Follow the rules together, a chunk of draws at a time."""
    rng, totals = np.random.default_rng(seed), np.zeros(2 + len(rules[0].survival) + 2 * len(rules))
    step = max(_CHUNK // sum(rule.survival.size for rule in rules), 1)
    for done in range(0, draws, step):
        drawn = model.draw(rng, min(step, draws - done))
        totals += _campaigns(rules, model, limits, drawn, rng).sum(axis=1)
    overloads, risks, costs = np.split(totals[2:] / draws, [-2 * len(rules), -len(rules)])
    return Trial(int(totals[0]), int(totals[1]), overloads, risks, costs)


def _campaigns(
    rules: Sequence[CrewRule],
    model: SurvivalModel,
    limits: Sequence[Limit],
    drawn: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The figures of a ``Trial``, in its order, with a column for each draw."""
    count, (n_stages, n_slots) = drawn.shape[1], rules[0].survival.shape
    units, survivors = model.least_units(count), np.zeros((len(rules), n_slots, count))
    short, overloaded = np.zeros(count, bool), np.zeros((n_stages, count), bool)
    failed, costs = np.zeros((len(rules), count), bool), np.zeros((len(rules), count))
    for stage in range(n_stages):
        check_time()
        teams = np.array([rule.regroup(stage, y) for rule, y in zip(rules, survivors, strict=True)])
        for limit in limits:
            overloaded[stage] |= limit.exceeded(stage, np.maximum(teams - survivors, 0).sum(axis=1))
        for index, (rule, own) in enumerate(zip(rules, teams, strict=True)):
            problem, rows = rule.problem, rule.problem.rows[stage]
            small = (own < problem.lower[stage, :, None]).any(axis=0)
            short |= small
            failed[index] |= small | (own > problem.upper[stage, :, None]).any(axis=0)
            costs[index] += cost_of_moves(problem, stage, own - survivors[index])
            units[rows[rows >= 0]] = own[rows >= 0]
        if stage < n_stages - 1:
            met = model.respond(drawn, units)
            for index, rule in enumerate(rules):
                rows = rule.problem.rows[stage]
                rates = np.where(rows[:, None] < 0, 1.0, met[rows])
                survivors[index] = draw_survivors(teams[index], rates, rule.problem.rounding, rng)
    return np.vstack(
        [failed.any(axis=0) | overloaded.any(axis=0), short, overloaded, failed, costs]
    )
