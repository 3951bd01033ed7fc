"""Running means of every item's demand, which skip the events that are unknown."""

import numpy as np

from apportion.core.arrays import Floats, divide

RATES = np.array([0.5, 0.2, 0.05, 0.01])
"""The weight of the latest event in each smoother: fast, medium, slow and long-run."""

GAP_AGEING = 0.25
"""How fast old demand loses weight in a gap, beside an event that is known."""

TREND_RATE = 0.15
DAMPING = 0.85
SALES_MEMORY = 0.9

STOP_CHANCE = 0.01
"""The prior chance that an item's latest sale was its last."""

LEADING_ZEROS = 3.0
"""The most events before an item's first sale that count as events without demand."""


class Smoothers:
    """Exponential smoothers at each rate, under each of several seasons.

    A level is the discounted demand over the discounted seasonal indices, so it needs no starting
    value, and a closed day with an index near 0 does not move it.

    Attributes:
        levels: (n_seasons, n_rates, n_items) the demand at an index of 1.
    """

    def __init__(self, n_seasons: int, n_items: int) -> None:
        self._sold = np.zeros((len(RATES), n_items))
        self._exposure, self.levels = np.zeros((2, n_seasons, len(RATES), n_items))
        self._trend = np.zeros(n_items)

    def learn(self, demand: Floats, seasons: Floats) -> None:
        """Take in an event's demand, NaN where unknown, and its (n_seasons, n_items) indices."""
        known, before = ~np.isnan(demand), self.levels[0, 0]
        kept = 1 - RATES[:, None] * np.where(known, 1, GAP_AGEING)
        self._sold = kept * self._sold + np.where(known, demand, 0)
        self._exposure *= kept
        self._exposure += (seasons * known)[:, None]
        self.levels = self._sold / np.maximum(self._exposure, 1e-300)
        change = (self.levels[0, 0] - before) * (before > 0)
        self._trend += TREND_RATE * (change - self._trend)

    def trended(self, horizon: int) -> Floats:
        """The fast level under the first season, carried forward along a damped trend."""
        behind = (1 - RATES[0]) / RATES[0]
        ahead = DAMPING * (1 - DAMPING**horizon) / (1 - DAMPING)
        return np.asarray(np.maximum(self.levels[0, 0] + (behind + ahead) * self._trend, 0))


class Intermittent:
    """Croston's size over interval, times the chance that the item still sells at all."""

    def __init__(self, n_items: int) -> None:
        self._sales, self._events, self._size, self._quiet = np.zeros((4, n_items))

    def learn(self, demand: Floats, season: Floats) -> None:
        """Take in an event's demand, NaN where unknown, and its seasonal index."""
        sold = demand > 0
        quiet = np.where(self._sales > 0, self._quiet, np.minimum(self._quiet, LEADING_ZEROS))
        self._sales = np.where(sold, SALES_MEMORY * self._sales + 1, self._sales)
        self._events = np.where(sold, SALES_MEMORY * self._events + quiet + season, self._events)
        self._size = np.where(sold, SALES_MEMORY * self._size + demand, self._size)
        self._quiet = np.where(sold, 0, self._quiet + np.minimum(season, 1) * (demand == 0))

    def alive(self) -> Floats:
        """The chance that an item still sells, given its run of zeros; 1 just after a sale."""
        chance = np.minimum(self._sales / (self._events + 1), 0.9)
        run = (1 - chance) ** self._quiet
        return np.asarray(run / ((1 - STOP_CHANCE) * run + STOP_CHANCE))

    def level(self) -> Floats:
        """The demand at an index of 1, if the item still sells."""
        return divide(self._size, self._events + self._quiet)
