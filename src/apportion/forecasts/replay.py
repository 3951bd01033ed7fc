"""Replay history in order, fusing each event with only what was known at the time."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.scenarios import Scenarios
from apportion.forecasts.auto import AutoFusion
from apportion.forecasts.copula import Copula
from apportion.forecasts.fusion import (
    Fusion,
    NormalFusion,
    PreparedEvent,
    QuantileFusion,
    ResidualFusion,
)
from apportion.forecasts.method import Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.round import Round, among
from apportion.forecasts.trust.settling import settle
from apportion.forecasts.trust.tracker import TrustState
from apportion.robust.allocation import optimise
from apportion.robust.newsvendor.adversary import multiplier_range
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.problem import Terms


@dataclass(frozen=True, eq=False)
class Fused:
    """One event's fused forecast.

    Attributes:
        event: Its position in the panel.
        regions: The positions of the regions that have a forecast: the scenarios' columns.
        scenarios: Inside the support.
        trust: (n_regions, n_sources) the weight that each source had; 0 where it was asleep.
        history: How many earlier events had actuals to learn from.
        wild: (n_regions, n_sources) marks forecasts that the default fusion set aside.
    """

    event: int
    regions: Ints
    scenarios: Scenarios
    trust: Floats
    history: int
    wild: Bools | None


def usable_cells(panel: Panel, lag: int | None) -> Ints:
    """(n_events, n_regions) the first event whose plan may learn from each actual."""
    if lag is None and panel.usable_from is not None:
        return panel.usable_from
    return np.broadcast_to(np.arange(len(panel.events))[:, None] + (lag or 1), panel.actuals.shape)


def usable_from(panel: Panel, lag: int | None) -> Ints:
    """For each event, the first event whose plan may learn from all its actuals."""
    cells = usable_cells(panel, lag)
    return np.where(np.isnan(panel.known), cells.min(axis=1, keepdims=True), cells).max(axis=1)


def fused_sources(panel: Panel) -> Bools:
    """Mark the sources that are not held out."""
    used = np.array([source not in panel.held_out for source in panel.sources])
    if not used.any():
        raise InputError("every source is a baseline or is left out, so there is nothing to fuse")
    return used


def fuse_events(
    panel: Panel,
    method: Method,
    *,
    lower: ArrayLike | None = 0.0,
    upper: ArrayLike | None = None,
    joint: bool = False,
    events: Collection[int] | None = None,
    terms: Terms | None = None,
) -> Iterator[Fused]:
    """Yield the fused forecast of each event that has one, or of those in ``events``.

    Args:
        panel: The forecasts and actuals.
        method: The fusion, the trust rule and the lag.
        lower: The least that a value can be, by region; scenarios are clipped to it.
        upper: The most.
        joint: Make each scenario one outcome for all regions, with one weight.
        events: Positions of the events wanted. The others are only learned from.
        terms: The allocation whose loss the gradient rule descends.
    """
    replay = _Replay(panel, method, lower, upper, joint, terms)
    stop = len(panel.events) if events is None else max(events, default=-1) + 1
    wanted = range(stop) if events is None else set(events)
    for event in range(stop):
        if fused := replay.step(event, event in wanted):
            yield fused


class _Replay:
    def __init__(
        self,
        panel: Panel,
        method: Method,
        lower: ArrayLike | None,
        upper: ArrayLike | None,
        joint: bool,
        terms: Terms | None,
    ) -> None:
        shape = len(panel.regions), len(panel.sources)
        self.panel, self.method, self.terms = panel, method, terms
        self.lower = np.full(shape[0], -np.inf if lower is None else lower, dtype=float)
        self.upper = np.full(shape[0], np.inf if upper is None else upper, dtype=float)
        signed = bool((self.lower < 0).any())
        self.sources, self.usable = fused_sources(panel), usable_from(panel, method.lag)
        self.fusion = _fusion(method, panel, signed, joint)
        self.copula = Copula(shape[0]) if joint and method.fusion != "residual" else None
        self.state = TrustState(
            method.rule,
            shape,
            start=method.start,
            shared=method.shared,
            norm=method.norm,
            signed=signed,
        )
        self.waiting: deque[tuple[int, PreparedEvent, Floats]] = deque()
        self.path: list[Floats] = []
        self.history = 0

    def step(self, event: int, wanted: bool) -> Fused | None:
        for due in [item for item in self.waiting if self.usable[item[0]] <= event]:
            self._learn(*due)
        self.waiting = deque(item for item in self.waiting if self.usable[item[0]] > event)
        forecasts = Round.of(self.panel, event, self.sources)
        if not forecasts.covered.any():
            return None
        reading = self.fusion.read(event, forecasts)
        trust = self.state.weights(forecasts.awake)
        if not np.isnan(self.panel.known[event]).all():
            self.waiting.append((event, reading, trust))
        if self.method.settled:
            self.path.append(self.state.standing())
        if not wanted:
            return None
        scenarios, weights = self._fuse(reading, self._settled(trust, forecasts.awake))
        regions = np.flatnonzero(forecasts.covered)
        if self.copula:
            scenarios = self.copula.join(scenarios, regions)
        return Fused(event, regions, scenarios, weights, self.history, reading.wild)

    def _learn(self, event: int, reading: PreparedEvent, trust: Floats) -> None:
        actuals = self.panel.known[event]
        if self.copula:
            regions = np.flatnonzero(reading.forecasts.covered)
            self.copula.learn(self._fuse(reading, trust)[0], regions, actuals)
        replan = partial(self._replan, reading, actuals) if self.terms else None
        self.state.learn(reading.forecasts, actuals, replan)
        reading.learn(actuals, trust)
        self.history += 1

    def _fuse(self, reading: PreparedEvent, trust: Floats) -> tuple[Scenarios, Floats]:
        scenarios, weights = reading.fuse(trust)
        values, mass, covered = scenarios.values, scenarios.weights, reading.forecasts.covered
        values = np.minimum(np.maximum(values, self.lower), self.upper)
        if not covered.all():
            values, mass = values[:, covered], mass if mass.ndim == 1 else mass[:, covered]
        return Scenarios(values, mass), weights

    def _replan(
        self, reading: PreparedEvent, actuals: Floats, trust: Floats
    ) -> tuple[Floats, bool]:
        assert self.terms is not None
        forecasts = reading.forecasts
        terms = self.terms.part(forecasts.covered)
        best = optimise(
            EmpiricalCDF.of(self._fuse(reading, among(trust, forecasts.awake))[0]), terms
        )
        losses = np.zeros(len(actuals))
        losses[forecasts.covered] = np.nan_to_num(
            terms.loss(best.amounts, actuals[forecasts.covered])
        )
        low, high = multiplier_range(terms)
        return losses, best.price == 0 and low == high and not len(terms.rows)

    def _settled(self, trust: Floats, awake: Bools) -> Floats:
        if not self.method.settled:
            return trust
        found = settle(np.array(self.path))
        if not found.settled.all():
            warn("trust has not settled in every region; its latest value is used where it has not")
        chosen = found.mean if self.method.settled == "mean" else found.maximum
        return among(np.where(found.settled[:, None], chosen, trust), awake)


def _fusion(method: Method, panel: Panel, signed: bool, joint: bool) -> Fusion:
    if method.fusion == "normal":
        return NormalFusion(panel.regions, method.samples, method.seed)
    if method.fusion == "residual":
        return ResidualFusion(method.relative, method.window, joint, signed)
    if method.fusion == "quantile":
        return QuantileFusion(len(panel.regions), signed)
    free = method.trust == "auto" and method.start is None and not method.shared
    return AutoFusion((len(panel.regions), len(panel.sources)), signed, compete=free)
