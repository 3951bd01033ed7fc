"""Replay history in order, fusing each event with only what was known at the time."""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats, Ints, divide
from apportion.core.deadline import check_time
from apportion.core.errors import InputError, warn
from apportion.core.scenarios import Scenarios
from apportion.forecasts.auto.blocks import open_blocks
from apportion.forecasts.auto.views import Blend
from apportion.forecasts.copula import Copula
from apportion.forecasts.demand import PastDemand
from apportion.forecasts.fusion import PreparedEvent, from_quantile_functions, make_fusion
from apportion.forecasts.method import Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.rivals import RivalForecasts, RivalReplay
from apportion.forecasts.round import Round, Rounds, among, by_source, median
from apportion.forecasts.schedule import Outcome, schedule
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
        history: How many earlier events had actuals to learn from.
        forecasts: What the sources said, by (slot, region).
        sources: The source in each slot.
        blend: The weight that each slot had, and those that were set aside.
        trust_history: Each source's ``contested_trust`` by event, from the first to this one at
            least. All the events of a replay share it.
        rivals: The rivals' forecasts, if they were asked for.
        equal: With them, the scenarios of the same fusion under equal trust.
    """

    event: int
    regions: Ints
    scenarios: Scenarios
    history: int
    forecasts: Round
    sources: Ints
    blend: Blend
    trust_history: dict[int, Floats]
    rivals: RivalForecasts | None
    equal: Scenarios | None

    @cached_property
    def trust(self) -> Floats:
        """(n_regions, n_sources) the weight that each source had; 0 where it was asleep."""
        dense = np.zeros((self.sources.shape[1], len(self.trust_history[self.event])))
        slots, regions = np.nonzero(self.blend.trust)
        dense[regions, self.sources[slots, regions]] = self.blend.trust[slots, regions]
        return dense


def contested_trust(trust: Floats, awake: Bools, sources: Ints, count: int) -> Floats:
    """(n_sources,) mean trust over the regions where sources compete; over all if none does."""
    present = awake.sum(axis=0)
    counted = present > (1 if present.max() > 1 else 0)
    totals = by_source(sources, count, trust * counted)
    return divide(totals, totals.sum())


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
    rivals: bool = False,
    executor: Executor | None = None,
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
        rivals: Also give what simpler planners would have forecast.
        executor: Where the default fusion runs its blocks of regions.
    """
    support = _Support(len(panel.regions), lower, upper)
    used, due = fused_sources(panel), schedule(panel, method.lag)
    rounds = Rounds(panel, used, aligned=not method.is_default)
    stop = len(panel.events) if events is None else max(events, default=-1) + 1
    wanted = range(stop) if events is None else set(events)
    copula = Copula(len(panel.regions)) if joint and method.fusion != "residual" else None
    others = RivalReplay(panel, used, support.signed) if rivals else None
    trust_history: dict[int, Floats] = {}
    learned: set[int] = set()
    lag = 1
    with ExitStack() as stack:
        if method.is_default:
            blocks = open_blocks(rounds.sources, len(used), support.signed, executor)
            step = stack.enter_context(blocks).step
        else:
            named = _NamedReplay(panel, method, support, joint, terms)
            step = named.step
        step(-1, None, False, lag, due[0])
        for event in range(stop):
            check_time()
            for outcome in due[event]:
                if copula:
                    copula.learn(outcome)
                if others:
                    others.learn(outcome)
                if outcome.event in trust_history:
                    learned.add(outcome.event)
                    lag = event - max(learned)
            forecasts, asked = rounds[event], event in wanted
            regions = np.flatnonzero(forecasts.covered)
            following = due[event + 1] if event + 1 < stop else []
            detailed = asked or (copula is not None and not method.is_default)
            blend = step(event, forecasts if len(regions) else None, detailed, lag, following)
            if blend is None:
                continue
            trust = contested_trust(blend.trust, forecasts.awake, rounds.sources, len(used))
            trust_history[event] = trust
            rival = others.read(event) if others else None
            if copula:
                copula.expect(event, support.hold(blend.outline(), regions), regions)
            if not (asked and blend.scenarios):
                continue
            fused = [blend.scenarios()]
            if rival and method.fusion == "auto":
                fused.append(from_quantile_functions(rival.equal))
            elif rival:
                fused.append(named.under_equal_trust())
            fused = [support.hold(each, regions) for each in fused]
            if copula:
                fused = [copula.join(each, regions) for each in fused]
            yield Fused(
                event,
                regions,
                fused[0],
                len(learned),
                forecasts,
                rounds.sources,
                blend,
                trust_history,
                rival,
                fused[1] if rival else None,
            )


class _Support:
    """The least and the most that each region's value can be."""

    def __init__(self, regions: int, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        self.lower = np.full(regions, -np.inf if lower is None else lower, dtype=float)
        self.upper = np.full(regions, np.inf if upper is None else upper, dtype=float)
        self.signed = bool((self.lower < 0).any())

    def hold(self, scenarios: Scenarios, regions: Ints) -> Scenarios:
        """Clip fresh scenarios in place, and keep these regions' columns."""
        values, mass = (
            np.maximum(scenarios.values, self.lower, out=scenarios.values),
            scenarios.weights,
        )
        if np.isfinite(self.upper).any():
            np.minimum(values, self.upper, out=values)
        if len(regions) < len(self.lower):
            values, mass = values[:, regions], mass if mass.ndim == 1 else mass[:, regions]
        return Scenarios(values, mass)


class _NamedReplay:
    """A fusion under a trust that the user chose. Its ``step`` is like that of the default."""

    def __init__(
        self, panel: Panel, method: Method, support: _Support, joint: bool, terms: Terms | None
    ) -> None:
        self._method, self._support, self._terms = method, support, terms
        self._demand = PastDemand(len(panel.regions))
        self._fusion = make_fusion(method, panel.regions, self._demand, support.signed, joint)
        self._state = TrustState(
            method.rule,
            (len(panel.regions), len(panel.sources)),
            start=method.start,
            shared=method.shared,
            norm=method.norm,
            signed=support.signed,
        )
        self._pending: dict[int, tuple[PreparedEvent, Floats]] = {}
        self._path: list[Floats] = []

    def step(
        self, event: int, forecasts: Round | None, wanted: bool, lag: float, due: list[Outcome]
    ) -> Blend | None:
        blend = None if forecasts is None else self._fuse(event, forecasts, wanted)
        for outcome in due:
            self._learn(outcome)
        return blend

    def under_equal_trust(self) -> Scenarios:
        awake = self._latest.forecasts.awake.T
        return self._latest.fuse(among(awake, awake))

    def _fuse(self, event: int, forecasts: Round, wanted: bool) -> Blend:
        prepared = self._latest = self._fusion.read(event, forecasts)
        usable = forecasts.awake if prepared.usable is None else prepared.usable
        trust, usual = (
            among(self._state.weights(forecasts.awake.T), usable.T),
            self._state.standing(),
        )
        self._pending[event] = prepared, trust
        if self._method.settled:
            self._path.append(usual)
            if wanted:
                trust = among(self._settled(trust), usable.T)
        scenarios: Callable[[], Scenarios] | None = (
            partial(prepared.fuse, trust) if wanted else None
        )
        return Blend(scenarios, trust.T, usual.T, forecasts.awake & ~usable)

    def _learn(self, outcome: Outcome) -> None:
        past = outcome.recall(self._pending)
        cut = past and outcome.in_stock is not None
        actuals = outcome.informative(median(past[0].forecasts.centres) if past and cut else None)
        self._demand.learn(actuals)
        if past:
            prepared, trust = past
            replan = partial(self._replan, prepared, actuals) if self._terms else None
            self._state.learn(prepared.forecasts, actuals, replan, prepared.spread)
            prepared.learn(actuals, trust)

    def _replan(
        self, prepared: PreparedEvent, actuals: Floats, trust: Floats
    ) -> tuple[Floats, bool]:
        assert self._terms is not None
        forecasts = prepared.forecasts
        regions, terms = np.flatnonzero(forecasts.covered), self._terms.part(forecasts.covered)
        scenarios = self._support.hold(prepared.fuse(among(trust, forecasts.awake.T)), regions)
        best = optimise(EmpiricalCDF.of(scenarios), terms)
        losses = np.zeros(len(actuals))
        losses[regions] = np.nan_to_num(terms.loss(best.amounts, actuals[regions]))
        low, high = multiplier_range(terms)
        return losses, best.price == 0 and low == high and not len(terms.rows)

    def _settled(self, trust: Floats) -> Floats:
        found = settle(np.array(self._path))
        if not found.settled.all():
            warn("trust has not settled in every region; its latest value is used where it has not")
        chosen = found.mean if self._method.settled == "mean" else found.maximum
        return np.where(found.settled[:, None], chosen, trust)
