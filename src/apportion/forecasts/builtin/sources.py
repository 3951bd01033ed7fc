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
from apportion.forecasts.demand import stakes
from apportion.forecasts.history import DemandHistory, stopped_items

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


class _Learner:
    """The shared state, and a regression for each of the horizons that are learned."""

    def __init__(self, history: DemandHistory, horizons: Sequence[int]) -> None:
        self.state = ItemState(history.events, len(history.regions))
        self._regressions = {horizon: PooledRegression(horizon) for horizon in horizons}
        self._inputs: dict[int, tuple[Floats, Floats]] = {}
        self.begun = np.logical_or.accumulate(~np.isnan(history.actuals))
        self.stopped = stopped_items(history)

    def catch_up(self, history: DemandHistory) -> None:
        state = self.state
        while state.seen < len(history.events):
            lesson = state.learn(history)
            for horizon, regression in self._regressions.items():
                regression.learn(lesson.actuals, lesson.kept_by_all)
                self._inputs[horizon] = _features(state, horizon)
                regression.await_demand(*self._inputs[horizon], state.usual_error)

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
    _learner: _Learner

    def forecast(self, history: DemandHistory, horizons: Sequence[int]) -> Floats:
        """(n_horizons, n_items) the mean demand; NaN for an item that has had no actual."""
        self._learner.catch_up(history)
        state = self._learner.state
        means = np.array([self._rule(state, horizon) for horizon in horizons])
        most = CEILING * state.past.largest * ~self._learner.stopped[state.seen - 1]
        return np.minimum(means, np.where(self._learner.begun[state.seen - 1], most, np.nan))


def built_in_sources(history: DemandHistory, horizons: Sequence[int]) -> list[BuiltInSource]:
    """The sources for a history, with the regression learned at these horizons."""
    learner = _Learner(history, horizons)
    rules = zip(SOURCES, [*_RULES.values(), learner.regression], strict=True)
    return [BuiltInSource(name, rule, learner) for name, rule in rules]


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
    """What daily forecasts missed on this day of earlier years, and how much was a holiday."""
    if state.periods.days is None:
        return []
    days = [at for at in state.periods.same_days(event, MOST_YEARS) if 7 <= at < state.seen]
    sold = state.demand[days]
    expected = np.where(np.isnan(sold), 0, state.expected[days]).sum(axis=0)
    slack = 1e-3 * plain
    ratios = divide(np.nansum(sold, axis=0) + slack, expected + slack, 1.0)
    change, weights = plain * (np.minimum(ratios, CEILING) - 1), stakes(plain)
    scores = np.minimum(divide(np.abs(change) * len(days) ** 0.5, state.usual_error + slack), 8)
    evidence = divide(weights @ scores, weights.sum()) ** 4
    holiday = evidence / (evidence + HOLIDAY**4)
    return [change * (1 - holiday), change * holiday]
