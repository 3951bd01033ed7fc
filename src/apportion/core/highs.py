"""Linear and mixed-integer programs on HiGHS.

State a model in any units. It is scaled on the way in and out (``linear/scaling.py``), its answer
is checked against the rows as they were given, and a solve gives way to Ctrl-C and to
``deadline.time_limited``.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from apportion.core.arrays import Floats
from apportion.core.deadline import time_limited
from apportion.core.errors import SolverError, UnboundedError
from apportion.core.linear.integer import solve_integer
from apportion.core.linear.model import Model, Solution
from apportion.core.linear.solver import ScaledSolver, solve_afresh

__all__ = ["LinearProgram", "Solution"]


def _filled(value: ArrayLike, count: int) -> Floats:
    return np.full(count, value, dtype=np.float64)


class LinearProgram:
    """Minimise ``cost @ x`` over ``lower <= x <= upper`` and the rows added.

    An LP stays warm: after a change, ``solve`` starts from the last basis. The variables' units
    are chosen at the first solve, and again if later rows are far smaller. ``time_limit`` is for
    each solve. ``options`` go to HiGHS by its own names; its tolerances apply to the scaled model.
    """

    def __init__(
        self,
        cost: ArrayLike,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        *,
        integer: ArrayLike = False,
        time_limit: float | None = None,
        **options: bool | int | float | str,
    ) -> None:
        costs = np.array(cost, dtype=np.float64)
        count, none = len(costs), np.zeros(0)
        bounds, whole = (_filled(lower, count), _filled(upper, count)), _filled(integer, count) > 0
        self.time_limit = time_limit
        self._model = Model(costs, *bounds, whole, sparse.csr_array((0, count)), none, none)
        self._options = options
        self._solver: ScaledSolver | None = None

    @property
    def row_count(self) -> int:
        """How many rows the model holds."""
        return len(self._model.row_lower)

    def add_rows(self, matrix: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> slice:
        """Require ``lower <= matrix @ x <= upper``; return where the rows' duals will be.

        The matrix, dense or sparse, may leave out trailing columns.
        """
        model, first = self._model, self.row_count
        rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        rows.resize((count := rows.shape[0], len(model.cost)))
        rows.sum_duplicates()
        rows.eliminate_zeros()
        if not np.isfinite(rows.data).all():
            raise SolverError("a constraint has a coefficient that is NaN or infinite")
        least, most = _filled(lower, count), _filled(upper, count)
        self._model = replace(
            model,
            matrix=sparse.vstack([model.matrix, rows], format="csr") if first else rows,
            row_lower=np.concatenate([model.row_lower, least]),
            row_upper=np.concatenate([model.row_upper, most]),
        )
        if self._solver:
            self._solver.add_rows(rows, least, most)
        return slice(first, first + count)

    def set_row_bounds(self, row: int, lower: float = -np.inf, upper: float = np.inf) -> None:
        """Replace both bounds of one row."""
        self._model.row_lower[row], self._model.row_upper[row] = lower, upper
        if self._solver:
            self._solver.set_row_bounds(row, lower, upper)

    def delete_rows(self, rows: ArrayLike) -> None:
        """Remove the rows with these numbers. Later rows move up."""
        model, kept = self._model, np.ones(self.row_count, bool)
        kept[np.asarray(rows, np.intp)] = False
        lower, upper = model.row_lower[kept], model.row_upper[kept]
        self._model = replace(model, matrix=model.matrix[kept], row_lower=lower, row_upper=upper)
        if self._solver:
            self._solver.delete_rows(np.flatnonzero(~kept))

    def set_costs(self, cost: ArrayLike) -> None:
        """Replace the cost of every variable."""
        self._model = replace(self._model, cost=_filled(cost, len(self._model.cost)))
        if self._solver:
            self._solver.set_objective(self._model)

    def add_squares(self, weights: Floats) -> None:
        """Add ``weights @ x**2 / 2`` to the objective, which makes it a quadratic program."""
        self._model, self._solver = replace(self._model, squares=weights), None

    def restart(self, **options: bool | int | float | str) -> None:
        """Forget the basis and the units, and change some options."""
        self._options, self._solver = self._options | options, None

    def solve(self) -> Solution:
        """Return the optimum, or raise the error that says why there is none."""
        with time_limited(self.time_limit):
            if self._model.integer.any():
                return solve_integer(self._model, self._options)
            # An interrupted solver may still be running, so it is kept only after it succeeds.
            solver, self._solver = self._solver, None
            if solver and solver.suits(self._model):
                with suppress(SolverError, UnboundedError):  # Either may come of a stale basis.
                    found, self._solver = solver.solve(self._model), solver
                    return found
            self._solver, found = solve_afresh(self._model, self._options)
            return found
