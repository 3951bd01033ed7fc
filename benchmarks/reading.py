"""Reading forecasts into a checked panel, against Polars' plain read of the same files."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from apportion.inputs.forecasts.read import read_panel
from benchmarks.harness import DATA, measure, ratio


def compare(name: str, files: Sequence[Path], read: Callable[[Path], pl.DataFrame]) -> None:
    """``files`` are the forecasts and the actuals."""
    ours, _ = measure(f"read_panel, {name}", lambda: read_panel(*files).events)
    peer, _ = measure(f"Polars, {name}", lambda: [read(path).height for path in files])
    ratio(f"read_panel over Polars, {name}", ours / peer)


def write_catalogue(folder: Path, items: int, events: int = 100) -> list[Path]:
    """Synthetic point forecasts by six sources, a column each, and their actuals."""
    rng = np.random.default_rng(0)
    mean = np.tile(rng.lognormal(1, 1.2, items), events)
    names = pl.Series([f"item {k}" for k in range(items)]).gather(np.tile(np.arange(items), events))
    keys = {"event": np.arange(events).repeat(items), "region": names}
    sources = {f"model {k}": mean * rng.uniform(0.8, 1.2, len(mean)) for k in range(6)}
    paths = [folder / "forecasts.parquet", folder / "actuals.parquet"]
    pl.DataFrame(keys | sources).write_parquet(paths[0])
    pl.DataFrame(keys | {"actual": rng.poisson(mean)}).write_parquet(paths[1])
    return paths


def main() -> None:
    warnings.simplefilter("ignore")
    if (flu := DATA / "flu").is_dir():
        compare("flu", [flu / "quantiles.csv.gz", flu / "actuals.csv"], pl.read_csv)
    with tempfile.TemporaryDirectory() as folder:
        compare("30,000 items", write_catalogue(Path(folder), 30_000), pl.read_parquet)


if __name__ == "__main__":
    main()
