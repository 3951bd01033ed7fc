"""One plan for each event, from what was known at the time. Plans and backtests both use it."""

from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.scenarios import Scenarios
from apportion.forecasts.method import Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import Fused, fuse_events, usable_from
from apportion.planning.options import PlanOptions
from apportion.robust.allocation import Allocation, radius_matters, solve_problem
from apportion.robust.cvar import MeanCVaR
from apportion.robust.newsvendor.problem import Problem, Terms
from apportion.robust.radius import RadiusValidator


@dataclass(frozen=True, eq=False)
class Planner:
    """Everything that turns a panel into plans.

    Attributes:
        method: The fusion and trust.
        terms: Costs, limits and the ball, for all the panel's regions.
        options: Every keyword, as given or by default.
        auto_radius: Choose the radius by forward validation, in place of the terms' own.
        auto_scale: Scale a type-2 ball by each region's spread, in place of the terms' own.
        risk_aversion: The weight of the CVaR of the total loss beside its mean.
        tail: The share of outcomes that the CVaR averages.
        solver: "auto" or "lp".
        executor: Workers for the replay.
    """

    method: Method
    terms: Terms
    options: PlanOptions
    auto_radius: bool = False
    auto_scale: bool = False
    risk_aversion: float = 0.0
    tail: float = 1.0
    solver: str = "auto"
    executor: Executor | None = None

    def fuse(self, panel: Panel, events: Collection[int] | None = None) -> Iterator[Fused]:
        """Replay the panel under this planner's method and support."""
        return fuse_events(
            panel,
            self.method,
            lower=self.terms.lower,
            upper=self.terms.upper,
            joint=self.risk_aversion > 0,
            events=events,
            terms=self.terms,
        )

    def solve(self, scenarios: Scenarios, terms: Terms) -> Allocation:
        """Allocate against one event's scenarios."""
        if self.risk_aversion == 0:
            return solve_problem(Problem(scenarios, terms), self.solver)
        from apportion.robust.risk import allocate_risk_averse

        problem = Problem(scenarios, terms)
        return allocate_risk_averse(problem, risk_aversion=self.risk_aversion, tail=self.tail)


@dataclass(frozen=True, eq=False)
class EventPlan:
    """One event's plan. ``terms`` and ``allocation`` cover the regions in ``fused.regions``."""

    fused: Fused
    terms: Terms
    allocation: Allocation


def plan_events(panel: Panel, planner: Planner, only: int | None = None) -> Iterator[EventPlan]:
    """Plan every event in order, or only one."""
    if planner.auto_radius and radius_matters(planner.terms):
        steps = _validated(panel, planner, len(panel.events) if only is None else only + 1)
        yield from (step for step in steps if only in (None, step.fused.event))
        return
    for fused in planner.fuse(panel, None if only is None else [only]):
        terms = _terms_for(fused, planner)
        yield EventPlan(fused, terms, planner.solve(fused.scenarios, terms))


def _validated(panel: Panel, planner: Planner, stop: int) -> Iterator[EventPlan]:
    """Plan with each candidate radius, and act on the one that has lost least so far."""
    criterion = MeanCVaR(planner.risk_aversion, planner.tail) if planner.risk_aversion else None
    validator, usable = RadiusValidator(criterion=criterion), usable_from(panel, planner.method.lag)
    waiting: deque[tuple[int, Floats]] = deque()
    for fused in planner.fuse(panel, range(stop)):
        while waiting and usable[waiting[0][0]] <= fused.event:
            validator.record(waiting.popleft()[1])
        terms = _terms_for(fused, planner)
        spread = float(np.linalg.norm(fused.scenarios.spread() / terms.scale, terms.order))
        trials = [replace(terms, radius=radius) for radius in validator.candidates(spread)]
        plans = [planner.solve(fused.scenarios, trial) for trial in trials]
        actuals = panel.known[fused.event, fused.regions]
        losses = [np.nansum(terms.loss(plan.amounts, actuals)) for plan in plans]
        if not np.isnan(actuals).all():
            waiting.append((fused.event, np.array(losses)))
        yield EventPlan(fused, trials[validator.best], plans[validator.best])


def _terms_for(fused: Fused, planner: Planner) -> Terms:
    terms = planner.terms
    if len(fused.regions) < len(terms.under):
        terms = terms.part(fused.regions)
        terms = terms.with_budget(terms.budget)
    if planner.auto_scale:
        # Relative spreads keep the radius in units of demand.
        spread = fused.scenarios.spread()
        if typical := np.sqrt(np.mean(spread**2)):
            terms = replace(terms, scale=np.maximum(spread / typical, 1e-6))
    return terms
