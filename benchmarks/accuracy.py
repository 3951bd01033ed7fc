"""The default's plans on every public data set, against a hub's ensemble or the textbook rule.

A unit short costs 5 and a unit over costs 1. Each line gives the plans' regret over the rival's
with a 95% interval, the same over equal trust, and how often the 90% range held the actual.
"""

import warnings

import numpy as np
import polars as pl

import apportion
from apportion.core.intervals import ratio_interval
from benchmarks.harness import DATA

WARM_UP = 8


def hub(name, file="quantiles.csv.gz", **options):
    ensemble = pl.read_csv(DATA / name / "ensemble.csv.gz", n_rows=1)["source"][0]
    files = [DATA / name / file, DATA / name / "ensemble.csv.gz"], DATA / name / "actuals.csv"
    return files, {"lag": 2, "baseline": ensemble, **options}


def field(name, **options):
    return (DATA / name / "forecasts.csv.gz", DATA / name / "actuals.csv"), options


def covid_medians():
    ((quantiles, ensemble), actuals), options = hub("covid")
    table = pl.read_csv(quantiles, schema_overrides={"region": pl.String, "value": pl.Float64})
    medians = table.filter(quantile=0.5).select("event", "region", "source", forecast="value")
    return ([medians, ensemble], actuals), options


def jobs():
    return {
        "flu": hub("flu"),
        "flu, budget 16,400": hub("flu", budget=16_400),
        "flu, medians only": hub("flu", "medians.csv"),
        "COVID": hub("covid"),
        "COVID, budget 7,800": hub("covid", budget=7_800),
        "COVID, medians only": covid_medians(),
        "flu 2022": hub("flu2022"),
        "flu 2022, budget 4,300": hub("flu2022", budget=4_300),
        "Europe, one week ahead": ((DATA / "europe-hub",), {"horizon": 1}),
        "VN2 sales": field("vn2"),
        "electricity load": field("load", lag=2),
    }


def regrets(losses):
    ours, theirs = (
        (losses[name] - losses["foresight_loss"]).to_numpy() for name in ("plan_loss", "loss")
    )
    low, high = ratio_interval(np.maximum(ours, 0), np.maximum(theirs, 0))
    return f"{ours.sum() / theirs.sum():.3f} ({low:.2f} to {high:.2f})"


def main():
    if not DATA.is_dir():
        print("The public data are absent, so accuracy is not measured.")
        return
    warnings.simplefilter("ignore", apportion.ApportionWarning)
    print(f"{'':<26}{'ensemble':<24}{'textbook rule':<24}{'equal trust':<24}90% range")
    for name, (files, options) in jobs().items():
        result = apportion.backtest(*files, under=5, over=1, **options)
        start = result.table["event"].unique(maintain_order=True)[WARM_UP]
        losses, cells = result.losses.filter(pl.col("event") >= start), []
        for kind in ("baseline", "textbook", "equal"):
            rival = result.comparison.filter(kind=kind).sort("cells", descending=True)["rival"]
            cells.append(regrets(losses.filter(rival=rival[0])) if len(rival) else "")
        held = result.calibration["realised"][1]
        print(f"{name:<26}{''.join(f'{cell:<24}' for cell in cells)}{held:.0%}", flush=True)


if __name__ == "__main__":
    main()
