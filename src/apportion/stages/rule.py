"""One resource type's decision rule, and the teams that it forms."""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.stages.problem import StageProblem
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
