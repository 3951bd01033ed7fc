"""Solve on given rates, check the answer, and explain a failure in the user's own labels."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError, SolverError
from apportion.core.text import format_number, listed
from apportion.stages.guarantee import find_failures
from apportion.stages.large import is_large, solve_large
from apportion.stages.nominal import solve_nominal
from apportion.stages.policy import DecisionRule
from apportion.stages.problem import Limit, StageProblem
from apportion.stages.recourse import Recourse, varying
from apportion.stages.scenario import solve_scenarios

_ROUNDING_DRIVES = 1.25


class SupplyError(InfeasibleError):
    """The supply is too small for the method used; ``least`` would do."""

    def __init__(self, message: str, least: float = math.inf) -> None:
        super().__init__(message)
        self.least = least


@dataclass(frozen=True, eq=False)
class RatedProblem:
    """One resource type's problem, with the rates to plan on.

    Attributes:
        problem: The tasks. Rates of stages beyond its own are ignored.
        survival: (n_stages, n_slots) the typical rates.
        rates: (n_stages, n_slots, n) the scenarios.
    """

    problem: StageProblem
    survival: Floats
    rates: Floats

    def with_problem(self, problem: StageProblem) -> "RatedProblem":
        """Another problem on the same rates."""
        return replace(self, problem=problem)

    def unlimited(self) -> "RatedProblem":
        """With any supply, and the units placed as the only cost."""
        return self.with_problem(self.problem.fewest_units(len(self.problem.stages)))


@dataclass(frozen=True, eq=False)
class StageSolver:
    """Solves problems with one kind of recourse, under the limits that the types share."""

    recourse: Recourse
    limits: tuple[Limit, ...] = ()

    def solve(self, types: Sequence[RatedProblem]) -> list[DecisionRule]:
        """Find the cheapest rules, or say what fails and what would do."""
        if self.limits and (rules := self._together(types, self.limits)):
            return rules
        rules = [self.alone(each) or self._refuse(each) for each in types]
        if self.limits:
            raise InfeasibleError(self._blame_limits(types))
        return rules

    def attempt(self, types: Sequence[RatedProblem]) -> list[DecisionRule]:
        """Find the cheapest rules; none if there are none."""
        if self.limits:
            return self._together(types, self.limits)
        rules = [rule for each in types if (rule := self.alone(each))]
        return rules if len(rules) == len(types) else []

    def alone(self, rated: RatedProblem) -> DecisionRule | None:
        """Find one type's cheapest rule without the shared limits, if there is any."""
        return next(iter(self._together([rated], ())), None)

    def _together(
        self, types: Sequence[RatedProblem], limits: Sequence[Limit]
    ) -> list[DecisionRule]:
        problems = [each.problem for each in types]
        rates = [each.rates[: len(each.problem.stages)] for each in types]
        typical = [
            np.where(varying(own), each.survival[: len(own)], own[..., 0])
            for each, own in zip(types, rates, strict=True)
        ]
        try:
            if any(varying(own)[:-1].any() for own in rates):
                # This fails fast if one scenario does.
                solve_nominal(problems, [own[..., 0] for own in rates], limits)
                rules = solve_scenarios(problems, typical, rates, self.recourse, limits)
            else:
                solve = solve_large if any(map(is_large, problems)) else solve_nominal
                rules = solve(problems, typical, limits)
                rates = [rule.survival[..., None] for rule in rules]
        except InfeasibleError:
            return []
        _verify(rules, rates, limits)
        return rules

    def _first_failure(self, rated: RatedProblem, supply: float) -> int:
        """The first stage that cannot be staffed along with those before it."""

        def fails(stage: int) -> bool:
            shorter = replace(rated.problem.fewest_units(stage + 1), supply=supply)
            return self.alone(rated.with_problem(shorter)) is None

        return bisect_left(range(len(rated.problem.stages) - 1), True, key=fails)

    def _refuse(self, rated: RatedProblem) -> DecisionRule:
        problem, count = rated.problem, rated.rates.shape[-1]
        unlimited = self.alone(rated.unlimited())
        if unlimited is None:
            stage = self._first_failure(rated, np.inf)
            raise InfeasibleError(no_supply_will_do(problem, stage, self._cause(rated, stage)))
        where = f" on the {count:,} scenarios drawn" if count > 1 else ""
        least = least_supply(unlimited)
        raise SupplyError(
            too_small_a_supply(problem, self._first_failure(rated, problem.supply), where)
            + f". {self._share_of_rounding(rated, least)}"
            f"The least supply that would do is {_rounded_up(least)}",
            least,
        )

    def _share_of_rounding(self, rated: RatedProblem, least: float) -> str:
        """Say so if fractions of a unit would fit the supply, or need far less."""
        problem = rated.problem
        plain = rated.with_problem(replace(problem, rounding="none")).unlimited()
        if problem.rounding == "none" or (rule := self.alone(plain)) is None:
            return ""
        fewer = least_supply(rule)
        if fewer > problem.supply and least < _ROUNDING_DRIVES * fewer:
            return ""
        cause = "Rounding survivors down" if problem.rounding == "exact" else "Immunising"
        return (
            f"{cause} drives this: in fractions of a unit, {format_number(fewer)} would do. "
            "To let each unit survive by chance instead, use --survivors chance. "
        )

    def _cause(self, rated: RatedProblem, stage: int) -> str:
        """Find what stands in the way, by solving again without it."""
        problem = rated.problem
        plain = rated.with_problem(replace(problem.fewest_units(stage + 1), rounding="none"))
        if problem.rounding == "immunised" and self.alone(plain):
            return (
                "the margins against rounding do not fit between the teams' min and max. "
                "Raise a max, or use --whole in place of --immunise"
            )
        if problem.rounding == "exact" and self.alone(plain):
            return (
                "no whole teams fit between min and max once survivors are rounded down. "
                "To let each unit survive by chance instead, use --survivors chance"
            )
        pinned = [problem.slots[slot] for slot in np.flatnonzero(problem.pinned[stage])]
        typical = replace(plain, rates=rated.survival[..., None])
        if pinned and rated.rates.shape[-1] > 1 and self.alone(typical):
            return (
                f"no affine rule keeps every team in bounds while slots {listed(pinned)} stay "
                "exactly empty or fixed, whatever the losses. Let units wait in closed slots "
                "(--wait), or list a reserve slot with min 0 and no max in every stage"
            )
        return NO_ROOM

    def _blame_limits(self, types: Sequence[RatedProblem]) -> str:
        """Name a limit that cannot be met, though each type can be planned alone."""
        for limit in self.limits:
            if len(self.limits) > 1 and self._together(types, [limit]):
                continue
            fewest = [self.alone(each.unlimited()) for each in types]
            least = float(limit.use[:, 0] @ [least_supply(r) if r else 0.0 for r in fewest])
            if least > limit.capacity[0]:
                return (
                    f"the limit {limit.name!r} of {format_number(limit.capacity[0], 8)} is too "
                    f"small: the fewest units that staff every stage take {_rounded_up(least)}"
                )
            return (
                f"the limit {limit.name!r} is too small for the moves that the stages need. Raise "
                "it, or let units stay put with more supply or with --wait"
            )
        names = listed(limit.name for limit in self.limits)
        return f"the limits {names} can each be met, but not all together"


NO_ROOM = (
    "the units that survive the earlier stages cannot be fitted between its teams' min and max. "
    "Raise a max, lower a min, or let units wait in closed slots (--wait)"
)


def too_small_a_supply(problem: StageProblem, stage: int, terms: str) -> str:
    """Begin the refusal of a supply."""
    what = f" of {problem.resource!r}" if problem.resource else ""
    return (
        f"a supply of {format_number(problem.supply, 8)}{what} is too small: "
        f"stage {problem.stages[stage]} cannot be staffed{terms}"
    )


def no_supply_will_do(problem: StageProblem, stage: int, cause: str, terms: str = "") -> str:
    """Refuse tasks that more units would not help."""
    what = f" of {problem.resource!r}" if problem.resource else ""
    if (narrow := problem.lower[stage] > problem.upper[stage]).any():
        cause = f"no whole number lies between slot {problem.slots[narrow.argmax()]}'s min and max"
    return f"stage {problem.stages[stage]} cannot be staffed with any supply{what}{terms}: {cause}"


def _verify(
    rules: Sequence[DecisionRule], rates: Sequence[Floats], limits: Sequence[Limit]
) -> None:
    """Follow the rules through the rates that they were made for, as a user would."""
    kept = not find_failures(rules, rates, limits).any()
    for rule in rules:
        problem, placed = rule.problem, rule.teams(rule.survival[..., None])[0].sum()
        kept &= placed <= problem.supply * (1 + 1e-9 * (problem.rounding == "none")) + problem.slack
    if not kept:
        raise SolverError(
            "the solver's plan misses a bound, the supply or a limit, so it is not shown. The "
            "teams may differ too much in size, or be too large to count in whole units: plan "
            "them apart, or count in larger units"
        )


def least_supply(rule: DecisionRule) -> float:
    """The supply that a rule's first placement needs, with its margin against rounding."""
    problem = rule.problem
    margin = 0.5 * (~problem.pinned[0]).sum() if problem.rounding == "immunised" else 0.0
    return float(rule.changes[0].sum() + margin)


def _rounded_up(value: float) -> str:
    """Write six figures, never fewer units than are needed."""
    step = 10.0 ** (math.floor(math.log10(value)) - 5) if value > 0 else 1.0
    return format_number(math.ceil(value / step - 1e-6) * step, 6).replace(",", "")
