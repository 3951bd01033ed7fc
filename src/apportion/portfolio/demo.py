"""Synthetic weekly returns of six funds, and four sources' forecasts of them."""

from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy import special

from apportion.console.example import Example
from apportion.core.arrays import Floats
from apportion.portfolio.model import TOTAL_LOSS

_ASSETS = ("Utilities", "Food", "Health", "Industry", "Energy", "Technology")
_SOURCES = ("broker", "macro", "momentum", "survey")
_WEEKS, _FORECAST_WEEKS = 156, 41
# The bias and the spread of a source's errors, best first, in standard deviations of the returns.
BIAS = np.array([0.0, 0.5, -0.5, 1.0])
NOISE = np.array([0.5, 1.0, 1.5, 2.0])


def synthetic_returns(periods: int, assets: int, seed: int) -> Floats:
    """Weekly returns with one market factor and heavy tails. Later assets are riskier."""
    rng, risk = np.random.default_rng(seed), np.linspace(0.4, 1.6, assets)
    shocks = rng.standard_t(5, (periods, assets + 1))
    returns = 0.002 * risk + 0.012 * risk * shocks[:, :1] + 0.016 * risk**0.5 * shocks[:, 1:]
    return np.maximum(returns, TOTAL_LOSS)


def simulate_sources(returns: Floats, seed: int) -> Floats:
    """(n_periods, n_assets, 4) forecasts: the truth plus a normal error, truncated at −100%.

    The first source is best for every other asset, and the rest take turns in between. For the
    last asset all four are alike.
    """
    best = np.resize([0, 1, 0, 2, 0, 3], returns.shape[1])
    ranks = (np.arange(len(_SOURCES)) - best[:, None]) % len(_SOURCES)
    ranks[-1] = 1
    means, sds = returns[..., None] + BIAS[ranks] * returns.std(), NOISE[ranks] * returns.std()
    floor = special.ndtr((TOTAL_LOSS - means) / sds)
    levels = floor + (1 - floor) * np.random.default_rng(seed).random(means.shape)
    return means + sds * special.ndtri(levels)


def portfolio() -> Example:
    """Three years of returns, and forecasts that run one week past them."""
    returns = synthetic_returns(_WEEKS + 1, len(_ASSETS), seed=0).round(5)
    weeks = [str(date(2022, 1, 7) + timedelta(weeks=week)) for week in range(len(returns))]
    forecasts = simulate_sources(returns[-_FORECAST_WEEKS:], seed=1).round(5)
    past = pl.DataFrame({"date": weeks, **dict(zip(_ASSETS, returns.T, strict=True))})
    rows = [
        (weeks[week - _FORECAST_WEEKS], _ASSETS[asset], _SOURCES[source], value)
        for (week, asset, source), value in np.ndenumerate(forecasts)
    ]
    return Example(
        {
            "returns.csv": past.head(_WEEKS),
            "return-forecasts.csv": pl.DataFrame(
                rows, ["event", "asset", "source", "forecast"], orient="row"
            ),
            "assets.csv": "asset,min_weight,max_weight\nUtilities,,0.25\nTechnology,0.05,\n",
        },
        [
            "portfolio returns.csv --radius 0.001 --risk-aversion 10 --tail 0.2 "
            "--report demo-portfolio.html",
            "portfolio returns.csv --radius auto --window 52 --backtest "
            "--report demo-backtest.html",
            "portfolio returns.csv --forecasts return-forecasts.csv --assets assets.csv",
        ],
    )
