"""An allocation problem whose inputs have been checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import (
    Floats,
    as_floats,
    number,
    per_region,
    region_label,
    require_finite,
)
from apportion.core.budget import leeway
from apportion.core.errors import InfeasibleError, InputError, SolverError
from apportion.core.scenarios import Scenarios

_FAR = 1e6
_BROKEN = 1e-7  # A plan breaks a limit when it misses by this share of the terms involved.


@dataclass(frozen=True, eq=False)
class Constraint:
    """Require ``at_least <= coefficients @ amounts <= at_most``.

    ``Constraint([1, 1, 0], at_most=50)`` caps the first two regions together. ``plan`` also takes
    the coefficients by name, as in ``Constraint({"North": 1, "South": -2}, at_least=0)``.
    """

    coefficients: ArrayLike | Mapping[str, float]
    at_most: float = np.inf
    at_least: float = -np.inf


@dataclass(frozen=True, eq=False)
class Terms:
    """Everything about an allocation but its scenarios. Arrays have one entry a region.

    An absent bound or budget is infinite. With ``whole``, the limits and the budget are already
    rounded inwards. ``rows``, ``row_lower`` and ``row_upper`` hold the extra constraints.
    """

    under: Floats
    over: Floats
    lower: Floats
    upper: Floats
    minimum: Floats
    maximum: Floats
    scale: Floats
    budget: float
    radius: float
    order: int
    whole: bool
    spend_all: bool
    rows: Floats
    row_lower: Floats
    row_upper: Floats
    names: Sequence[str] | None

    @classmethod
    def checked(
        cls,
        count: int,
        *,
        under: ArrayLike,
        over: ArrayLike,
        budget: float | None = None,
        radius: float = 0.0,
        lower: ArrayLike | None = 0.0,
        upper: ArrayLike | None = None,
        minimum: ArrayLike = 0.0,
        maximum: ArrayLike | None = None,
        order: int = 1,
        scale: ArrayLike | None = None,
        whole: bool = False,
        spend_all: bool = False,
        constraints: Sequence[Constraint] = (),
        names: Sequence[str] | None = None,
    ) -> Self:
        """Check a user's arguments for ``count`` regions; ``allocate`` describes them."""

        def spread(value: ArrayLike | None, name: str, absent: float, **allow: bool) -> Floats:
            return per_region(absent if value is None else value, name, count, names, **allow)

        if order not in (1, 2):
            raise InputError(f"order is {order!r}; a ball is of type 1 or 2")
        if scale is not None and order == 1:
            raise InputError("a scale by region belongs to a type-2 ball; set order to 2")
        unlimited = budget is None or (np.ndim(budget) == 0 and budget == np.inf)
        if spend_all and unlimited:
            raise InputError("there is no budget to spend in full; give one")
        terms = cls(
            spread(under, "the cost of a unit short (under)", np.nan),
            spread(over, "the cost of a unit spare (over)", np.nan),
            spread(lower, "lower", -np.inf, negative=True, infinite=True),
            spread(upper, "upper", np.inf, negative=True, infinite=True),
            spread(minimum, "minimum", 0.0),
            spread(maximum, "maximum", np.inf, infinite=True),
            spread(scale, "scale", 1.0),
            np.inf if unlimited else number(budget, "budget", 0),
            number(radius, "radius", 0),
            order,
            whole,
            spend_all,
            *_stack(constraints, count),
            names,
        )
        terms._require_ordered(terms.lower, terms.upper, "lower", "upper")
        terms._require_ordered(terms.minimum, terms.maximum, "minimum", "maximum")
        if not terms.scale.all():
            where = region_label(int(terms.scale.argmin()), names)
            raise InputError(f"scale for {where} is 0; it must be above 0")
        return terms._rounded_inwards().with_budget(terms.budget)

    def with_budget(self, budget: float) -> Self:
        """The same terms under another budget, which must be feasible."""
        if self.whole:
            if 1e15 < budget < np.inf and self.spend_all:
                raise InputError(f"a budget of {budget:g} is too large to count in whole units")
            if self.spend_all and abs(budget - round(budget)) > 1e-9:
                raise InfeasibleError(f"whole units cannot add up to a budget of {budget:g}")
            budget = float(np.floor(budget + 1e-9))
        least, most = self.minimum.sum(), self.maximum.sum()
        if least > budget + leeway(budget):
            raise InfeasibleError(
                f"the minimums add up to {least:,.10g}, above the budget of {budget:,.10g}; "
                "raise the budget or lower a minimum"
            )
        if self.spend_all and most < budget - leeway(budget):
            raise InfeasibleError(
                f"the maximums add up to {most:,.10g}, "
                f"so the budget of {budget:,.10g} cannot be spent in full"
            )
        return replace(self, budget=budget)

    def without_far_bounds(self, values: Floats) -> Self:
        """Drop the bounds on demand that are too far off to matter, but would swamp a program."""
        far = _FAR * max(np.abs(values).max(), self.radius * self.scale.max())
        lower = np.where(self.lower < -far, -np.inf, self.lower)
        return replace(self, lower=lower, upper=np.where(self.upper > far, np.inf, self.upper))

    def require_scored(self, claimed: float, actual: float, values: Floats) -> None:
        """Refuse a solver's plan whose objective is not what scoring the plan afresh gives.

        ``values`` is (n_regions, n_scenarios).
        """
        sizes = np.abs(values).max(axis=1)
        stakes = np.maximum(self.under, self.over) * np.where(sizes > 0, sizes, sizes.max() or 1.0)
        rounding = 1e-7 * (stakes.max() or 1.0)
        if not abs(claimed - actual) <= 1e-5 * abs(actual) + rounding:
            raise SolverError(
                f"the solver claims a loss of {claimed:.6g} for a plan that loses {actual:.6g}; "
                "look for amounts, bounds or costs of very different sizes"
            )

    def require_met(self, amounts: Floats) -> None:
        """Refuse a solver's plan that breaks the limits, the budget or an extra constraint."""
        total, rows, sizes = amounts.sum(), self.rows @ amounts, np.abs(self.rows)
        slack = 0.5 if self.whole and total < 2**53 else _BROKEN * total
        room = _BROKEN * (sizes @ amounts + 1e-3 * sizes.max(axis=1) * amounts.max())
        for what, met in (
            ("a minimum", amounts >= self.minimum - slack),
            ("a maximum", amounts <= self.maximum + slack),
            ("the budget", total <= self.budget + slack),
            ("the budget", not self.spend_all or total >= self.budget - slack),
            (
                "an extra constraint",
                np.maximum(self.row_lower - rows, rows - self.row_upper) <= room,
            ),
        ):
            if not np.all(met):
                raise SolverError(
                    f"the solver's plan breaks {what}, so it is withheld; "
                    "look for amounts, costs or coefficients of very different sizes"
                )

    def conflict(self) -> InfeasibleError | SolverError:
        """The error for a solver that finds no plan. Only extra constraints can rule all out."""
        if not len(self.rows):
            return SolverError("the solver lost its way; look for inputs of very different sizes")
        return InfeasibleError(
            "no allocation meets the extra constraints together with the budget, "
            "the minimums and the maximums" + (", in whole units" if self.whole else "")
        )

    def _rounded_inwards(self) -> Self:
        if not self.whole:
            return self
        least, most = np.ceil(self.minimum - 1e-9) + 0.0, np.floor(self.maximum + 1e-9)
        if (least > most).any():
            k = int((least > most).argmax())
            raise InfeasibleError(
                f"no whole number lies between the minimum {self.minimum[k]:g} and the "
                f"maximum {self.maximum[k]:g} of {region_label(k, self.names)}"
            )
        return replace(self, minimum=least, maximum=most)

    def _require_ordered(self, low: Floats, high: Floats, low_name: str, high_name: str) -> None:
        if (low > high).any():
            k = int((low > high).argmax())
            raise InputError(
                f"{low_name} for {region_label(k, self.names)} is {low[k]:g}, "
                f"above its {high_name} of {high[k]:g}"
            )

    @cached_property
    def largest_cost(self) -> float:
        """The highest cost of a unit, short or spare, in any region."""
        return float(max(self.under.max(), self.over.max()))

    @cached_property
    def same_costs(self) -> bool:
        """Whether every region has the same costs."""
        return bool((self.under == self.under[0]).all() and (self.over == self.over[0]).all())

    def part(self, regions: Any) -> Self:
        """The terms of some regions alone, with the budget and the rows' bounds unchanged."""
        arrays = ("under", "over", "lower", "upper", "minimum", "maximum", "scale")
        chosen = {name: getattr(self, name)[regions] for name in arrays}
        names = None if self.names is None else np.array(self.names, dtype=object)[regions].tolist()
        return replace(self, **chosen, rows=self.rows[:, regions], names=names)

    def loss(self, amounts: Floats, demand: Floats) -> Floats:
        """Each region's loss when the demand turns out so."""
        gap = demand - amounts
        return np.maximum(self.under * gap, -self.over * gap)


@dataclass(frozen=True, eq=False)
class Problem:
    """Scenarios, and the terms on which to allocate against them."""

    scenarios: Scenarios
    terms: Terms

    def require_support(self, least: Floats, most: Floats) -> None:
        """Refuse scenarios outside the support, given each region's extremes.

        The duality on which every solver rests fails for them.
        """
        terms = self.terms
        for outside, values, side, bounds in (
            (least < terms.lower, least, "below the lower", terms.lower),
            (most > terms.upper, most, "above the upper", terms.upper),
        ):
            if outside.any():
                k = int(outside.argmax())
                raise InputError(
                    f"a scenario for {region_label(k, terms.names)} is {values[k]:g}, {side} "
                    f"bound of demand, {bounds[k]:g}; clip the scenarios or widen the bound"
                )


def _stack(constraints: Sequence[Constraint], count: int) -> tuple[Floats, Floats, Floats]:
    rows, bounds = np.empty((len(constraints), count)), np.empty((2, len(constraints)))
    for i, constraint in enumerate(constraints):
        name = f"constraints[{i}]"
        if not isinstance(constraint, Constraint):
            raise InputError(f"{name} must be an apportion.Constraint")
        if isinstance(constraint.coefficients, Mapping):
            raise InputError(f"{name} names regions, but these have no names; give a list")
        row = as_floats(constraint.coefficients, f"{name}.coefficients")
        if row.shape != (count,):
            raise InputError(f"{name} has shape {row.shape}; it needs {count} coefficients")
        require_finite(row, f"{name}.coefficients")
        rows[i], bounds[:, i] = row, (constraint.at_least, constraint.at_most)
        if not bounds[0, i] <= bounds[1, i]:
            raise InputError(f"{name} has at_least {bounds[0, i]:g} and at_most {bounds[1, i]:g}")
    return rows, bounds[0], bounds[1]
