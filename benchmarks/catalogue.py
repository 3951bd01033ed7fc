"""Whole commands on a synthetic catalogue: against the first release, and as it grows."""

import multiprocessing
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import SOURCE, ratio, released_source, run_command
from benchmarks.risk import write_catalogue

FILES = "forecasts.parquet --actuals actuals.parquet --under 5 --over 1"


def write_sparse(folder, sources, regions=20_000, events=3):
    """Three sources a region, out of ``sources`` in all."""
    rng = np.random.default_rng(0)
    actuals = rng.uniform(20, 200, regions) * rng.uniform(0.8, 1.2, (events, regions))
    event, region, slot = np.indices((events, regions, 3)).reshape(3, -1)
    values = actuals[event, region] * rng.uniform(0.8, 1.2, len(event))
    forecasts = {"source": (7 * region + slot) % sources, "forecast": values}
    pl.DataFrame({"event": event, "region": region} | forecasts).write_parquet(
        folder / "forecasts.parquet"
    )
    event, region = np.indices(actuals.shape).reshape(2, -1)
    pl.DataFrame({"event": event, "region": region, "actual": actuals.ravel()}).write_parquet(
        folder / "actuals.parquet"
    )


def written(write, *arguments):
    """Write in another process: a child's peak memory starts from its parent's."""
    process = multiprocessing.get_context("spawn").Process(target=write, args=arguments)
    process.start()
    process.join()


def measured(name, words, folder, source=SOURCE, repeats=2):
    cost = min(run_command(words, folder, source) for _ in range(repeats))
    print(f"{name:<64} {cost.seconds:>10.4g} s {cost.megabytes:>8.0f} MB", flush=True)
    return cost


def against_release(name, words, folder, release, repeats=2, **target):
    ours = measured(name, words, folder, repeats=repeats)
    theirs = measured("  the first release", words, folder, release, repeats)
    ratio("  times faster", theirs.seconds / ours.seconds, **target)


def main():
    with tempfile.TemporaryDirectory() as name, released_source() as release:
        folder, costs = Path(name), []
        written(write_catalogue, folder, 1_500)
        against_release("report, 1,500 items", f"plan {FILES} --report p.html", folder, release)
        written(write_catalogue, folder, 15_000)
        against_release("plan, 15,000 items", f"plan {FILES}", folder, release, at_least=3)
        against_release("backtest, 15,000 items", f"backtest {FILES}", folder, release, 1)
        for items in (3_000, 30_000):
            written(write_catalogue, folder, items)
            costs.append(measured(f"plan, {items:,} items", f"plan {FILES}", folder))
        ratio("  gigabytes", costs[1].megabytes / 1024, at_most=2.5)
        ratio("  time at ten times the items", costs[1].seconds / costs[0].seconds, at_most=12)
        ratio("  memory, the same", costs[1].megabytes / costs[0].megabytes, at_most=12)
        for sources in (3, 240):
            written(write_sparse, folder, sources)
            costs.append(measured(f"sparse plan, {sources} sources", f"plan {FILES}", folder))
        ratio("  memory with 240 over 3", costs[3].megabytes / costs[2].megabytes, at_most=2)


if __name__ == "__main__":
    main()
