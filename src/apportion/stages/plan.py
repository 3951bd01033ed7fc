"""A finished team plan: its policy, its cost, and the evidence for its risk."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from apportion.core.text import format_number
from apportion.pages.result import Result
from apportion.stages.crews.rule import CrewRule
from apportion.stages.guarantee import ViolationCheck
from apportion.stages.interaction import Convergence
from apportion.stages.policy import StageMoves, StagePolicy, joined, typical_moves, units_moved
from apportion.stages.recourse import Recourse


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """The evidence that a plan for uncertain survival is within its risk.

    Attributes:
        risk: The chance of a violation that was accepted.
        confidence: The confidence that was asked for.
        recourse: What the moves respond to.
        variables: The n of the sample-size bound.
        scenarios: How many the plan was built on. Plans for whole crews use none, and no bound.
        scenarios_needed: How many the bound asks for.
        guaranteed: Whether the bound, or an exact calculation, promises the risk. With fewer
            scenarios, with interaction, or after refining, the check makes the promise.
        rounds: The checks made; more than one only when refining.
        check: The last check, on fresh draws.
        nominal_cost: The cost of the plan that takes the typical rates as certain.
        nominal_check: That plan's fixed moves, on the same draws.
        holdout: For past rates, a trial on events left out of the planning.
        exact_risk: For whole crews, the chance of a violation where it could be calculated.
    """

    risk: float
    confidence: float
    recourse: Recourse
    variables: int
    scenarios: int
    scenarios_needed: int
    guaranteed: bool
    rounds: int
    check: ViolationCheck
    nominal_cost: float | None
    nominal_check: ViolationCheck | None
    holdout: ViolationCheck | None
    exact_risk: float | None = None

    @property
    def passed(self) -> bool:
        """Whether the check's whole exact interval is within the risk.

        A risk that was calculated stands unless the check contradicts it.
        """
        if self.exact_risk is not None:
            return max(self.exact_risk, self.check.binomial[0]) <= self.risk * (1 + 1e-9)
        return self.check.binomial[1] <= self.risk


@dataclass(frozen=True, eq=False, repr=False)
class StagePlan(Result):
    """The result of ``plan_stages``.

    Attributes:
        policy: Gives the next moves from the survival seen so far.
        assessment: The risk and its check; None when survival is known.
        convergence: How the interaction's iteration ended; None without interaction.
    """

    policy: StagePolicy
    assessment: Assessment | None = None
    convergence: Convergence | None = None

    def __repr__(self) -> str:
        return f"<StagePlan units={format_number(self.units)}, cost={format_number(self.cost)}>"

    @property
    def cost(self) -> float:
        """The cost of placing and moving; see ``cost_kind``."""
        return sum(rule.cost for rule in self.policy.rules)

    @property
    def cost_kind(self) -> Literal["certain", "bound", "mean"]:
        """Whether ``cost`` is certain, an upper bound, or the mean over the check's draws."""
        rule = self.policy.rules[0]
        if isinstance(rule, CrewRule):
            return "mean" if self.assessment else "certain"
        return "bound" if self.assessment or rule.problem.rounding == "immunised" else "certain"

    @property
    def units(self) -> float:
        """The units placed at the start, of all types together."""
        return sum(self.units_by_resource.values())

    @property
    def units_by_resource(self) -> dict[str, float]:
        """The units of each type placed at the start. A lone unnamed type has the key ''."""
        return {
            rule.problem.resource: float(rule.teams(rule.survival[..., None])[0].sum())
            for rule in self.policy.rules
        }

    @property
    def typical_cost(self) -> float:
        """The cost if every rate turns out at its typical value."""
        return self._typical.cost

    @property
    def teams(self) -> pl.DataFrame:
        """Every stage's teams at the typical rates, with the columns of ``StageMoves.teams``."""
        return self._typical.teams

    @property
    def transfers(self) -> pl.DataFrame:
        """Every stage's transfers at the typical rates, as in ``StageMoves.transfers``."""
        return self._typical.transfers

    @property
    def limits(self) -> pl.DataFrame:
        """The use of the shared limits at typical rates: limit, stage, used and capacity."""
        rules, rows = self.policy.rules, []
        arrivals = np.array([units_moved(r, r.survival[..., None])[:, 0] for r in rules])
        for limit in self.policy.limits:
            used = (limit.use * arrivals).sum(axis=0)
            rows += [
                (limit.name, label, float(f"{used[stage]:.10g}"), float(limit.capacity[stage]))
                for stage, label in enumerate(rules[0].problem.stages)
                if np.isfinite(limit.capacity[stage])
            ]
        schema = {"limit": str, "stage": str, "used": float, "capacity": float}
        return pl.DataFrame(rows, schema=schema, orient="row")

    @cached_property
    def _typical(self) -> StageMoves:
        return joined(typical_moves(self.policy.rules, self.policy.names))
