"""What is believed of a district's outbreak before its counts, and how that is renewed."""

import numpy as np

from apportion.core.arrays import Floats
from apportion.sites.district.kernel import (
    DRIFT,
    ESCAPED,
    LOG_R,
    SETTLING,
    STEADY,
    TREND,
    Outbreaks,
)
from apportion.sites.epidemic.series import Series

PARTICLES = 3000

_USUAL_R, _R_SPREAD = 1.3, 0.5
_LEVEL_SPREAD = 0.5
# Growth that settled more slowly foretold real admissions worse than the last value does.
_RANGES = {DRIFT: (0.03, 0.25), SETTLING: (0.04, 0.2)}
_STEP = 0.04  # The daily change in the logs of those two.
_ARRIVALS = 0.003  # The chance in a day that cases arrive from nowhere.


def first_outbreaks(
    series: Series, infectious: Floats, latency: int, people: float, rng: np.random.Generator
) -> Outbreaks:
    """Outbreaks among so many unprotected ``people``, in steady growth towards the first week."""
    ages, growths = np.arange(1, len(infectious) + 1), np.linspace(-0.2, 1, 200)
    # Euler and Lotka's equation gives the reproduction number of each rate of growth.
    needed = infectious.sum() / (np.exp(-np.outer(growths, ages).clip(-50)) @ infectious)
    log_r = rng.normal(np.log(_USUAL_R), _R_SPREAD, PARTICLES)
    growth = np.interp(log_r, np.log(needed), growths)[:, None]
    first = int(series.ends.searchsorted(min(7, series.ends[-1])))
    cases = rng.gamma(series.counts[: first + 1].sum() + 0.5, 1 / series.share, PARTICLES)
    cases *= rng.lognormal(0, _LEVEL_SPREAD, PARTICLES)
    days = np.arange(min(series.ends[first], 100)) - latency
    level = cases / np.exp((growth * days).clip(-50, 50)).sum(axis=1)
    recent = level[:, None] * np.exp(np.minimum(-growth * ages, 3))
    recent *= np.minimum(0.5 * people / recent.sum(axis=1, keepdims=True), 1)
    rates = np.empty((PARTICLES, 6))
    rates[:, ESCAPED] = 1 - recent.sum(axis=1) / people
    rates[:, LOG_R] = log_r - np.log(rates[:, ESCAPED])
    rates[:, TREND] = rates[:, LOG_R] + rng.normal(0, _R_SPREAD / 3, PARTICLES)
    for column, (low, high) in _RANGES.items():
        rates[:, column] = low * (high / low) ** rng.random(PARTICLES)
    rates[:, STEADY] = -np.log(rates[:, ESCAPED])
    return Outbreaks(rates, recent)


def renew(
    outbreaks: Outbreaks, days: int, latency: int, people: float, rng: np.random.Generator
) -> Floats:
    """Vary the drifts, and give a few outbreaks new cases from nowhere; return those cases.

    Without them, no outbreak that had died out could follow a second wave.
    """
    rates, recent = outbreaks
    for column, ends in _RANGES.items():
        varied = rates[:, column] * rng.lognormal(0, _STEP * np.sqrt(days), len(rates))
        rates[:, column] = varied.clip(*ends)
    rows, arrived = np.flatnonzero(rng.random(len(rates)) < _ARRIVALS * days), np.zeros(len(rates))
    left = rates[rows, ESCAPED] * people
    arrived[rows] = np.minimum(np.maximum(left / 1000, 3) ** rng.random(len(rows)), left)
    over = rows[recent[rows].sum(axis=1) < 1]
    rates[over, LOG_R] = rates[over, TREND] = rng.normal(np.log(_USUAL_R), _R_SPREAD, len(over))
    recent[:, latency] += arrived
    rates[:, ESCAPED] = np.maximum(rates[:, ESCAPED] - arrived / people, 0)
    return arrived
