"""A linear model in its author's own units, and a solution of one."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from apportion.core.arrays import Bools, Floats

Options = dict[str, bool | int | float | str]


@dataclass(frozen=True, eq=False)
class Solution:
    """A proved optimum.

    Attributes:
        x: The variables. Those that must be whole are exactly so.
        objective: Their cost.
        row_duals, column_duals: The objective's slopes in the bounds; zeros for a MILP.
        bound: No solution costs less. It is below the objective only by a MILP's gap.
        row_values: The value of each row, from HiGHS alone.
        iterations: Of the simplex method, in this solve.
    """

    x: Floats
    objective: float
    row_duals: Floats
    column_duals: Floats
    bound: float = -np.inf
    row_values: Floats = field(default_factory=lambda: np.zeros(0))
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise ``offset + cost @ x + squares @ x**2 / 2`` within bounds on x and ``matrix @ x``."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: Any
    row_lower: Floats
    row_upper: Floats
    squares: Floats | None = None
    offset: float = 0.0

    def relaxed(self, columns: Bools | bool = True) -> Self:
        """The model in which some whole variables, by default all, may be fractions."""
        return replace(self, integer=self.integer & ~np.asarray(columns))

    def around(self, origin: Floats) -> Self:
        """The model of ``x - origin``, whose numbers are small near that point."""
        values = self.matrix @ origin
        rounding = 2 * np.finfo(float).eps * (abs(self.matrix) @ np.abs(origin))
        return replace(
            self,
            lower=self.lower - origin,
            upper=self.upper - origin,
            row_lower=self.row_lower - values - rounding,
            row_upper=self.row_upper - values + rounding,
            offset=self.offset + float(self.cost @ origin),
        )


def excess(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each value lies outside its bounds."""
    return np.maximum(np.maximum(lower - values, values - upper), 0.0)
