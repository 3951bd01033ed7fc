"""The risk-averse plan of a synthetic catalogue, as a whole command, against the first release."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import ratio

ROOT, RELEASE, EVENTS = Path(__file__).parents[1], "36e5b8e", 100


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


def plan(source: Path, folder: Path, items: int, *more: str) -> tuple[float, dict]:
    """The command's processor time, start-up and reading included, and its JSON."""
    words = "plan forecasts.parquet --actuals actuals.parquet --under 5 --over 1 --json"
    words += f" --risk-aversion 1 --budget {items * 16 // 3}"
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(
        [sys.executable, "-m", "apportion", *words.split(), *more],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(source)},
        capture_output=True,
        check=True,
    )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, json.loads(done.stdout)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        for items in (1_500, 15_000):
            write_catalogue(folder, items)
            for units in ([], ["--whole"]):
                ours, found = plan(ROOT / "src", folder, items, *units)
                print(f"{items:,} items {units}: {ours:.3g} s, gap {found.get('gap')}", flush=True)
                if items == 1_500 and not units:
                    theirs, _ = plan(folder / "src", folder, items)
                    ratio(f"  faster than the first release ({theirs:.3g} s)", theirs / ours)


if __name__ == "__main__":
    main()
