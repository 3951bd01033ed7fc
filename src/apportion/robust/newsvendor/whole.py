"""Whole units.

Buying unit by unit is exact at a fixed multiplier, but the best such loss is not convex in the
multiplier. Unless that is pinned, a small MILP over tangent planes of the regions' losses finds
it (outer approximation: Duran and Grossmann, 1986).
"""

from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.robust.newsvendor.adversary import Adversary, multiplier_range
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.exact import Candidate, evaluate, solve
from apportion.robust.newsvendor.fill import fill_whole
from apportion.robust.newsvendor.problem import Terms


def solve_whole(cdf: EmpiricalCDF, terms: Terms) -> Candidate:
    """Minimise the worst expected loss in whole units."""
    low, high = multiplier_range(terms)
    multiplier = high if low == high else _best_multiplier(cdf, terms, low, high)
    amounts, price = fill_whole(cdf, Adversary(terms, multiplier))
    return replace(evaluate(cdf, terms, amounts), price=price)


def _best_multiplier(cdf: EmpiricalCDF, terms: Terms, low: float, high: float) -> float:
    from scipy import sparse

    from apportion.core.highs import LinearProgram

    count = len(terms.under)
    unit = terms.largest_cost
    # Columns: the amounts, the multiplier as a fraction of ``high``, each region's loss / unit.
    master = LinearProgram(
        np.r_[np.zeros(count), high * terms.radius**terms.order / unit, np.ones(count)],
        np.r_[terms.minimum, low / high, np.zeros(count)],
        np.r_[terms.maximum, 1.0, np.full(count, np.inf)],
        integer=np.arange(2 * count + 1) < count,
        mip_feasibility_tolerance=1e-9,
    )
    master.add_rows(np.ones((1, count)), terms.budget if terms.spend_all else 0, terms.budget)
    amounts, _ = fill_whole(cdf, Adversary(terms, solve(cdf, terms).multiplier))
    tried: dict[bytes, Candidate] = {}
    while amounts.tobytes() not in tried:
        trial = tried[amounts.tobytes()] = evaluate(cdf, terms, amounts)
        # Planes from both sides of the plan's own multiplier make the master exact at this plan.
        nudge = 1e-7 * (high if terms.order == 1 else trial.multiplier)
        for side, shift in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            at = min(max(trial.multiplier + side * nudge, low), high)
            loss, by_amount, by_multiplier = _plane(cdf, Adversary(terms, at), amounts + shift)
            planes = sparse.hstack(
                [
                    sparse.diags_array(-by_amount / unit),
                    sparse.csr_array(-by_multiplier[:, None] * high / unit),
                    sparse.eye_array(count),
                ]
            )
            master.add_rows(
                planes, (loss - by_amount * (amounts + shift) - by_multiplier * at) / unit
            )
        bound = master.solve()
        if bound.objective * unit >= min(t.objective for t in tried.values()) * (1 - 1e-9):
            break
        amounts = bound.x[:count].round() + 0.0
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
