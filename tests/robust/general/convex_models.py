"""Convex models of one decision, written in any units, with a brute-force reference.

Each takes NumPy or CVXPY as ``m``, and has x and ξ of about the size ``s``, and losses near 1.
"""

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

from apportion import solve_robust_convex


def quadratic(m, x, u, s):
    return [m.square(x) / s**2 - x * u / s**2]


def wall(m, x, u, s):
    return [x / s + u / x]


def decay(m, x, u, s):
    return [0.5 * x / s + 4 / s**0.5 * m.exp(-x / s) * m.sqrt(u)]


def root(m, x, u, s):
    return [m.square(x) / s**2 - 3 * m.sqrt(x) / s**0.5 + x * m.sqrt(u) / s**1.5]


def logarithm(m, x, u, s):
    return [x * u / s**2 - 2 * (m.log(x) - np.log(s)) + m.log(u + s) - np.log(s)]


def newsvendor(m, x, u, s):
    return [4 * (u - x) / s, (x - u) / s + m.square(x) / s**2 / 10]


def cubic(m, x, u, s):
    return [m.power(x, 3) / s**3 - 2 * x / s + x * u / s**2 - m.square(u - s) / s**2]


MODELS = [quadratic, wall, decay, root, logarithm, newsvendor, cubic]


def worst_case(model, x, scenarios, radius):
    """At a size of 1, by the dual: the least over λ of λε + the mean best of loss − λ·distance."""
    points = np.r_[np.linspace(0, 2, 1200) ** 2, scenarios]
    losses, away = np.max(model(np, x, points, 1.0), axis=0), np.abs(points - scenarios[:, None])
    return _least(lambda price: price * radius + (losses - price * away).max(axis=1).mean(), 0, 60)


def _least(function, low, high):
    options = {"xatol": 1e-8}
    return minimize_scalar(function, bounds=(low, high), method="bounded", options=options).fun


def miss(model, size, worth, seed):
    """How far the objective claimed, or the decision's true one, is from the best."""
    rng = np.random.default_rng([seed, 1])
    scenarios, radius = rng.uniform(0.4, 2, rng.integers(2, 8)), rng.choice([0, 0.02, 0.1, 0.3])
    x, u = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    found = solve_robust_convex(
        [worth * piece for piece in model(cp, x, u, size)],
        size * scenarios[:, None],
        uncertain=u,
        radius=radius * size,
        support=[u <= 4 * size],
        constraints=[x <= size * 10 ** rng.uniform(1, 4)] if rng.random() < 0.5 else [],
    )
    best = _least(lambda amount: worst_case(model, amount, scenarios, radius), 1e-3, 10)
    true = worst_case(model, float(x.value) / size, scenarios, radius)
    return max(abs(found.objective / worth - best), abs(true - best)) / max(abs(best), 0.1)
