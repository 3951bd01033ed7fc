"""The built-in sources. Each is a rule that reads a forecast from the state that they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.builtin.regression import PooledRegression
from apportion.forecasts.builtin.seasons import MOST_YEARS, influence
from apportion.forecasts.builtin.smoothers import RATES
from apportion.forecasts.builtin.state import SEASONS, ItemState
from apportion.forecasts.demand import FLOOR, TRACE, stakes
from apportion.forecasts.history import DemandHistory, stopped_items
from apportion.forecasts.round import median

HOLIDAY = 2.5
"""A date on which items missed by this many standard errors on average is half believed."""

CEILING = 3.0
"""No forecast exceeds this many times the item's highest demand."""


def _smoother(season: str, rate: str, state: ItemState, horizon: int) -> Floats:
    return state.smoothed(season, rate, horizon)


def _damped_trend(state: ItemState, horizon: int) -> Floats:
    season = state.seasons(state.seen - 1 + horizon)["cycles"]
    return state.smoothers["cycles"].trended(horizon) * season


def _seasonal_trend(state: ItemState, horizon: int) -> Floats:
    season = state.seasons(state.seen - 1 + horizon)["own year"]
    return state.smoothers["own year"].drifted(horizon) * season


def _intermittent(state: ItemState, horizon: int) -> Floats:
    season = state.seasons(state.seen - 1 + horizon)["cycles"]
    return state.intermittent.level() * state.intermittent.alive() * season


_RULES: dict[str, Callable[[ItemState, int], Floats]] = {
    "fast smoother": partial(_smoother, "cycles", "fast"),
    "slow smoother": partial(_smoother, "cycles", "slow"),
    "damped trend": _damped_trend,
    "intermittent": _intermittent,
    "shared season": partial(_smoother, "shared year", "medium"),
    "own season": partial(_smoother, "own year", "medium"),
    "latest level": partial(_smoother, "own year", "latest"),
    "seasonal trend": _seasonal_trend,
}
REGRESSION = "pooled regression"
SOURCES = (*_RULES, REGRESSION)


class Learner:
    """The sources' shared state, and a regression for each of the horizons that are learned."""

    def __init__(self, history: DemandHistory, horizons: Sequence[int]) -> None:
        self.state = ItemState(history)
        self._regressions = {horizon: PooledRegression(horizon) for horizon in horizons}
        self._inputs: dict[int, tuple[Floats, Floats]] = {}
        self._driven: dict[int, tuple[Floats, Floats]] = {}
        self.begun = np.logical_or.accumulate(~np.isnan(history.actuals))
        self.stopped = stopped_items(history)

    def catch_up(self, history: DemandHistory) -> None:
        """Learn the events that are new in a longer part of the history."""
        state = self.state
        while state.seen < len(history.events):
            lesson, self._driven = state.learn(history), {}
            for horizon, regression in self._regressions.items():
                regression.learn(lesson.actuals, lesson.kept_by_all)
                self._inputs[horizon] = _features(state, horizon)
                regression.await_demand(*self._inputs[horizon], state.usual_error)

    def driven(self, horizon: int) -> tuple[Floats, Floats]:
        """``ItemState.driven`` of the event so far ahead."""
        if horizon not in self._driven:
            self._driven[horizon] = self.state.driven(self.state.seen - 1 + horizon)
        return self._driven[horizon]

    def sources(self) -> list["BuiltInSource"]:
        """The built-in sources, which all read from this."""
        rules = zip(SOURCES, [*_RULES.values(), self.regression], strict=True)
        return [BuiltInSource(name, rule, self) for name, rule in rules]

    def regression(self, state: ItemState, horizon: int) -> Floats:
        """A horizon that is not learned borrows the coefficients of the longest one under it."""
        learned = max(
            (h for h in self._regressions if h <= horizon), default=min(self._regressions)
        )
        plain, features = self._inputs.get(horizon) or _features(state, horizon)
        highest = plain + np.maximum(features[: len(SEASONS) * len(RATES)].max(axis=0), 0)
        return np.clip(self._regressions[learned].predict(plain, features), 0, CEILING * highest)


@dataclass(frozen=True, eq=False)
class BuiltInSource:
    """One built-in source. It must be given ever longer parts of the same history."""

    name: str
    _rule: Callable[[ItemState, int], Floats]
    _learner: Learner

    def forecast(self, history: DemandHistory, horizons: Sequence[int]) -> Floats:
        """(n_horizons, n_items) the mean demand; NaN for an item that has had no actual."""
        self._learner.catch_up(history)
        state = self._learner.state
        means = np.array([self._rule(state, horizon) for horizon in horizons])
        most = CEILING * state.past.largest * ~self._learner.stopped[state.seen - 1]
        means = np.minimum(means, np.where(self._learner.begun[state.seen - 1], most, np.nan))
        return means * np.array([self._learner.driven(horizon)[0] for horizon in horizons])


def _features(state: ItemState, horizon: int) -> tuple[Floats, Floats]:
    """A plain forecast, and (n_features, n_items) changes to it for the regression to weigh."""
    event = state.seen - 1 + horizon
    plain = sum(state.smoothed(season, "medium", horizon) for season in SEASONS[1:]) / np.array(2)
    others = [state.smoothed(season, rate, horizon) for season in SEASONS for rate in RATES]
    others += [rule(state, horizon) for rule in (_damped_trend, _seasonal_trend, _intermittent)]
    others += [plain * state.intermittent.alive(), 2 * plain, *_same_phase(state, event, plain)]
    level = state.smoothers["shared year"].levels["medium"]
    weights = influence(level)
    shared = np.clip(divide(weights @ state.surprise, weights @ level), -1, 1)
    changes = [state.surprise * state.seasons(event)["shared year"], shared * plain]
    features = np.vstack([np.array(others) - plain, changes + _same_day(state, event, plain)])
    noisiness = 2 * divide(state.usual_error, state.usual_error + level) - 0.5
    return plain, np.vstack([features, features * noisiness])


def _same_phase(state: ItemState, event: int, plain: Floats) -> list[Floats]:
    """For each cycle, the last demand at the same point of it, and the median of the last 4."""
    found = []
    for cycle in state.cycles:
        rows = state.demand[event % cycle.length : state.seen : cycle.length][-4:]
        rows = np.where(np.isnan(rows), plain, rows) if len(rows) else plain[None]
        found += [rows[-1], np.median(rows, axis=0)]
    return found


def _same_day(state: ItemState, event: int, plain: Floats) -> list[Floats]:
    """What daily forecasts missed on this date and weekday of earlier years, holiday or not."""
    if state.periods.days is None:
        return []
    dates = state.periods.same_days(event, MOST_YEARS)
    weekdays = [event - 52 * state.cycles[0].length * (k + 1) for k in range(MOST_YEARS)]
    found = []
    for each in (dates, weekdays):
        days = [at for at in each if 7 <= at < state.seen]
        # Without slack, a date that once fell on a shut Sunday would look like a holiday.
        slack = FLOOR * plain
        ratios = divide(state.demand[days] + slack, state.expected[days] + slack, 1.0)
        # The years must agree: one storm makes no holiday.
        agreed = median(
            np.vstack([np.minimum(ratios, CEILING), np.ones((int(len(days) < 2), len(plain)))])
        )
        change, weights = plain * (np.nan_to_num(agreed, nan=1) - 1), stakes(plain)
        scores = np.minimum(
            divide(np.abs(change) * len(days) ** 0.5, state.usual_error + TRACE * plain), 8
        )
        evidence = divide(weights @ scores, weights.sum()) ** 4
        holiday = evidence / (evidence + HOLIDAY**4)
        found += [change * (1 - holiday), change * holiday]
    return found
