"""From scenarios and terms with stock to amounts."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.core.errors import InfeasibleError
from apportion.core.scenarios import Scenarios
from apportion.robust.allocation import Allocation, describe, solve_problem
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.problem import Problem
from apportion.robust.stock.fair import fair_minimums
from apportion.robust.stock.terms import StockTerms


@dataclass(frozen=True, eq=False, repr=False)
class StockAllocation(Allocation):
    """An allocation whose amounts are sent on top of the stock on hand.

    Attributes:
        fair_share_cost: How much the fair shares add to the objective.
        fair_minimum: The least amounts that they called for, if there are fair shares.
    """

    fair_share_cost: float = 0.0
    fair_minimum: Floats | None = None

    @cached_property
    def need_met(self) -> Floats:
        """The share of each region's expected demand that is met; 1 where there is none."""
        scenarios = self._problem.scenarios
        demand = (np.maximum(scenarios.values, 0.0) * scenarios.region_weights).sum(axis=0)
        return np.clip(1 - divide(self.expected_shortfall, demand), 0.0, 1.0)


def allocate_stock(
    scenarios: Scenarios,
    terms: StockTerms,
    *,
    risk_aversion: float = 0.0,
    tail: float = 1.0,
    method: str = "auto",
) -> StockAllocation:
    """Minimise the worst expected loss, plus ``risk_aversion`` times its CVaR over the ``tail``.

    Raises:
        InfeasibleError: The limits contradict each other.
    """
    solve = partial(_solve, scenarios, risk_aversion=risk_aversion, tail=tail, method=method)
    plan = free = solve(terms)
    if terms.fair_share:
        least, note = fair_minimums(terms, scenarios, free.amounts, terms.fair_share)
        if (free.amounts < least).any():
            plan = solve(replace(terms, minimum=least))
        notes = plan.notes if note is None else (*plan.notes, note)
        cost = max(plan.objective - free.objective, 0.0)
        plan = replace(plan, notes=notes, fair_share_cost=cost, fair_minimum=least)
    again = partial(_solve_again, risk_aversion=risk_aversion, tail=tail, method=method)
    return replace(plan, _problem=Problem(scenarios, terms), _solver=again)


def _solve_again(problem: Problem, risk_aversion: float, tail: float, method: str) -> Allocation:
    terms = problem.terms
    assert isinstance(terms, StockTerms)
    return allocate_stock(
        problem.scenarios, terms, risk_aversion=risk_aversion, tail=tail, method=method
    )


def _solve_plain(problem: Problem, risk_aversion: float, tail: float, method: str) -> Allocation:
    if not risk_aversion:
        return solve_problem(problem, method)
    from apportion.robust.risk import allocate_risk_averse

    return allocate_risk_averse(problem, risk_aversion=risk_aversion, tail=tail)


def _solve(
    scenarios: Scenarios, terms: StockTerms, risk_aversion: float, tail: float, method: str
) -> StockAllocation:
    plain = partial(_solve_plain, risk_aversion=risk_aversion, tail=tail, method=method)
    # The plain solver meets caps by an LP, which cannot hold a type-2 ball.
    curved = terms.order == 2 and len(terms.rows) and not risk_aversion and method == "auto"
    if terms.one_pool and not curved:
        return _widened(plain(_net_of_stock(scenarios, terms)))
    from apportion.robust.stock.expected import minimise_expected_loss
    from apportion.robust.stock.limits import contradiction
    from apportion.robust.stock.restated import solve_restated

    problem, cdf = Problem(scenarios, terms), EmpiricalCDF.of(scenarios)
    problem.require_support(cdf.values[:, 0], cdf.values[:, -1])
    try:
        if risk_aversion or method == "lp":
            best = solve_restated(scenarios, terms, plain)
        else:
            best = minimise_expected_loss(cdf, terms)
    except InfeasibleError:
        raise contradiction(terms) from None
    gap = float(best.gap / best.objective) if best.gap else 0.0
    held = terms.on_hand + best.amounts
    plan = _widened(describe(problem, cdf, held, best.objective, best.price, [], plain, gap=gap))
    nominal = plan.nominal_loss + float(terms.moving_costs(best.amounts).sum())
    return replace(plan, amounts=best.amounts, nominal_loss=nominal)


def _net_of_stock(scenarios: Scenarios, terms: StockTerms) -> Problem:
    if not terms.on_hand.any():
        return Problem(scenarios, terms)
    return Problem(
        Scenarios(scenarios.values - terms.on_hand, scenarios.weights), terms.net_of_stock()
    )


def _widened(plan: Allocation) -> StockAllocation:
    return StockAllocation(**{field.name: getattr(plan, field.name) for field in fields(plan)})
