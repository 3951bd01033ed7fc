"""What simpler planners would have forecast: the textbook rule, equal trust, and each source."""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.forecasts.demand import PastDemand
from apportion.forecasts.levels import SCORES
from apportion.forecasts.panel import Panel
from apportion.forecasts.round import Round, Rounds, among, median
from apportion.forecasts.schedule import Outcome
from apportion.forecasts.spread import Spread, SpreadModel, Textbook


@dataclass(frozen=True, eq=False)
class RivalForecasts:
    """One event's (n_levels, n_regions) quantiles by each rival.

    Attributes:
        textbook: A normal around the sources' mean, with the spread of that mean's past errors.
        equal: The default fusion under equal trust.
        alone: (n_slots, n_levels, n_regions) each source, baselines too; NaN where it is asleep.
            A point gets the spread of the middle source's errors, or it would be too easy a rival.
        sources: (n_slots, n_regions) the source in each slot.
    """

    textbook: Floats
    equal: Floats
    alone: Floats
    sources: Ints


class RivalReplay:
    """All the rivals' records, kept in step with the plan's own."""

    def __init__(self, panel: Panel, used: Bools, signed: bool) -> None:
        self._rounds = Rounds(panel, np.ones_like(used))
        self._used = used[self._rounds.sources]
        self._demand, self._textbook = PastDemand(len(panel.regions)), Textbook(len(panel.regions))
        self._spread = SpreadModel([False, False], self._demand, signed)
        self._pending: dict[int, Spread] = {}

    def read(self, event: int) -> RivalForecasts:
        """Forecast an event with the actuals learned so far."""
        everyone = self._rounds[event]
        fused = Round(np.where(self._used, everyone.centres, np.nan), everyone.ranges)
        equal = among(fused.awake, fused.awake, axis=0)
        mean = fused.mean(equal)
        spread = self._pending[event] = self._spread.read(
            np.array([mean, median(everyone.centres)])
        )
        errors = spread.quantiles()
        return RivalForecasts(
            mean + SCORES[:, None] * self._textbook.deviation(),
            fused.barycentre(equal, errors[0], widen=True),
            everyone.quantiles(errors[1]),
            self._rounds.sources,
        )

    def learn(self, outcome: Outcome) -> None:
        """Take in actuals as they become known."""
        spread = outcome.recall(self._pending)
        actuals = outcome.informative(spread.centres[0] if spread else None)
        self._demand.learn(actuals)
        if spread:
            self._textbook.learn(actuals - spread.centres[0])
            self._spread.pool(self._spread.learn(spread, actuals))
