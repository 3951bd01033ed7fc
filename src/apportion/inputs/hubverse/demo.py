"""A tiny synthetic hubverse folder: three models, the hub's ensemble, and revised target data."""

from datetime import date, timedelta
from itertools import product

import numpy as np
import polars as pl

from apportion.console.example import Example
from apportion.core.arrays import Floats
from apportion.forecasts.levels import normal_scores

_TARGET = "wk inc admissions"
_NAMES = {"01": "Coast", "02": "Hills", "03": "Lakes", "04": "Plains", "US": "National"}
_SIZES = np.array([420.0, 260.0, 150.0, 90.0])
_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_HORIZONS = (0, 1)
_ROUNDS = 10
# Each model's bias and noise, as shares of demand.
_MODELS = {"east-trend": (0.0, 0.06), "west-seasonal": (0.15, 0.1), "hub-baseline": (-0.1, 0.2)}


def hub() -> Example:
    """The folder, with commands that plan and backtest from it."""
    rng = np.random.default_rng(0)
    weeks = np.arange(_ROUNDS + max(_HORIZONS))
    wave = 0.4 + np.exp(-(((weeks - 7) / 4) ** 2))
    local = (wave[:, None] * _SIZES * rng.lognormal(0, 0.05, (len(weeks), len(_SIZES)))).round()
    demand = np.column_stack([local, local.sum(axis=1)])
    files = {
        "hub/target-data/time-series.csv": _target_data(demand),
        "hub/auxiliary-data/locations.csv": pl.DataFrame(
            {"location": list(_NAMES), "location_name": list(_NAMES.values())}
        ),
    }
    for week in range(_ROUNDS):
        coming = demand[week + np.array(_HORIZONS)]
        forecasts = {name: _forecast(coming, *errors, rng) for name, errors in _MODELS.items()}
        forecasts["hub-ensemble"] = np.median(list(forecasts.values()), axis=0)
        for name, quantiles in forecasts.items():
            files[f"hub/model-output/{name}/{_day(week)}-{name}.csv"] = _output(week, quantiles)
    common = "hub --horizon 1 --exclude-region US --under 5 --over 1 --budget 900"
    return Example(files, [f"plan {common}", f"backtest {common}"])


def _day(week: int) -> str:
    return str(date(2025, 1, 4) + timedelta(weeks=week))


def _forecast(coming: Floats, bias: float, noise: float, rng: np.random.Generator) -> Floats:
    medians = coming * (1 + bias) * rng.lognormal(0, noise, coming.shape)
    return (medians[..., None] * np.exp(noise * normal_scores(_LEVELS))).round(1)


def _output(week: int, quantiles: Floats) -> pl.DataFrame:
    rows = [
        (_day(week), _TARGET, horizon, _day(week + horizon), region, "quantile", level)
        for horizon, region, level in product(_HORIZONS, _NAMES, _LEVELS.tolist())
    ]
    tasks = ["reference_date", "target", "horizon", "target_end_date", "location"]
    frame = pl.DataFrame(rows, [*tasks, "output_type", "output_type_id"], orient="row")
    return frame.with_columns(value=quantiles.ravel())


def _target_data(demand: Floats) -> pl.DataFrame:
    """Each week is first reported a little low, four days after it ends, and revised a week on."""
    rows = [
        (str(date.fromisoformat(_day(week)) + timedelta(delay)), _TARGET, _day(week), region, value)
        for delay, share in ((4, 0.95), (11, 1.0))
        for week in range(_ROUNDS - 1 - delay // 7)
        for region, value in zip(_NAMES, (demand[week] * share).round().tolist(), strict=True)
    ]
    headers = ["as_of", "target", "target_end_date", "location", "observation"]
    return pl.DataFrame(rows, headers, orient="row")
