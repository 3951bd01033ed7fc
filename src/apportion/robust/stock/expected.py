"""The plan with the least worst-case expected loss, from segments."""

from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.robust.newsvendor.adversary import Adversary, multiplier_range
from apportion.robust.newsvendor.cdf import EmpiricalCDF, blocks
from apportion.robust.newsvendor.exact import evaluate
from apportion.robust.stock.limits import Limits
from apportion.robust.stock.packs import whole_packs
from apportion.robust.stock.relaxation import relax
from apportion.robust.stock.segments import PackSegments
from apportion.robust.stock.terms import StockTerms

# Packs for more than a few regions need only be this close to the least loss.
_FEW, _CLOSE = 100, 1e-4


@dataclass(frozen=True, eq=False)
class StockOptimum:
    """Amounts, their objective, the budget's price, and how much lower any objective could be."""

    amounts: Floats
    objective: float
    price: float
    gap: float = 0.0


def minimise_expected_loss(
    cdf: EmpiricalCDF, terms: StockTerms, tolerance: float = 0.0
) -> StockOptimum:
    """Exact in divisible units. In packs, ``gap`` bounds what a search may have missed.

    The search stops within ``tolerance`` of the least loss, as a fraction of it.
    """
    tolerance = max(tolerance, _CLOSE if len(terms.under) > _FEW else 1e-10)
    limits = Limits.of(terms)
    low, high = multiplier_range(terms)
    if low == high:
        return _at_multiplier(cdf, terms, limits, high, tolerance)
    divisible, multiplier = _best_multiplier(cdf, replace(terms, whole=False), limits, low, high)
    if not terms.whole:
        return divisible
    # In packs the best loss is not convex in the multiplier. Each plan suggests the next one.
    tried: dict[float, StockOptimum] = {}
    while multiplier not in tried and len(tried) < 4:
        plan = _at_multiplier(cdf, terms, limits, multiplier, tolerance)
        worst = evaluate(cdf, terms.costs_only(), terms.on_hand + plan.amounts)
        objective = worst.objective + terms.moving_costs(plan.amounts).sum()
        tried[multiplier] = replace(plan, objective=objective)
        multiplier = worst.multiplier
    best = min(tried.values(), key=lambda plan: plan.objective)
    return replace(best, gap=max(best.objective - divisible.objective, 0.0))


def _best_multiplier(
    cdf: EmpiricalCDF, terms: StockTerms, limits: Limits, low: float, high: float
) -> tuple[StockOptimum, float]:
    """In divisible units the best loss is convex in the multiplier."""
    from scipy.optimize import minimize_scalar

    tried: dict[float, StockOptimum] = {}

    def objective(multiplier: float) -> float:
        tried[multiplier] = _at_multiplier(cdf, terms, limits, multiplier)
        return tried[multiplier].objective

    objective(high)
    if terms.order == 1:
        objective(low)
    # With many regions a type-2 loss is smooth, so a rough multiplier gives a precise objective.
    precision = 1e-4 if terms.order == 2 and len(terms.under) > _FEW else 1e-9
    minimize_scalar(objective, bounds=(low, high), options={"xatol": precision * high})
    best = min(tried, key=lambda multiplier: tried[multiplier].objective)
    return tried[best], best


def _at_multiplier(
    cdf: EmpiricalCDF, terms: StockTerms, limits: Limits, multiplier: float, tolerance: float = 0.0
) -> StockOptimum:
    limits = limits.in_packs(terms)
    segments = PackSegments.of(cdf, terms, limits, multiplier)
    relaxed = relax(segments, limits)
    packs, gap = segments.totals(relaxed.taken), 0.0
    if terms.whole:
        least = _loss(cdf, terms, terms.minimum, multiplier) - segments.gains @ relaxed.taken
        packs, gap = whole_packs(segments, limits, relaxed, tolerance * float(least))
    amounts = np.minimum(terms.minimum + packs * terms.pack, terms.maximum)
    amounts[np.abs(amounts) <= 1e-11 * np.abs(terms.minimum)] = 0.0
    objective = _loss(cdf, terms, amounts, multiplier)
    return StockOptimum(amounts, objective, float(relaxed.prices[-1]), gap)


def _loss(cdf: EmpiricalCDF, terms: StockTerms, amounts: Floats, multiplier: float) -> float:
    """A bound on the worst expected loss, which the best multiplier makes exact."""
    adversary, held = Adversary(terms, multiplier), terms.on_hand + amounts
    total = terms.moving_costs(amounts).sum()
    if multiplier < np.inf:
        total += multiplier * terms.radius**terms.order
    for block in blocks(*cdf.values.shape):
        gap = cdf.values[block] - held[block, None]
        short, spare = terms.under[block, None] * gap, -terms.over[block, None] * gap
        if not adversary.idle:
            moves = adversary.moves(cdf.values[block], block)
            short, spare = short + moves.up_profit, spare + moves.down_profit
        total += np.vecdot(np.maximum(short, spare), np.diff(cdf.below_in(block))).sum()
    return float(total)
