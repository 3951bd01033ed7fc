"""Quadratic and second-order cone programs on Clarabel. Its statuses become errors here alone."""

import threading
from contextlib import suppress
from typing import Any

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from apportion.core.arrays import Floats
from apportion.core.deadline import interruptibly, time_limited
from apportion.core.errors import InfeasibleError, SolverError, UnboundedError
from apportion.core.linear.model import Solution

# Clarabel aims for the first accuracy. If it stalls, it reports whether it reached the second.
TOLERANCES = {
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9),
    **dict.fromkeys(("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"), 1e-6),
}

_FAR = 1e6  # Limits this large swamp the tolerances, so they are left out unless they bind.


class ConeProgram:
    """Minimise ``x @ quadratic @ x / 2 + cost @ x`` over bounds, rows and second-order cones.

    It is used like ``LinearProgram``, with the same defaults and the same signs of duals.
    ``quadratic`` is symmetric and positive semidefinite, dense or sparse. ``options`` go to
    Clarabel by its own names.
    """

    def __init__(
        self,
        cost: ArrayLike,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        *,
        quadratic: Any = None,
        time_limit: float | None = None,
        **options: bool | int | float | str,
    ) -> None:
        self.time_limit = time_limit
        self._cost = np.asarray(cost, dtype=np.float64)
        count = len(self._cost)
        square = sparse.csc_array((count, count) if quadratic is None else quadratic, dtype=float)
        self._quadratic = sparse.triu(square, format="csc")
        self._options = {"verbose": False, "max_threads": 1, **TOLERANCES, **options}
        self._rows: list[tuple[Any, Floats, Floats]] = []
        self._cones: list[tuple[Any, Floats, int]] = []
        self.add_rows(sparse.eye_array(count), lower, upper)

    def add_rows(self, matrix: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> slice:
        """Require ``lower <= matrix @ x <= upper``; return where the rows' duals will be.

        The matrix, dense or sparse, may leave out trailing columns.
        """
        rows = self._widened(matrix)
        first = sum(len(low) for _, low, _ in self._rows[1:])
        count = rows.shape[0]
        self._rows.append((rows, np.full(count, lower, float), np.full(count, upper, float)))
        return slice(first, first + count)

    def add_cones(self, matrix: Any, offset: ArrayLike = 0.0, *, size: int) -> None:
        """Require ``‖v[1:]‖₂ <= v[0]`` of each run ``v`` of ``size`` in ``matrix @ x + offset``."""
        rows = self._widened(matrix)
        self._cones.append((rows, np.full(rows.shape[0], offset, float), size))

    def solve(self) -> Solution:
        """Return the optimum, or raise the error that says why there is none."""
        rows = sparse.vstack([block for block, _, _ in self._rows], format="csr")
        lower, upper = (np.concatenate([part[side] for part in self._rows]) for side in (1, 2))
        near = np.where(lower < -_FAR, -np.inf, lower), np.where(upper > _FAR, np.inf, upper)
        far = (near[0] != lower) | (near[1] != upper)
        with time_limited(self.time_limit):
            if far.any():
                with suppress(UnboundedError):
                    found = self._solve_within(rows, *near)
                    if np.abs(rows @ found.x)[far].max() < _FAR:
                        return found
            return self._solve_within(rows, lower, upper)

    def _solve_within(self, rows: Any, lower: Floats, upper: Floats) -> Solution:
        equal = np.flatnonzero(lower == upper)
        capped = np.flatnonzero((upper < np.inf) & (lower != upper))
        floored = np.flatnonzero((lower > -np.inf) & (lower != upper))
        matrix = [rows[equal], rows[capped], -rows[floored]]
        bounds = [upper[equal], upper[capped], -lower[floored]]
        cones = [
            clarabel.ZeroConeT(len(equal)),
            clarabel.NonnegativeConeT(len(capped) + len(floored)),
        ]
        for block, offset, size in self._cones:
            matrix.append(-block)
            bounds.append(offset)
            cones += [clarabel.SecondOrderConeT(size)] * (len(offset) // size)
        found = self._solve(sparse.vstack(matrix, format="csc"), np.concatenate(bounds), cones)
        origin = np.concatenate([equal, capped, floored])
        signs = np.repeat([-1.0, 1.0], [len(equal) + len(capped), len(floored)])
        duals = np.zeros(len(lower))
        np.add.at(duals, origin, signs * np.array(found.z)[: len(origin)])
        count, objective = len(self._cost), float(found.obj_val)
        return Solution(np.array(found.x), objective, duals[count:], duals[:count], objective)

    def _widened(self, matrix: Any) -> Any:
        rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        rows.resize((rows.shape[0], len(self._cost)))
        return rows

    def _solve(self, *constraints: Any) -> Any:
        found = self._run(self._quadratic, self._cost, *constraints)
        status = str(found.status).removeprefix("Almost")
        if status == "DualInfeasible":
            # A direction of descent proves unboundedness only if some point is feasible.
            flat = sparse.csc_array(self._quadratic.shape), np.zeros(len(self._cost))
            if not str(self._run(*flat, *constraints).status).endswith("PrimalInfeasible"):
                raise UnboundedError("the objective falls without limit; bound the decision")
        if status.endswith("Infeasible"):
            raise InfeasibleError("no decision meets all the constraints")
        if status != "Solved":
            raise SolverError(
                f"Clarabel stopped with '{found.status}'; look for inputs of very different sizes"
            )
        return found

    def _run(self, *problem: Any) -> Any:
        settings, stop = clarabel.DefaultSettings(), threading.Event()
        for name, value in self._options.items():
            setattr(settings, name, value)

        def run() -> Any:
            solver = clarabel.DefaultSolver(*problem, settings)
            solver.set_termination_callback(lambda _: stop.is_set())
            return solver.solve()

        return interruptibly(run, stop)
