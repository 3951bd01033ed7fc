"""The last 12 months forecast in one go, against the mean of AutoETS, AutoARIMA and AutoTheta.

The loss is the pinball loss at the nine deciles, on the series that have a year of actuals up to
the cutoff. The 95% intervals resample the series. The rivals take about half an hour.
"""

import warnings
from contextlib import suppress

import numpy as np

from apportion.forecasts.ahead import Evidence, forecast_ahead
from apportion.inputs.history import read_history
from benchmarks.harness import DATA, ratio

AHEAD, LEVELS, WIDTHS = 12, np.arange(1, 10) / 10, (20, 40, 60, 80)
COLUMNS = [*(f"lo-{w}" for w in WIDTHS[::-1]), "mean", *(f"hi-{w}" for w in WIDTHS)]


def rivals(actuals):
    """(n_horizons, n_levels, n_series) the three models' mean; NaN where one cannot be fitted."""
    from statsforecast.models import AutoARIMA, AutoETS, AutoTheta

    found = np.full((3, AHEAD, len(LEVELS), actuals.shape[1]), np.nan)
    for item, series in enumerate(actuals.T):
        known = np.flatnonzero(series == series)
        if len(known) >= 12 and known[-1] == len(series) - 1:
            filled = np.interp(np.arange(known[0], len(series)), known, series[known])
            for at, model in enumerate((AutoETS, AutoARIMA, AutoTheta)):
                with suppress(Exception):
                    answer = model(season_length=12).forecast(y=filled, h=AHEAD, level=list(WIDTHS))
                    found[at, ..., item] = np.array([answer[name] for name in COLUMNS]).T
    return np.maximum(found, 0).mean(axis=0)


def compare(name):
    history = read_history(DATA / name / "actuals.csv")
    seen = len(history.events) - AHEAD
    outlook = next(
        forecast_ahead(Evidence(history._first(seen)), AHEAD, AHEAD, range(seen, seen + 1))
    )
    both = np.array([outlook.forecast.quantiles(LEVELS), rivals(history.actuals[:seen])])
    gaps = history.actuals[seen:, None] - both
    losses = np.maximum(LEVELS[:, None] * gaps, (LEVELS[:, None] - 1) * gaps)
    losses = np.nansum(losses + 0 * losses.sum(axis=0), axis=(1, 2))
    draws = np.random.default_rng(0).integers(losses.shape[1], size=(2000, losses.shape[1]))
    low, high = np.quantile(np.divide(*losses[:, draws].sum(axis=2)), [0.025, 0.975])
    ratio(
        f"{name}: our loss over theirs ({low:.2f} to {high:.2f})",
        np.divide(*losses.sum(axis=1)),
        at_most=1,
    )


def main():
    warnings.simplefilter("ignore")
    for name in ("emergency", "prescriptions"):
        if (DATA / name).is_dir():
            compare(name)
        else:
            print(f"Skipped {name}: it is not in ../shared/data")


if __name__ == "__main__":
    main()
