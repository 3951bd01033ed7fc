"""What other planners would have lost at one event.

A rival that covers only some regions plans for those alone, with what the budget and the caps
leave once the other regions have the amounts of the plan under test.
"""

from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, divide
from apportion.forecasts.fusion import SLICE_WEIGHTS, SLICES, from_quantile_functions
from apportion.forecasts.round import Round
from apportion.robust.allocation import optimise
from apportion.robust.newsvendor.adversary import Adversary
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.fill import critical_levels, fill
from apportion.robust.newsvendor.problem import Terms

_BELOW = np.r_[0.0, SLICE_WEIGHTS.cumsum()][None]


@dataclass(frozen=True, eq=False)
class Rivals:
    """One event's terms, the amounts of the plan under test, and the actuals (NaN if unknown)."""

    terms: Terms
    amounts: Floats
    actuals: Floats

    def foresight(self, cells: Bools) -> float:
        """The least loss in these regions, for a planner who knew the actuals."""
        return self._loss(
            EmpiricalCDF(np.nan_to_num(self.actuals)[:, None], np.array([[0.0, 1.0]])), cells
        )

    def sources(self, forecasts: Round) -> Floats:
        """(n_sources,) the loss from taking each source at its word, where it is awake."""
        terms = self.terms
        cells = forecasts.awake & ~np.isnan(self.actuals)[:, None]
        # With nothing binding, each region takes the scenario at its critical level.
        levels = critical_levels(terms, np.zeros(1))[:, 0] - 1e-10
        slices = SLICES[:, _BELOW[0, 1:-1].searchsorted(levels)].T
        free = (forecasts.quantiles @ slices[..., None])[..., 0].T
        free = np.clip(free, terms.lower, terms.upper) * (levels > 0)
        free = np.clip(free, terms.minimum, terms.maximum)
        losses = np.where(cells.T, terms.loss(free, self.actuals), 0.0).sum(axis=1)
        binding = np.where(cells.T, free, self.amounts).sum(axis=1) > terms.budget
        if terms.whole or terms.spend_all or len(terms.rows):
            binding[:] = True
        elif terms.same_costs and binding.any():
            amounts = self._spend_alike(forecasts.quantiles[:, binding], cells[:, binding].T)
            lost = np.where(cells[:, binding].T, terms.loss(amounts, self.actuals), 0.0)
            losses[binding] = lost.sum(axis=1)
            return losses
        for source in np.flatnonzero(binding & cells.any(axis=0)):
            values = from_quantile_functions(forecasts.quantiles[:, source]).values.T
            values = np.minimum(np.maximum(values, terms.lower[:, None]), terms.upper[:, None])
            losses[source] = self._loss(EmpiricalCDF(values, _BELOW), cells[:, source])
        return losses

    def _spend_alike(self, quantiles: Floats, cells: Bools) -> Floats:
        """(n_sources, n_regions) amounts that use up the budget, for all the sources at once.

        With the same costs everywhere, a source stops at one quantile level in all its regions.
        Bisection finds the two scenarios between which its budget runs out.
        """
        terms, by_source = self.terms, np.ascontiguousarray(quantiles.transpose(1, 0, 2))

        def bought(slices: Ints) -> Floats:
            values = (by_source @ SLICES.T[slices, :, None])[..., 0]
            values = np.minimum(np.maximum(values, terms.lower), terms.upper)
            values *= slices[:, None] >= 0
            values = np.minimum(np.maximum(values, terms.minimum), terms.maximum)
            return np.where(cells, values, self.amounts)

        low, high = np.full((2, len(cells)), [[-1], [len(SLICE_WEIGHTS) - 1]])
        while (high - low).max() > 1:
            middle = (low + high) // 2
            over = bought(middle).sum(axis=1) > terms.budget
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        base = bought(low)
        step = bought(high) - base
        share = divide(terms.budget - base.sum(axis=1), step.sum(axis=1))
        return base + np.clip(share, 0, 1)[:, None] * step

    def _loss(self, cdf: EmpiricalCDF, cells: Bools) -> float:
        terms = replace(
            self.terms,
            radius=0.0,
            minimum=np.where(cells, self.terms.minimum, self.amounts),
            maximum=np.where(cells, self.terms.maximum, self.amounts),
        )
        if terms.whole or len(terms.rows):
            amounts = optimise(cdf, terms).amounts
        else:
            amounts, _ = fill(cdf, Adversary(terms, np.inf))
        return float(terms.loss(amounts, self.actuals)[cells].sum())
