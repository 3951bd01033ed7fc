"""Each hub's regret when the default's constants are chosen on the other hubs alone.

The constants are those that matter most where sources state their ranges. Each figure is the
plans' regret over that of the hub's ensemble.
"""

import warnings
from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

import numpy as np
import polars as pl

from apportion.forecasts import round as rounds
from apportion.forecasts.auto import contest
from apportion.forecasts.trust import pooled
from apportion.planning.backtest import run_backtest
from apportion.planning.read import load
from benchmarks.accuracy import WARM_UP, hub
from benchmarks.harness import DATA

GRID = {
    (pooled, "_SHARPNESS"): (3.0, 6.0, 12.0),
    (pooled, "_CAP"): (0.6, 2.0),
    (rounds, "_DISAGREEMENT"): (0.25, 1.0),
    (contest, "_PRIOR"): (-1.0, -2.5),
}


def regret(inputs):
    result = run_backtest(inputs.panel, inputs.planner, {})
    rival = result.comparison.filter(kind="baseline")["rival"][0]
    start = result.table["event"].unique(maintain_order=True)[WARM_UP]
    losses = result.losses.filter(pl.col("event") >= start, rival=rival)
    return losses["plan_loss"].sum() / losses["loss"].sum()


def main():
    if not DATA.is_dir():
        print("The public data are absent, so no hub is left out.")
        return
    warnings.simplefilter("ignore")
    hubs = {name: hub(name) for name in ("flu", "covid", "flu2022")}
    hubs["europe"] = (DATA / "europe-hub", None), {"horizon": 1}
    inputs = [load(*files, {"under": 5, "over": 1, **options}) for files, options in hubs.values()]
    choices, table = list(product(*GRID.values())), []
    for values in choices:
        with ExitStack() as stack:
            for (module, name), value in zip(GRID, values, strict=True):
                stack.enter_context(patch.object(module, name, value))
            table.append([regret(each) for each in inputs])
    for at, name in enumerate(hubs):
        best = np.log(np.delete(table, at, axis=1)).sum(axis=1).argmin()
        own = np.array(table)[:, at]
        print(
            f"{name:<10}{own[best]:.3f} with {choices[best]};",
            f"the grid gives {own.min():.3f} to {own.max():.3f}",
        )


if __name__ == "__main__":
    main()
