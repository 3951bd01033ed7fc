"""Plans from history alone, against the same quantile of statsforecast's AutoETS.

AutoETS is slow, so both are scored on evenly spaced series of each set. It is refitted three times
in the scored events, and brought up to date at each. Times are CPU seconds a series.
"""

import time
import warnings
from datetime import date, timedelta

import numpy as np

import apportion
from apportion.forecasts.from_history import history_panel
from apportion.forecasts.history import DemandHistory
from apportion.forecasts.sources import HistorySources
from apportion.inputs.history import read_history
from benchmarks.harness import DATA, once, ratio

UNDER, OVER, FITS = 5.0, 1.0, 3
# The events scored, the season's length, and every how many series are taken.
SETS = {"vn2": (52, 52, 10), "bakery": (180, 7, 7), "load": (180, 7, 4)}


def auto_ets(series: np.ndarray, scored: int, season: int) -> tuple[np.ndarray, float]:
    """The quantile for each scored event, and the time of the last fit."""
    from statsforecast.models import AutoETS

    level = 100 * (UNDER - OVER) / (UNDER + OVER)
    quantiles = []
    for events in np.array_split(np.arange(len(series) - scored, len(series)), FITS):
        start = time.process_time()
        model = AutoETS(season_length=season).fit(series[: events[0]])
        seconds = time.process_time() - start
        quantiles += [
            model.forward(series[:at], 1, level=[level])[f"hi-{level}"][0] for at in events
        ]
    return np.maximum(quantiles, 0), seconds


def compare(name: str, scored: int, season: int, stride: int) -> None:
    path = DATA / name / "actuals.csv"
    history = read_history(path)
    start = time.process_time()
    apportion.plan(actuals=path, under=UNDER, over=OVER)
    planned = time.process_time()
    plans = apportion.backtest(actuals=path, under=UNDER, over=OVER).table
    replayed = time.process_time()
    plans = plans.filter(plans["event"].is_in(history.events[-scored:]))
    wide = plans.pivot("region", index="event", values="allocation").sort("event")
    ours, actuals = wide.select(history.regions[::stride]).to_numpy(), history.actuals[:, ::stride]
    fitted = [auto_ets(_filled(series), scored, season) for series in actuals.T]
    theirs, fit = np.column_stack([q for q, _ in fitted]), np.mean([s for _, s in fitted])
    misses = actuals[-scored:] - np.array([ours, theirs])
    losses = np.nansum(np.maximum(UNDER * misses, -OVER * misses), axis=1)
    draws = np.random.default_rng(0).integers(len(fitted), size=(2000, len(fitted)))
    low, high = np.quantile(np.divide(*losses[:, draws].sum(axis=2)), [0.025, 0.975])
    label = f"{name}, {len(fitted)} series: our loss over AutoETS's ({low:.2f} to {high:.2f})"
    ratio(label, losses[0].sum() / losses[1].sum(), at_most=1)
    all_series = fit * len(history.regions)
    ratio("  speed of one plan, against one fit", all_series / (planned - start), at_least=20)
    ratio(
        "  of a backtest, against a fit at each scored event",
        scored * all_series / (replayed - planned),
        at_least=20,
    )


def _filled(series: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(~np.isnan(series))
    return np.interp(np.arange(len(series)), known, series[known])


def main() -> None:
    warnings.simplefilter("ignore")
    weeks = tuple(str(date(2024, 1, 1) + timedelta(weeks=k)) for k in range(100))
    rng = np.random.default_rng(0)
    demand = rng.poisson(rng.lognormal(1, 1.5, 30_000), (100, 30_000)).astype(float)
    large = DemandHistory(weeks, tuple(map(str, range(30_000))), demand)
    once(
        "built-in sources, 30,000 synthetic series of 100 weeks",
        lambda: history_panel(HistorySources.of(large, [1], {}), 1, "next").events,
    )
    for name, settings in SETS.items():
        if (DATA / name).is_dir():
            compare(name, *settings)
        else:
            print(f"Skipped {name}: it is not in ../shared/data")


if __name__ == "__main__":
    main()
