"""Models with whole variables, checked against their relaxation and a rounding of it.

A whole variable cannot be rescaled, and branch and bound goes wrong when its values run to many
millions. Such variables are first left as fractions. The search for whole values then takes that
solution as its origin, so it sees only small numbers.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from apportion.core.arrays import Bools, Floats
from apportion.core.errors import InfeasibleError, SolverError, UnboundedError
from apportion.core.linear.model import Model, Options, Solution, excess
from apportion.core.linear.solver import ADVICE, solve_afresh

_GAP = 1e-9
_CAREFUL: Options = {"presolve": "off", "mip_feasibility_tolerance": 1e-9}
_LARGE = 1e5  # A whole variable above this is searched for near its fractional value,
_REACH = 1000.0  # and no further away than this.
_DISAGREE = 1e-6  # Objectives conflict when they differ by this share of their terms.


def solve_integer(model: Model, options: Options) -> Solution:
    """The best solution in whole numbers, to within the option ``mip_rel_gap``."""
    options = {"mip_rel_gap": _GAP} | options
    lower = np.where(model.integer, np.ceil(model.lower - 1e-9), model.lower)
    upper = np.where(model.integer, np.floor(model.upper + 1e-9), model.upper)
    model = replace(model, lower=lower, upper=upper)
    try:
        relaxed = _solve(model.relaxed(), options)
    except UnboundedError:
        solve_integer(replace(model, cost=np.zeros_like(model.cost)), options)
        raise
    rounded = _completed(model, relaxed.x, options) or _completed(model, relaxed.x - 0.499, options)
    gap = float(options["mip_rel_gap"])
    if rounded and rounded.objective - relaxed.objective <= gap * abs(rounded.objective):
        return replace(rounded, bound=min(relaxed.objective, rounded.objective))
    slack = _DISAGREE * float(np.abs(model.cost) @ np.maximum(np.abs(relaxed.x), model.integer))
    for settings in (options, options | _CAREFUL):
        try:
            found = _search(model, relaxed, settings)
        except InfeasibleError:
            if rounded is None:
                raise
            continue
        except UnboundedError:
            continue
        best = _completed(model, found.x, options)
        if best is None or best.objective < relaxed.objective - slack:
            continue
        if best.objective > found.objective + slack + _DISAGREE * abs(found.objective):
            continue  # The search leant on a value that was only nearly whole.
        if rounded and rounded.objective < best.objective:
            if rounded.objective < found.bound - slack:
                continue
            best = rounded
        return replace(best, bound=min(max(found.bound, relaxed.objective), best.objective))
    raise SolverError(
        "the search in whole numbers contradicts the solution in fractions; "
        f"solve in fractions, count in larger units, or {ADVICE}"
    )


def _solve(model: Model, options: Options) -> Solution:
    return solve_afresh(model, options)[1]


def _search(model: Model, relaxed: Solution, options: Options) -> Solution:
    """Branch and bound, with the large variables measured from their fractional values."""
    if np.abs(relaxed.x).max() <= _LARGE:
        return _solve(model, options)
    large: Bools = model.integer & (np.abs(relaxed.x) > _LARGE)
    if not large.any():
        return _near(model, relaxed.x, np.inf, options)
    with suppress(InfeasibleError):
        found = _near(model, relaxed.x, np.where(model.integer, _REACH, np.inf), options)
        if found.objective - relaxed.objective <= _DISAGREE * abs(found.objective):
            return replace(found, bound=relaxed.objective)
    if (model.integer & ~large).any():  # A small one, such as a switch, may move the large far.
        relaxed = _solve(model.relaxed(large), options)
    with suppress(InfeasibleError):
        found = _near(model, relaxed.x, np.where(large, _REACH, np.inf), options)
        if (np.abs(found.x - relaxed.x)[large] < _REACH - 1).all():
            return replace(found, bound=relaxed.bound)
    raise SolverError(
        f"no best solution in whole numbers lies near the one in fractions, and values of "
        f"{np.abs(relaxed.x[large]).max():.3g} are too large to search further; "
        "solve in fractions, or count in larger units"
    )


def _near(model: Model, x: Floats, reach: Floats | float, options: Options) -> Solution:
    origin = np.where(model.integer, x.round(), x)
    moved = model.around(origin)
    lower, upper = np.maximum(moved.lower, -reach), np.minimum(moved.upper, reach)
    found = _solve(replace(moved, lower=lower, upper=upper), options)
    return replace(found, x=origin + found.x)


def _completed(model: Model, x: Floats, options: Options) -> Solution | None:
    """Round the whole variables and solve for the rest; None if that breaks a constraint."""
    whole, rest = model.integer, ~model.integer
    x = np.where(whole, np.clip(x.round(), model.lower, model.upper), 0.0) + 0.0
    sizes = abs(model.matrix)
    settled = sizes @ rest.astype(float) == 0
    # Rows of whole variables alone must hold to within rounding, however large they are.
    rounding = 1e-15 * (sizes @ np.abs(x)) + 1e-9 * (sizes @ np.minimum(np.abs(x), 1.0))
    if (excess(model.matrix @ x, model.row_lower, model.row_upper) > rounding)[settled].any():
        return None
    if rest.any():
        moved = model.around(x)
        remainder = Model(
            model.cost[rest],
            model.lower[rest],
            model.upper[rest],
            whole[rest],
            model.matrix[~settled][:, rest],
            moved.row_lower[~settled],
            moved.row_upper[~settled],
        )
        try:
            x[rest] = _solve(remainder, options).x
        except (InfeasibleError, SolverError):
            return None
    values, objective = model.matrix @ x, float(model.cost @ x)
    return Solution(x, objective, np.zeros_like(values), np.zeros_like(x), row_values=values)
