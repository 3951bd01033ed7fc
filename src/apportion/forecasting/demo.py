"""Synthetic histories: monthly use with seasons, a trend and lumps, and sales with promotions."""

import numpy as np
import polars as pl

from apportion.console.example import Example

_MONTHS, _WEEKS = 48, 50


def forecast() -> Example:
    """Histories that end in December."""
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
        {"sales.csv": pl.DataFrame(rows, ["event", "region", "actual"], orient="row")}
        | _promoted(rng),
        [
            "forecast sales.csv --ahead 3 --out demo-forecast.csv",
            "forecast sales.csv --ahead 12 --quantiles 0.1,0.5,0.9 --report demo-forecast.html",
            "forecast shop.csv --drivers promotions.csv --ahead 2",
        ],
    )


def _promoted(rng: np.random.Generator) -> dict[str, pl.DataFrame]:
    """Weekly sales, which a promotion multiplies by 2.5. Cocoa's first is still to come."""
    sizes = {"coffee": 120, "tea": 80, "cocoa": 40}
    promo = rng.random((_WEEKS + 2, len(sizes))) < [0.2, 0.2, 0]
    promo[-2:] = [[False, False, True], [True, False, False]]
    week, item = np.indices(promo.shape).reshape(2, -1)
    table = pl.DataFrame(
        {
            "event": np.datetime64("2025-01-06") + 7 * week,
            "region": np.array([*sizes])[item],
            "actual": rng.poisson(2.5**promo * [*sizes.values()]).ravel(),
            "promo": promo.ravel().astype(int),
        }
    )
    return {
        "shop.csv": table.drop("promo").head(_WEEKS * len(sizes)),
        "promotions.csv": table.drop("actual").filter(promo=1),
    }
