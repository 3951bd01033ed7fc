"""Take the engine through a history, and forecast many events ahead from its end."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.builtin.sources import SOURCES
from apportion.forecasts.cautions import warn_of_surprises
from apportion.forecasts.drivers import Effect
from apportion.forecasts.engine import TESTS, Engine, Step, run_in_blocks, run_steps
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.fusion import DOUBTED, Blend
from apportion.forecasts.given import GivenForecasts
from apportion.forecasts.history import DemandHistory
from apportion.forecasts.method import Method
from apportion.forecasts.named import NamedFusion
from apportion.forecasts.round import Round
from apportion.forecasts.schedule import Outcome
from apportion.forecasts.sources import HistorySources
from apportion.forecasts.support import Support


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a forecast from a history rests on.

    Attributes:
        history: Past demand.
        given: A user's own forecasts.
        models: A user's models, by name.
        unused: The sources that are left out wherever another has a forecast.
        method: The trust, which is learned unless the user chose it.
    """

    history: DemandHistory
    given: GivenForecasts = field(default_factory=GivenForecasts)
    models: Mapping[str, Any] = field(default_factory=dict)
    unused: Collection[str] = ()
    method: Method = field(default_factory=Method)

    @property
    def sources(self) -> tuple[str, ...]:
        """The names of all the sources."""
        return (*self.given.sources, *self.models, *SOURCES)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The forecast from one event, and how it came about.

    Attributes:
        seen: The events of history before it.
        forecast: Of each event from the next one on.
        trust: (n_horizons, n_sources, n_items) each source's weight.
        surprise: Likewise, what doubt took from the logarithm of that weight, or belief added.
        effects: What the drivers were found to do.
    """

    seen: int
    forecast: Forecast
    trust: Floats
    surprise: Floats
    effects: tuple[Effect, ...]

    def mean_trust(self) -> Floats:
        """(n_horizons, n_sources) each source's share of all the trust."""
        totals = self.trust.sum(axis=2)
        return divide(totals, totals.sum(axis=1, keepdims=True))

    def warn_of_surprises(self, evidence: Evidence, horizons: int) -> None:
        """Name the forecasts of the first so many events that were doubted, or believed."""
        least, most = self.surprise[:horizons].min(axis=0), self.surprise[:horizons].max(axis=0)
        slots, surprise = np.indices(least.shape)[0], np.where(least < DOUBTED, least, most)
        warn_of_surprises(surprise, slots, evidence.sources, evidence.history.regions)


def learned_horizons(far: int, events: int) -> list[int]:
    """The horizons 1, 2, 3, 6, 12, 24, ... that reach ``far``, if the history can test them."""
    horizons = [1, 2]
    while horizons[-1] < far:
        following = 3 if horizons[-1] == 2 else 2 * horizons[-1]
        if TESTS * following > events:
            break
        horizons.append(following)
    return horizons


def forecast_ahead(
    evidence: Evidence, reach: int, far: int, at: range, executor: Executor | None = None
) -> Iterator[Outlook]:
    """Yield the outlook over ``reach`` events, after each count of events in ``at``.

    Trust and errors are learned up to the horizon ``far``, and carried on from there.
    """
    history, names = evidence.history, evidence.sources
    items, learned = len(history.regions), learned_horizons(far, len(history.events))
    made = HistorySources.of(history, learned, evidence.models)
    unused = np.isin(names, list(evidence.unused))[:, None]
    built_in = [name if name in SOURCES else None for name in names]

    def steps() -> Iterator[Step]:
        for seen in range(1, at.stop):
            horizons = sorted({*learned, *range(1, reach + 1)}) if seen in at else learned
            rounds = {}
            for horizon, own in zip(horizons, made.ask(seen, horizons, at.start), strict=True):
                every = Round.stacked([evidence.given.at(seen, horizon, items), own])
                left_out = unused & (every.awake & ~unused).any(axis=0)
                centres = np.where(left_out, np.nan, every.centres)
                rounds[horizon] = Round(centres, every.ranges, made.occasion(seen, horizon))
            in_stock = None if history.in_stock is None else history.in_stock[seen - 1]
            outcome = Outcome(seen - 1, history._taught(seen - 1), in_stock)
            yield Step(seen, [outcome], rounds, seen in at)

    def default(part: slice) -> Engine:
        slots = np.broadcast_to(np.arange(len(names))[:, None], (len(names), items))
        return Engine.default(slots[:, part], built_in, False, learned)

    if evidence.method.is_default:
        taken = run_in_blocks(steps(), default, items, executor)
    else:
        arguments = evidence.method, history.regions, len(names), Support(items)
        taken = run_steps(steps(), Engine({h: NamedFusion(*arguments) for h in learned}, items))
    for step, blends in taken:
        if step.wanted:
            yield _outlook(step.event, blends[:reach], made.effects())


def _outlook(seen: int, blends: Sequence[Blend], effects: tuple[Effect, ...]) -> Outlook:
    each = [blend.forecast for blend in blends if isinstance(blend.forecast, Forecast)]
    chance, sizes = np.vstack([f.chance for f in each]), np.vstack([f.sizes for f in each])
    trust, surprise = np.array([(blend.trust, blend.surprise) for blend in blends]).swapaxes(0, 1)
    return Outlook(seen, replace(each[0], chance=chance, sizes=sizes), trust, surprise, effects)
