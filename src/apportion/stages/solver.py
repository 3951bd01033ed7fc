"""Solve one resource type on given rates, and explain a failure in the user's own labels."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError
from apportion.core.text import format_number, listed
from apportion.stages.nominal import solve_nominal
from apportion.stages.policy import DecisionRule
from apportion.stages.problem import Deadline, StageProblem
from apportion.stages.recourse import Recourse, varying
from apportion.stages.scenario import solve_scenarios


@dataclass(frozen=True, eq=False)
class StageSolver:
    """Solves problems with one kind of recourse, against one deadline.

    In its methods ``rates`` is (n_stages, n_slots, n), and ``survival`` the typical rates.
    """

    recourse: Recourse
    deadline: Deadline

    def solve(self, problem: StageProblem, survival: Floats, rates: Floats) -> DecisionRule:
        """Find the cheapest rule, or say which stage fails and what supply would do."""
        return self.attempt(problem, survival, rates) or self._refuse(problem, survival, rates)

    def attempt(
        self, problem: StageProblem, survival: Floats, rates: Floats
    ) -> DecisionRule | None:
        """Find the cheapest rule, if there is any. Stages beyond the problem's are ignored."""
        rates = rates[: len(problem.stages)]
        uncertain = varying(rates)
        survival = np.where(uncertain, survival[: len(rates)], rates[..., 0])
        try:
            if not uncertain[:-1].any():
                return solve_nominal(problem, survival, self.deadline)
            solve_nominal(problem, rates[..., 0], self.deadline)  # Fails fast if one scenario does.
            return solve_scenarios(problem, survival, rates, self.recourse, self.deadline)
        except InfeasibleError:
            return None

    def _first_failure(self, problem: StageProblem, survival: Floats, rates: Floats) -> int:
        """The first stage that cannot be staffed along with those before it."""

        def fails(stage: int) -> bool:
            shorter = replace(problem.fewest_units(stage + 1), supply=problem.supply)
            return self.attempt(shorter, survival, rates) is None

        return bisect_left(range(len(problem.stages) - 1), True, key=fails)

    def _refuse(self, problem: StageProblem, survival: Floats, rates: Floats) -> DecisionRule:
        what = f" of {problem.resource!r}" if problem.resource else ""
        unlimited = self.attempt(problem.fewest_units(len(problem.stages)), survival, rates)
        if unlimited is None:
            stage = self._first_failure(replace(problem, supply=np.inf), survival, rates)
            raise InfeasibleError(
                f"stage {problem.stages[stage]} cannot be staffed with any supply{what}: "
                + self._cause(problem, survival, rates, stage)
            )
        stage = self._first_failure(problem, survival, rates)
        where = f" on the {rates.shape[-1]:,} scenarios drawn" if rates.shape[-1] > 1 else ""
        raise InfeasibleError(
            f"a supply of {format_number(problem.supply, 8)}{what} is too small: stage "
            f"{problem.stages[stage]} cannot be staffed{where}. The least supply that would do "
            f"is {_rounded_up(least_supply(unlimited))}"
        )

    def _cause(self, problem: StageProblem, survival: Floats, rates: Floats, stage: int) -> str:
        """Find what stands in the way, by solving again without it."""
        shorter = problem.fewest_units(stage + 1)
        plain = replace(shorter, rounding="none")
        if problem.rounding == "immunised" and self.attempt(plain, survival, rates):
            return (
                "the margins against rounding do not fit between the teams' min and max. "
                "Raise a max, or with known survival ask for the exact whole plan"
            )
        if problem.rounding == "exact" and self.attempt(plain, survival, rates):
            return "no whole teams fit between min and max once survivors are rounded down"
        pinned = [problem.slots[slot] for slot in np.flatnonzero(problem.pinned[stage])]
        if pinned and rates.shape[-1] > 1 and self.attempt(plain, survival, survival[..., None]):
            return (
                f"no affine rule keeps every team in bounds while slots {listed(pinned)} stay "
                "exactly empty or fixed, whatever the losses. Let units wait in closed slots "
                "(--wait), or list a reserve slot with min 0 and no max in every stage"
            )
        return (
            "the units that survive the earlier stages cannot be fitted between its teams' min "
            "and max. Raise a max, lower a min, or let units wait in closed slots (--wait)"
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
