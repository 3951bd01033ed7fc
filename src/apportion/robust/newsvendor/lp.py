"""The papers' linear program (Guo et al. 2024, Theorem 1), which takes extra constraints.

    min λε + Σ p·s   with, for each scenario ξ of each region,
    s ≥ u(ξ − x) + γ⁺(upper − ξ),  γ⁺ ≥ u − λ,     s ≥ o(x − ξ) + γ⁻(ξ − lower),  γ⁻ ≥ o − λ.

The papers also give each piece a γ for the opposite bound, which is zero at an optimum.
"""

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats
from apportion.core.budget import TIE
from apportion.core.errors import InfeasibleError, InputError, SolverError
from apportion.core.highs import LinearProgram
from apportion.robust.newsvendor.adversary import Adversary
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.exact import Candidate, evaluate
from apportion.robust.newsvendor.fill import demand
from apportion.robust.newsvendor.problem import Terms

_TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def solve_lp(cdf: EmpiricalCDF, terms: Terms) -> Candidate:
    """Minimise the worst expected loss on HiGHS."""
    if terms.order == 2 and terms.radius > 0:
        raise InputError("the LP, and so any extra constraint, needs a type-1 ball; set order to 1")
    count = len(terms.under)
    terms = terms.without_far_bounds(cdf.values)
    program = _build(cdf, terms)
    rows = np.vstack([np.ones(count), terms.rows])
    least = np.r_[terms.budget if terms.spend_all else -np.inf, terms.row_lower]
    most = np.r_[terms.budget, terms.row_upper]
    shared = program.add_rows(rows, least, most)
    try:
        found = program.solve()
    except InfeasibleError:
        raise terms.conflict() from None
    amounts, objective = np.clip(found.x[:count], terms.minimum, terms.maximum), found.objective
    terms.require_scored(objective, evaluate(cdf, terms, amounts).objective, cdf.values)
    multiplier = float(found.x[count]) if terms.radius else np.inf
    if terms.whole:
        return Candidate(
            multiplier, amounts, _next_unit(program, shared, terms, objective), objective
        )
    prices, tie = -found.row_duals[shared], 10 * TIE * (terms.largest_cost or 1.0)
    # The optimal plans are those where each region buys what it would at its own price, and
    # every row with a price is tight.
    adversary, own = Adversary(terms, multiplier), (prices @ rows)[:, None]
    ends = demand(cdf, adversary, own + np.array([1, -1]) * tie)
    tight = np.abs(prices) * np.abs(rows).max(axis=1) > tie
    fair = share_ties(
        np.minimum(ends[:, 0], amounts),
        np.maximum(ends[:, 1], amounts),
        rows,
        np.where(tight, rows @ amounts, least),
        np.where(tight, rows @ amounts, most),
    )
    return Candidate(
        multiplier, amounts if fair is None else fair, float(prices[0]) + 0.0, objective
    )


def _build(cdf: EmpiricalCDF, terms: Terms) -> LinearProgram:
    """Columns: the amounts, λ, then s, γ⁺ and γ⁻ for each scenario of each region."""
    count, depth = cdf.values.shape
    cells = count * depth
    values = cdf.values.ravel()
    region = np.repeat(np.arange(count), depth)
    mass = np.broadcast_to(np.diff(cdf.below), (count, depth)).ravel()
    rooms = terms.upper[region] - values, values - terms.lower[region]
    program = LinearProgram(
        np.r_[np.zeros(count), terms.radius, mass, np.zeros(2 * cells)],
        np.r_[terms.minimum, np.zeros(1 + 3 * cells)],
        np.r_[
            terms.maximum,
            np.full(1 + cells, np.inf),
            np.where(np.isfinite(np.concatenate(rooms)), np.inf, 0.0),
        ],
        integer=(np.arange(count + 1 + 3 * cells) < count) & terms.whole,
        time_limit=None,
        **_TOLERANCES,
    )
    cell, ones = np.arange(cells), np.ones(cells)
    s = count + 1 + cell

    def rows(*entries: tuple[Floats, np.ndarray]) -> sparse.coo_array:
        data, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
        return sparse.coo_array((data, (np.tile(cell, len(entries)), columns)))

    for side, (slopes, room) in enumerate(zip((terms.under, -terms.over), rooms, strict=True)):
        slope, gamma = slopes[region], s + (side + 1) * cells
        room = np.where(np.isfinite(room), room, 0.0)
        program.add_rows(rows((ones, s), (slope, region), (-room, gamma)), slope * values)
        program.add_rows(rows((ones, gamma), (ones, np.full(cells, count))), np.abs(slope))
    return program


def _next_unit(program: LinearProgram, shared: slice, terms: Terms, objective: float) -> float:
    """A MILP has no duals, so the price of the budget is what one more unit saves."""
    if terms.budget == np.inf:
        return 0.0
    step = np.ceil(1e-5 * terms.budget) or 1.0  # In a large budget, one unit is lost in rounding.
    most = terms.budget + step
    program.set_row_bounds(shared.start, most if terms.spend_all else -np.inf, most)
    try:
        return float((objective - program.solve().objective) / step)
    except InfeasibleError:
        return 0.0


def share_ties(
    left: Floats, right: Floats, rows: Floats, least: Floats, most: Floats
) -> Floats | None:
    """Fill the tied stretches as evenly as the rows allow: minimise Σ length × fraction².

    Gives None if the solver fails, as the LP's own corner is then still optimal.
    """
    lengths = right - left
    size = float(lengths.max())
    tied = np.flatnonzero(lengths > 1e-9 * size)
    if len(tied) < 2:
        return None
    program = LinearProgram(np.zeros(len(tied)), 0.0, 1.0, time_limit=None, **_TOLERANCES)
    shares, used = lengths[tied] / size, rows @ left
    program.add_rows(rows[:, tied] * shares, (least - used) / size, (most - used) / size)
    program.add_squares(shares)
    try:
        fractions = program.solve().x
    except (InfeasibleError, SolverError):
        return None
    amounts = left.copy()
    amounts[tied] += lengths[tied] * np.clip(fractions, 0.0, 1.0)
    return amounts
