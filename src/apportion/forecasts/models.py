"""Other libraries' models as sources."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.core.errors import InputError, missing_extra, warn
from apportion.core.text import choose
from apportion.forecasts.builtin.seasonality import Periods
from apportion.forecasts.drivers import Term
from apportion.forecasts.history import DemandHistory

_FEWEST = 8  # The actuals that a model is first fitted to.
_GROWTH = 1.25  # It is fitted again whenever the history has grown by this factor.
_LAGS, _WINDOWS = 6, (4, 13, 52)
_MOST_ROWS, _LARGEST = 200_000, 20.0
_INTERVALS = (50, 80, 95)


def adapted(model: Any, name: str) -> Any:
    """A source for a scikit-learn regressor, a statsforecast model, a function, or a source."""
    if isinstance(model, type):
        raise InputError(f"the model {name!r} is a class; pass an instance, as in {name}()")
    if hasattr(model, "alias") and hasattr(model, "fit"):
        return _SeriesModel(model, name)
    if hasattr(model, "forecast"):
        return model
    if hasattr(model, "fit") and hasattr(model, "predict"):
        return _Regressor(model)
    if callable(model):
        return _Function(model)
    raise InputError(
        f"the model {name!r} is not a scikit-learn regressor, a statsforecast model, or an object "
        "with a method forecast(history, horizons)"
    )


@dataclass(frozen=True)
class _Function:
    forecast: Callable[[DemandHistory, Sequence[int]], Any]


def _fitted_on(seen: int) -> int:
    """How many events a model is fitted to, once so many have been seen; 0 if too few have."""
    count = _FEWEST
    while (more := int(count * _GROWTH)) <= seen:
        count = more
    return count if seen >= _FEWEST else 0


class _Boosted:
    """LightGBM, with scikit-learn's two methods."""

    name = "lightgbm"

    def fit(self, features: Floats, targets: Floats) -> None:
        import lightgbm

        recipe = {"objective": "tweedie", "tweedie_variance_power": 1.5, "learning_rate": 0.06}
        fixed = {"num_threads": 1, "verbose": -1, "seed": 0, "force_col_wise": True, "max_bin": 63}
        data = lightgbm.Dataset(features, targets + 1e-6)
        self._model = lightgbm.train(recipe | fixed | {"feature_fraction": 0.5}, data, 200)

    def predict(self, features: Floats) -> Any:
        return self._model.predict(features, num_threads=1)


def boosted_model(name: str) -> _Boosted:
    """The model that ``--model`` names."""
    choose(name, [_Boosted.name], "model")
    try:
        import_module("lightgbm")
    except (ImportError, OSError):
        raise missing_extra("LightGBM", "ml") from None
    return _Boosted()


class _Regressor:
    """One regressor for all items at each horizon, on recent demand over the item's own scale."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._fits: dict[int, tuple[int, Any]] = {}
        self._seasons: dict[int, list[int]] = {}

    def forecast(self, history: DemandHistory, horizons: Sequence[int]) -> Floats:
        demand, count = history._demand(), _fitted_on(len(history.events))
        means = np.full((len(horizons), demand.shape[1]), np.nan)
        if count not in self._seasons:
            self._seasons = {count: _season_lengths(history.events[:count])}
        describe = partial(_describe, self._seasons[count], history._drivers.terms)
        for at, horizon in enumerate(horizons):
            if self._fits.get(horizon, (0,))[0] != count:
                self._fits[horizon] = count, self._fit(demand[:count], horizon, describe)
            if count and (fit := self._fits[horizon][1]) is not None:
                features, scale = describe(demand, horizon)
                means[at] = np.ravel(fit.predict(features)) * scale
        return np.where(np.isnan(demand).all(axis=0), np.nan, means)

    def _fit(self, demand: Floats, horizon: int, describe: Callable[..., Any]) -> Any:
        rows, targets = [], []
        for seen in range(1, len(demand) - horizon + 1)[-max(_MOST_ROWS // demand.shape[1], 1) :]:
            features, scale = describe(demand[:seen], horizon)
            target = divide(demand[seen + horizon - 1], scale, np.nan)
            rows.append(features[target == target])
            # A first real sale is any number of times the scale before it.
            targets.append(np.minimum(target[target == target], _LARGEST))
        if sum(map(len, rows)) < _FEWEST:
            return None
        fit = copy.deepcopy(self._model)
        fit.fit(np.vstack(rows), np.concatenate(targets))
        return fit


def _season_lengths(events: Sequence[str]) -> list[int]:
    periods = Periods.of(events)
    year = (
        round(periods.year / periods.cycles[0]) * periods.cycles[0]
        if periods.cycles
        else round(periods.year)
    )
    return [length for length in (*periods.cycles, year) if length > 1]


def _describe(
    seasons: Sequence[int], terms: Sequence[Term], demand: Floats, horizon: int
) -> tuple[Floats, Floats]:
    """(n_items, n_features) inputs for the event ``horizon`` after the last, and their scale."""

    def mean(rows: Floats, otherwise: Floats | float) -> Floats:
        count = (rows == rows).sum(axis=0)
        return np.where(count > 0, divide(np.nansum(rows, axis=0), count), otherwise)

    overall, event = mean(demand[-4 * _WINDOWS[-1] :], 0.0), len(demand) - 1 + horizon
    scale = 0.9 * mean(demand[-_WINDOWS[1] :], overall) + 0.1 * overall
    parts = [demand[::-1][lag : lag + 1] for lag in range(_LAGS)] + [demand[-n:] for n in _WINDOWS]
    phases = []
    for length in seasons:
        same = demand[event % length :: length]
        parts += [same[-1:], same[-4:], demand[: max(len(demand) - length, 0)][-_WINDOWS[1] :]]
        phases += [np.sin(2 * np.pi * event / length), np.cos(2 * np.pi * event / length)]
    features = [np.minimum(divide(mean(rows, scale), scale), _LARGEST) for rows in parts]
    # The median is the level between promotions, and the size tells one item from another.
    recent = demand[-_WINDOWS[1] :]
    features += [divide(np.median(np.where(recent == recent, recent, scale), axis=0), scale)]
    features += [np.log1p(overall)]
    for term in (each for each in terms if each.kind != "detail"):
        usual = mean(term.values[: len(demand)][-_WINDOWS[1] :], 0.0)
        now, last = (np.where(x == x, x, usual) for x in map(term.at, (event, len(demand) - 1)))
        features += [np.broadcast_to(x, len(scale)) for x in (now, now - usual, last - usual)]
    return np.array([*features, *np.multiply.outer(phases, np.ones(len(scale)))]).T, scale


class _SeriesModel:
    """A statsforecast model for each item, brought up to date between fits if it can be."""

    def __init__(self, model: Any, name: str) -> None:
        self._model, self._name, self._warned = model, name, False
        self._fits: dict[int, tuple[int, Any]] = {}
        # Some models give intervals only when they are told how to make them.
        self._levels = [] if getattr(model, "only_conformal_intervals", False) else list(_INTERVALS)

    def forecast(self, history: DemandHistory, horizons: Sequence[int]) -> Mapping[float, Floats]:
        names = {0.5: "mean"} | {
            0.5 + sign * width / 200: f"{side}-{width}"
            for width in self._levels
            for sign, side in ((-1, "lo"), (1, "hi"))
        }
        found = {level: np.full((len(horizons), len(history.regions)), np.nan) for level in names}
        for item, series in enumerate(history._demand().T):
            if len(known := np.flatnonzero(series == series)) < _FEWEST:
                continue
            filled = np.interp(np.arange(known[0], known[-1] + 1), known, series[known])
            ahead = np.array(horizons) + len(series) - 1 - known[-1]
            if answer := self._answer(item, filled, int(ahead.max()), history.regions[item]):
                for level, name in names.items():
                    found[level][:, item] = np.asarray(answer.get(name, answer["mean"]))[ahead - 1]
        return {level: np.where(np.isfinite(x), x, np.nan) for level, x in found.items()}

    def _answer(self, item: int, series: Floats, ahead: int, label: str) -> Any:
        count, asked = _fitted_on(len(series)), {"h": ahead, "level": self._levels or None}
        try:
            with warnings.catch_warnings(action="ignore"):
                if not hasattr(self._model, "forward"):
                    return self._model.forecast(y=series, **asked)
                if self._fits.get(item, (0,))[0] != count:
                    self._fits[item] = count, copy.deepcopy(self._model).fit(series[:count])
                return self._fits[item][1].forward(y=series, **asked)
        except Exception as error:  # It raises plain exceptions for series that it cannot fit.
            if not self._warned:
                warn(
                    f"the model {self._name!r} gives no forecast where it cannot be fitted, as for "
                    f"{label!r} after {len(series)} actuals: {error}"
                )
            self._warned = True
            return None
