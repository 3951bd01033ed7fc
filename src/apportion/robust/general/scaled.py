"""Solve a CVXPY problem on Clarabel, in units that bring its numbers near 1."""

import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats
from apportion.core.cones import TOLERANCES
from apportion.core.deadline import check_time, interruptibly, seconds_left
from apportion.core.errors import InfeasibleError, InputError, SolverError, UnboundedError
from apportion.robust.general.expressions import cp
from apportion.robust.general.units import cone_units

ADVICE = "choose units that keep the model's numbers near 1"

_ATTEMPTS = 4
_ACCURACY = 1e-6  # Of the objective, as a share of its terms.
_ROUNDING = 1e-8  # The same in the solver's units, for an objective of nothing.


def solve_scaled(problem: Any) -> tuple[float, float]:
    """Leave the solution in the problem's variables; return its objective, and that one's unit."""
    if problem.is_mixed_integer():
        raise InputError("the convex reduction takes no whole decisions; solve_robust does")
    options = TOLERANCES | ({"time_limit": seconds_left()} if np.isfinite(seconds_left()) else {})
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            unit = interruptibly(lambda: _run(problem, options))
    except cp.SolverError:
        raise SolverError(f"Clarabel failed; {ADVICE}") from None
    status = problem.status.removesuffix("_inaccurate")
    if status == cp.OPTIMAL:
        return float(problem.value), unit
    for variable in problem.variables():
        variable.value = None
    doubt = f". If that cannot be so, {ADVICE}"
    if status == cp.INFEASIBLE:
        raise InfeasibleError(
            f"no decision meets the constraints and keeps the loss concave in ξ{doubt}"
        )
    if status == cp.UNBOUNDED:
        raise UnboundedError(
            f"the worst-case expected loss falls without limit; bound the decision{doubt}"
        )
    check_time()
    raise SolverError(f"Clarabel did not converge; {ADVICE}")


def _run(problem: Any, options: dict[str, float]) -> float:
    """Solve until an answer stands, each time in the units that the last one suggests."""
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    seen, verdict = None, None
    for _ in range(_ATTEMPTS):
        units = cone_units(data, seen)
        matrix = units.rows @ (units.turn @ data["A"]) @ sparse.diags_array(units.columns)
        scaled = {
            "A": sparse.csc_array(matrix),
            "b": units.rows @ (units.turn @ data["b"]),
            "c": data["c"] * units.columns / units.objective,
        }
        found = chain.solve_via_data(problem, data | scaled, solver_opts=options)
        x, status = np.nan_to_num(found.x), str(found.status)
        unscaled = SimpleNamespace(
            x=x * units.columns,
            z=units.turn.T @ (units.rows.T @ np.array(found.z)) * units.objective,
            obj_val=found.obj_val * units.objective,
            **{name: getattr(found, name) for name in ("status", "solve_time", "iterations")},
        )
        if status.endswith("Solved") and _is_accurate(scaled, found):
            problem.unpack_results(unscaled, chain, inverse)
            return units.objective
        check_time()
        if status.endswith("Infeasible") and verdict is not None:
            problem.unpack_results(verdict, chain, inverse)
            return units.objective
        if status.endswith("Infeasible"):
            # A solution that is merely far off looks the same, so look again from further away.
            verdict = unscaled
            x = 1e4 * (x / np.abs(x).max() if "Dual" in status else np.ones(len(x)))
        seen = _sizes(x) * units.columns
    if verdict is None:
        raise SolverError(f"Clarabel reached no accurate answer; {ADVICE}")
    problem.unpack_results(verdict, chain, inverse)
    return units.objective


def _sizes(x: Floats) -> Floats:
    """Those that can be told from rounding, and otherwise 0."""
    return np.where(np.abs(x) > _ROUNDING * min(np.abs(x).max(), 1e4), np.abs(x), 0.0)


def _is_accurate(scaled: dict[str, Any], found: Any) -> bool:
    """Whether the gap, and each residual at its price, are small beside the objective's terms."""
    x, z, slack = (np.array(each) for each in (found.x, found.z, found.s))
    matrix, limits, cost = scaled["A"], scaled["b"], scaled["c"]
    error = np.abs(z) @ np.abs(matrix @ x + slack - limits) + np.abs(x) @ np.abs(
        matrix.T @ z + cost
    )
    error += abs(cost @ x + limits @ z)
    return bool(error <= _ACCURACY * np.abs(cost) @ np.abs(x) + _ROUNDING)
