"""One grid of quantile levels, on which every form of forecast is held.

The grid is fixed, so that what a source says later cannot change an earlier plan. It is the 23
levels that forecast hubs use. Between and beyond the levels given, a quantile function is taken
to be linear in the normal score, which is exact for a normal distribution.
"""

from statistics import NormalDist

import numpy as np

from apportion.core.arrays import Floats, Ints

LEVELS: Floats = np.array([0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99])
MEDIAN = 11
SCORED: Ints = np.array([2, 4, 7, MEDIAN, 15, 18, 20])
"""Positions of the seven levels, from 5% to 95%, on which stated ranges are scored."""


def normal_scores(levels: Floats) -> Floats:
    """The standard normal quantile at each level, which must lie strictly between 0 and 1."""
    inverse = NormalDist().inv_cdf
    return np.array([inverse(level) for level in levels])


SCORES = normal_scores(LEVELS)


def interpolation(given: Floats, wanted: Floats) -> Floats:
    """The (n_given, n_wanted) matrix that carries quantiles at ``given`` levels to ``wanted``."""
    if len(given) == 1:
        return np.ones((1, len(wanted)))
    return between_scores(normal_scores(given), normal_scores(wanted))


def between_scores(known: Floats, target: Floats) -> Floats:
    """The same, for levels that are given by their normal scores."""
    left = np.clip(known.searchsorted(target) - 1, 0, len(known) - 2)
    along = (target - known[left]) / (known[left + 1] - known[left])
    matrix = np.zeros((len(known), len(target)))
    columns = np.arange(len(target))
    matrix[left, columns] = 1 - along
    matrix[left + 1, columns] = along
    return matrix


def from_point(values: Floats) -> Floats:
    """Quantiles of point forecasts: the same value at every level, on a new last axis."""
    return np.repeat(values[..., None], len(LEVELS), axis=-1)


def from_normal(means: Floats, sds: Floats) -> Floats:
    """Quantiles of mean-and-sd forecasts, on a new last axis."""
    return means[..., None] + sds[..., None] * SCORES


def from_quantiles(levels: Floats, values: Floats) -> Floats:
    """Carry (n_rows, n_levels) quantiles to the grid.

    ``levels`` rise strictly, between 0 and 1. A row has NaN at the levels that it lacks, and at
    least one number.
    """
    given = ~np.isnan(values)
    if given.all():
        on_grid = len(levels) == len(LEVELS) and np.allclose(levels, LEVELS, rtol=0, atol=1e-9)
        return values if on_grid else _carry(levels, values)
    packed = np.ascontiguousarray(np.packbits(given, axis=1))
    _, group = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    order = group.argsort(kind="stable")
    result = np.empty((len(values), len(LEVELS)))
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        pattern = given[rows[0]]
        result[rows] = from_quantiles(levels[pattern], values[rows][:, pattern])
    return result


def _carry(levels: Floats, values: Floats) -> Floats:
    # Offsets from the first value keep a flat forecast exactly flat.
    base = values[:, :1]
    return np.maximum.accumulate(base + (values - base) @ interpolation(levels, LEVELS), axis=1)
