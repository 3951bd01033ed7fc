"""Joint scenarios: today's distribution in each region, in the order of the past errors.

This is the Schaake shuffle (Clark et al. 2004). Regions that were under-forecast together are
high together. With no history they all move as one, which is the cautious choice.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from apportion.core.arrays import Floats, Ints, divide
from apportion.core.scenarios import Scenarios
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.levels import LEVELS, SCORED
from apportion.forecasts.schedule import Outcome
from apportion.forecasts.support import Support
from apportion.robust.newsvendor.cdf import EmpiricalCDF

_EVENTS = 260  # The latest events that are kept.
_ROWS = 200  # Each event is repeated to give about this many scenarios.


class Copula:
    """The fused forecasts' past errors, a row an event."""

    def __init__(self, regions: int) -> None:
        self._regions = regions
        self._errors: deque[Floats] = deque(maxlen=_EVENTS)
        self._pending: dict[int, tuple[Ints, Floats, Floats]] = {}

    def expect(
        self, event: int, forecast: Forecast | Scenarios, support: Support, regions: Ints
    ) -> None:
        """Keep an event's forecast until its actuals are known. A few quantiles outline it."""
        if isinstance(forecast, Forecast):
            values = forecast.quantiles(LEVELS[SCORED])[0]
            forecast = Scenarios(values, np.full(len(values), 1 / len(values)))
        scenarios = support.scenarios(forecast, regions)
        self._pending[event] = regions, scenarios.mean(), scenarios.spread()

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """Record each event's first errors in units of its spread. An unknown one counts as 0."""
        for outcome in outcomes:
            if past := self._pending.pop(outcome.event, None):
                regions, mean, spread = past
                error = np.nan_to_num(outcome.informative(None)[regions] - mean)
                row = np.zeros(self._regions)
                row[regions] = divide(error, spread + 1e-3 * np.abs(error))
                self._errors.append(row)

    def join(self, scenarios: Scenarios, regions: Ints) -> Scenarios:
        """Equally likely joint scenarios with the given distribution in each region."""
        errors = np.array(self._errors or [np.zeros(self._regions)])[:, regions]
        ranks = errors.argsort(axis=0, kind="stable").argsort(axis=0)
        repeats = max(round(_ROWS / len(errors)), 1)
        levels = (ranks.T[..., None] + (np.arange(repeats) + 0.5) / repeats) / len(errors)
        cdf = EmpiricalCDF.of(scenarios)
        chosen = cdf.rank(levels.reshape(len(regions), -1)) - 1
        values = np.take_along_axis(cdf.values, chosen, axis=1).T
        return Scenarios(values, np.full(len(values), 1 / len(values)))
