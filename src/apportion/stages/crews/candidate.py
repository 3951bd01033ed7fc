"""Candidate policies for each resource type, and the choice of one for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Ints
from apportion.core.errors import InfeasibleError
from apportion.core.highs import LinearProgram
from apportion.stages.crews.rule import Moves
from apportion.stages.problem import Limit


@dataclass(frozen=True, eq=False)
class CrewCandidate:
    """A first placement with a way to regroup.

    Attributes:
        cost: The mean cost.
        risk: The chance of failure.
        exact: Whether that chance was calculated, and not estimated.
        placed: (n_slots,) the first placement.
        moves: Builds the later moves, for this many units placed.
    """

    cost: float
    risk: float
    exact: bool
    placed: Ints
    moves: Callable[[int], Moves]

    @property
    def units(self) -> int:
        """The units placed."""
        return int(self.placed.sum())


def cheapest(candidates: Sequence[CrewCandidate], risk: float) -> CrewCandidate | None:
    """The cheapest within a risk; among equals, the one with the fewest units."""
    within = (each for each in candidates if each.risk <= risk)
    return min(within, key=lambda c: (float(f"{c.cost:.9g}"), c.units, c.risk), default=None)


def choose_together(
    candidates: Sequence[Sequence[CrewCandidate]],
    limits: Sequence[Limit],
    risk: float,
) -> list[CrewCandidate] | None:
    """One for each type, at least cost within the joint risk and the limits on units placed."""
    kept = [
        [
            each
            for each in own
            if each.risk <= risk
            and all(k.use[index, 0] * each.units <= k.capacity[0] * (1 + 1e-12) for k in limits)
        ]
        for index, own in enumerate(candidates)
    ]
    if not all(kept):
        return None
    if len(kept) == 1:
        return [best] if (best := cheapest(kept[0], risk)) else None
    flat = [each for own in kept for each in own]
    types = np.repeat(np.arange(len(kept)), [len(own) for own in kept])
    costs, risks, units = np.array([(c.cost, c.risk, c.units) for c in flat]).T
    usual = sum(min(each.cost for each in own) for own in kept) or 1.0
    program = LinearProgram(costs / usual + 1e-8 * units, 0, 1, integer=True)
    program.add_rows(types == np.arange(len(kept))[:, None], 1, 1)
    program.add_rows(np.log1p(-risks)[None] / np.log1p(-risk), upper=1)
    for limit in limits:
        if np.isfinite(limit.capacity[0]):
            size = limit.use[:, 0].max() or 1.0
            loads = limit.use[types, 0] * units / size
            program.add_rows(loads[None], upper=limit.capacity[0] / size)
    try:
        return [flat[index] for index in np.flatnonzero(program.solve().x > 0.5)]
    except InfeasibleError:
        return None
