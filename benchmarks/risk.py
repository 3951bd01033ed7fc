"""The risk-averse plan of a synthetic catalogue, as a whole command, against the first release."""

import json
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import ratio, released_source, run_command

EVENTS = 100


def write_catalogue(folder: Path, items: int) -> None:
    """Slowly drifting Poisson demand, and six point forecasts of falling accuracy."""
    rng = np.random.default_rng(0)
    level = rng.lognormal(1, 1.2, items)
    means = level * np.exp(np.cumsum(rng.normal(0, 0.03, (EVENTS, items)), axis=0))
    event, item = np.indices(means.shape).reshape(2, -1)
    keys = pl.DataFrame({"event": event + 1, "region": item}).with_columns(
        region="i" + pl.col("region").cast(pl.String)
    )
    errors = [rng.lognormal(0, sigma, means.shape) for sigma in np.linspace(0.1, 0.35, 6)]
    sources = {f"m{k}": (means * error).round(3).ravel() for k, error in enumerate(errors)}
    keys.with_columns(**sources).write_parquet(folder / "forecasts.parquet")
    keys.with_columns(actual=rng.poisson(means).ravel()).write_parquet(folder / "actuals.parquet")


def main() -> None:
    words = "plan forecasts.parquet --actuals actuals.parquet --under 5 --over 1 --json"
    with tempfile.TemporaryDirectory() as name, released_source() as release:
        for items in (1_500, 15_000):
            write_catalogue(folder := Path(name), items)
            for units in ("", "--whole"):
                command = f"{words} --risk-aversion 1 --budget {items * 16 // 3} {units}"
                ours = run_command(command, folder)
                print(
                    f"{items:,} items {units}: {ours.processor_seconds:.3g} s, "
                    f"{ours.megabytes:.0f} MB, gap {json.loads(ours.output)['gap']:.1e}",
                    flush=True,
                )
                if items == 1_500 and not units:
                    theirs = run_command(command, folder, release).processor_seconds
                    ratio(
                        f"  faster than the release ({theirs:.3g} s)",
                        theirs / ours.processor_seconds,
                    )


if __name__ == "__main__":
    main()
