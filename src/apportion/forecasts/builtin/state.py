"""What the built-in sources know of every item, brought up to date one event at a time."""

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.builtin.effects import Effects
from apportion.forecasts.builtin.seasonality import Periods
from apportion.forecasts.builtin.seasons import Cycle, Year
from apportion.forecasts.builtin.smoothers import Intermittent, Smoothers
from apportion.forecasts.demand import SLOW, Lesson, PastDemand
from apportion.forecasts.history import DemandHistory

SEASONS = ("cycles", "shared year", "own year")
"""The short cycles alone, with all the items' yearly season, and with each item's own."""

SPIKE = 3.0
"""Demand this many usual errors from the forecast is clipped, unless the last was too."""


class ItemState:
    """Seasons, levels and errors.

    All but ``driven`` is of demand with the drivers' effects taken out.

    Attributes:
        seen: The events learned so far.
        demand: (n_events, n_items) what was learned from each; NaN where it is unknown.
        expected: Likewise, what a plain smoother expected of it.
        surprise: (n_items,) that smoother's latest error, at a seasonal index of 1.
        usual_error: Its mean absolute error.
    """

    def __init__(self, history: DemandHistory) -> None:
        events, n_items = history.events, len(history.regions)
        self.periods = periods = Periods.of(events)
        shape, self.seen = (len(events), n_items), 0
        self.cycles = [Cycle(length, n_items) for length in periods.cycles if length > 1]
        self.year = Year(periods, shape) if 0 < periods.year <= len(events) else None
        self.smoothers = {name: Smoothers(n_items) for name in SEASONS}
        self.past, self.intermittent = PastDemand(n_items), Intermittent(n_items)
        self.demand, self.expected, self._kept = np.empty((3, *shape))
        self.surprise, self.usual_error, self._excess, self._age, self._noise = np.zeros(
            (5, n_items)
        )
        self._errors, self._yearly = np.zeros((4, n_items)), np.zeros((2, n_items))
        terms = history._drivers.terms
        self.effects = Effects(terms, n_items, bool(self.cycles)) if terms else None
        self._seasons: dict[int, dict[str, Floats]] = {}

    def seasons(self, event: int) -> dict[str, Floats]:
        """Each item's index at an event, under each of ``SEASONS``."""
        if event not in self._seasons:
            indices = np.ones((len(SEASONS), len(self._age)))
            for cycle in self.cycles:
                indices *= cycle.index(event)
            if self.year:
                indices[1:] *= self.year.indices(event, self._noise)
            self._seasons[event] = dict(zip(SEASONS, indices, strict=True))
        return self._seasons[event]

    def smoothed(self, season: str, rate: str, horizon: int) -> Floats:
        """One smoother's forecast."""
        return self.smoothers[season].levels[rate] * self.seasons(self.seen - 1 + horizon)[season]

    def driven(self, event: int) -> tuple[Floats, Floats]:
        """What the drivers multiply an event's demand by, and the relative error that they add."""
        if self.effects is None:
            return np.ones(1), np.zeros(len(self._age))
        inputs = self.effects.inputs(event, self._quietest(event))
        return self.effects.factor(inputs), np.sqrt(self.effects.unsure(inputs))

    def _quietest(self, event: int) -> Floats:
        """The demand on the quietest day of the week, over that on this one."""
        if not self.cycles:
            return np.ones(1)
        week = self.cycles[-1]
        return week.indices.min(axis=0) / week.indices[event % week.length]

    def _undriven(self, history: DemandHistory, expected: Floats) -> Floats:
        """The next event's demand with no drivers. Where their effect is unsure, it says little."""
        event, demand = self.seen, np.maximum(history._taught(self.seen), 0)
        if history.in_stock is not None:
            # Sales that were cut short say something only if they beat the forecast all the same.
            demand[~history.in_stock[event] & (demand <= expected * self.driven(event)[0])] = np.nan
        if self.effects is None:
            return demand
        level = (expected + self.smoothed("shared year", "slow", 1)) / 2
        factor, telling = self.effects.learn(event, demand, level, self._quietest(event))
        telling = np.where(self.past.count > 0, telling**2 * np.minimum(2 * factor, 1), 1.0)
        return level + telling * (demand / factor - level)

    def learn(self, history: DemandHistory) -> Lesson:
        """Take in the history's next event."""
        event, seasons = self.seen, self.seasons(self.seen)
        expected, own = (self.smoothed(season, "medium", 1) for season in SEASONS[1:])
        demand, before = self._undriven(history, expected), self.past.count
        lesson = self.past.learn(demand, own)
        self.demand[event], self.expected[event] = lesson.actuals, expected
        self._kept[event] = lesson.kept
        self._age = self._age * lesson.kept + 1
        # What looked like an item's season before its first sale was none.
        seasons = {name: 1 + lesson.kept * (index - 1) for name, index in seasons.items()}
        # Demand that either season foresaw is no spike.
        nearest = np.clip(lesson.actuals, np.minimum(expected, own), np.maximum(expected, own))
        clipped = self._without_spikes(lesson, np.nan_to_num(lesson.actuals - nearest))
        self._track(lesson, expected, own, seasons["shared year"])
        for name, smoothers in self.smoothers.items():
            smoothers.learn(lesson.actuals, clipped, seasons[name], lesson.kept)
        self.intermittent.learn(lesson, before, seasons["cycles"])
        self.seen += 1
        self._learn_seasons(clipped, seasons["cycles"], lesson.kept)
        return lesson

    def _without_spikes(self, lesson: Lesson, errors: Floats) -> Floats:
        """Keep one freak event from moving the level of an item that sells steadily."""
        usual, level = self.usual_error, self.smoothers["cycles"].levels["slow"]
        steady = np.clip(divide(level, usual + 1e-3 * level) - 1.5, 0, 1)
        excess = errors - np.clip(errors, -SPIKE * usual, SPIKE * usual)
        excess *= steady * np.clip(self._errors[0] - 4.5, 0, 1) * lesson.kept
        earlier, self._excess = np.maximum(np.sign(excess) * self._excess, 0), excess
        repeated = divide(earlier, np.maximum(earlier, usual / 2 + 1e-3 * level))
        return lesson.actuals - excess * (1 - repeated)

    def _track(self, lesson: Lesson, shared: Floats, own: Floats, season: Floats) -> None:
        """An item's noise is the least of three: its errors under each season, and year on year."""
        known = ~np.isnan(lesson.actuals) * lesson.kept
        errors, by_own = (np.nan_to_num(lesson.actuals - each) * known for each in (shared, own))
        self.surprise = errors / np.maximum(season, 0.5)
        self._errors *= (1 - SLOW * known) * lesson.kept
        self._errors += [known, np.abs(errors), errors**2, by_own**2]
        self.usual_error, *variances = self._errors[1:] / np.maximum(self._errors[0], 1)
        self._noise = np.minimum(*variances)
        if self.year and (then := round(self.periods.years_before(self.seen, 1))) >= 0:
            change = lesson.actuals - self.demand[then]
            known = ~np.isnan(change)
            self._yearly *= 1 - SLOW * known
            self._yearly += [known, np.nan_to_num(change) ** 2 / 2]
            steady = (self._yearly[1] + self._noise) / (self._yearly[0] + 1)
            self._noise = np.minimum(self._noise, steady)

    def _learn_seasons(self, demand: Floats, cycle_index: Floats, kept: Floats) -> None:
        for k, cycle in enumerate(self.cycles):
            cycle.forget(kept)
            if self.seen >= cycle.length:
                first = self.seen == cycle.length
                # The zeros before an item's first sale are no part of any season.
                weight = np.clip(self._age - cycle.length + 1, first, 1)
                window = self.demand[self.seen - cycle.length : self.seen]
                mean = divide(np.nansum(window, axis=0), (~np.isnan(window)).sum(axis=0))
                for at in range(0 if first else self.seen - 1, self.seen):
                    usual = mean * self.cycles[0].index(at) if k else mean
                    cycle.learn(
                        at, demand if at == self.seen - 1 else self.demand[at], usual, weight
                    )
        if self.year:
            self.year.learn(self.demand[self.seen - 1], cycle_index, kept)
        self._seasons.clear()
        if any(season and season.length == self.seen for season in (*self.cycles, self.year)):
            # A season is first seen whole, so the levels so far still have it in them.
            self.smoothers = {name: Smoothers(len(kept)) for name in SEASONS}
            for at in range(self.seen):
                for name, index in self.seasons(at).items():
                    self.smoothers[name].learn(
                        self.demand[at], self.demand[at], index, self._kept[at]
                    )
                self._seasons.clear()
