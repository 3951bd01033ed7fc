"""The robust mean-CVaR of a plan's total loss.

At a multiplier λ, each scenario has a total loss outside the tail, and one inside it, where it
counts c = 1 + ρ/α times and so a move costs only λ/c. The criterion is λ·ε^order plus their mean,
with the share α of the scenarios' weight in the tail where that adds most.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.deadline import check_time
from apportion.core.scenarios import Scenarios
from apportion.robust.cvar import MeanCVaR
from apportion.robust.newsvendor.adversary import ALL, Adversary, multiplier_range
from apportion.robust.newsvendor.cdf import EmpiricalCDF, blocks
from apportion.robust.newsvendor.problem import Terms


class JointLoss:
    """Scores plans against joint scenarios.

    Attributes:
        values: (n_regions, n_scenarios).
        low, high: The ends of an interval that holds the best multiplier.
    """

    def __init__(self, scenarios: Scenarios, terms: Terms, criterion: MeanCVaR) -> None:
        self.values, self.weights = np.ascontiguousarray(scenarios.values.T), scenarios.weights
        self.terms, self.criterion = terms, criterion
        low, self.high = (criterion.steepness * end for end in multiplier_range(terms))
        self.low = max(low, 1e-12 * self.high)

    def blocks(self) -> Iterator[slice]:
        """Runs of regions that fit the cache."""
        check_time()
        return blocks(*self.values.shape)

    @cached_property
    def _sorted(self) -> tuple[Floats, Ints]:
        order = self.values.argsort(axis=1)
        return np.take_along_axis(self.values, order, axis=1), order

    def reweighted(self, weights: Floats) -> EmpiricalCDF:
        """The scenarios under other weights. They are sorted only once."""
        values, order = self._sorted
        below = np.zeros((len(values), len(weights) + 1))
        for block in self.blocks():
            weights.take(order[block]).cumsum(axis=1, out=below[block, 1:])
        return EmpiricalCDF(values, below)

    def adversaries(self, multiplier: float) -> list[Adversary]:
        """The worst case outside the tail, and inside it."""
        steepness = self.criterion.steepness
        return [Adversary(self.terms, multiplier / c * (1 + 1e-15)) for c in (1, steepness)]

    def cells(self, amounts: Floats, multiplier: float, block: slice = ALL) -> list[Floats]:
        """(n_regions, n_scenarios) losses net of the price of moving, for each adversary."""
        gap = self.values[block] - amounts[block, None]
        short, spare = self.terms.under[block, None] * gap, -self.terms.over[block, None] * gap
        adversaries = self.adversaries(multiplier)
        if adversaries[1].idle:
            return [np.maximum(short, spare, out=gap)] * 2
        moves = [adversary.moves(self.values[block], block) for adversary in adversaries]
        return [np.maximum(short + each.up_profit, spare + each.down_profit) for each in moves]

    def totals(self, amounts: Floats, multiplier: float) -> Floats:
        """(2, n_scenarios): what each scenario counts for outside the tail, and inside it."""
        totals = np.zeros((2, len(self.weights)))
        for block in self.blocks():
            totals += [cells.sum(axis=0) for cells in self.cells(amounts, multiplier, block)]
        totals[1] *= self.criterion.steepness
        return totals

    def premium(self, multiplier: float) -> float:
        """λ·ε^order."""
        return multiplier * self.terms.radius**self.terms.order if multiplier < np.inf else 0.0

    def value(self, amounts: Floats, multiplier: float) -> float:
        """The criterion at one multiplier. Its least value over them is the worst case."""
        return self.value_of(self.totals(amounts, multiplier), multiplier)

    def value_of(self, totals: Floats, multiplier: float) -> float:
        """The same, from the plan's totals."""
        risk = self.criterion.tail * self.criterion.cvar(totals[1] - totals[0], self.weights)
        return self.premium(multiplier) + float(self.weights @ totals[0]) + risk

    def worst_case(self, amounts: Floats, multiplier: float) -> float:
        """The criterion of a plan, given a good guess at its multiplier."""
        value = self.value(amounts, multiplier)
        if self.low == self.high:
            return value
        from scipy.optimize import minimize_scalar

        found = minimize_scalar(
            lambda log: self.value(amounts, multiplier * np.exp(log)),
            bounds=np.log([self.low / multiplier, self.high / multiplier]),
            options={"xatol": 1e-8},
        )
        return min(value, float(found.fun))
