"""Solve a CVXPY problem on Clarabel, in units that bring its numbers near 1."""

import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from apportion.core.arrays import Ints
from apportion.core.cones import TOLERANCES
from apportion.core.deadline import check_time, interruptibly, seconds_left
from apportion.core.errors import InfeasibleError, InputError, SolverError, UnboundedError
from apportion.core.linear.scaling import cone_units
from apportion.robust.general.expressions import cp

ADVICE = "choose units that keep the model's numbers near 1"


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
    # No units mend a curved term, such as 1 / x, whose argument is far from 1.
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
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    rows, columns, unit = cone_units(data["A"], data["b"], data["c"], _cone_of_each_row(data))
    matrix = sparse.diags_array(1 / rows) @ data["A"] @ sparse.diags_array(columns)
    scaled = {"A": sparse.csc_array(matrix), "b": data["b"] / rows, "c": data["c"] * columns / unit}
    found = chain.solve_via_data(problem, data | scaled, solver_opts=options)
    unscaled = SimpleNamespace(
        x=np.array(found.x) * columns,
        z=np.array(found.z) * unit / rows,
        obj_val=found.obj_val * unit,
        **{name: getattr(found, name) for name in ("status", "solve_time", "iterations")},
    )
    problem.unpack_results(unscaled, chain, inverse)
    return unit


def _cone_of_each_row(data: dict[str, Any]) -> Ints:
    cones = data["dims"]
    sizes = [1] * (cones.zero + cones.nonneg) + list(cones.soc)
    sizes += [order * (order + 1) // 2 for order in cones.psd]
    sizes += [3] * (cones.exp + len(cones.p3d))
    sizes += [np.size(powers) + 1 for powers in getattr(cones, "pnd", ())]
    return np.repeat(np.arange(len(sizes)), sizes)
