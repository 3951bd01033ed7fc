"""Units in which a model's numbers are near 1.

HiGHS's tolerances are absolute, it drops tiny coefficients, and it takes huge bounds as none. So
each column, each row and the objective gets a unit of its own. The columns' units fit the
logarithms of all the model's numbers by least squares (Curtis and Reid, 1972), which makes the
scaled model the same whatever units its author chose. Units are powers of two and lose no digit.
"""

from typing import Any

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.linear.model import Model

# All sizes here are logarithms to base 2.
_NEAR = 7  # Coefficients this near 1 are left alone.
_AMOUNTS = (-4, 14)  # So are typical amounts and costs in this range; small ones do more harm.
_LARGEST_COST = 24
_NOISE = -40  # A limit this far below its row's coefficients may be a rounding error.
_HINT = 0.01  # The weight of a cost, or of a limit that may be far from binding.


def column_units(model: Model) -> Floats:
    """The unit of each variable. That of a whole variable is 1."""
    entries = model.matrix.tocoo()
    (height, width), sizes = entries.shape, np.log2(np.abs(entries.data))
    largest = np.r_[_largest(entries.row, sizes, height), _largest(entries.col, sizes, width)]
    owners, limits, forced = _limits(model, np.r_[largest[:height], np.zeros(width)] + _NOISE)
    if model.integer.any():  # Tiny coefficients may tie tiny amounts to the whole ones.
        usual = sizes.min(initial=0.0) >= -2 * _NEAR
    else:
        usual = _AMOUNTS[0] <= _typical(limits, forced) <= _AMOUNTS[1]
    if usual and (np.abs(largest) <= _NEAR).all():
        return np.ones(width)
    # The limits are one more column, whose unit is 1. The bounds of a variable lie in a row that
    # holds it alone, and the costs are the last row.
    bounded, paid = np.unique(owners[owners >= height]), np.flatnonzero(model.cost)
    parts: list[tuple[Any, ...]] = [
        (entries.row, entries.col, sizes, 1.0),
        (owners, width, limits, np.where(forced, 1.0, _HINT)),
        (bounded, bounded - height, 0.0, 1.0),
        (height + width, paid, np.log2(np.abs(model.cost[paid])), _HINT),
    ]
    rows, columns, logs, weights = map(
        np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    )
    free = np.r_[np.ones(height + width + 1, bool), ~model.integer, False]
    if model.integer.any():  # Whole variables set the size, however large the limits are.
        weights = np.where(columns == width, _HINT**2, weights)
    columns = columns + height + width + 1
    fitted = _fit(rows, columns, logs, weights, free)
    # A number far from the fit, such as a rounding error in place of zero, then counts for less.
    misfit = logs + fitted[rows] + fitted[columns]
    fitted = _fit(rows, columns, logs, weights / (1 + (misfit / _NEAR) ** 4), free)
    units = fitted[height + width + 1 : -1]
    if not model.integer.any():
        units = units + _typical(limits + fitted[owners], forced) - 2
    return np.exp2(units.round())


def row_units(matrix: Any, columns: Floats) -> Floats:
    """The unit of each row of a CSR matrix, given those of its columns."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    sizes = np.log2(np.abs(matrix.data) * columns[matrix.indices])
    largest, least = (sign * _largest(rows, sign * sizes, matrix.shape[0]) for sign in (1, -1))
    # A row that spans many sizes keeps its small coefficients above the solver's tolerances.
    units = np.clip(least + 2 * _NEAR, largest - 2 * _NEAR, largest)
    return np.exp2(np.where(np.abs(largest) <= _NEAR, 0.0, units.round()))


def cost_unit(costs: Floats) -> float:
    """The unit of the objective, given the cost of one unit of each column."""
    sizes = np.log2(np.abs(costs[costs != 0]))
    if not len(sizes):
        return 1.0
    typical = (sizes.max() + np.median(sizes)) / 2
    unit = 0.0 if _AMOUNTS[0] <= typical <= _AMOUNTS[1] else typical - 2
    return float(np.exp2(np.round(max(unit, sizes.max() - _LARGEST_COST))))


def _limits(model: Model, least: Floats) -> tuple[Ints, Floats, Bools]:
    """Each limit above a least size: its row or column, its size, and whether it rules out 0."""
    lower, upper = np.r_[model.row_lower, model.lower], np.r_[model.row_upper, model.upper]
    inward = np.r_[lower, -upper]
    kept = np.flatnonzero(np.isfinite(inward) & (np.abs(inward) > np.tile(np.exp2(least), 2)))
    return kept % len(lower), np.log2(np.abs(inward[kept])), inward[kept] > 0


def _typical(limits: Floats, forced: Bools) -> float:
    """The likely size of a solution. The other limits may be huge, so they have one vote."""
    others = np.sort(limits[~forced])
    votes = np.r_[limits[forced], others[len(others) // 4 :][:1]]
    return float(np.median(votes)) if len(votes) else 0.0


def _largest(groups: Ints, sizes: Floats, count: int) -> Floats:
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, groups, sizes)
    return np.where(np.isinf(largest), 0.0, largest)


def _fit(first: Ints, second: Ints, logs: Floats, weights: Floats, free: Bools) -> Floats:
    """Minimise ``weights @ (logs + v[first] + v[second])**2`` by conjugate gradients."""

    def gather(values: Floats) -> Floats:
        totals = np.zeros(len(free))
        for ends in (first, second):
            totals += np.bincount(ends, weights * values, len(free))
        return totals

    diagonal = gather(np.ones(len(logs)))
    inverse = free / np.where(diagonal > 0, diagonal, 1.0)
    fitted, residual = np.zeros(len(free)), -gather(logs)
    direction = step = inverse * residual
    for _ in range(100):
        if np.abs(step).max() < 1e-3:
            break
        change, progress = gather(direction[first] + direction[second]), residual @ step
        length = progress / (direction @ change)
        fitted, residual = fitted + length * direction, residual - length * change
        step = inverse * residual
        direction = step + (residual @ step) / progress * direction
    return fitted
