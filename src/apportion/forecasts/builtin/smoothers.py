"""Running means of every item's demand, which skip the events that are unknown."""

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.demand import Lesson, presence

RATES = {"latest": 0.85, "fast": 0.5, "medium": 0.2, "slow": 0.05, "long-run": 0.01}
"""The weight of the latest event in each smoother."""

GAP_AGEING = 0.25
"""How fast old demand loses weight in a gap, beside an event that is known."""

TREND_RATE = 0.15
DAMPING = 0.85
SALES_MEMORY = 0.9

STOP_CHANCE = 0.01
"""The prior chance that an item's latest sale was its last."""

LEADING_ZEROS = 3.0
"""The most events before an item's first sale that count as events without demand."""

_RATES = np.array(list(RATES.values()))[:, None]


class Smoothers:
    """Exponential smoothers at each rate, under one season.

    A level is the discounted demand over the discounted seasonal indices, so it needs no starting
    value, and a closed day with an index near 0 does not move it.

    Attributes:
        levels: By the rate's name, each item's demand at an index of 1.
    """

    def __init__(self, n_items: int) -> None:
        self._sold, self._exposure, self._age, self._plain = np.zeros((4, len(RATES), n_items))
        self.levels = dict(zip(RATES, self._sold, strict=True))
        self._trend = np.zeros(n_items)

    def learn(self, demand: Floats, clipped: Floats, season: Floats, kept: Floats) -> None:
        """Take in an event's demand, NaN where unknown, and its seasonal index.

        All but the latest level learn it ``clipped`` of any spike, which may be a lasting shift.
        """
        known, before = ~np.isnan(demand), self.levels["fast"]
        if (kept < 1).any():  # Before a first sale, an event counts as one whatever its season.
            self._exposure = self._plain + kept * (self._exposure - self._plain)
        fade = 1 - _RATES * np.where(known, 1, GAP_AGEING)
        self._sold = fade * self._sold + np.where(known, clipped, 0)
        self._sold[0] += np.where(known, demand - clipped, 0)
        self._age = fade * (self._age + self._plain)
        self._plain = fade * self._plain + known
        self._exposure = fade * self._exposure + season * known
        self.levels = dict(zip(RATES, self._sold / np.maximum(self._exposure, 1e-300), strict=True))
        after = self.levels["fast"]
        self._trend += TREND_RATE * ((after - before) * presence(before, after) - self._trend)

    def trended(self, horizon: int) -> Floats:
        """The fast level, carried forward along its recent trend, which is damped."""
        behind = (1 - RATES["fast"]) / RATES["fast"]
        ahead = DAMPING * (1 - DAMPING**horizon) / (1 - DAMPING)
        return np.maximum(self.levels["fast"] + (behind + ahead) * self._trend, 0)

    def drifted(self, horizon: int) -> Floats:
        """The fast level, carried forward along half its long-run trend, as by the Theta method."""
        ages = dict(zip(RATES, self._age / np.maximum(self._plain, 1e-300), strict=True))
        rise, run = (
            self.levels["medium"] - self.levels["long-run"],
            ages["long-run"] - ages["medium"],
        )
        return np.maximum(self.levels["fast"] + (ages["fast"] + horizon) * rise / (2 * run + 2), 0)


class Intermittent:
    """Croston's size over interval, times the chance that the item still sells at all."""

    def __init__(self, n_items: int) -> None:
        self._sales, self._events, self._size, self._quiet = np.zeros((4, n_items))

    def learn(self, lesson: Lesson, before: Floats, season: Floats) -> None:
        """Take in an event's demand, the count of actuals ``before`` it, and its seasonal index."""
        sold, kept = lesson.sold, lesson.kept
        quiet = kept * self._quiet + (1 - kept) * np.minimum(before, LEADING_ZEROS)
        fade = (1 - (1 - SALES_MEMORY) * sold) * kept
        self._sales = fade * self._sales + sold
        self._events = fade * self._events + sold * (quiet + season)
        self._size = fade * self._size + np.nan_to_num(lesson.actuals)
        self._quiet = (1 - sold) * (quiet + np.minimum(season, 1) * ~np.isnan(lesson.actuals))

    def alive(self) -> Floats:
        """The chance that an item still sells, given its run of zeros; 1 just after a sale."""
        chance = np.minimum(self._sales / (self._events + 1), 0.9)
        run = (1 - chance) ** self._quiet
        return np.asarray(run / ((1 - STOP_CHANCE) * run + STOP_CHANCE))

    def level(self) -> Floats:
        """The demand at an index of 1, if the item still sells."""
        return divide(self._size, self._events + self._quiet)
