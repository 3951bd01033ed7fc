"""Seasonal indices: each item's own, shrunk towards that of all items by how noisy it is."""

import math

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.builtin.seasonality import Periods
from apportion.forecasts.demand import typical

SEASON_SPREAD = 0.5
"""The prior standard deviation of a pooled index around 1, and of an item's around the pooled."""

CYCLE_RATE = 0.05
"""The weight of the latest week in a weekday's index."""

YEAR_DECAY = 0.8
"""The weight of a year beside the one after it."""

MOST_YEARS = 5
LEAST_INDEX = 0.02


def influence(size: Floats) -> Floats:
    """Factors by which a large item's figures count for more when pooled, but never for all."""
    most = typical(size)
    return divide(np.array(most), np.maximum(size, most), 1.0)


def pooled_index(sold: Floats, usual: Floats, variance: Floats) -> float:
    """All items' ``sold`` over their ``usual``; ``variance`` is that of each item's ``sold``."""
    weights = influence(np.maximum(usual, sold / 4))
    total = weights @ usual
    if total <= 0:
        return 1.0
    noise = (weights / total) ** 2 @ variance
    return float(1 + (weights @ sold / total - 1) * SEASON_SPREAD**2 / (SEASON_SPREAD**2 + noise))


def own_index(sold: Floats, usual: Floats, variance: Floats, prior: float) -> Floats:
    """Each item's ``sold`` over its ``usual``, shrunk towards the prior."""
    signal = (SEASON_SPREAD * usual) ** 2
    return prior + divide(signal, signal + variance) * (divide(sold, usual) - prior)


class Cycle:
    """A short season, such as the days of the week."""

    def __init__(self, length: int, n_items: int) -> None:
        self.length = length
        self.sold, self.usual, self.count, self.squares = np.zeros((4, length, n_items))
        self.indices = np.ones((length, n_items))
        self.total = self.indices.sum(axis=0)

    def index(self, event: int) -> Floats:
        """Each item's demand at this point of the cycle over its mean."""
        return self.indices[event % self.length] * self.length / self.total

    def forget(self, kept: Floats) -> None:
        """Keep this share of each item's indices."""
        self.indices = 1 + kept * (self.indices - 1)
        self.total = self.indices.sum(axis=0)

    def learn(self, event: int, demand: Floats, usual: Floats, weight: Floats) -> None:
        """Take in an event's demand, NaN where unknown, and the mean of the cycle around it."""
        phase, known = event % self.length, weight * ~np.isnan(demand)
        demand, usual = np.nan_to_num(demand) * known, usual * known
        missed = (demand - usual * self.indices[phase]) ** 2
        sums = self.sold, self.usual, self.count, self.squares
        for held, new in zip(sums, (demand, usual, known, missed), strict=True):
            held[phase] += new - CYCLE_RATE * known * held[phase]
        sold, usual, variance = self.sold[phase], self.usual[phase], self.squares[phase] / 2
        # A day on which an item never sells is evidence in itself, however far from the prior.
        variance -= np.maximum(variance - sold * usual, 0) * np.clip(self.count[phase] - 1.9, 0, 1)
        index = own_index(sold, usual, variance, pooled_index(sold, usual, variance))
        self.indices[phase] = np.maximum(index, LEAST_INDEX / 10)
        self.total = self.indices.sum(axis=0)


class Year:
    """The yearly season: demand at the same date of earlier years, over the year around it."""

    def __init__(self, periods: Periods, shape: tuple[int, int]) -> None:
        self.periods, self.length, self.seen = periods, math.ceil(periods.year), 0
        self.sums = np.zeros((shape[0] + 1, shape[1]))
        self.counts = np.zeros((shape[0] + 1, shape[1]))
        self.reach = round(periods.year / 26)

    def learn(self, demand: Floats, cycle_index: Floats, kept: Floats) -> None:
        """Take in the next event's demand, NaN where unknown, and its index in shorter seasons."""
        begun = np.flatnonzero(kept < 1)  # The zeros before a first sale are no part of a season.
        self.counts[: self.seen + 1, begun] *= kept[begun]
        self.sums[self.seen + 1] = self.sums[self.seen] + np.nan_to_num(demand)
        self.counts[self.seen + 1] = self.counts[self.seen] + cycle_index * ~np.isnan(demand)
        self.seen += 1

    def indices(self, event: int, noise: Floats) -> Floats:
        """(2, n_items) the pooled index and each item's own. ``noise`` is one event's variance."""
        sums = np.zeros((2, 3, len(noise)))
        dates = [self.periods.years_before(event, k + 1) for k in range(MOST_YEARS)]
        dates = [at for at in dates if -1 < at < self.seen] or [float(event)][: event < self.seen]
        if self.seen < self.length or not dates:
            return np.ones((2, len(noise)))
        for age, at in enumerate(dates):
            start = min(max(round(at - self.length / 2), 0), self.seen - self.length)
            sold, count = self._between(start, start + self.length)
            mean, decay = divide(sold, count), YEAR_DECAY**age
            weight = decay * np.clip(count - self.length / 2, 0, 1)
            for held, reach in zip(sums, (self.reach / 8, self.reach), strict=True):
                sold, count = self._between(at - reach, at + reach + 1)
                held[0] += weight * sold
                held[1] += weight * count * mean
                held[2] += weight * decay * count * noise
        pooled, broad = pooled_index(*sums[0]), pooled_index(*sums[1])
        own = (
            own_index(sums[1, 0], sums[1, 1], sums[1, 2], broad) * pooled / max(broad, LEAST_INDEX)
        )
        return np.maximum([np.full(len(own), pooled), own], LEAST_INDEX)

    def _between(self, start: float, stop: float) -> tuple[Floats, Floats]:
        """The demand and the count of events between two positions, which may be fractions."""
        ends = np.clip([start, stop], 0, self.seen)
        below = np.minimum(ends.astype(int), self.seen - 1)
        rows, part = [*below, *(below + 1)], ends - below
        signs = np.array([part[0] - 1, 1 - part[1], -part[0], part[1]])
        return np.maximum(signs @ self.sums[rows], 0), np.maximum(signs @ self.counts[rows], 0)
