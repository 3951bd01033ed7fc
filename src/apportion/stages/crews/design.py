"""Choose a policy for whole crews, check it on fresh draws, and tighten it until it passes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.progress import track
from apportion.stages.crews.candidate import CrewCandidate, choose_together
from apportion.stages.crews.refusal import refusal, within_reach
from apportion.stages.crews.rule import CrewRule
from apportion.stages.crews.search import candidates, survey
from apportion.stages.crews.simulate import simulate
from apportion.stages.guarantee import (
    MOST_CHECKS,
    Guarantee,
    ViolationCheck,
    check_size,
    doubt_in_round,
)
from apportion.stages.plan import Assessment, StagePlan
from apportion.stages.policy import StagePolicy
from apportion.stages.problem import Limit, StageProblem
from apportion.stages.survival import SurvivalModel

_CHECK_DRAWS = 100_000
_MARGIN = 3.5  # Standard errors of the check, by which a plan aims below the risk.
_WORTH_THE_MARGIN = 1.03
_SURCHARGE = 8.0
_MOST_SURCHARGES = 3


def design_crews(
    model: SurvivalModel, guarantee: Guarantee, seed: int, cautious: bool = False
) -> StagePlan:
    """Find the whole-unit policy of least mean cost within the risk.

    A ``cautious`` search keeps to a tenth of the risk where it can, as plans on scenarios tend to.
    """
    tasks, risk = model.tasks, guarantee.risk
    if not all(map(within_reach, tasks.problems)):
        raise refusal(model, risk)
    guarantee = replace(guarantee, refine=True)
    draws = check_size(guarantee, doubt_in_round(guarantee, MOST_CHECKS))
    if guarantee.check_draws is None and guarantee.accuracy is None:
        draws = max(draws, _CHECK_DRAWS)
    aim = target = max(risk - _MARGIN * math.sqrt(risk * (1 - risk) / draws), risk / 2)
    draws = draws if model.random else 1
    seeds = np.random.SeedSequence(seed).spawn(MOST_CHECKS + 1)
    surveys = [survey(model, problem, risk, aim) for problem in tasks.problems]

    def gather(surcharges: Floats) -> list[list[CrewCandidate]]:
        return [
            candidates(
                model,
                _dearer(tasks.problems[index], surcharges),
                found,
                risk,
                aim / len(surveys),
                seeds[0],
                tasks.move_caps(index),
            )
            for index, found in track(list(enumerate(surveys)), "Planning")
        ]

    surcharges = np.zeros(len(tasks.problems[0].stages))
    pools = gather(surcharges)
    for index in range(1, MOST_CHECKS + 1):
        chosen = choose_together(pools, tasks.limits, target / 10) if cautious else None
        chosen = chosen or _choose(pools, tasks.limits, target, risk, bold=not tasks.shares_moves)
        if chosen is None:
            break
        rules = [
            CrewRule(each, each.grid(tasks.survival), own.placed, own.moves(own.units))
            for each, own in zip(tasks.problems, chosen, strict=True)
        ]
        trial = simulate(rules, model, tasks.limits, seeds[index], draws)
        level = 1 - doubt_in_round(guarantee, index)
        check = ViolationCheck(draws, trial.violations, trial.shortfalls, level)
        planned = 1 - math.prod(1 - each.risk for each in chosen)
        exact = all(each.exact for each in chosen) and not tasks.shares_moves
        assessment = _assessment(guarantee, index, check, planned if exact else None)
        if assessment.passed if model.random else not trial.violations:
            costed = (replace(r, cost=float(c)) for r, c in zip(rules, trial.costs, strict=True))
            policy = StagePolicy(tuple(costed), tasks.names, tasks.limits)
            return StagePlan(policy, assessment if model.random else None)
        if not exact and trial.overloads.sum() > aim / 2:
            crowded = trial.overloads >= trial.overloads.max() / 3
            surcharges[crowded] = np.maximum(_SURCHARGE * surcharges[crowded], 1.0)
            if surcharges.max() > _SURCHARGE**_MOST_SURCHARGES:
                break
            pools = gather(surcharges)
            continue
        for pool, own, measured in zip(pools, chosen, trial.risks, strict=True):
            if not own.exact:
                pool[pool.index(own)] = replace(own, risk=max(float(measured), own.risk))
        if trial.overloads.any():
            target = min(target, planned)
        target *= np.clip(aim / max(check.rate, aim), 0.5, 0.97)
    raise refusal(model, risk)


def _assessment(
    guarantee: Guarantee, rounds: int, check: ViolationCheck, exact_risk: float | None
) -> Assessment:
    return Assessment(
        risk=guarantee.risk,
        confidence=guarantee.confidence,
        recourse="last",
        variables=0,
        scenarios=0,
        scenarios_needed=0,
        guaranteed=exact_risk is not None,
        rounds=rounds,
        check=check,
        nominal_cost=None,
        nominal_check=None,
        holdout=None,
        exact_risk=exact_risk,
    )


def _choose(
    pools: Sequence[Sequence[CrewCandidate]],
    limits: Sequence[Limit],
    target: float,
    risk: float,
    bold: bool,
) -> list[CrewCandidate] | None:
    """Keep to the target if possible. If ``bold``, a risk known exactly needs no dear margin."""
    safe = choose_together(pools, limits, target)
    known = [[each for each in own if each.exact and bold] for own in pools]
    cheap = choose_together(known, limits, risk)
    if safe is None or cheap is None:
        return safe or cheap or choose_together(pools, limits, risk)
    safe_cost, cheap_cost = (sum(each.cost for each in chosen) for chosen in (safe, cheap))
    return cheap if safe_cost > _WORTH_THE_MARGIN * cheap_cost else safe


def _dearer(problem: StageProblem, surcharges: Floats) -> StageProblem:
    """Make the moves before each stage dearer by these multiples of the largest cost."""
    extra = surcharges[:, None] * (problem.weights.max() or 1.0)
    routes = problem.routes
    if routes is not None:
        routes = routes + 2 * extra[..., None] * (1 - np.eye(len(problem.slots)))
    return replace(problem, weights=problem.weights + extra, routes=routes)
