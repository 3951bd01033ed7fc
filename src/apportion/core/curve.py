"""A site's utility at some amounts: what simulators and forecasts hand to the market."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, as_floats, require_finite
from apportion.core.errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class Curve:
    """Samples of a utility, to be joined by straight lines. More utility is better.

    Attributes:
        amounts: (n,) for one resource, or (n, n_resources); distinct, and sorted on arrival.
        utilities: (n,) the utility at each amount.
        standard_errors: (n,) of the utilities; zero where they are exact.
    """

    amounts: Floats
    utilities: Floats
    standard_errors: Floats

    def __init__(
        self, amounts: ArrayLike, utilities: ArrayLike, standard_errors: ArrayLike = 0.0
    ) -> None:
        points = as_floats(amounts, "amounts")
        values = as_floats(utilities, "utilities")
        errors = as_floats(standard_errors, "standard_errors")
        _check(points, values, errors)
        rows = points.reshape(len(points), -1)
        order = np.lexsort(rows.T[::-1])
        rows = rows[order]
        repeated = (rows[1:] == rows[:-1]).all(axis=1)
        if repeated.any():
            amount = ", ".join(f"{part:g}" for part in rows[repeated.argmax()])
            raise InputError(f"the amount {amount} comes twice; give each amount one utility")
        self._hold(
            rows, values[order], errors[order] if errors.ndim else np.full(len(rows), errors)
        )

    def _hold(self, amounts: Floats, utilities: Floats, standard_errors: Floats) -> None:
        for name, array in (
            ("amounts", amounts[:, 0] if amounts.shape[1] == 1 else amounts),
            ("utilities", utilities),
            ("standard_errors", standard_errors),
        ):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def n_resources(self) -> int:
        """How many resources an amount holds."""
        return 1 if self.amounts.ndim == 1 else self.amounts.shape[1]


def unchecked_curve(amounts: Floats, utilities: Floats, standard_errors: Floats) -> Curve:
    """Wrap (n, n_resources) amounts and their utilities, already sorted and valid."""
    curve = object.__new__(Curve)
    curve._hold(amounts, utilities, standard_errors)
    return curve


def _check(amounts: Floats, utilities: Floats, errors: Floats) -> None:
    if amounts.ndim not in (1, 2) or not amounts.size:
        raise InputError(
            f"amounts has shape {amounts.shape}; it must be (n,) or (n, n_resources), not empty"
        )
    if utilities.shape != amounts.shape[:1] or errors.shape not in ((), utilities.shape):
        raise InputError(
            f"there are {len(amounts)} amounts, but utilities has shape {utilities.shape} and "
            f"standard_errors {errors.shape}; give one of each for every amount"
        )
    require_finite(utilities, "utilities")
    for name, array in (("amounts", amounts), ("standard_errors", errors)):
        require_finite(array, name)
        if array.min() < 0:
            raise InputError(f"{name} holds {array.min():g}; it cannot be negative")
