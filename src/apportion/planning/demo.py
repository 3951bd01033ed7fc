"""A synthetic fire season: three sources forecast the crews that six districts will need."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from apportion.console.example import Example

TERMS = "forecasts.csv --actuals actuals.csv --under 5 --over 1"

_DISTRICTS = {"Canyon": 95, "Coast": 30, "Foothills": 70, "Lakes": 20, "Ridge": 110, "Valley": 55}
_WEEKS = 24
# Each source's bias as a ratio, and its true and stated spread as shares of demand. The satellite
# is steady but misses small fires; the drones are unbiased; the lookouts are too sure.
_SOURCES = {
    "drones": (1.0, 0.14, 0.14),
    "lookouts": (1.15, 0.3, 0.1),
    "satellite": (0.75, 0.08, 0.1),
}


def plan() -> Example:
    """The last week has forecasts and no actuals: it is the one to plan."""
    rng = np.random.default_rng(7)
    forecasts, actuals = [], []
    for week in range(_WEEKS):
        event = (date(2026, 3, 2) + timedelta(weeks=week)).isoformat()
        season = 0.45 + 0.65 * np.sin(np.pi * week / (1.8 * _WEEKS))
        for district, size in _DISTRICTS.items():
            need = size * season * rng.lognormal(0, 0.15)
            if week < _WEEKS - 1:
                actuals.append((event, district, round(need * rng.lognormal(0, 0.08))))
            for source, (bias, noise, stated) in _SOURCES.items():
                mean = need * bias * rng.lognormal(0, noise)
                grounded = source == "drones" and rng.random() < 0.1
                if not grounded:
                    forecasts.append(
                        (event, district, source, round(mean, 1), round(stated * mean, 1))
                    )
    regions = {"region": ["Coast", "Lakes"], "under": [8, None], "minimum": [None, 25]}
    stock = {
        "region": list(_DISTRICTS),
        "on_hand": [160, 0, 20, 5, 30, 70],
        "pack": [2, 2, 4, 1, 4, 1],
    }
    return Example(
        {
            "forecasts.csv": pl.DataFrame(
                forecasts, ["event", "region", "source", "forecast", "sd"], orient="row"
            ),
            "actuals.csv": pl.DataFrame(actuals, ["event", "region", "actual"], orient="row"),
            "regions.csv": pl.DataFrame(regions),
            "on-hand.csv": pl.DataFrame(stock),
        },
        [
            f"plan {TERMS} --budget 360 --whole --out demo-plan.csv --report demo-plan.html",
            f"plan {TERMS} --budget 360 --regions regions.csv",
            f"plan {TERMS} --budget 70 --regions on-hand.csv --move-cost 1.5 --unit crews",
            f"backtest {TERMS} --budget 360",
            "trust forecasts.csv --actuals actuals.csv",
        ],
    )


def backtest() -> Example:
    """The plan's files, with backtests of them."""
    commands = [
        f"backtest {TERMS} --budget 360 --out demo-backtest.csv --report demo-backtest.html",
        f"backtest {TERMS} --sweep fusion=auto,quantile,residual,normal",
    ]
    return Example(plan().files, commands)


def trust() -> Example:
    """The plan's files, with reviews of their sources."""
    files = "forecasts.csv --actuals actuals.csv"
    commands = [
        f"trust {files} --report demo-trust.html",
        f"trust {files} --trust min-max --step 0.05",
    ]
    return Example(plan().files, commands)
