"""The risk-averse allocation in whole units.

At a fixed multiplier, each scenario's loss in a region is convex in the amount, so it is a sum
of one-unit steps that are best taken in order. A small MILP chooses among the steps near the
divisible plan. Beyond them it extends the last step, which understates the loss; so its optimum
is a bound for all plans. Where the steps hold no plan that meets the bound, they are widened.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError
from apportion.core.scenarios import Scenarios
from apportion.robust.assembly import Assembly
from apportion.robust.cvar import MeanCVaR
from apportion.robust.newsvendor.adversary import Adversary, multiplier_range
from apportion.robust.newsvendor.exact import Candidate
from apportion.robust.newsvendor.problem import Terms
from apportion.robust.risk_program import add_criterion, add_limits

GAP = 1e-4
"""The search stops once no plan can be better by this fraction."""

_REACHES = (1, 4, 16)


def solve_whole_units(
    scenarios: Scenarios, terms: Terms, criterion: MeanCVaR, divisible: Candidate
) -> tuple[Candidate, float]:
    """Return a plan in whole units, and the most by which another could be better, as a fraction.

    The MILP's own bound holds when the multiplier is pinned. Otherwise the multiplier is the
    divisible plan's, and so is the bound.
    """
    low, high = (criterion.steepness * end for end in multiplier_range(terms))
    multiplier = float(np.clip(divisible.multiplier, max(low, 1e-12 * high), high))
    objective = partial(_objective, scenarios, terms, criterion)
    for reach in _REACHES:
        steps = np.arange(-reach, reach + 2, dtype=float)[:, None]
        marks = np.floor(divisible.amounts + 1e-6) + steps
        amounts, bound = _choose_steps(scenarios, terms, criterion, multiplier, marks)
        if ((marks[0] <= amounts) & (amounts <= marks[-1])).all():
            break
        least, most = np.maximum(terms.minimum, marks[0]), np.minimum(terms.maximum, marks[-1])
        with suppress(InfeasibleError):
            confined = replace(terms, minimum=least, maximum=most)
            amounts, _ = _choose_steps(scenarios, confined, criterion, multiplier, marks)
        if objective(amounts, multiplier) <= bound * (1 + GAP):
            break
    value = objective(amounts, multiplier)
    if low < high:
        search = partial(objective, amounts)
        found = minimize_scalar(search, bounds=(low, high), options={"xatol": 1e-11 * high})
        value, bound = min(value, float(found.fun)), 0.0
    gap = 1 - max(bound, divisible.objective) / value if value > 0 else 0.0
    return replace(divisible, amounts=amounts, objective=value), gap


def _objective(
    scenarios: Scenarios, terms: Terms, criterion: MeanCVaR, amounts: Floats, multiplier: float
) -> float:
    """The criterion at the best τ. Its least value over the multiplier is the worst case."""
    body, tail = _losses(scenarios, terms, criterion, multiplier, amounts).sum(axis=2)
    risk = criterion.tail * criterion.cvar(tail - body, scenarios.weights)
    return _premium(terms, multiplier) + float(scenarios.weights @ body) + risk


def _premium(terms: Terms, multiplier: float) -> float:
    return multiplier * terms.radius**terms.order if multiplier < np.inf else 0.0


def _losses(
    scenarios: Scenarios, terms: Terms, criterion: MeanCVaR, multiplier: float, amounts: Floats
) -> Floats:
    """(2, n_scenarios, n_regions): each piece's worst loss, net of the price of moving."""
    gap, pieces = scenarios.values - amounts, []
    for steepness, _ in criterion.pieces():
        short, spare = terms.under * gap, -terms.over * gap
        adversary = Adversary(terms, multiplier / steepness * (1 + 1e-15))
        if not adversary.idle:
            moves = adversary.moves(scenarios.values.T)
            short, spare = short + moves.up_profit.T, spare + moves.down_profit.T
        pieces.append(steepness * np.maximum(short, spare))
    return np.array(pieces)


def _choose_steps(
    scenarios: Scenarios, terms: Terms, criterion: MeanCVaR, multiplier: float, marks: Floats
) -> tuple[Floats, float]:
    """Solve the MILP on (n_marks, n_regions) consecutive amounts; return its plan and its bound."""
    unit = float(max(terms.under.max(), terms.over.max())) or 1.0
    losses = np.array([_losses(scenarios, terms, criterion, multiplier, at) for at in marks]) / unit
    model = Assembly()
    x = model.variables(marks.shape[1], lower=terms.minimum, upper=terms.maximum, whole=True)
    add_limits(model, x, terms)
    lower, upper = np.zeros(marks[1:].shape), np.ones(marks[1:].shape)
    lower[0], upper[-1] = -np.inf, np.inf
    steps = model.variables(lower.shape, lower=lower, upper=upper)
    totals = model.rows(len(x), lower=marks[0], upper=marks[0])
    model.put(totals, x)
    model.put(totals, steps, -1.0)
    rows = add_criterion(model, scenarios.weights, criterion, losses[0].sum(axis=2))
    model.put(rows[..., None], steps[:, None, None], np.diff(losses, axis=0))
    found = model.linear_program(mip_rel_gap=GAP).solve()
    return found.x[x], found.bound * unit + _premium(terms, multiplier)
