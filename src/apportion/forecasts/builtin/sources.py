"""The built-in sources: every item's forecasts, brought up to date one event at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.builtin.regression import PooledRegression
from apportion.forecasts.builtin.seasonality import Periods
from apportion.forecasts.builtin.seasons import MOST_YEARS, Cycle, Year, influence
from apportion.forecasts.builtin.smoothers import Intermittent, Smoothers
from apportion.forecasts.history import DemandHistory

SOURCES = (
    "fast smoother",
    "slow smoother",
    "damped trend",
    "intermittent",
    "shared season",
    "own season",
    "pooled regression",
)

ERROR_RATE = 0.06
"""The weight of the latest error in an item's usual error."""

SPIKE = 3.0
"""Demand this many usual errors from the forecast is clipped, unless the last was too."""

HOLIDAY = 2.5
"""A date on which items missed by this many standard errors on average is half believed."""

CEILING = 3.0
"""No forecast exceeds this many times the item's highest demand."""

_FAST, _MEDIUM, _SLOW = range(3)
_NO_YEAR, _SHARED_YEAR, _OWN_YEAR = range(3)


def forecast_history(history: DemandHistory, horizons: Sequence[int]) -> Iterator[Floats]:
    """After each event, yield the (n_horizons, n_sources, n_items) means of later events.

    A horizon of 1 is the next event. An item has NaN until its first actual.
    """
    forecaster = Forecaster(history, horizons)
    for _ in history.events:
        yield forecaster.step()


class Forecaster:
    """Steps through a history, and forecasts from where it stands.

    Args:
        history: The demand to step through.
        horizons: Those at which the regression learns. Any other borrows from the nearest.

    Attributes:
        demand: Up to the latest step, the demand that was learned from; NaN where it is unknown.
    """

    def __init__(self, history: DemandHistory, horizons: Sequence[int]) -> None:
        self.history, self.horizons, self.seen = history, horizons, 0
        shape = n_events, n_items = len(history.events), len(history.regions)
        self.periods = periods = Periods.of(history.events)
        self.cycles = [Cycle(length, n_items) for length in periods.cycles if length > 1]
        self.year = Year(periods, shape) if 0 < periods.year <= n_events else None
        self.smoothers, self.intermittent = Smoothers(3, n_items), Intermittent(n_items)
        self.regressions = {horizon: PooledRegression(horizon) for horizon in horizons}
        self.demand = np.empty(shape)
        self.expected = np.empty(shape) if periods.days is not None else None
        self.peak = np.full(n_items, np.nan)
        self.age = np.zeros(n_items)  # Events from an item's first sale on.
        self.error_sums = np.zeros((3, n_items))
        self.surprise, self.spiked, self.usual_error, self.variance = np.zeros((4, n_items))
        self.next_seasons = np.ones((3, n_items))

    def step(self) -> Floats:
        """Learn from the next event, and forecast at the horizons that are learned."""
        event, seasons = self.seen, self.next_seasons
        expected = self.smoothers.levels[_SHARED_YEAR, _MEDIUM] * seasons[_SHARED_YEAR]
        demand = np.maximum(self.history.actuals[event], 0)
        had_history, self.peak = self.peak > 0, np.fmax(self.peak, demand)
        if self.history.in_stock is not None:
            # Sales that were cut short say something only if they beat the forecast all the same.
            demand[~self.history.in_stock[event] & (demand <= expected)] = np.nan
        self.demand[event] = demand
        if self.expected is not None:
            self.expected[event] = expected
        for regression in self.regressions.values():
            regression.learn(demand)
        errors = np.where(had_history, demand - expected, np.nan)
        clipped = self._without_spikes(demand, errors)
        self._track(errors, seasons[_SHARED_YEAR])
        self.smoothers.learn(clipped, seasons)
        self.intermittent.learn(demand, seasons[_NO_YEAR])
        self.seen += 1
        self.age += self.peak > 0
        self._learn_seasons(clipped, seasons[_NO_YEAR])
        self.next_seasons = self._seasons(self.seen)
        return np.array([self.forecast(horizon, learn=True) for horizon in self.horizons])

    def _seasons(self, event: int) -> Floats:
        """(3, n_items) the index of the cycles alone, with the shared year, and with the own."""
        seasons = np.ones((3, len(self.peak)))
        for cycle in self.cycles:
            seasons *= cycle.index(event)
        if self.year:
            seasons[_SHARED_YEAR:] *= self.year.indices(event, self.variance)
        return seasons

    def _without_spikes(self, demand: Floats, errors: Floats) -> Floats:
        """Keep one freak event from moving the level of an item that sells steadily."""
        steady = 2 * self.usual_error < self.smoothers.levels[_NO_YEAR, _SLOW]
        excess = errors - np.clip(errors, -SPIKE * self.usual_error, SPIKE * self.usual_error)
        excess = np.nan_to_num(excess) * steady * (self.error_sums[0] > 5)
        first, self.spiked = excess * self.spiked <= 0, np.sign(excess)
        return np.asarray(demand - excess * first)

    def _track(self, errors: Floats, season: Floats) -> None:
        known, errors = ~np.isnan(errors), np.nan_to_num(errors)
        self.surprise = errors / np.maximum(season, 0.5)
        self.error_sums *= 1 - ERROR_RATE * known
        self.error_sums += [known, np.abs(errors), errors**2]
        self.usual_error, self.variance = divide(self.error_sums[1:], self.error_sums[0])

    def _learn_seasons(self, demand: Floats, cycle_index: Floats) -> None:
        """The zeros before an item's first sale are no part of any season."""
        for k, cycle in enumerate(self.cycles):
            if self.seen >= cycle.length:
                sold_all_cycle = (self.age >= cycle.length) | (self.seen == cycle.length)
                window = self.demand[self.seen - cycle.length : self.seen]
                mean = divide(np.nansum(window, axis=0), (~np.isnan(window)).sum(axis=0))
                for at in range(0 if self.seen == cycle.length else self.seen - 1, self.seen):
                    usual = mean * self.cycles[0].index(at) if k else mean
                    sold = demand if at == self.seen - 1 else self.demand[at]
                    cycle.learn(at, np.where(sold_all_cycle, sold, np.nan), usual)
        if self.year:
            self.year.learn(np.where(self.age > 0, self.demand[self.seen - 1], np.nan), cycle_index)
        if any(season and season.length == self.seen for season in (*self.cycles, self.year)):
            # A season is first seen whole, so the levels so far still have it in them.
            self.smoothers = Smoothers(3, len(demand))
            for at in range(self.seen):
                self.smoothers.learn(self.demand[at], self._seasons(at))

    def forecast(self, horizon: int, *, learn: bool = False) -> Floats:
        """(n_sources, n_items) the mean demand this many events after the latest step."""
        event, alive = self.seen - 1 + horizon, self.intermittent.alive()
        seasons = self.next_seasons if horizon == 1 else self._seasons(event)
        smoothed = self.smoothers.levels * seasons[:, None]
        trended = self.smoothers.trended(horizon) * seasons[_NO_YEAR]
        intermittent = self.intermittent.level() * alive * seasons[_NO_YEAR]
        plain = smoothed[_SHARED_YEAR:, _MEDIUM].mean(axis=0)
        others = [
            *smoothed.reshape(-1, len(plain)),
            trended,
            intermittent,
            plain * alive,
            2 * plain,
        ]
        others += self._same_phase(event, plain)
        level = self.smoothers.levels[_SHARED_YEAR, _MEDIUM]
        weights = influence(level)
        shared = np.clip(divide(weights @ self.surprise, weights @ level), -1, 1)
        changes = [self.surprise * seasons[_SHARED_YEAR], shared * plain]
        changes += self._same_day(event, plain)
        features = np.vstack([np.array(others) - plain, changes])
        noisiness = 2 * divide(self.usual_error, self.usual_error + level) - 0.5
        features = np.vstack([features, features * noisiness])
        regression = self.regressions[min(self.horizons, key=lambda h: abs(h - horizon))]
        if learn:
            regression.await_demand(plain, features, self.usual_error)
        learned = regression.predict(plain, features)
        forecasts = np.array(
            [
                smoothed[_NO_YEAR, _FAST],
                smoothed[_NO_YEAR, _SLOW],
                trended,
                intermittent,
                smoothed[_SHARED_YEAR, _MEDIUM],
                smoothed[_OWN_YEAR, _MEDIUM],
                np.clip(learned, 0, CEILING * smoothed.max(axis=(0, 1))),
            ]
        )
        return np.asarray(np.minimum(forecasts, CEILING * self.peak))

    def _same_phase(self, event: int, plain: Floats) -> list[Floats]:
        """For each cycle, the last demand at the same point of it, and the median of the last 4."""
        found = []
        for cycle in self.cycles:
            rows = self.demand[event % cycle.length : self.seen : cycle.length][-4:]
            rows = np.where(np.isnan(rows), plain, rows) if len(rows) else plain[None]
            found += [rows[-1], np.median(rows, axis=0)]
        return found

    def _same_day(self, event: int, plain: Floats) -> list[Floats]:
        """What daily forecasts missed on this day of earlier years, and how much was a holiday."""
        if self.expected is None:
            return []
        days = [at for at in self.periods.same_days(event, MOST_YEARS) if 7 <= at < self.seen]
        sold = self.demand[days]
        expected = np.where(np.isnan(sold), 0, self.expected[days]).sum(axis=0)
        change = plain * (np.minimum(divide(np.nansum(sold, axis=0), expected, 1.0), CEILING) - 1)
        scores = np.minimum(divide(np.abs(change) * len(days) ** 0.5, self.usual_error), 8)
        evidence = (scores.sum() / max(np.count_nonzero(plain), 1)) ** 4
        holiday = evidence / (evidence + HOLIDAY**4)
        return [change * (1 - holiday), change * holiday]
