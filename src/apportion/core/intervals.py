"""95% intervals: for a mean over independent runs, and for one value an event.

Events' losses come in runs, so their bootstrap draws circular blocks of about √n events (Politis
and Romano, 1992). So few blocks understate the spread, and each interval is stretched as a
Student's t interval would be.
"""

import math
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats, divide


def standard_error(values: Floats) -> float:
    """The standard error of the mean; NaN for fewer than two values."""
    return float(values.std(ddof=1) / math.sqrt(len(values))) if len(values) > 1 else math.nan


@dataclass(frozen=True)
class Interval:
    """A mean with its 95% confidence interval, which is NaN for a single run."""

    mean: float
    low: float
    high: float


def interval(values: Floats) -> Interval:
    """Student's t interval."""
    from scipy.special import stdtrit  # A backtest starts sooner without SciPy.

    mean = float(values.mean())
    margin = float(stdtrit(len(values) - 1, 0.975)) * standard_error(values)
    return Interval(mean, mean - margin, mean + margin)


FEWEST_EVENTS = 8
"""With fewer events than this, no interval is given."""
_DRAWS = 1000


def ratio_interval(top: Floats, bottom: Floats, seed: int = 0) -> tuple[float, float]:
    """An interval for ``top.sum() / bottom.sum()``, stretched on the scale of logarithms."""
    if len(top) < FEWEST_EVENTS or not (top.sum() > 0 and bottom.sum() > 0):
        return np.nan, np.nan
    (tops, bottoms), stretch = _resampled_means(np.array([top, bottom]), seed)
    ratio = top.sum() / bottom.sum()
    low, high = ratio * (_ends(divide(tops, bottoms, np.inf)) / ratio) ** stretch
    return float(low), float(high)


def mean_interval(values: Floats, seed: int = 0) -> tuple[float, float]:
    """An interval for a mean of either sign."""
    if len(values) < FEWEST_EVENTS:
        return np.nan, np.nan
    (means,), stretch = _resampled_means(values[None], seed)
    low, high = values.mean() + stretch * (_ends(means) - values.mean())
    return float(low), float(high)


def _resampled_means(series: Floats, seed: int) -> tuple[Floats, float]:
    """(n_series, n_draws) means, on the same blocks for each series, and the stretch."""
    count = series.shape[1]
    length = math.isqrt(count)
    drawn = round(count / length)
    blocks = (np.arange(count)[:, None] + np.arange(length)) % count
    starts = np.random.default_rng(seed).integers(count, size=(_DRAWS, drawn))
    # Student's 97.5% point over the normal's, by the Cornish-Fisher expansion.
    stretch = (1 + 1.21 / (drawn - 1) + 1.44 / (drawn - 1) ** 2) * math.sqrt(drawn / (drawn - 1))
    return series[:, blocks].mean(axis=2)[:, starts].mean(axis=2), stretch


def _ends(draws: Floats) -> Floats:
    return np.quantile(draws, [0.025, 0.975], method="nearest")
