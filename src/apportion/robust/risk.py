"""The risk-averse allocation: robust mean-CVaR of the total loss over all regions."""

from dataclasses import replace
from functools import partial

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError, InputError
from apportion.core.scenarios import Scenarios
from apportion.robust.allocation import Allocation, describe, solve_problem
from apportion.robust.cvar import MeanCVaR
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.problem import Problem, Terms
from apportion.robust.risk_program import solve_divisible
from apportion.robust.risk_whole import GAP, solve_whole_units

_SNAP = 1e-6


def allocate_risk_averse(problem: Problem, *, risk_aversion: float, tail: float) -> Allocation:
    """Minimise the worst case of E[L] + risk_aversion·CVaR(L), where L is the total loss.

    The CVaR is the mean of the worst share ``tail`` of outcomes. Each row of the scenarios must
    be one joint outcome. ``objective`` is that criterion, and ``nominal_loss`` is E[L] on the
    scenarios. In divisible units the plan is exact. In whole units ``objective`` is exact for
    the plan given, and a note says so if another could be better by over 0.01%.
    """
    criterion = MeanCVaR.checked(risk_aversion, tail)
    if criterion.risk_aversion == 0:
        return solve_problem(problem)
    terms, scenarios = problem.terms, _joint(problem.scenarios)
    problem.require_support(scenarios.values.min(axis=0), scenarios.values.max(axis=0))
    limited, notes = _capped(terms, scenarios.values), []
    try:
        best = solve_divisible(scenarios, limited, criterion)
        if terms.whole:
            best, gap = solve_whole_units(scenarios, limited, criterion, best)
            if gap > GAP:
                notes.append(f"No plan in whole units is better by more than {100 * gap:.2g}%.")
    except InfeasibleError:
        raise InfeasibleError(
            "no allocation meets the extra constraints together with the budget, "
            "the minimums and the maximums" + (", in whole units" if terms.whole else "")
        ) from None
    amounts = best.amounts if terms.whole else _tidied(best.amounts, scenarios.values, terms)
    solve = partial(allocate_risk_averse, risk_aversion=risk_aversion, tail=tail)
    cdf = EmpiricalCDF.of(scenarios)
    return describe(problem, cdf, amounts, best.objective, best.price, notes, solve)


def _joint(scenarios: Scenarios) -> Scenarios:
    """The rows that have any weight, with one weight each."""
    weights = scenarios.region_weights
    if np.ptp(weights, axis=1).max() > 1e-12:
        raise InputError(
            "a risk-averse plan needs joint scenarios, with one weight for each row; "
            "these weights differ by region"
        )
    kept = weights[:, 0] > 0
    return Scenarios(scenarios.values[kept], weights[kept, 0])


def _capped(terms: Terms, values: Floats) -> Terms:
    """Rule out amounts that can do no good, as a free surplus would otherwise tie without end."""
    if terms.spend_all or len(terms.rows):
        return terms
    useful = values.max(axis=0)
    if terms.radius > 0:
        useful = np.where(np.isinf(terms.upper) & (terms.order == 1), useful, terms.upper)
    if terms.whole:
        useful = np.ceil(useful)
    capped = np.clip(useful, terms.minimum, terms.maximum)
    return replace(terms, maximum=np.where(terms.over == 0, capped, terms.maximum))


def _tidied(amounts: Floats, values: Floats, terms: Terms) -> Floats:
    """Remove the solver's rounding: settle on a scenario or a limit, and keep to the budget."""
    marks = np.vstack([terms.minimum, terms.maximum, values])
    nearest = marks[np.abs(marks - amounts).argmin(axis=0), np.arange(len(amounts))]
    settled = np.abs(nearest - amounts) <= _SNAP * np.abs(values).mean(axis=0)
    tidy = np.clip(np.where(settled, nearest, amounts), terms.minimum, terms.maximum)
    excess, slack = tidy.sum() - terms.budget, tidy - terms.minimum
    if excess > -_SNAP * tidy.sum():
        loose = np.where(settled, 0.0, slack)
        shares = loose if loose.sum() > abs(excess) else slack
        tidy -= excess * shares / (shares.sum() or 1.0)
    return np.clip(tidy, terms.minimum, terms.maximum)
