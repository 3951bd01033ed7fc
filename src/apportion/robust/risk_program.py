"""The convex program of the risk-averse allocation.

Mean-CVaR is the larger of two pieces c·L + b·τ. The total loss L, the transport cost and the box
all split by region, so at a multiplier λ the worst case of a piece does too:

    min λ·ε^order + Σ pᵢsᵢ   s.t.   c·Σₖ tᵢₖ + b·τ <= sᵢ   for each piece,

where tᵢₖ is region k's worst loss from scenario i when a move costs λ/c. Nothing is approximated,
and the size grows with scenarios × regions, not with the 2^regions pieces of L.
"""

from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.scenarios import Scenarios
from apportion.robust.assembly import Assembly
from apportion.robust.cvar import MeanCVaR
from apportion.robust.newsvendor.adversary import multiplier_range
from apportion.robust.newsvendor.exact import Candidate
from apportion.robust.newsvendor.problem import Terms


def solve_divisible(scenarios: Scenarios, terms: Terms, criterion: MeanCVaR) -> Candidate:
    """Find the best plan in divisible units, on Clarabel, which also splits ties evenly."""
    # The solver's tolerances are absolute, so amounts and costs are brought near 1.
    size = float(np.abs(scenarios.values).mean()) or 1.0
    unit = float(max(terms.under.max(), terms.over.max())) or 1.0
    scaled, values = _rescaled(terms, size, unit), scenarios.values / size
    model = Assembly()
    x = model.variables(values.shape[1], lower=scaled.minimum, upper=scaled.maximum)
    shared = add_limits(model, x, scaled)
    low, high = multiplier_range(scaled)
    pinned = low == high
    # The variable is λ·ε for a type-1 ball and λ·ε² for a type-2 ball.
    least = criterion.steepness * low * scaled.radius if low < np.inf else 0.0
    premium = model.variables(cost=1.0, lower=least, upper=least if pinned else np.inf)
    rows = add_criterion(model, scenarios.weights, criterion, np.zeros((2, len(values))))
    cells = None
    for piece, (steepness, _) in zip(rows, criterion.pieces(), strict=True):
        if cells is None or not pinned:
            cells = _add_cells(model, x, values, scaled, None if pinned else premium, steepness)
        model.put(piece[:, None], cells, steepness)
    found = model.cone_program(direct_solve_method="qdldl").solve()
    allowance = terms.radius**terms.order
    return Candidate(
        float(found.x[premium]) * size * unit / allowance if allowance else np.inf,
        found.x[x] * size,
        round(-float(found.row_duals[shared[0]]), 7) * unit + 0.0,
        found.objective * size * unit,
    )


def add_limits(model: Assembly, x: Ints, terms: Terms) -> Ints:
    """Add the budget's row, then the extra constraints."""
    least = np.r_[terms.budget if terms.spend_all else -np.inf, terms.row_lower]
    rows = model.rows(len(least), lower=least, upper=np.r_[terms.budget, terms.row_upper])
    model.put(rows[:, None], x, np.vstack([np.ones(len(x)), terms.rows]))
    return rows


def add_criterion(model: Assembly, weights: Floats, criterion: MeanCVaR, fixed: Floats) -> Ints:
    """Add (2, n_scenarios) rows ``fixed + b·τ <= s``, to which the caller adds each c·L."""
    rows = model.rows(fixed.shape, upper=-fixed)
    model.put(rows, model.variables(len(weights), cost=weights), -1.0)
    model.put(rows, model.variables(lower=0.0), [[slope] for _, slope in criterion.pieces()])
    return rows


def _rescaled(terms: Terms, size: float, unit: float) -> Terms:
    amounts = ["lower", "upper", "minimum", "maximum", "budget", "row_lower", "row_upper"]
    amounts.append("radius" if terms.order == 1 else "scale")
    changes = {name: getattr(terms, name) / size for name in amounts}
    largest = np.abs(terms.rows).max(axis=1)
    largest[largest == 0] = 1.0
    changes["rows"] = terms.rows / largest[:, None]
    changes |= {name: changes[name] / largest for name in ("row_lower", "row_upper")}
    return replace(terms, under=terms.under / unit, over=terms.over / unit, **changes)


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
            model.put(floors, premium, 1 / (steepness * terms.radius))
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
