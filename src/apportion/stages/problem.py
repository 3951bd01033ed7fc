"""What is to be solved: each resource type's grid of stages by slots, and shared limits."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints

Rounding = Literal["none", "exact", "immunised", "nearest", "chance"]
"""How survivors are counted: in fractions; rounded down; rounded either way, under margins;
rounded to the nearest; or one by one, as each unit survives by chance."""

TOLERANCE = 1e-6
"""A team meets a bound if it misses by less than this fraction of the problem's ``scale``."""

_COUNTED_IN_ONES = 10_000


@dataclass(frozen=True, eq=False)
class StageProblem:
    """The data of x(s+1) = r(s)∘x(s) + u(s) for one resource type.

    Index ``s`` of every array is a stage, and the move with that index comes just before it:
    move 0 is the first placement. Calafiore, El Ghaoui and Nilim, section 1.

    Attributes:
        resource: The type's name; empty when there is only one.
        stages: Labels, in order.
        slots: Labels.
        rows: (n_stages, n_slots) each task's row in the task table; -1 at a closed slot.
        lower: (n_stages, n_slots) the least size of a team.
        upper: (n_stages, n_slots) the greatest; 0 at a closed slot unless units may wait.
        weights: (n_stages, n_slots) the cost of a unit that joins or leaves a slot.
        routes: (n_stages, n_slots, n_slots) the cost of a unit from one slot to another. When
            given, it replaces ``weights`` after the first placement.
        supply: The most units that can be placed.
        rounding: How units are kept whole.
    """

    resource: str
    stages: tuple[str, ...]
    slots: tuple[str, ...]
    rows: Ints
    lower: Floats
    upper: Floats
    weights: Floats
    routes: Floats | None
    supply: float
    rounding: Rounding = "none"

    @property
    def pinned(self) -> Bools:
        """Where a team has only one allowed size, as at a closed slot."""
        return self.lower == self.upper

    @property
    def scale(self) -> float:
        """A typical team size. Solvers count in these, so that the user's units do not matter."""
        needs = self.lower[self.lower > 0]
        usual = float(np.median(needs)) if len(needs) else 1.0
        return usual if self.rounding == "none" or usual > _COUNTED_IN_ONES else 1.0

    @property
    def slack(self) -> float:
        """By how much a team may miss a bound. Whole teams meet theirs exactly."""
        if self.rounding != "none":
            return TOLERANCE
        return TOLERANCE * min(self.scale, 1000 * self.lower[self.lower > 0].min(initial=np.inf))

    def place(self, stage: int) -> str:
        """Name a stage in a message."""
        return f"stage {self.stages[stage]}" + (f" ({self.resource})" if self.resource else "")

    def grid(self, rates: Floats) -> Floats:
        """Turn (n_tasks, n) rates into (n_stages, n_slots, n). Waiting units all survive."""
        laid = rates[self.rows]
        laid[self.rows < 0] = 1.0
        return laid

    def breaches(self, teams: Floats) -> tuple[Bools, Bools]:
        """Find where (n_stages, n_slots, n) teams are too small, and where too large."""
        slack = self.slack + (self.rounding == "none") * TOLERANCE / 100 * np.abs(teams)
        return teams < self.lower[..., None] - slack, teams > self.upper[..., None] + slack

    def fewest_units(self, n_stages: int) -> "StageProblem":
        """The first stages alone, with no limit on supply, and units placed as the only cost."""
        weights = np.zeros_like(self.weights[:n_stages])
        weights[0] = 1.0
        return replace(
            self,
            stages=self.stages[:n_stages],
            rows=self.rows[:n_stages],
            lower=self.lower[:n_stages],
            upper=self.upper[:n_stages],
            weights=weights,
            routes=None,
            supply=np.inf,
        )


@dataclass(frozen=True, eq=False)
class Limit:
    """A capacity that resource types share: Σ use × units ≤ capacity, before each stage.

    The units are those placed before the first stage, and those that change slot before a later.

    Attributes:
        name: What the user calls it.
        use: (n_types, n_stages) how much of it one unit takes.
        capacity: (n_stages,) infinite where the limit does not apply.
    """

    name: str
    use: Floats
    capacity: Floats

    @property
    def on_moves(self) -> bool:
        """Whether it applies after the first placement."""
        return bool(np.isfinite(self.capacity[1:]).any())

    def exceeded(self, stage: int, arrivals: Floats) -> Bools:
        """Where (n_types, n) units placed or moved take more than there is."""
        most = self.capacity[stage]
        slack = TOLERANCE * (most or self.use[:, stage].max())
        return np.asarray(self.use[:, stage] @ arrivals > most + slack)


@dataclass(frozen=True, eq=False)
class Tasks:
    """The tasks of every resource type. Arrays are (n_tasks,), in the table's order.

    Attributes:
        problems: One for each resource type. The types share stages and slots.
        names: The tasks' names; empty where they have none.
        survival: The share of a team that comes through its task.
        low: The least that the rate can be.
        high: The greatest.
        best: The rate that a very large team nears; NaN where size makes no difference.
        half: The size of team that gets halfway from ``survival`` to ``best``.
        limits: The capacities that the types share.
    """

    problems: tuple[StageProblem, ...]
    names: tuple[str, ...]
    survival: Floats
    low: Floats
    high: Floats
    best: Floats
    half: Floats
    limits: tuple[Limit, ...] = ()

    def move_caps(self, index: int) -> Floats:
        """(n_stages,) the most units of a type that could change slot, if no other type moved."""
        caps = np.full(len(self.problems[index].stages), np.inf)
        for limit in self.limits:
            used = 1 + np.flatnonzero(limit.use[index, 1:])
            fitting = np.floor(limit.capacity[used] / limit.use[index, used] * (1 + TOLERANCE))
            caps[used] = np.minimum(caps[used], fitting)
        return caps

    @property
    def shares_moves(self) -> bool:
        """Whether types compete for a limit on moves."""
        return any(
            (np.isfinite(limit.capacity) & (np.count_nonzero(limit.use, axis=0) > 1))[1:].any()
            for limit in self.limits
        )
