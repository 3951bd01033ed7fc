"""Named checks of feasibility, duality and scale, shared by the solvers' tests."""

import numpy as np


def scales(seed):
    """A unit of amount from 1e-4 to 1e12 and one of cost from 1e-4 to 1e6; the corners first."""
    corners = [(-4, -4), (12, 6), (-4, 6), (12, -4)]
    drawn = np.random.default_rng(seed).uniform([-4, -4], [12, 6])
    return tuple(10.0 ** np.array(corners[seed] if seed < len(corners) else drawn))


def assert_within(values, lower=-np.inf, upper=np.inf, *, size=None, tolerance=1e-8):
    """Each value keeps to its bounds, up to a share of ``size``, by default the largest value."""
    slack = tolerance * (np.abs(values).max(initial=0) if size is None else size)
    assert np.all(values >= lower - slack), f"{values} is below {lower}"
    assert np.all(values <= upper + slack), f"{values} is above {upper}"


def assert_rows_hold(matrix, x, lower=-np.inf, upper=np.inf, *, tolerance=1e-8):
    """Each row keeps to its bounds, up to a share of its own terms."""
    matrix = np.atleast_2d(matrix)
    assert_within(matrix @ x, lower, upper, size=np.abs(matrix) @ np.abs(x), tolerance=tolerance)


def assert_whole(values):
    assert np.array_equal(values, np.round(values)), f"{values} are not whole numbers"


def assert_no_duality_gap(primal, dual, *, tolerance=1e-7):
    assert abs(primal - dual) <= tolerance * max(abs(primal), abs(dual)), f"{primal} != {dual}"


def assert_between_relaxation_and_rounding(objective, relaxed, rounded, *, tolerance=1e-7):
    """A least cost in whole units is no better than in fractions, and no worse than a rounding."""
    slack = tolerance * abs(relaxed)
    assert objective >= relaxed - slack, f"{objective} beats its relaxation, {relaxed}"
    assert objective <= rounded + slack, f"{objective} is worse than a rounding, {rounded}"


def assert_same_up_to_scale(scaled, reference, unit, *, tolerance=1e-6):
    reference = np.asarray(reference)
    slack = tolerance * np.abs(reference).max()
    np.testing.assert_allclose(np.asarray(scaled) / unit, reference, rtol=0, atol=slack)
