"""Stretch a tail of the fused forecast while actuals fall beyond it more often than they should.

This is adaptive conformal inference (Gibbs and Candès, 2021), on the scale of the tail. It only
ever widens, and leaves the middle 70% of the distribution alone.
"""

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.forecasts.levels import LEVELS, SCORES

_MISSES = 0.05  # On each side of the 90% range.
_RATE, _PRIOR_CELLS, _MOST = 2.0, 20.0, np.log(3)
_SHARE = np.clip((np.abs(LEVELS - 0.5) - 0.35) / 0.1, 0, 1)


class Tails:
    """The two stretches. ``learn`` and ``pool`` divide the work as those of ``SpreadModel`` do."""

    def __init__(self) -> None:
        self._logs = np.zeros(2)

    def stretch(self, quantiles: Floats, levels: Ints) -> Floats:
        """Wider (n_levels, n_regions) quantiles."""
        middle = quantiles[len(levels) // 2]
        factors = np.exp(self._logs[(SCORES > 0).astype(np.intp)] * _SHARE)[levels, None]
        return quantiles + (factors - 1) * (quantiles - middle)

    @staticmethod
    def learn(low: Floats, high: Floats, actuals: Floats) -> list[Floats]:
        """Count the actuals, and those on each side of the 90% range."""
        rounding = 1e-9 * np.abs(actuals)
        marked = [~np.isnan(actuals + low), actuals < low - rounding, actuals > high + rounding]
        return [np.sum(marked, axis=1, dtype=float)]

    def pool(self, sums: list[Floats]) -> None:
        """Take in what all the regions learned."""
        cells, missed = sums[0][0], sums[0][1:]
        step = _RATE * (missed - _MISSES * cells) / (cells + _PRIOR_CELLS)
        self._logs = np.clip(self._logs + step, 0, _MOST)
