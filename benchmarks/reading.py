"""Reading forecasts into a checked panel, against polars.read_csv of the same file."""

import gzip
import tempfile
from pathlib import Path

import polars as pl

from apportion.forecasts.read.panel import read_panel
from benchmarks.harness import DATA, measure, ratio


def compare(name: str, forecasts: list[Path], actuals: Path | None, repeats: int) -> None:
    peer, _ = measure(f"polars.read_csv, {name}", lambda: pl.read_csv(forecasts[0]).height, repeats)
    ours, _ = measure(f"read_panel, {name}", lambda: read_panel(forecasts, actuals).events, repeats)
    ratio(f"read_panel over polars.read_csv, {name}", ours / peer)


def write_ten_times(source: Path, target: Path) -> None:
    """The same forecasts, by ten times as many sources."""
    frame = pl.read_csv(source, infer_schema=False)
    with gzip.open(target, "wb", compresslevel=1) as stream:
        for copy in range(10):
            renamed = frame.with_columns(pl.col("source") + str(copy))
            stream.write(renamed.write_csv(include_header=copy == 0).encode())


def main() -> None:
    flu = DATA / "flu"
    if not flu.is_dir():
        print("Skipped: the public data sets are not in ../shared/data")
        return
    quantiles, actuals = flu / "quantiles.csv.gz", flu / "actuals.csv"
    compare("flu, 2.9 million rows", [quantiles, flu / "ensemble.csv.gz"], actuals, 5)
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder) / "large.csv.gz"
        write_ten_times(quantiles, large)
        compare("29 million rows", [large], actuals, 1)


if __name__ == "__main__":
    main()
