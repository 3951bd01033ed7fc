"""What other planners would have given out at one event.

A rival that covers only some regions plans for those alone, with what the budget and the caps
leave once the other regions have the amounts of the plan under test.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, divide
from apportion.core.errors import InfeasibleError
from apportion.forecasts.forecast import SLICE_WEIGHTS, SLICES, Forecast
from apportion.forecasts.round import by_source
from apportion.robust.allocation import optimise
from apportion.robust.newsvendor.adversary import Adversary
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.fill import critical_levels, fill
from apportion.robust.stock.terms import StockTerms

_CLOSE = 1e-3  # How near to its best packs a source must come; foresight must reach them.
_BELOW = np.r_[0.0, SLICE_WEIGHTS.cumsum()][None]
# Each scenario lies this far along the way from one quantile level to the next.
_LEFT = np.minimum((SLICES != 0).argmax(axis=0), len(SLICES) - 2)
_ALONG = SLICES[_LEFT + 1, np.arange(len(_LEFT))]


@dataclass(frozen=True, eq=False)
class Rivals:
    """One event's terms, the amounts of the plan under test, and the actuals (NaN if unknown)."""

    terms: StockTerms
    amounts: Floats
    actuals: Floats

    @property
    def _unspent(self) -> float:
        return self.terms.budget - float(self.terms.price @ self.amounts)

    def foresight(self, cells: Bools) -> Floats:
        """The best amounts in these regions, for a planner who knew the actuals."""
        return self._best(
            EmpiricalCDF(np.nan_to_num(self.actuals)[:, None], np.array([[0.0, 1.0]])), cells
        )

    def alone(self, quantiles: Floats, sources: Ints, count: int) -> Floats:
        """(n_slots, n_regions) the amounts from taking each source at its word, where awake.

        Args:
            quantiles: (n_slots, n_levels, n_regions), NaN where a source is asleep.
            sources: (n_slots, n_regions) the source in each slot.
        """
        terms, total = self.terms, partial(by_source, sources, count)
        cells = ~np.isnan(quantiles[:, 0] + self.actuals)
        # With nothing binding, each region takes the scenario at its critical level.
        levels = critical_levels(terms, np.zeros(1))[:, 0] - 1e-10
        slices = np.where(levels > 0, _BELOW[0, 1:-1].searchsorted(levels), -1)
        amounts = self._bought(quantiles, cells, np.broadcast_to(slices, cells.shape))
        binding = total(terms.price * (amounts - self.amounts)) > self._unspent
        shared = len(terms.rows) or terms.movable.any() or (terms.supplies < np.inf).any()
        if terms.whole or terms.spend_all or shared:
            binding[:] = True
        elif terms.same_costs and not np.ptp(terms.price) and binding.any():
            spent = self._spend_alike(quantiles, cells, sources, count)
            amounts = np.where(binding[sources], spent, amounts)
            binding[:] = False
        for source in np.flatnonzero(binding & (total(cells) > 0)):
            slots, regions = np.nonzero(cells & (sources == source))
            own, covered = np.zeros(quantiles.shape[1:]), np.zeros(len(levels), dtype=bool)
            own[:, regions], covered[regions] = quantiles[slots, :, regions].T, True
            values = Forecast.of(own).scenarios().values.T
            values = np.minimum(np.maximum(values, terms.lower[:, None]), terms.upper[:, None])
            amounts[slots, regions] = self._best(EmpiricalCDF(values, _BELOW), covered, _CLOSE)[
                regions
            ]
        return amounts

    def _bought(self, quantiles: Floats, cells: Bools, slices: Ints) -> Floats:
        """(n_slots, n_regions) amounts that reach these scenarios, or none for -1."""
        terms = self.terms
        regions = len(self.amounts)
        starts = np.arange(len(cells))[:, None] * quantiles[0].size + np.arange(regions)
        left = starts + _LEFT[slices] * regions
        low, high = quantiles.take(left), quantiles.take(left + regions)
        values = np.minimum(
            np.maximum(low + _ALONG[slices] * (high - low), terms.lower), terms.upper
        )
        values = (values - terms.on_hand) * (slices >= 0)
        values = np.minimum(np.maximum(values, terms.minimum), terms.maximum)
        return np.where(cells, values, self.amounts)

    def _spend_alike(self, quantiles: Floats, cells: Bools, sources: Ints, count: int) -> Floats:
        """(n_slots, n_regions) amounts that use up the budget, for all the sources at once.

        With the same costs everywhere, a source stops at one quantile level in all its regions.
        Bisection finds the two scenarios between which its budget runs out.
        """
        total, room = partial(by_source, sources, count), self._unspent / self.terms.price[0]
        low, high = np.full((2, count), [[-1], [len(SLICE_WEIGHTS) - 1]])
        while (high - low).max() > 1:
            middle = (low + high) // 2
            over = total(self._bought(quantiles, cells, middle[sources]) - self.amounts) > room
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        base = self._bought(quantiles, cells, low[sources])
        step = self._bought(quantiles, cells, high[sources]) - base
        share = divide(room - total(base - self.amounts), total(step))
        return base + np.clip(share, 0, 1)[sources] * step

    def _best(self, cdf: EmpiricalCDF, cells: Bools, tolerance: float = 0.0) -> Floats:
        terms = replace(
            self.terms,
            radius=0.0,
            order=1,
            minimum=np.where(cells, self.terms.minimum, self.amounts),
            maximum=np.where(cells, self.terms.maximum, self.amounts),
        )
        if not terms.one_pool:
            from apportion.robust.stock.expected import minimise_expected_loss

            try:
                amounts = minimise_expected_loss(cdf, terms, tolerance).amounts
            except InfeasibleError:
                # The plan keeps the limits up to rounding, so it has left the rival no choice.
                amounts = self.amounts
        else:
            net = (
                replace(cdf, values=cdf.values - terms.on_hand[:, None])
                if terms.on_hand.any()
                else cdf
            )
            if terms.whole or len(terms.rows):
                amounts = optimise(net, terms.net_of_stock()).amounts
            else:
                amounts, _ = fill(net, Adversary(terms, np.inf))
        return amounts
