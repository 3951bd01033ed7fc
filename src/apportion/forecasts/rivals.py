"""What simpler planners would have forecast: the textbook rule, equal trust, and each source."""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats, Ints, divide
from apportion.core.scenarios import Scenarios
from apportion.forecasts.demand import PastDemand
from apportion.forecasts.engine import Engine, Step
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.fusion import PreparedEvent, QuantileFusion
from apportion.forecasts.levels import SCORES
from apportion.forecasts.panel import Panel
from apportion.forecasts.round import Rounds, among, median
from apportion.forecasts.schedule import Outcome
from apportion.forecasts.spread import Spread, SpreadModel


@dataclass(frozen=True, eq=False)
class RivalForecasts:
    """One event's forecasts by each rival.

    Attributes:
        textbook: (n_levels, n_regions) a normal around the sources' mean, with the spread of that
            mean's past errors.
        equal: The same fusion under equal trust.
        alone: (n_slots, n_levels, n_regions) each source, baselines too; NaN where it is asleep.
            A point gets the spread of the middle source's errors, or it would be too easy a rival.
        sources: (n_slots, n_regions) the source in each slot.
    """

    textbook: Floats
    equal: Forecast | Scenarios
    alone: Floats
    sources: Ints


class RivalForecasters:
    """The rivals' records. They take the same steps as the engine.

    Args:
        equal: An engine with the papers' fusion under equal trust, if the plan uses one.
    """

    def __init__(self, panel: Panel, signed: bool, equal: Engine | None) -> None:
        self._everyone = Rounds(panel, np.ones(len(panel.sources), dtype=bool))
        self._demand, self._named = PastDemand(len(panel.regions), signed), equal
        self._equal, self._alone = QuantileFusion(self._demand, True), SpreadModel(self._demand)
        self._squares = np.zeros((2, len(panel.regions)))
        self._pending: dict[int, tuple[PreparedEvent, Floats, Spread]] = {}

    def step(self, step: Step) -> RivalForecasts | None:
        """Learn what has become known, and forecast the step's event if that is wanted."""
        for outcome in step.outcomes:
            self._learn(outcome)
        named = self._named.step(step) if self._named else []
        if not (forecasts := step.rounds.get(1)):
            return None
        everyone, trust = (
            self._everyone[step.event],
            among(forecasts.awake, forecasts.awake, axis=0),
        )
        prepared = self._equal.read(step.event, forecasts)
        spread = self._alone.read(np.nan_to_num(median(everyone.centres)))
        self._pending[step.event] = prepared, trust, spread
        if not step.wanted:
            return None
        offsets = spread.offsets()
        if everyone.ranges is not None:
            offsets = np.where(everyone.stated[:, None], everyone.ranges, offsets)
        deviation = np.sqrt(divide(self._squares[1], self._squares[0]))
        return RivalForecasts(
            forecasts.mean(trust) + SCORES[:, None] * deviation,
            (named and named[0].forecast) or prepared.fuse(trust.T),
            everyone.centres[:, None] + offsets,
            self._everyone.sources,
        )

    def _learn(self, outcome: Outcome) -> None:
        if not (past := outcome.recall(self._pending)):
            self._demand.learn(outcome.informative(None))
            return
        prepared, trust, spread = past
        covered, mean = prepared.forecasts.covered, prepared.forecasts.mean(trust)
        actuals = outcome.informative(mean)
        lesson, known = self._demand.learn(actuals, mean), covered & (actuals == actuals)
        self._squares += [known, np.where(known, actuals - mean, 0.0) ** 2]
        self._alone.learn(spread, lesson.where(covered))
        prepared.learn(actuals, lesson, trust.T)
