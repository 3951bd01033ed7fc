"""Four years of synthetic monthly use: two opposite seasons, a trend, and lumpy demand."""

import numpy as np
import polars as pl

from apportion.console.example import Example

_MONTHS = 48


def forecast() -> Example:
    """A history that ends in December."""
    rng, month = np.random.default_rng(5), np.arange(_MONTHS)
    winter = np.cos(2 * np.pi * month / 12)
    means = {
        "cough syrup": 400 * (1 + 0.6 * winter),
        "sun cream": 150 * (1 - 0.8 * winter),
        "insulin": 200 + 2.0 * month,
        "antivenom": 12.0 * (rng.random(_MONTHS) < 0.3),
    }
    rows = [
        (
            f"{2022 + at // 12}-{at % 12 + 1:02}",
            item,
            int(rng.poisson(mean * rng.gamma(200, 1 / 200))),
        )
        for item, series in means.items()
        for at, mean in enumerate(series)
    ]
    return Example(
        {"sales.csv": pl.DataFrame(rows, ["event", "region", "actual"], orient="row")},
        [
            "forecast sales.csv --ahead 3 --out demo-forecast.csv",
            "forecast sales.csv --ahead 12 --quantiles 0.1,0.5,0.9 --report demo-forecast.html",
        ],
    )
