"""Take the engine through a panel, fusing each event with only what was known at the time."""

from collections.abc import Collection, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats, Ints, divide
from apportion.core.errors import InputError
from apportion.core.scenarios import Scenarios
from apportion.forecasts.copula import Copula
from apportion.forecasts.engine import Engine, Step, run_in_blocks, run_steps
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.fusion import Blend
from apportion.forecasts.method import Method
from apportion.forecasts.named import NamedFusion
from apportion.forecasts.panel import Panel
from apportion.forecasts.rivals import RivalForecasters, RivalForecasts
from apportion.forecasts.round import Round, Rounds, by_source
from apportion.forecasts.schedule import schedule
from apportion.forecasts.support import Support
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
        blend: The forecast, and the weight that each slot had.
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
    whole: bool = False,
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
        whole: Round the demand of the regions that count it in whole units.
        events: Positions of the events wanted. The others are only learned from.
        terms: The allocation whose loss the gradient rule descends.
        rivals: Also give what simpler planners would have forecast.
        executor: Where the default fusion runs its blocks of regions.
    """
    support = Support(len(panel.regions), lower, upper)
    used, due = fused_sources(panel), schedule(panel, method.lag)
    rounds = Rounds(panel, used, aligned=not method.is_default)
    stop = len(panel.events) if events is None else max(events, default=-1) + 1
    wanted = range(stop) if events is None else set(events)
    copula = Copula(len(panel.regions)) if joint and method.fusion != "residual" else None

    def steps() -> Iterator[Step]:
        for event in range(stop):
            forecasts = rounds[event]
            made = {1: forecasts} if forecasts.covered.any() else {}
            yield Step(event, due[event], made, event in wanted or copula is not None)

    def default(part: slice) -> Engine:
        built_in = [name if name in panel.built_in else None for name in panel.sources]
        return Engine.default(rounds.sources[:, part], built_in, support.signed, [1])

    def named(chosen: Method) -> Engine:
        fusion = NamedFusion(chosen, panel.regions, len(used), support, joint, terms)
        return Engine({1: fusion}, len(panel.regions))

    def scenarios(forecast: Forecast | Scenarios, regions: Ints) -> Scenarios:
        held = support.scenarios(forecast, regions, whole)
        return copula.join(held, regions) if copula else held

    others = None
    if rivals:
        plain = replace(method, trust="equal", start=None, settled=None)
        others = RivalForecasters(
            panel, support.signed, None if method.fusion == "auto" else named(plain)
        )
    trust_history: dict[int, Floats] = {}
    learned: set[int] = set()
    for step, blends in (
        run_in_blocks(steps(), default, len(panel.regions), executor)
        if method.is_default
        else run_steps(steps(), named(method))
    ):
        learned |= {outcome.event for outcome in step.outcomes if outcome.event in trust_history}
        rival = others.step(step) if others else None
        if copula:
            copula.learn(step.outcomes)
        if not blends:
            continue
        (blend,), forecasts = blends, step.rounds[1]
        regions = np.flatnonzero(forecasts.covered)
        trust_history[step.event] = contested_trust(
            blend.trust, forecasts.awake, rounds.sources, len(used)
        )
        if copula and blend.forecast:
            copula.expect(step.event, blend.forecast, support, regions)
        if step.event in wanted and blend.forecast:
            yield Fused(
                step.event,
                regions,
                scenarios(blend.forecast, regions),
                len(learned),
                forecasts,
                rounds.sources,
                blend,
                trust_history,
                rival,
                scenarios(rival.equal, regions) if rival else None,
            )
