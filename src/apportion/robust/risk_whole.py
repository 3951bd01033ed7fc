"""The risk-averse allocation in whole units.

At a fixed multiplier, each scenario's loss in a region is convex in the amount, so it is a sum
of one-unit steps that are best taken in order. A small MILP chooses among the steps near the
divisible plan. Beyond them it extends the last step, which understates the loss; so its optimum
is a bound for all plans. Where the steps hold no plan that meets the bound, they are widened.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError
from apportion.robust.assembly import Assembly
from apportion.robust.newsvendor.exact import Candidate
from apportion.robust.newsvendor.problem import Terms
from apportion.robust.risk_decomposition import GAP
from apportion.robust.risk_loss import JointLoss
from apportion.robust.risk_program import add_criterion, add_limits

_REACHES = (1, 4, 16)
_MOST_NODES = 500
_BLUR = 1e-5


def solve_whole_units(loss: JointLoss, divisible: Candidate) -> Candidate:
    """Find a plan in whole units near the divisible one, with a bound on all such plans.

    The MILP's own bound holds when the multiplier is pinned. Otherwise the multiplier is the
    divisible plan's, and so is the bound.
    """
    terms, multiplier = loss.terms, divisible.multiplier
    least_possible = min(divisible.bound, divisible.objective)
    # Where one unit is lost in rounding, a step spans many. That blurs the loss a little.
    per_step = loss.criterion.steepness * float((terms.under + terms.over).sum())
    stride = max(_BLUR * divisible.objective // (per_step or 1.0), 1.0)
    for reach in _REACHES:
        steps = stride * np.arange(-reach, reach + 2)[:, None]
        marks = np.floor(divisible.amounts + 1e-6) + steps
        least, most = np.maximum(terms.minimum, marks[0]), np.minimum(terms.maximum, marks[-1])
        confined, amounts = replace(terms, minimum=least, maximum=most), None
        with suppress(InfeasibleError):
            amounts, _ = _choose_steps(loss, confined, multiplier, marks)
        value = np.inf if amounts is None else loss.value(amounts, multiplier)
        if value * (1 - GAP) <= least_possible:
            break
        free, bound = _choose_steps(loss, terms, multiplier, marks)
        if loss.low == loss.high:
            least_possible = max(least_possible, bound - per_step * (stride - 1))
        if (reached := loss.value(free, multiplier)) < value:
            amounts, value = free, reached
        if value * (1 - GAP) <= bound or ((least <= free) & (free <= most)).all():
            break
    assert amounts is not None
    value = loss.worst_case(amounts, multiplier)
    return replace(divisible, amounts=amounts, objective=value, bound=least_possible)


def _choose_steps(
    loss: JointLoss, terms: Terms, multiplier: float, marks: Floats
) -> tuple[Floats, float]:
    """Solve the MILP on (n_marks, n_regions) evenly spaced amounts, for a plan and a bound."""
    losses = np.array([loss.cells(at, multiplier) for at in marks]).swapaxes(2, 3)
    losses[:, 1] *= loss.criterion.steepness
    model = Assembly()
    x = model.variables(marks.shape[1], lower=terms.minimum, upper=terms.maximum, whole=True)
    add_limits(model, x, terms)
    lower, upper = np.zeros(marks[1:].shape), np.ones(marks[1:].shape)
    lower[0], upper[-1] = -np.inf, np.inf
    steps = model.variables(lower.shape, lower=lower, upper=upper)
    totals = model.rows(len(x), lower=marks[0], upper=marks[0])
    model.put(totals, x)
    model.put(totals, steps, marks[0] - marks[1])
    rows = add_criterion(model, loss.weights, loss.criterion, losses[0].sum(axis=2))
    # Rounding in large losses must not make a later step look cheaper than an earlier one.
    slopes = np.maximum.accumulate(np.diff(losses, axis=0))
    model.put(rows[..., None], steps[:, None, None], slopes)
    found = model.linear_program(mip_rel_gap=GAP, mip_max_nodes=_MOST_NODES).solve()
    return found.x[x], found.bound + loss.premium(multiplier)
