"""One plan for each event, from what was known at the time. Plans and backtests both use it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.scenarios import Scenarios
from apportion.forecasts.method import Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import Fused, fuse_events
from apportion.forecasts.schedule import usable_from
from apportion.inputs.settings import Reading
from apportion.planning.terms import Limits
from apportion.robust.allocation import radius_matters
from apportion.robust.cvar import MeanCVaR
from apportion.robust.radius import RadiusValidator, confidence_radius
from apportion.robust.stock.solve import StockAllocation, allocate_stock
from apportion.robust.stock.terms import StockTerms

_MULTIPLES = (0.0, 0.1, 0.3, 1.0)  # The automatic radii, as multiples of the scenarios' spread.
_VALIDATED = 100  # The latest events that they are judged on.


@dataclass(frozen=True, eq=False)
class Planner:
    """Everything that turns a panel into plans.

    Attributes:
        method: The fusion and trust.
        terms: Costs, limits and the ball, for all the panel's regions.
        limits: The costs and limits as the user gave them.
        reading: How the files were read.
        changed: The settings that are not at their defaults, to be shown.
        auto_radius: Choose the radius by forward validation, in place of the terms' own.
        auto_scale: Scale a type-2 ball by each region's spread, in place of the terms' own.
        risk_aversion: The weight of the CVaR of the total loss beside its mean.
        tail: The share of outcomes that the CVaR averages.
        solver: "auto" or "lp".
        executor: Workers for the replay.
        confidence: Set the radius from this level and the length of the history, unless 0.
        by_service_level: Some costs stand for a service level, and are not the user's own.
    """

    method: Method
    terms: StockTerms
    limits: Limits
    reading: Reading
    changed: Mapping[str, object]
    auto_radius: bool = False
    auto_scale: bool = False
    risk_aversion: float = 0.0
    tail: float = 1.0
    solver: str = "auto"
    executor: Executor | None = None
    confidence: float = 0.0
    by_service_level: bool = False

    @property
    def sets_radius(self) -> bool:
        """Whether the radius is worked out at each event."""
        return self.auto_radius or self.confidence > 0

    def fuse(
        self, panel: Panel, events: Collection[int] | None = None, rivals: bool = False
    ) -> Iterator[Fused]:
        """Replay the panel under this planner's method and support."""
        plain = self.terms.one_pool and not self.terms.on_hand.any()
        return fuse_events(
            panel,
            self.method,
            lower=self.terms.lower,
            upper=self.terms.upper,
            joint=self.risk_aversion > 0,
            whole=self.terms.whole,
            events=events,
            terms=self.terms if plain else self.terms.costs_only(),
            rivals=rivals,
            executor=self.executor,
        )

    def solve(self, scenarios: Scenarios, terms: StockTerms) -> StockAllocation:
        """Allocate against one event's scenarios."""
        return allocate_stock(
            scenarios, terms, risk_aversion=self.risk_aversion, tail=self.tail, method=self.solver
        )


@dataclass(frozen=True, eq=False)
class EventPlan:
    """One event's plan. ``terms`` and ``allocation`` cover the regions in ``fused.regions``."""

    fused: Fused
    terms: StockTerms
    allocation: StockAllocation


def plan_events(
    panel: Panel, planner: Planner, wanted: Sequence[int] | None = None, *, rivals: bool = False
) -> Iterator[EventPlan]:
    """Plan every event in order, or those wanted. ``rivals`` asks for their forecasts too."""
    wanted = range(len(panel.events)) if wanted is None else wanted
    if planner.auto_radius and radius_matters(planner.terms):
        yield from _validated(panel, planner, wanted, rivals)
        return
    for fused in planner.fuse(panel, wanted, rivals):
        terms = _terms_for(fused, planner)
        yield EventPlan(fused, terms, planner.solve(fused.scenarios, terms))


def _validated(
    panel: Panel, planner: Planner, wanted: Sequence[int], rivals: bool
) -> Iterator[EventPlan]:
    """Plan with each candidate radius, and act on the one that earlier events speak for."""
    criterion = MeanCVaR(planner.risk_aversion, planner.tail) if planner.risk_aversion else None
    validator = RadiusValidator(_MULTIPLES, criterion, _VALIDATED)
    usable = usable_from(panel, planner.method.lag)
    scored = [
        event
        for event in range(wanted[0])
        if (rows := panel.rows(event)).stop > rows.start and not np.isnan(panel.known[event]).all()
    ]
    # Events that are not yet usable must not take the place of those that are.
    ready = [event for event in scored if usable[event] <= wanted[0]][-_VALIDATED:]
    events = [*ready, *(event for event in scored if usable[event] > wanted[0]), *wanted]
    waiting: list[tuple[int, Floats]] = []
    for fused in planner.fuse(panel, events, rivals):
        for event, losses in waiting:
            if usable[event] <= fused.event:
                validator.record(losses)
        waiting = [each for each in waiting if usable[each[0]] > fused.event]
        terms = _terms_for(fused, planner)
        spread = float(np.linalg.norm(fused.scenarios.spread() / terms.scale, terms.order))
        trials = [replace(terms, radius=radius) for radius in validator.candidates(spread)]
        solve = cache(partial(planner.solve, fused.scenarios))
        actuals = panel.known[fused.event, fused.regions]
        if fused.event in wanted:
            yield EventPlan(fused, trials[validator.best], solve(trials[validator.best]))
        if usable[fused.event] <= wanted[-1] and not np.isnan(actuals).all():
            totals = [np.nansum(terms.loss(solve(trial).amounts, actuals)) for trial in trials]
            waiting.append((fused.event, np.array(totals)))


def _terms_for(fused: Fused, planner: Planner) -> StockTerms:
    terms = planner.terms
    if len(fused.regions) < len(terms.under):
        terms = terms.part(fused.regions)
        terms = terms.with_budget(terms.budget)
    if planner.auto_scale:
        # Relative spreads keep the radius in units of demand.
        spread = fused.scenarios.spread()
        if planner.sets_radius:
            # A plan moves with the square of the scale, so it then moves in step with the spread.
            spread = np.sqrt(spread)
        if typical := np.sqrt(np.mean(spread**2)):
            terms = replace(terms, scale=np.maximum(spread / typical, 1e-6))
    if planner.confidence:
        radius = confidence_radius(
            fused.scenarios, fused.history, planner.confidence, terms.order, terms.scale
        )
        terms = replace(terms, radius=radius)
    return terms
