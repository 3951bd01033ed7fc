"""Terms with stock, restated as the plain problem that the other solvers take."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from apportion.core.errors import InfeasibleError
from apportion.core.scenarios import Scenarios
from apportion.robust.allocation import Allocation, radius_matters
from apportion.robust.newsvendor.problem import Problem
from apportion.robust.stock.expected import StockOptimum
from apportion.robust.stock.limits import Limits
from apportion.robust.stock.terms import StockTerms

Solver = Callable[[Problem], Allocation]


def solve_restated(scenarios: Scenarios, terms: StockTerms, solver: Solver) -> StockOptimum:
    """Solve with a plain solver that takes extra constraints, such as the risk-averse one."""
    limits, divisible = Limits.of(terms), replace(terms, whole=False, pack=np.ones_like(terms.pack))
    split = _solve(scenarios, divisible, limits, solver)
    price = 0.0
    if terms.price @ split.amounts >= terms.budget * (1 - 1e-6):
        # The plain solver prices only its own budget, so this one's price is a difference.
        step = 1e-3 * (terms.budget or float(terms.price @ scenarios.spread()) or 1.0)
        more = Limits.of(replace(terms, budget=terms.budget + step))
        with suppress(InfeasibleError):
            price = (split.objective - _solve(scenarios, divisible, more, solver).objective) / step
    if not terms.whole:
        return replace(split, price=price)
    packed = _solve(scenarios, terms, limits, solver)
    if terms.radius and terms.order == 1:
        fixed = replace(divisible, minimum=packed.amounts, maximum=packed.amounts)
        objective = _solve(scenarios, fixed, None, solver).objective
        near = radius_matters(terms) and np.ptp(terms.pack) > 0
        gap = max(objective - split.objective, 0.0) if near else packed.gap
        packed = replace(packed, objective=objective, gap=gap)
    return replace(packed, price=price)


def _solve(
    scenarios: Scenarios, terms: StockTerms, limits: Limits | None, solver: Solver
) -> StockOptimum:
    """Count packs above each minimum, and charge for moves in regions that are made up for it.

    Such a region has no demand, pays the cost of moving for each pack that it gets, and must get
    at least the packs that are taken from its real counterpart.
    """
    count, pack, donors = len(terms.pack), terms.pack, np.flatnonzero(terms.movable)
    base, none = terms.on_hand + terms.minimum, np.zeros(len(donors))
    taken = np.maximum(-terms.minimum / pack, 0.0)[donors]
    rows = np.zeros((len(donors), count + len(donors)))
    rows[np.arange(len(donors)), donors] = 1.0
    rows[:, count:] = np.eye(len(donors))
    least, most = taken, none + np.inf
    spans = (terms.maximum - terms.minimum) / pack
    if limits is not None:
        packed = limits.in_packs(terms)
        shared = packed.matrix.toarray()
        # A limit with no room left fixes its regions, which an interior-point solver cannot see.
        full = (packed.most == 0) & (packed.least <= 0) & (shared >= 0).all(axis=1)
        spans[shared[full].any(axis=0)] = 0.0
        kept = ~full & (np.isfinite(packed.least) | np.isfinite(packed.most))
        rows = np.r_[rows, np.pad(shared[kept], ((0, 0), (0, len(donors))))]
        least, most = np.r_[least, packed.least[kept]], np.r_[most, packed.most[kept]]
    # A type-1 ball counts all regions in one unit, so with unequal packs this one is only near it.
    radius = terms.radius / pack.mean() if terms.order == 1 else terms.radius
    plain = replace(
        terms.costs_only(),
        under=np.r_[terms.under * pack, none],
        over=np.r_[terms.over * pack, (terms.move_cost * pack)[donors]],
        lower=np.r_[(terms.lower - base) / pack, none],
        upper=np.r_[(terms.upper - base) / pack, none],
        minimum=np.zeros(rows.shape[1]),
        maximum=np.r_[spans, taken].round() if terms.whole else np.r_[spans, taken],
        scale=np.r_[terms.scale / pack, none + 1],
        radius=radius if radius_matters(terms) or not terms.whole else 0.0,
        whole=terms.whole,
        rows=rows,
        row_lower=least,
        row_upper=most,
        names=None,
    )
    values = np.pad((scenarios.values - base) / pack, ((0, 0), (0, len(donors))))
    weights = scenarios.weights
    if weights.ndim == 2:
        weights = np.pad(weights, ((0, 0), (0, len(donors))), "edge")
    found = solver(Problem(Scenarios(values, weights), plain))
    amounts = np.minimum(terms.minimum + found.amounts[:count] * pack, terms.maximum)
    amounts[np.abs(amounts) <= 1e-11 * np.abs(terms.minimum)] = 0.0
    return StockOptimum(amounts, found.objective, 0.0, found.gap * found.objective)
