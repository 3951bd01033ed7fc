"""One resource type's search: how many units to consider, and the candidates up to that many."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.stages.crews.approximate import priced_policies, simulated_candidates
from apportion.stages.crews.candidate import CrewCandidate, cheapest
from apportion.stages.crews.exact import exact_candidates, is_small
from apportion.stages.crews.rule import CrewRule, Moves, TargetMoves, transfer_costs
from apportion.stages.crews.safest import Safest, risk_floors, safest
from apportion.stages.crews.simulate import simulate
from apportion.stages.crews.transitions import Transitions, transitions
from apportion.stages.problem import StageProblem
from apportion.stages.survival import SurvivalModel

MOST_UNITS = 1000
"""The most units of one type that are followed one by one."""

_AMPLE = 50  # Units are ample when the risk is this many times smaller than the aim.


@dataclass(frozen=True, eq=False)
class Survey:
    """What is known of placing up to ``most`` units.

    Attributes:
        most: The most units considered.
        chances: The transitions.
        safe: The safest teams.
        proved: For the totals from 0 up for which it is known exactly, the least risk.
    """

    most: int
    chances: Transitions
    safe: Safest
    proved: Floats


def placeable(problem: StageProblem) -> float:
    """The most whole units that the supply and the first stage allow."""
    return float(min(np.floor(problem.supply + 1e-9), problem.upper[0].sum()))


def survey(model: SurvivalModel, problem: StageProblem, risk: float, aim: float) -> Survey:
    """Consider more and more units, until they are ample or more cannot help."""
    top, proved = min(placeable(problem), MOST_UNITS), np.zeros(0)
    most = int(min(problem.lower.sum(axis=1).max() * 1.3 + 2, top))
    while True:
        found = _survey_of(model, problem, most, proved)
        ample = found.safe.risks[0] <= aim / _AMPLE
        if ample.any():
            fewer = int(ample.argmax()) + 1
            return found if fewer >= most else _survey_of(model, problem, fewer, found.proved)
        if most >= top or risk_floors(model, problem, most + 1, placeable(problem))[-1] > risk:
            return found
        most, proved = _more(most, top), found.proved


def _more(most: int, top: float) -> int:
    return int(min(1.4 * most + 2, top))


def _survey_of(model: SurvivalModel, problem: StageProblem, most: int, proved: Floats) -> Survey:
    most = max(most, 1)
    chances = transitions(model, problem, most)
    safe = safest(problem, chances, most)
    known = safe.complete and model.independent and most >= len(proved)
    return Survey(most, chances, safe, safe.risks[0] if known else proved)


def candidates(
    model: SurvivalModel,
    problem: StageProblem,
    found: Survey,
    risk: float,
    aim: float,
    seed: np.random.SeedSequence,
    caps: Floats,
) -> list[CrewCandidate]:
    """Gather policies, and go on to more units while the best uses all that were considered.

    Only the exact method keeps to ``caps``, the most units that may move before each stage.
    """
    top, gathered = min(placeable(problem), MOST_UNITS), _safest_candidates(model, problem, found)
    capped, solved = bool(np.isfinite(caps).any()), False
    if capped:
        gathered = [replace(each, exact=False) for each in gathered]
    while True:
        if model.independent and is_small(problem, found.most):
            gathered = gathered if solved or not capped else []
            gathered += exact_candidates(problem, found.chances, found.most, aim, caps)
            solved = True
        elif capped and solved and cheapest(gathered, risk):
            return gathered
        else:
            solved = False
            gathered += _approximate_candidates(model, problem, found, risk, aim, seed)
        gathered = [each for each in gathered if each.units <= top]
        best = cheapest(gathered, aim)
        hopeless = best is None and (model.independent or found.safe.risks[0, -1] > aim)
        hopeless &= not (capped and solved)  # More units may make up for the moves.
        if found.most >= top or hopeless or (best is not None and best.units < found.most):
            return gathered
        found = _survey_of(model, problem, _more(found.most, top), found.proved)


def _targets(safe: Safest, units: int) -> TargetMoves:
    return TargetMoves(safe.targets[:, : units + 1])


def _safest_candidates(
    model: SurvivalModel, problem: StageProblem, found: Survey
) -> list[CrewCandidate]:
    """The last resort, charged as if every unit moved before every stage."""
    if not model.independent:
        return []
    safe, later = found.safe, range(1, len(problem.stages))
    dearest = sum(transfer_costs(problem, stage).max() for stage in later)
    return [
        CrewCandidate(
            problem.weights[0] @ placed + dearest * total,
            risk,
            True,
            placed,
            partial(_targets, safe),
        )
        for total, (placed, risk) in enumerate(zip(safe.targets[0], safe.risks[0], strict=True))
        if risk < 1
    ]


def _approximate_candidates(
    model: SurvivalModel,
    problem: StageProblem,
    found: Survey,
    risk: float,
    aim: float,
    seed: np.random.SeedSequence,
) -> list[CrewCandidate]:
    safe, survival = found.safe, problem.grid(model.tasks.survival)
    draws = int(np.clip(250 / aim, 2000, 40_000)) if model.random else 1

    def measure(placed: Ints, moves: Moves) -> tuple[float, float]:
        trial = simulate([CrewRule(problem, survival, placed, moves)], model, (), seed, draws)
        return float(trial.costs[0]), float(trial.risks[0])

    # Rates that move together can make the true risk lower than that of independent ones.
    totals = np.flatnonzero(safe.risks[0] <= (risk if model.independent else max(risk, 0.6)))
    policies = list(priced_policies(problem, found.chances, safe, aim))
    if not model.independent:
        policies.append((safe.targets[0], partial(_targets, safe)))
    tried = [c for each in policies for c in simulated_candidates(*each, totals, aim, measure)]
    if not model.independent:
        return tried
    return [replace(each, risk=max(each.risk, safe.risks[0, each.units])) for each in tried]
