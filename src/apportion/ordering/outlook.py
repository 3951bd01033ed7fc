"""Each item's coming demand: its mean at each horizon, and how far off that may be."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.forecasts.builtin.sources import Forecaster
from apportion.forecasts.history import DemandHistory
from apportion.ordering.blend import Blender, HorizonForecast
from apportion.ordering.given import GivenForecasts
from apportion.ordering.spread import PathSpread

LARGEST_RISE = 2.0
"""An actual counts as at most this many times the item's highest before it."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """The demand of the next events.

    Attributes:
        means: (n_horizons, n_items).
        noise: Like ``means``: the variance that each event has to itself.
        level: Like ``means``: the variance of the error of level, which later events share.
        counts: (n_items,) whether demand comes in whole units.
        seen: The events of history before these.
        trust: (n_sources,) each source's mean weight at the next event.
    """

    means: Floats
    noise: Floats
    level: Floats
    counts: Bools
    seen: int = 0
    trust: Floats | None = None

    def part(self, items: slice) -> "Outlook":
        """The outlook of some of the items."""
        means, noise, level = (each[:, items] for each in (self.means, self.noise, self.level))
        return Outlook(means, noise, level, self.counts[items], self.seen)


def outlooks(
    history: DemandHistory, given: GivenForecasts, lead_time: int, reach: int, at: Collection[int]
) -> Iterator[Outlook]:
    """Yield the outlook over ``reach`` events, after each count of events in ``at``, rising.

    Errors are measured one and two events ahead, and at the end of the lead time.
    """
    horizons, n_items = sorted({1, 2, lead_time + 1}), len(history.regions)
    forecaster = Forecaster(replace(history, actuals=_without_freaks(history.actuals)), horizons)
    blender, spread = Blender(len(given.sources), n_items), PathSpread(n_items, horizons[-1])
    waiting: list[deque[tuple[HorizonForecast, Floats]]] = [deque() for _ in horizons]

    def blend(horizon: int, built_in: Floats) -> tuple[HorizonForecast, Floats]:
        found = blender.blend(built_in, *given.at(forecaster.seen, horizon, n_items))
        return found, spread.variance(found.mean)

    for seen in range(1, max(at) + 1):
        built_in, demand = forecaster.step(), forecaster.demand[seen - 1]
        due = [queue.popleft() for h, queue in zip(horizons, waiting, strict=True) if h < seen]
        blender.learn(demand, due)
        spread.learn(demand, np.array([b.mean for b, _ in due]), np.array([v for _, v in due]))
        for horizon, queue, means in zip(horizons, waiting, built_in, strict=True):
            queue.append(blend(horizon, means))
        if seen in at:
            noise, level = spread.level_shares(reach)
            means, scales = np.empty((2, reach, n_items))
            for k in reversed(range(reach)):
                found, variance = blend(k + 1, forecaster.forecast(k + 1))
                share = noise + level[k]
                means[k], scales[k] = (
                    found.mean,
                    divide(blender.variance(found, variance * share), share),
                )
            trust = found.weights.mean(axis=1)
            yield Outlook(means, scales * noise, scales * level, spread.counts.copy(), seen, trust)


def _without_freaks(actuals: Floats) -> Floats:
    """Cap each actual by those before it, after two sales. A rise that repeats is believed."""
    sold = (actuals > 0).cumsum(axis=0)[:-1] >= 2
    most = np.where(sold, LARGEST_RISE * np.fmax.accumulate(actuals)[:-1], np.inf)
    return np.vstack([actuals[:1], np.minimum(actuals[1:], most)])
