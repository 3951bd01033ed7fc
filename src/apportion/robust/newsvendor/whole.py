"""Whole units.

Buying unit by unit is exact at a fixed multiplier, but the best such loss is not convex in the
multiplier. Unless that is pinned, a small MILP over tangent planes of the regions' losses finds
it (outer approximation: Duran and Grossmann, 1986). For many regions that is too slow, and the
plan comes with a gap instead.
"""

from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.robust.newsvendor.adversary import Adversary, multiplier_range
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.exact import Candidate, evaluate, solve
from apportion.robust.newsvendor.fill import fill_whole
from apportion.robust.newsvendor.problem import Terms

_MILP_REGIONS = 30


def solve_whole(cdf: EmpiricalCDF, terms: Terms) -> Candidate:
    """Minimise the worst expected loss in whole units."""
    low, high = multiplier_range(terms)
    if low < high and len(terms.under) > _MILP_REGIONS:
        return _by_turns(cdf, terms)
    multiplier = high if low == high else _best_multiplier(cdf, terms, low, high)
    amounts, price = fill_whole(cdf, Adversary(terms, multiplier))
    return replace(evaluate(cdf, terms, amounts), price=price)


def _by_turns(cdf: EmpiricalCDF, terms: Terms) -> Candidate:
    """Take the best plan for the multiplier and the best multiplier for the plan, in turn."""
    divisible = solve(cdf, terms)
    best = replace(divisible, objective=np.inf)
    while True:
        amounts, price = fill_whole(cdf, Adversary(terms, best.multiplier))
        trial = replace(evaluate(cdf, terms, amounts), price=price, bound=divisible.objective)
        if trial.objective >= best.objective * (1 - 1e-7):
            return best
        best = trial


def _best_multiplier(cdf: EmpiricalCDF, terms: Terms, low: float, high: float) -> float:
    from scipy import sparse

    from apportion.core.highs import LinearProgram

    count = len(terms.under)
    # Columns: the amounts, the multiplier, and each region's loss.
    master = LinearProgram(
        np.r_[np.zeros(count), terms.radius**terms.order, np.ones(count)],
        np.r_[terms.minimum, low, np.zeros(count)],
        np.r_[terms.maximum, high, np.full(count, np.inf)],
        integer=np.arange(2 * count + 1) < count,
        mip_feasibility_tolerance=1e-9,
    )
    master.add_rows(np.ones((1, count)), terms.budget if terms.spend_all else 0, terms.budget)
    divisible = solve(cdf, terms)
    amounts, _ = fill_whole(cdf, Adversary(terms, divisible.multiplier))
    tried: dict[bytes, Candidate] = {}
    while amounts.tobytes() not in tried:
        trial = tried[amounts.tobytes()] = evaluate(cdf, terms, amounts)
        if trial.objective <= divisible.objective * (1 + 1e-9):
            break
        # Planes from both sides of the plan's own multiplier make the master exact at this plan.
        nudge = 1e-7 * (high if terms.order == 1 else trial.multiplier)
        for side, shift in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            at = min(max(trial.multiplier + side * nudge, low), high)
            loss, by_amount, by_multiplier = _plane(cdf, Adversary(terms, at), amounts + shift)
            planes = sparse.hstack(
                [
                    sparse.diags_array(-by_amount),
                    sparse.csr_array(-by_multiplier[:, None]),
                    sparse.eye_array(count),
                ]
            )
            master.add_rows(planes, loss - by_amount * (amounts + shift) - by_multiplier * at)
        bound = master.solve()
        if bound.objective >= min(t.objective for t in tried.values()) * (1 - 1e-9):
            break
        amounts = bound.x[:count]
    return min(tried.values(), key=lambda trial: trial.objective).multiplier


def _plane(
    cdf: EmpiricalCDF, adversary: Adversary, amounts: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each region's loss, and its slopes in the region's amount and in the multiplier."""
    under, over = adversary.terms.under[:, None], adversary.terms.over[:, None]
    moves, mass = adversary.moves(cdf.values), np.diff(cdf.below)
    gap = cdf.values - amounts[:, None]
    short = moves.kinks > amounts[:, None]
    loss = np.where(short, under * gap + moves.up_profit, moves.down_profit - over * gap)
    transport = np.where(short, moves.up_transport, moves.down_transport)
    return (
        np.vecdot(loss, mass),
        np.vecdot(np.where(short, -under, over), mass),
        -np.vecdot(transport, mass),
    )
