"""The concave, non-decreasing least-squares fit (Scaglione and Karakoç, equation 17)."""

import numpy as np

from apportion.core.arrays import Bools, Floats
from apportion.core.curve import Curve, unchecked_curve
from apportion.core.deadline import check_time

_NEIGHBOURS = 40
"""With several resources, each point's plane starts out held above this many others."""

_ACCURACY = 1e-7


def fit_concave(curve: Curve) -> Curve:
    """Move the utilities as little as possible, in squares, to make them concave and rising.

        min Σᵢ (ûᵢ − uᵢ)²   s.t.   ûⱼ ≤ ûᵢ + gᵢ·(yⱼ − yᵢ),   gᵢ ≥ 0

    Args:
        curve: Samples of a utility, in one resource or several.

    Returns:
        The fit, with the same amounts and standard errors.

    Example:
        >>> fit_concave(Curve([0, 1, 2], [0, 0, 6])).utilities.round(6)
        array([-1.,  2.,  5.])
    """
    amounts = curve.amounts.reshape(len(curve.amounts), -1)
    utilities = fitted_utilities(amounts, curve.utilities)
    same = utilities is curve.utilities
    return curve if same else unchecked_curve(amounts, utilities, curve.standard_errors)


def fitted_utilities(amounts: Floats, utilities: Floats) -> Floats:
    """The fit at (n, n_resources) amounts; ``utilities`` itself if that needs no change."""
    check_time()
    centre, spread = utilities.mean(), np.ptp(utilities)
    if spread == 0:
        return utilities
    points, one = amounts - amounts.min(axis=0), amounts.shape[1] == 1
    sizes = points.max(axis=0)
    points = points / np.where(sizes > 0, sizes, 1.0)
    values = (utilities - centre) / spread
    fitted = _fit_line(points[:, 0], values) if one else _fit_planes(points, values)
    kept = np.abs(fitted - values) < (1e-13 if one else _ACCURACY)
    if kept.all():
        return utilities
    fitted = centre + spread * fitted
    fitted[np.abs(fitted) < 1e-13 * spread] = 0.0
    return fitted if one else np.where(kept, utilities, fitted)


def _fit_line(points: Floats, values: Floats) -> Floats:
    """Every such function is a constant plus a non-negative mix of the ramps min(y, knot)."""
    from scipy.optimize import nnls

    ramps = np.minimum.outer(points, points[1:]) / points[1:]
    ramps -= ramps.mean(axis=0)
    return ramps @ nnls(ramps, values, maxiter=30 * len(points))[0]


def _fit_planes(points: Floats, values: Floats) -> Floats:
    """Few of the n² pairs bind: start from near pairs, and add those that are violated."""
    count = len(points)
    steps = points[None, :, :] - points[:, None, :]
    rank = np.linalg.norm(steps, axis=2).argsort(axis=1).argsort(axis=1)
    pairs = (rank > 0) & (rank <= _NEIGHBOURS)
    while True:
        fitted, gradients = _solve_planes(steps, values, pairs)
        excess = fitted - fitted[:, None] - np.einsum("ijr,ir->ij", steps, gradients)
        excess[pairs] = 0.0
        if excess.max() <= _ACCURACY / 10:
            return fitted
        worst = np.sort(excess, axis=1)[:, -min(count, _NEIGHBOURS // 4), None]
        pairs |= (excess > 0) & (excess >= worst)


def _solve_planes(steps: Floats, values: Floats, pairs: Bools) -> tuple[Floats, Floats]:
    """Minimise the residual's norm; its square would lose half the digits near a perfect fit."""
    from scipy import sparse

    from apportion.core.cones import ConeProgram

    count, width = steps.shape[1:]
    # The variables are the norm, the fitted values, then the gradients.
    size = 1 + count + count * width
    base, other = np.nonzero(pairs)
    columns = np.c_[1 + other, 1 + base, 1 + count + width * base[:, None] + np.arange(width)]
    entries = np.c_[np.ones(len(base)), -np.ones(len(base)), -steps[base, other]]
    rows = np.repeat(np.arange(len(base)), 2 + width)
    lower = np.where(np.arange(size) > count, 0.0, -np.inf)
    program = ConeProgram(np.eye(1, size)[0], lower)
    program.add_rows(sparse.coo_array((entries.ravel(), (rows, columns.ravel()))), upper=0.0)
    program.add_cones(sparse.eye_array(1 + count), np.r_[0.0, -values], size=1 + count)
    found = program.solve().x
    return found[1 : 1 + count], found[1 + count :].reshape(count, width)
