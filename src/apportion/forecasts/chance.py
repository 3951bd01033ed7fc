"""The chance that there is any demand. Sales come at some rate, so it is 1 − exp(−rate)."""

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.demand import FAR, SURPRISE, TRACE, Lesson, PastDemand, presence
from apportion.forecasts.online import OnlineRegression, Prediction, counted

_UNSEEN = 0.2  # Sales that are credited to every region, so that its odds are never 0.


class ChanceModel:
    """A regression for the logarithm of the rate. The caller keeps ``demand`` up to date."""

    def __init__(self, demand: PastDemand) -> None:
        self._demand = demand
        self._regression = OnlineRegression(
            {"constant": 0, "usual rate": 1, "long-run rate": 0, "recent rate": 0, "forecast": 1}
        )

    def read(
        self, centre: Floats, change: Floats, means: Floats | float
    ) -> tuple[Floats, Prediction]:
        """The chance at these centres, and what to learn from later.

        Args:
            centre: (n_regions,) the forecast.
            change: The logarithm of that over the region's mean.
            means: The trust in sources that are known to give means, whose 0 means no demand.
        """
        demand, ones = self._demand, np.ones(len(centre))
        unsold = np.maximum(demand.seen - demand.sold, 0) + TRACE / (1 + demand.seen)
        recent, usual, long_run = np.log(np.log1p((demand.sold + _UNSEEN) / unsold))
        rates = {
            "usual rate": usual,
            "long-run rate": long_run - usual,
            "recent rate": recent - usual,
        }
        found = self._regression.predict({"constant": ones, "forecast": change, **rates})
        if demand.signed:
            return ones, found
        chance = np.minimum(-np.expm1(-_rate(found)) / (1 - TRACE), 1)
        chance *= 1 - means * (1 - presence(centre, np.maximum(centre, TRACE**2 * demand.mean)))
        # A forecast far above every past sale, as of a launch, is no long shot.
        return np.maximum(chance, divide(centre, np.maximum(centre, FAR * demand.largest))), found

    def learn(self, past: Prediction, votes: Floats, lesson: Lesson) -> None:
        """Take in which regions had demand, with a weight for each."""
        rate, (weights, fade) = _rate(past), counted(votes, lesson)
        chance = -np.expm1(-rate)
        slope = weights * rate / chance
        self._regression.learn(
            past, slope * (lesson.sold - chance), slope * rate * (1 - chance), fade
        )


def _rate(found: Prediction) -> Floats:
    return np.exp(np.clip(found.linear, -SURPRISE, SURPRISE))
