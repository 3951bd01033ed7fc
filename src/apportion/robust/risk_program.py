"""The convex program of the risk-averse allocation.

Mean-CVaR is the larger of two pieces c·L + b·τ. The total loss L, the transport cost and the box
all split by region, so at a multiplier λ the worst case of a piece does too:

    min λ·ε^order + Σ pᵢsᵢ   s.t.   c·Σₖ tᵢₖ + b·τ <= sᵢ   for each piece,

where tᵢₖ is region k's worst loss from scenario i when a move costs λ/c. Nothing is approximated,
and the size grows with scenarios × regions, not with the 2^regions pieces of L.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.scenarios import Scenarios
from apportion.robust.assembly import Assembly
from apportion.robust.cvar import MeanCVaR
from apportion.robust.newsvendor.adversary import multiplier_range
from apportion.robust.newsvendor.exact import Candidate
from apportion.robust.newsvendor.problem import Terms


def solve_divisible(
    scenarios: Scenarios, terms: Terms, criterion: MeanCVaR, *, simplex: bool = False
) -> Candidate:
    """Find the best plan in divisible units, on Clarabel, which also splits ties evenly.

    ``simplex`` uses HiGHS, which is surer but ends in a corner, and takes no type-2 ball.
    """
    # Clarabel's tolerances are absolute, so each region counts in a unit of its own size.
    sizes = _sizes(scenarios.values, terms)
    unit = float((np.maximum(terms.under, terms.over) * sizes).max()) or 1.0
    scaled, values = _rescaled(terms, sizes, unit), scenarios.values / sizes
    model = Assembly()
    x = model.variables(len(sizes), lower=scaled.minimum, upper=scaled.maximum)
    shared, divisors = add_limits(model, x, terms, sizes)
    low, high = multiplier_range(terms)
    pinned, allowance = low == high, terms.radius**terms.order
    # The variable is λ·ε for a type-1 ball and λ·ε² for a type-2 ball.
    least = criterion.steepness * low * terms.radius / unit if low < np.inf else 0.0
    premium = model.variables(cost=1.0, lower=least, upper=least if pinned else np.inf)
    rows = add_criterion(model, scenarios.weights, criterion, np.zeros((2, len(values))))
    cells = None
    for piece, (steepness, _) in zip(rows, criterion.pieces(), strict=True):
        if cells is None or not pinned:
            cells = _add_cells(model, x, values, scaled, None if pinned else premium, steepness)
        model.put(piece[:, None], cells, steepness)
    program = model.linear_program() if simplex else model.cone_program(direct_solve_method="qdldl")
    found = program.solve()
    return Candidate(
        float(found.x[premium]) * unit / allowance if allowance else np.inf,
        found.x[x] * sizes,
        round(-float(found.row_duals[shared[0]]), 7) * unit / float(divisors[0]) + 0.0,
        found.objective * unit,
    )


def nearest_allowed(amounts: Floats, terms: Terms) -> Floats:
    """The amounts that keep every limit and differ least from a solver's rough ones."""
    model = Assembly()
    x = model.variables(len(amounts), lower=terms.minimum, upper=terms.maximum)
    add_limits(model, x, terms)
    rows = model.rows(len(x), lower=amounts, upper=amounts)
    model.put(rows, x)
    model.put(rows, model.variables((2, len(x)), cost=1.0, lower=0.0), [[1.0], [-1.0]])
    found = model.linear_program(primal_feasibility_tolerance=1e-10).solve()
    return np.clip(found.x[x], terms.minimum, terms.maximum)


def add_limits(
    model: Assembly, x: Ints, terms: Terms, sizes: Floats | float = 1.0
) -> tuple[Ints, Floats]:
    """Add the budget's row, then the extra constraints, for amounts of ``sizes * x``.

    Each row is divided by its largest coefficient. Returns the rows, and those divisors.
    """
    matrix = np.vstack([np.ones(len(x)), terms.rows]) * sizes
    divisors = np.abs(matrix).max(axis=1)
    divisors[divisors == 0] = 1.0
    least = np.r_[terms.budget if terms.spend_all else -np.inf, terms.row_lower]
    most = np.r_[terms.budget, terms.row_upper]
    rows = model.rows(len(least), lower=least / divisors, upper=most / divisors)
    model.put(rows[:, None], x, matrix / divisors[:, None])
    return rows, divisors


def add_criterion(model: Assembly, weights: Floats, criterion: MeanCVaR, fixed: Floats) -> Ints:
    """Add (2, n_scenarios) rows ``fixed + b·τ <= s``, to which the caller adds each c·L."""
    rows = model.rows(fixed.shape, upper=-fixed)
    model.put(rows, model.variables(len(weights), cost=weights), -1.0)
    model.put(rows, model.variables(lower=0.0), [[slope] for _, slope in criterion.pieces()])
    return rows


def _sizes(values: Floats, terms: Terms) -> Floats:
    """Each region's typical demand; where it has none, that of the others or its maximum."""
    sizes = np.abs(values).mean(axis=0)
    usual = np.minimum(sizes.mean() or 1.0, np.where(terms.maximum > 0, terms.maximum, np.inf))
    return np.maximum(np.where(sizes > 0, sizes, usual), terms.minimum)


def _rescaled(terms: Terms, sizes: Floats, unit: float) -> Terms:
    """The regions' terms in their own units. ``scale`` converts the radius of either ball."""
    if terms.order == 1:
        terms = replace(terms, scale=np.ones(len(sizes)))
    amounts = ("lower", "upper", "minimum", "maximum", "scale")
    changes: dict[str, Any] = {name: getattr(terms, name) / sizes for name in amounts}
    return replace(
        terms, under=terms.under * sizes / unit, over=terms.over * sizes / unit, **changes
    )


def _add_cells(
    model: Assembly, x: Ints, values: Floats, terms: Terms, premium: Ints | None, steepness: float
) -> Ints:
    """Add tᵢₖ >= the loss on each side of the amount, plus the profit of a move to that side."""
    cells = model.variables(values.shape)
    for sign, cost, bound in ((1, terms.under, terms.upper), (-1, terms.over, terms.lower)):
        rows = model.rows(values.shape, lower=sign * cost * values)
        model.put(rows, cells)
        model.put(rows, x, sign * cost)
        if premium is None:
            continue
        box = np.isfinite(bound)
        room = sign * (bound[box] - values[:, box])
        if terms.order == 1:
            # The profit is γ·room with γ >= cost − λ/c. With no bound, λ's own floor makes it 0.
            gamma = model.variables(room.shape[1], lower=0.0)
            floors = model.rows(gamma.shape, lower=cost[box])
            model.put(floors, gamma)
            model.put(floors, premium, 1 / (steepness * terms.radius * terms.scale[box]))
            model.put(rows[:, box], gamma, -room)
        else:
            reach = terms.scale * terms.radius * np.sqrt(steepness)
            model.put(rows[:, ~box], _add_square(model, premium, (cost * reach)[~box])[0], -1.0)
            profit, roots = _add_square(model, premium, np.full(room.shape, (cost * reach)[box]))
            gamma = model.variables(room.shape, lower=0.0)
            model.put(roots, gamma, -reach[box])
            model.put(rows[:, box], gamma, -room)
            model.put(rows[:, box], profit, -1.0)
    return cells


def _add_square(model: Assembly, premium: Ints, roots: Floats) -> tuple[Ints, Ints]:
    """Add variables w >= root² / (4·premium); return them, and the rows that hold the roots."""
    offsets = np.zeros((*roots.shape, 3))
    offsets[..., 2] = roots
    rows, squares = model.cones(offsets.shape, offsets), model.variables(roots.shape)
    model.put(rows[..., :2], squares[..., None])
    model.put(rows[..., :2], premium, [1.0, -1.0])
    return squares, rows[..., 2]
