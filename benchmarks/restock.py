"""One round of orders for the VN2 items and for ten copies of them, and a replay of 24 weeks."""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import polars as pl

import apportion
from benchmarks.harness import DATA, ratio

FLAGS = ["--lead-time", "2", "--under", "1", "--over", "0.2", "--whole"]


def stock_of(history: pl.DataFrame) -> pl.DataFrame:
    recent = history.group_by("region").agg(on_hand=pl.col("actual").tail(8).mean().round())
    return recent.with_columns(arriving_1="on_hand", arriving_2="on_hand")


def one_round(history: pl.DataFrame, folder: Path) -> tuple[float, float]:
    """The CPU seconds and the peak MB of the whole command."""
    history.write_csv(folder / "history.csv")
    stock_of(history).write_csv(folder / "stock.csv")
    files = [folder / "history.csv", "--stock", folder / "stock.csv", "--out", folder / "out.csv"]
    command = [sys.executable, "-m", "apportion", "restock", *files, *FLAGS]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    seconds, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    name = f"restock, {history['region'].n_unique():,} items"
    print(f"{name:<64} {seconds:>10.4g} s {memory:>8.0f} MB", flush=True)
    return seconds, memory


def main() -> None:
    if not (DATA / "vn2").is_dir():
        print("Skipped: the public data sets are not in ../shared/data")
        return
    history = pl.read_csv(DATA / "vn2" / "actuals.csv")
    with tempfile.TemporaryDirectory() as folder:
        seconds, memory = one_round(history, Path(folder))
        copies = pl.concat(history.with_columns(pl.col("region") + f"-{k}") for k in range(10))
        larger, _ = one_round(copies, Path(folder))
    ratio("  one round, over 5 s", seconds / 5, at_most=1)
    ratio("  its memory, over 1 GB", memory / 1024, at_most=1)
    ratio("  time at ten times the items", larger / seconds, at_most=12)
    warnings.simplefilter("ignore", apportion.ApportionWarning)
    costs = {"lead_time": 2, "under": 1, "over": 0.2, "whole": True}
    replay = apportion.restock(history, stock_of(history), replay=24, **costs).replay
    for rule, cost, low, high in replay.comparison["rule", "ratio", "ratio_low", "ratio_high"][
        1:
    ].rows():
        ratio(f"cost over the {rule} rule's, 24 weeks ({low:.2f} to {high:.2f})", cost)


if __name__ == "__main__":
    main()
