"""Plans from each public history: their loss against simpler rivals, and their service levels.

A unit short costs 5 and a unit over costs 1. The rival is the LightGBM model whose plans come with
the data, or else the textbook rule. The 95% intervals resample blocks of events.
"""

import warnings

import numpy as np
import polars as pl

from apportion.core.intervals import ratio_interval
from apportion.forecasts.method import Method
from apportion.forecasts.replay import fuse_events
from apportion.inputs.load import load_panel
from apportion.inputs.settings import Reading
from benchmarks.harness import DATA

# The events that are scored, and the length of the textbook rule's cycle.
SETS = {
    "vn2": (52, 1),
    "bakery": (180, 7),
    "load": (180, 7),
    "juice": (40, 1),
    "transit": (365, 7),
    "restaurant": (365, 7),
    "prescriptions": (36, 1),
    "emergency": (12, 1),
}
LEVELS, FEWEST = [5 / 6, 0.8, 0.95, 0.99], 3


def rival(name, panel, scored, cycle):
    if (path := DATA / name / "lightgbm.csv.gz").exists():
        plans = pl.read_csv(path, schema_overrides={"region": pl.String, "allocation": pl.Float64})
        wide = plans.pivot("region", index="event", values="allocation").sort("event")
        return "LightGBM", wide.select(panel.regions).to_numpy()
    ends = range(len(panel.events) - 1 - scored, len(panel.events) - 1)
    recent = np.array([panel.actuals[end - 13 * cycle : end : cycle] for end in ends])
    return "textbook", np.nanmean(recent, axis=1) + 0.967 * np.nanstd(recent, axis=1, ddof=1)


def measure(name, scored, cycle, **reading):
    panel, _ = load_panel(None, DATA / name / "actuals.csv", Reading(**reading))
    quantiles = np.full((len(panel.events), len(LEVELS), len(panel.regions)), np.nan)
    for fused in fuse_events(panel, Method()):
        quantiles[fused.event][:, fused.regions] = fused.scenarios.quantiles(LEVELS)
    known = ~np.isnan(panel.actuals)
    actuals = np.where(known.cumsum(axis=0) >= FEWEST, panel.actuals, np.nan)[:-1]
    called, theirs = rival(name, panel, scored, cycle)
    misses = actuals[-scored:] - np.array([quantiles[-1 - scored : -1, 0], theirs])
    ours, other = np.nansum(np.maximum(5 * misses, -misses) + 0 * misses.sum(axis=0), axis=2)
    low, high = ratio_interval(ours, other)
    met = np.where(
        np.isnan(actuals)[:, None], np.nan, actuals[:, None] <= quantiles[:-1, 1:] + 1e-9
    )
    shares = (np.nanmean(part, axis=(0, 2)) for part in (met, met[-scored:]))
    served = "; ".join(" ".join(f"{100 * share:.1f}" for share in each) for each in shares)
    print(
        f"{name:<14}{ours.sum() / other.sum():.3f} ({low:.2f} to {high:.2f})",
        f"of {called:<10}{served}",
        flush=True,
    )


def main():
    warnings.simplefilter("ignore")
    print("Then the service achieved for 80, 95 and 99%: over all events; over the scored ones.")
    for name, settings in SETS.items():
        if (DATA / name).is_dir():
            measure(name, *settings)
        else:
            print(f"Skipped {name}: it is not in ../shared/data")


if __name__ == "__main__":
    main()
