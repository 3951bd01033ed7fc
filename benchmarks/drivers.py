"""What drivers gain on three public sets, what noise costs, and the time that they take."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.catalogue import measured, written
from benchmarks.fields import SETS, measure
from benchmarks.harness import DATA, ratio


def write_promotions(folder, items=15_000, weeks=104):
    """Synthetic weekly sales, with each item's prices and promotions up to the coming week."""
    rng = np.random.default_rng(0)
    promo = rng.random((weeks + 1, items)) < 0.1
    price = rng.uniform(0.9, 1.1, promo.shape).round(2)
    sales = rng.poisson(rng.lognormal(3, 1, items) * 2.0**promo / price**2)
    event, region = np.indices(promo.shape).reshape(2, -1)
    keys = pl.DataFrame({"event": np.datetime64("2023-01-02") + 7 * event, "region": region})
    keys.with_columns(promo=promo.ravel(), price=price.ravel()).write_parquet(folder / "d.parquet")
    keys.with_columns(actual=sales.ravel()).head(-items).write_parquet(folder / "a.parquet")


def with_noise(drivers):
    rng = np.random.default_rng(0)
    noise = {f"noise {k}": rng.normal(size=drivers.height) for k in range(3)}
    noise |= {f"coin {k}": rng.random(drivers.height) < 0.2 for k in range(2)}
    return drivers.with_columns(**noise)


def main():
    warnings.simplefilter("ignore")
    for name in ("juice", "transit", "restaurant"):
        if not (path := DATA / name / "drivers.csv").exists():
            print(f"Skipped {name}: it is not in ../shared/data")
            continue
        drivers = pl.read_csv(path, infer_schema_length=None)
        for label, reading in {
            "drivers": {"drivers": drivers},
            "and noise": {"drivers": with_noise(drivers)},
            "and LightGBM": {"drivers": drivers, "model": "lightgbm"},
        }.items():
            print(f"{label:<14}", end="")
            measure(name, *SETS[name], **reading)
    with tempfile.TemporaryDirectory() as name:
        folder, words = Path(name), "plan --actuals a.parquet --under 5 --over 1"
        written(write_promotions, folder)
        plain = measured("plan, 15,000 items", words, folder, repeats=1)
        driven = measured("  with two drivers", f"{words} --drivers d.parquet", folder, repeats=1)
        ratio("  time with over without", driven.seconds / plain.seconds, at_most=2)


if __name__ == "__main__":
    main()
