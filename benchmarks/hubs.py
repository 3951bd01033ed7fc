"""Regret on the European hub, over that of plans from its own ensemble."""

import warnings

import apportion
from benchmarks.harness import DATA

RUNS = {
    "horizon 1": {"horizon": 1},
    "horizon 1, learning from revised actuals": {"horizon": 1, "learn_revised": True},
    "horizon 2": {"horizon": 2},
}


def main():
    if not DATA.is_dir():
        print("The European hub is absent, so its regret is not measured.")
        return
    warnings.simplefilter("ignore", apportion.ApportionWarning)
    for name, options in RUNS.items():
        comparison = apportion.backtest(DATA / "europe-hub", under=5, over=1, **options).comparison
        row = comparison.filter(kind="baseline").row(0, named=True)
        interval = f"{row['regret_low']:.2f} to {row['regret_high']:.2f}"
        print(f"{name:<44}{row['regret_ratio']:.2f} ({interval}), {row['events']} events")


if __name__ == "__main__":
    main()
