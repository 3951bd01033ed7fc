"""What is known before each period: scenarios from past returns, or from fused forecasts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.scenarios import Scenarios
from apportion.forecasts.method import Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import fuse_events
from apportion.forecasts.schedule import usable_from
from apportion.portfolio.model import TOTAL_LOSS

WARM_UP = 20
"""With no window, a walk through past returns starts after this many periods."""


@dataclass(frozen=True, eq=False)
class Returns:
    """(n_periods, n_assets) simple returns as fractions, in time order; NaN where unknown.

    ``place`` gives the file and row of a period and an asset.
    """

    events: tuple[str, ...]
    assets: tuple[str, ...]
    values: Floats
    place: Callable[[int, int], str] = lambda period, asset: "returns"


@dataclass(frozen=True, eq=False)
class PeriodScenarios:
    """Joint scenarios for one period.

    Attributes:
        event: The period's position.
        assets: The positions of the assets that the scenarios cover.
        scenarios: With one weight a row.
        history: How many earlier periods were learned from.
        usable_from: The first period whose portfolio may learn from this one's returns.
        fresh: Whether the scenarios have changed enough to try the candidate radii again.
        trust: (n_assets, n_sources) the sources' weights, if there are forecasts.
    """

    event: int
    assets: Ints
    scenarios: Scenarios
    history: int
    usable_from: int
    fresh: bool = True
    trust: Floats | None = None


@dataclass(frozen=True, eq=False)
class PastReturns:
    """Each period's scenarios are the returns before it: all, or the latest ``window``."""

    returns: Returns
    window: int | None = None

    @property
    def first(self) -> int:
        """The first period of a walk."""
        return self.window or WARM_UP

    def periods(self, last: int, *, alone: bool = False) -> Iterator[PeriodScenarios]:
        """Yield the scenarios of each period up to ``last``, or of that one alone."""
        values, due = self.returns.values, 0
        for event in range(last if alone else min(self.first, last), last + 1):
            past = values[:event][-(self.window or event) :]
            # Candidates are tried again once a twentieth of the scenarios are new.
            if fresh := event >= due:
                due = event + len(past) // 20
            scenarios = Scenarios(past, np.full(len(past), 1 / len(past)))
            yield PeriodScenarios(
                event, np.arange(past.shape[1]), scenarios, len(past), event + 1, fresh
            )


@dataclass(frozen=True, eq=False)
class ForecastReturns:
    """Each period's scenarios are its sources' forecasts, fused by trust. Regions are assets."""

    panel: Panel
    method: Method
    first = 0

    @property
    def returns(self) -> Returns:
        """What happened; NaN where that is unknown."""
        return Returns(self.panel.events, self.panel.regions, self.panel.actuals)

    def periods(self, last: int, *, alone: bool = False) -> Iterator[PeriodScenarios]:
        """Yield the scenarios of each period up to ``last``, or of that one alone."""
        usable = usable_from(self.panel, self.method.lag)
        events = [last] if alone else range(last + 1)
        for f in fuse_events(self.panel, self.method, lower=TOTAL_LOSS, joint=True, events=events):
            yield PeriodScenarios(
                f.event, f.regions, f.scenarios, f.history, int(usable[f.event]), trust=f.trust
            )


ReturnModel = PastReturns | ForecastReturns
