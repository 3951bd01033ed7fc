"""Where a radius pays: the loss with one over the loss with none.

First on synthetic demand, where the forecasts' faults are known; then on the public data.
"""

import sys
import warnings

import numpy as np
import polars as pl

import apportion
from apportion.core.intervals import interval
from benchmarks.harness import DATA

COSTS = {"under": 5, "over": 1}
RADII = {
    "auto": {"radius": "auto"},
    "confidence 0.5": {"confidence": 0.5},
    "confidence 0.9": {"confidence": 0.9},
}
PERIODS = {"events 3-7": (3, 7), "events 16-25": (16, 25), "after a rise": (26, 30)}
# Folder, forecasts, lag, how many of the latest events to use, and budgets.
PUBLIC = [
    ("flu", "quantiles.csv.gz", 2, 999, (None, 16_400)),
    ("covid", "quantiles.csv.gz", 2, 999, (None, 7_800)),
    ("vn2", "forecasts.csv.gz", 1, 999, (None,)),
    ("load", "forecasts.csv.gz", 2, 999, (None,)),
    ("vn2", None, 1, 60, (None,)),
    ("bakery", None, 1, 180, (None,)),
    ("load", None, 1, 180, (None,)),
]


def synthetic(seed, events=30, regions=30):
    """Two unbiased sources that state half their true spread, and miss a late rise of 25%."""
    rng = np.random.default_rng(seed)
    event, region = np.indices((events, regions)).reshape(2, -1)
    level = rng.lognormal(4, 0.7, regions)[region]
    actual = level * rng.lognormal(0, 0.15, level.shape) * np.where(event >= 25, 1.25, 1)
    keys = pl.DataFrame({"event": event + 1, "region": region})
    forecasts = [
        keys.with_columns(
            source=pl.lit(name),
            forecast=level * rng.lognormal(0, 0.08, level.shape),
            sd=0.08 * level,
        )
        for name in "ab"
    ]
    return pl.concat(forecasts), keys.with_columns(actual=actual)


def on_synthetic(seeds=5):
    def losses(seed, **options):
        table = apportion.backtest(*synthetic(seed), **COSTS, **options).table
        event = pl.col("event").cast(int)
        return np.array(
            [table.filter(event.is_between(*p))["loss"].sum() for p in PERIODS.values()]
        )

    print(f"{'fusion':<10}{'radius':<16}" + "".join(f"{name:>16}" for name in PERIODS))
    for fusion in ("auto", "residual", "quantile"):
        plain = np.array([losses(seed, fusion=fusion) for seed in range(seeds)])
        for name, options in RADII.items():
            ratios = np.array([losses(s, fusion=fusion, **options) for s in range(seeds)]) / plain
            cells = (f"{i.mean:.2f} ± {i.high - i.mean:.2f}" for i in map(interval, ratios.T))
            print(f"{fusion:<10}{name:<16}" + "".join(f"{cell:>16}" for cell in cells), flush=True)


def on_public_data():
    print(f"{'data':<10}{'from':<10}{'budget':>8}{'auto':>8}{'confidence 0.5':>16}")
    for name, file, lag, events, budgets in PUBLIC:
        forecasts, actuals = (
            table and latest(DATA / name / table, events) for table in (file, "actuals.csv")
        )
        for budget in budgets:
            plain, auto, confident = (
                apportion.backtest(forecasts, actuals, **COSTS, lag=lag, budget=budget, **options)
                .table["loss"]
                .sum()
                for options in ({}, RADII["auto"], RADII["confidence 0.5"])
            )
            figures = f"{auto / plain:>8.3f}{confident / plain:>16.3f}"
            print(
                f"{name:<10}{'forecasts' if file else 'history':<10}{budget or 'none':>8}{figures}",
                flush=True,
            )


def latest(path, events):
    table = pl.read_csv(path, schema_overrides={"region": pl.String}, infer_schema_length=None)
    return table.filter(pl.col("event").rank("dense", descending=True) <= events)


def main():
    warnings.simplefilter("ignore", apportion.ApportionWarning)
    if "public" not in sys.argv:
        on_synthetic()
    if DATA.is_dir() and "synthetic" not in sys.argv:
        on_public_data()


if __name__ == "__main__":
    main()
