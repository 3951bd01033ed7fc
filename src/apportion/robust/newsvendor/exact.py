"""The exact solver: a search in one dimension, over the multiplier of the Wasserstein ball."""

from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.deadline import check_time
from apportion.robust.newsvendor.adversary import Adversary, multiplier_range
from apportion.robust.newsvendor.cdf import EmpiricalCDF, blocks
from apportion.robust.newsvendor.fill import critical_levels, fill
from apportion.robust.newsvendor.problem import Terms

_GAP = 1e-13


@dataclass(frozen=True, eq=False)
class Candidate:
    """The best plan at one multiplier, with the objective and its slope in the multiplier.

    No plan is below ``bound``, which is infinite when this one is proved best. ``shortfalls`` are
    those of ``EmpiricalCDF.gaps``, if they were needed on the way.
    """

    multiplier: float
    amounts: Floats
    price: float
    objective: float
    slope: float = 0.0
    bound: float = np.inf
    shortfalls: tuple[Floats, Floats, Floats] | None = None

    @property
    def gap(self) -> float:
        """The most by which another plan could be better, as a share of the objective."""
        return max(1 - self.bound / self.objective, 0.0) if self.objective > 0 else 0.0


def solve(cdf: EmpiricalCDF, terms: Terms) -> Candidate:
    """Minimise the worst expected loss, in divisible units and with no extra constraints."""
    low, high = multiplier_range(terms)
    if low == high:
        amounts, price = fill(cdf, Adversary(terms, high))
        _, short, spare = shortfalls = cdf.gaps(amounts)
        premium = high * terms.radius if high < np.inf else 0.0
        objective = float(terms.under @ short + terms.over @ spare) + premium
        return Candidate(high, amounts, price, objective, shortfalls=shortfalls)
    if terms.order == 1:
        return _intersect_tangents(cdf, terms, low, high)
    return _find_root(cdf, terms, high)


def evaluate(cdf: EmpiricalCDF, terms: Terms, amounts: Floats) -> Candidate:
    """The worst expected loss of given amounts, and the multiplier that proves it."""
    fixed = replace(terms, minimum=amounts, maximum=amounts, budget=np.inf, spend_all=False)
    return solve(cdf, fixed)


def _try(cdf: EmpiricalCDF, terms: Terms, multiplier: float, eager: bool = False) -> Candidate:
    check_time()
    adversary = Adversary(terms, multiplier, eager)
    amounts, price = fill(cdf, adversary)
    levels = critical_levels(terms, np.array([price]))
    allowance = terms.radius**terms.order
    objective, slope = multiplier * allowance, allowance
    for block in blocks(*cdf.values.shape):
        values, below = cdf.values[block], cdf.below_in(block)
        mass = below[:, 1:] - below[:, :-1]
        moves = adversary.moves(values, block)
        gap = values - amounts[block, None]
        worst = np.maximum(
            terms.under[block, None] * gap + moves.up_profit,
            moves.down_profit - terms.over[block, None] * gap,
        )
        objective += np.vecdot(worst, mass).sum()
        # The weight above a region's critical level moves up, and the rest down. A limit on the
        # amount shifts that level, and a scenario on the kink is split.
        least = np.vecdot(moves.kinks < terms.minimum[block, None], mass)[:, None]
        most = np.vecdot(moves.kinks <= terms.maximum[block, None], mass)[:, None]
        level = np.minimum(np.maximum(levels[block], least), most)
        rising = np.minimum(np.maximum(below[:, 1:] - level, 0.0), mass)
        slope -= np.vecdot(moves.up_transport, rising).sum()
        slope -= np.vecdot(moves.down_transport, mass - rising).sum()
    flat = abs(slope) <= 1e-11 * allowance
    return Candidate(multiplier, amounts, price, float(objective), 0.0 if flat else float(slope))


def _intersect_tangents(cdf: EmpiricalCDF, terms: Terms, low: float, high: float) -> Candidate:
    """Type 1: the objective is piecewise linear, so meeting tangents reach its lowest corner."""
    right = _try(cdf, terms, high, eager=True)
    if right.slope <= 0:
        return right
    left = _try(cdf, terms, low)
    if left.slope >= 0:
        return left
    while True:
        span = right.multiplier - left.multiplier
        step = (right.objective - left.objective - right.slope * span) / (left.slope - right.slope)
        if not left.multiplier < left.multiplier + step < right.multiplier:
            return _priced(min(left, right, key=lambda trial: trial.objective), left, right)
        middle = _try(cdf, terms, left.multiplier + step)
        if middle.slope == 0:
            return middle
        if middle.objective - (left.objective + left.slope * step) <= _GAP * middle.objective:
            return _priced(middle, left, right)
        left, right = (middle, right) if middle.slope < 0 else (left, middle)


def _find_root(cdf: EmpiricalCDF, terms: Terms, high: float) -> Candidate:
    """Type 2: find where the slope changes sign."""
    from scipy.optimize import brentq

    right = left = _try(cdf, terms, high)
    while left.slope > 0 and left.multiplier > 1e-16 * high:
        right, left = left, _try(cdf, terms, left.multiplier / 8)
    if left.slope >= 0 or left is right:
        return left

    def slope(multiplier: float) -> float:
        nonlocal left, right
        trial = _try(cdf, terms, multiplier)
        left, right = (trial, right) if trial.slope < 0 else (left, trial)
        return trial.slope

    brentq(slope, left.multiplier, right.multiplier, xtol=1e-300, rtol=1e-13, maxiter=300)
    return _priced(min(left, right, key=lambda trial: trial.objective), left, right)


def _priced(best: Candidate, left: Candidate, right: Candidate) -> Candidate:
    """At a corner, the budget's price is the mix of both sides' prices whose slope is zero."""
    share = right.slope / (right.slope - left.slope)
    return replace(best, price=share * left.price + (1 - share) * right.price)
