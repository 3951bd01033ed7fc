"""Weighted scenarios: what estimation hands to optimisation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, as_floats, require_finite
from apportion.core.errors import InputError

WEIGHT_SUM_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A discrete distribution.

    Attributes:
        values: (n_scenarios, n_regions).
        weights: (n_scenarios,) when each row is one joint outcome, or (n_scenarios, n_regions)
            when each region has its own. They sum to 1 over the scenarios.
    """

    values: Floats
    weights: Floats

    @classmethod
    def checked(cls, values: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """Build from a user's arrays. No weights means equal weights."""
        table = as_floats(values, "scenarios")
        if table.ndim != 2 or not table.size:
            raise InputError(
                f"scenarios has shape {table.shape}; it needs a row for each scenario "
                "and a column for each region, and at least one of both"
            )
        require_finite(table, "scenarios")
        if weights is None:
            return cls(table, np.full(len(table), 1 / len(table)))
        mass = as_floats(weights, "weights")
        if mass.shape not in (table.shape, table.shape[:1]):
            raise InputError(
                f"weights has shape {mass.shape}; it must be {table.shape[:1]} or {table.shape}"
            )
        require_finite(mass, "weights")
        if mass.min() < 0:
            where = np.argwhere(mass < 0)[0].tolist()
            raise InputError(f"weights{where} is {mass[tuple(where)]:g}; it cannot be negative")
        totals = np.atleast_1d(mass.sum(axis=0))
        worst = int(np.abs(totals - 1).argmax())
        if abs(totals[worst] - 1) > WEIGHT_SUM_TOLERANCE:
            whose = f" of region {worst}" if mass.ndim == 2 else ""
            raise InputError(f"the weights{whose} sum to {totals[worst]:.9g}; they must sum to 1")
        return cls(table, mass / totals)

    @property
    def region_weights(self) -> Floats:
        """The weights as a read-only (n_scenarios, n_regions) array."""
        return np.broadcast_to(self.weights.reshape(len(self.values), -1), self.values.shape)

    @cached_property
    def is_sorted(self) -> bool:
        """Whether every region's values rise from one scenario to the next."""
        return all((part[1:] >= part[:-1]).all() for part in (self.values[:, :8], self.values))

    def mean(self) -> Floats:
        """Each region's expected value."""
        return self._expected(self.values)

    def spread(self) -> Floats:
        """Each region's expected distance from its mean."""
        distances = self.values - self.mean()
        return self._expected(np.abs(distances, out=distances))

    def _expected(self, values: Floats) -> Floats:
        result: Floats = np.einsum("ij,ij->j", values, self.region_weights)
        return result

    def quantiles(self, levels: ArrayLike) -> Floats:
        """(n_levels, n_regions): the least value whose cumulative weight reaches each level."""
        wanted = np.maximum(np.atleast_1d(as_floats(levels, "levels")) - 1e-12, 1e-300)
        if self.weights.ndim == 1 and (self.is_sorted or np.ptp(self.weights) == 0):
            rising = self.values if self.is_sorted else np.sort(self.values, axis=0)
            return rising[self.weights.cumsum()[:-1].searchsorted(wanted)]
        order = self.values.argsort(axis=0)
        cumulative = np.take_along_axis(self.region_weights, order, axis=0).cumsum(axis=0)
        ranks = np.stack([(cumulative[:-1] < level).sum(axis=0) for level in wanted])
        return np.take_along_axis(self.values, np.take_along_axis(order, ranks, axis=0), axis=0)
