"""Why the search found no plan. It is called infeasible only where that is proved."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from apportion.core.errors import ApportionError, InfeasibleError, SolverError
from apportion.core.text import listed
from apportion.stages.crews.candidate import CrewCandidate, choose_together
from apportion.stages.crews.exact import is_small, least_risk
from apportion.stages.crews.rule import ListedMoves
from apportion.stages.crews.safest import risk_floors
from apportion.stages.crews.search import MOST_UNITS, placeable, survey
from apportion.stages.crews.transitions import transitions
from apportion.stages.problem import StageProblem
from apportion.stages.solver import NO_ROOM, no_supply_will_do, too_small_a_supply
from apportion.stages.survival import SurvivalModel

_COUNTING = {
    "exact": "with survivors rounded down",
    "nearest": "with survivors rounded to the nearest",
    "chance": "when each unit survives by chance",
}


def within_reach(problem: StageProblem) -> bool:
    """Whether the teams are small enough to follow unit by unit."""
    return bool(problem.lower.sum(axis=1).max() <= MOST_UNITS)


def refusal(model: SurvivalModel, risk: float) -> ApportionError:
    """The error for tasks that the search could not staff within the risk."""
    problems, limits = model.tasks.problems, model.tasks.limits
    terms = f" within a risk of {100 * risk:.10g}%" if model.random else ""
    terms += f" {_COUNTING[problems[0].rounding]}"
    hopes = [_hopes(model, problem, risk) for problem in problems]
    for problem, own in zip(problems, hopes, strict=True):
        if not own:
            return InfeasibleError(_explain(model, problem, risk, terms))
    if choose_together(hopes, (), risk) is None:
        return InfeasibleError(
            f"each resource can be planned alone{terms}, but together they fail too often. "
            "Raise a supply or a max, or accept a larger risk"
        )
    if choose_together(hopes, limits, risk) is None:
        tight = [each for each in limits if choose_together(hopes, [each], risk) is None]
        names = listed(each.name for each in tight or limits)
        return InfeasibleError(f"too few units fit within {names} to staff every stage{terms}")
    for index, problem in enumerate(problems):
        caps, top = model.tasks.move_caps(index), int(min(placeable(problem), MOST_UNITS + 1))
        solvable = model.independent and top <= MOST_UNITS and is_small(problem, top)
        if solvable and np.isfinite(caps).any():
            least = least_risk(problem, transitions(model, problem, top), top, caps)
            if least > risk:
                names = listed(k.name for k in limits if k.on_moves and k.use[index, 1:].any())
                return InfeasibleError(
                    f"too few units can move within {names} to staff every stage{terms}. Raise "
                    f"that limit or the supply: the safest plan fails {least:.1%} of the time"
                )
    cause = "the problem is too large to try every plan"
    if not all(map(within_reach, problems)):
        cause = f"no more than {MOST_UNITS:,} units of a type are followed one by one"
    elif any(limit.on_moves for limit in limits):
        cause = "with a limit on moves, only a small problem of one type is solved exactly"
    elif not model.independent:
        cause = "the search does not try every plan when rates depend on each other or on the teams"
    advice = _enough(model, problems[0], risk) if len(problems) == 1 and not limits else ""
    return SolverError(
        f"no plan was found{terms}, but one may exist: {cause}. "
        f"Raise the supply, a max or a limit, or accept a larger risk{advice}"
    )


def _hopes(model: SurvivalModel, problem: StageProblem, risk: float) -> list[CrewCandidate]:
    """The totals that are not ruled out, each with a risk that no plan can beat.

    The last one may stand for all larger totals too.
    """
    top = placeable(problem)
    proved = survey(model, problem, risk, risk).proved if within_reach(problem) else np.zeros(0)
    floors = {total: float(floor) for total, floor in enumerate(proved) if total <= top}
    first = max(len(proved), int(problem.lower[0].sum()))
    if first <= top and (floor := risk_floors(model, problem, first, top)[-1]) <= risk:
        if model.tasks.limits:
            rest = range(first, int(min(top, 1e15)))
            first += bisect_left(
                rest, True, key=lambda total: risk_floors(model, problem, first, total)[-1] <= risk
            )
        floors[first] = floor
    return [
        CrewCandidate(0.0, floor, True, np.array([total]), lambda _: ListedMoves((), ()))
        for total, floor in floors.items()
        if floor <= risk
    ]


def _explain(model: SurvivalModel, problem: StageProblem, risk: float, terms: str) -> str:
    """Name the first stage that is proved to fail, and a supply that would do."""
    unlimited = replace(problem, supply=np.inf)
    hopeless = not _hopes(model, unlimited, risk)

    def fails(stage: int) -> bool:
        supply = np.inf if hopeless else problem.supply
        return not _hopes(model, replace(problem.fewest_units(stage + 1), supply=supply), risk)

    stage = bisect_left(range(len(problem.stages) - 1), True, key=fails)
    if hopeless:
        return no_supply_will_do(problem, stage, NO_ROOM, terms)
    return too_small_a_supply(problem, stage, terms) + _enough(model, problem, risk)


def _enough(model: SurvivalModel, problem: StageProblem, risk: float) -> str:
    """A sentence to append, on a larger supply that is known to do."""
    if not (model.independent and within_reach(problem)):
        return ""
    found = survey(model, replace(problem, supply=np.inf), risk, risk)
    least = int(np.argmax(found.safe.risks[0] <= risk))
    if least <= problem.supply:
        return ""
    if least <= len(found.proved) or risk_floors(model, problem, 0, least - 1)[-1] > risk:
        return f". The least supply that would do is {least}"
    return f". A supply of {least} would do"
