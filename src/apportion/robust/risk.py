"""The risk-averse allocation: robust mean-CVaR of the total loss over all regions."""

from dataclasses import replace
from functools import partial

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError, InputError, SolverError
from apportion.core.scenarios import Scenarios
from apportion.robust.allocation import Allocation, describe, solve_problem
from apportion.robust.cvar import MeanCVaR
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.exact import Candidate, solve
from apportion.robust.newsvendor.problem import Problem, Terms
from apportion.robust.risk_decomposition import decomposes, solve_decomposed
from apportion.robust.risk_loss import JointLoss
from apportion.robust.risk_program import nearest_allowed, solve_divisible
from apportion.robust.risk_whole import solve_whole_units

_SNAP = 1e-6
_FEW_REGIONS, _FEW_CELLS = 30, 5000  # Up to either, one convex program is quick, and exact.
_MILP_REGIONS = 60  # Up to here, a MILP is quick, and rounds better than the decomposition.


def allocate_risk_averse(problem: Problem, *, risk_aversion: float, tail: float) -> Allocation:
    """Minimise the worst case of E[L] + risk_aversion·CVaR(L), where L is the total loss.

    The CVaR is the mean of the worst share ``tail`` of outcomes. Each row of the scenarios must
    be one joint outcome. ``objective`` is that criterion, and ``nominal_loss`` is E[L] on the
    scenarios. ``objective`` is exact for the plan given, and ``gap`` says by what share another
    could be better.
    """
    criterion = MeanCVaR.checked(risk_aversion, tail)
    if criterion.risk_aversion == 0:
        return solve_problem(problem)
    terms, scenarios = problem.terms, _joint(problem.scenarios)
    problem.require_support(scenarios.values.min(axis=0), scenarios.values.max(axis=0))
    try:
        limited = _capped(terms, scenarios.values).without_far_bounds(scenarios.values)
        best = _optimise(scenarios, limited, criterion)
    except InfeasibleError:
        raise terms.conflict() from None
    terms.require_met(best.amounts)
    again = partial(allocate_risk_averse, risk_aversion=risk_aversion, tail=tail)
    cdf = EmpiricalCDF.of(scenarios)
    return describe(problem, cdf, best.amounts, best.objective, best.price, [], again, best.gap)


def _optimise(scenarios: Scenarios, terms: Terms, criterion: MeanCVaR) -> Candidate:
    """Solve by the method that suits the size."""
    loss, count = JointLoss(scenarios, terms, criterion), len(terms.under)
    if (terms.minimum == terms.maximum).all() and _keeps_rows(terms.minimum, terms):
        guess = float(np.clip(loss.high / 2, loss.low, loss.high))
        return Candidate(guess, terms.minimum, 0.0, loss.worst_case(terms.minimum, guess))
    if count <= _FEW_REGIONS or scenarios.values.size <= _FEW_CELLS or not decomposes(terms):
        try:
            best = _checked(solve_divisible(scenarios, terms, criterion), loss)
        except (SolverError, InfeasibleError):
            if terms.order == 2 and terms.radius:
                raise
            best = _checked(solve_divisible(scenarios, terms, criterion, simplex=True), loss)
        best = _fairest(best, loss, scenarios)
    elif terms.whole and count <= _MILP_REGIONS:
        best = solve_decomposed(JointLoss(scenarios, replace(terms, whole=False), criterion))
    else:
        return solve_decomposed(loss)
    return solve_whole_units(loss, best) if terms.whole else best


def _checked(found: Candidate, loss: JointLoss) -> Candidate:
    """The solver's plan, tidied and scored afresh. It must lose what the solver claims."""
    multiplier = float(np.clip(found.multiplier, loss.low, loss.high))
    amounts = _tidied(found.amounts, loss.values.T, loss.terms)
    actual = loss.worst_case(amounts, multiplier)
    loss.terms.require_scored(found.objective, actual, loss.values)
    return replace(found, multiplier=multiplier, amounts=amounts, objective=actual)


def _fairest(best: Candidate, loss: JointLoss, scenarios: Scenarios) -> Candidate:
    """Prefer the risk-neutral plan where it is as good, as it shares ties in proportion to need."""
    if len(loss.terms.rows):
        return best
    amounts = solve(EmpiricalCDF.of(scenarios), replace(loss.terms, radius=0.0)).amounts
    value = loss.value(amounts, best.multiplier)
    tied = value <= best.objective * (1 + 1e-8)
    return replace(best, amounts=amounts, objective=value) if tied else best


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
    """Remove the solver's rounding: settle on a scenario or a limit, and keep every limit."""
    marks = np.vstack([terms.minimum, terms.maximum, values])
    nearest = marks[np.abs(marks - amounts).argmin(axis=0), np.arange(len(amounts))]
    settled = np.abs(nearest - amounts) <= _SNAP * np.abs(values).mean(axis=0)
    tidy = np.clip(np.where(settled, nearest, amounts), terms.minimum, terms.maximum)
    excess, slack = tidy.sum() - terms.budget, tidy - terms.minimum
    if excess > -_SNAP * tidy.sum():
        loose = np.where(settled, 0.0, slack)
        shares = loose if loose.sum() > abs(excess) else slack
        tidy -= excess * shares / (shares.sum() or 1.0)
    tidy = np.clip(tidy, terms.minimum, terms.maximum)
    return tidy if _keeps_rows(tidy, terms) else nearest_allowed(tidy, terms)


def _keeps_rows(amounts: Floats, terms: Terms) -> bool:
    totals, rounding = terms.rows @ amounts, 1e-12 * np.abs(terms.rows) @ amounts
    return bool((np.maximum(terms.row_lower - totals, totals - terms.row_upper) <= rounding).all())
