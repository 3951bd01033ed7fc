import importlib.util

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar

from apportion.core.errors import (
    InfeasibleError,
    InputError,
    MissingExtraError,
    TimeLimitError,
    UnboundedError,
)
from apportion.robust.general.convex import solve_robust_convex
from apportion.robust.general.polytope import Polytope
from apportion.robust.general.solve import solve_robust


@pytest.mark.parametrize("seed", [0, 2, 4])
@pytest.mark.parametrize("bounded", [False, True])
def test_affine_pieces_give_the_piecewise_affine_result(seed, norm, bounded, random_model):
    model, x, xi = random_model(seed), cp.Variable(2), cp.Variable(3)
    pieces = [xi @ (p.cross @ x + p.uncertain) + p.decision @ x + p.constant for p in model.loss]
    data, ball = (model.values, model.weights[:, 0]), {"radius": model.radius, "norm": norm}
    support = [cp.abs(xi) <= 1.5] if bounded else []
    found = solve_robust_convex(
        pieces, *data, uncertain=xi, support=support, constraints=[cp.abs(x) <= 1], **ball
    )
    box = Polytope(lower=-1.5, upper=1.5) if bounded else None
    allowed = Polytope(lower=-1, upper=1)
    expected = solve_robust(model.loss, *data, support=box, constraints=allowed, **ball)
    assert found.objective == pytest.approx(expected.objective, abs=1e-6)
    losses = []
    for xi.value in found.values:
        losses.append(max(piece.value for piece in pieces))
    moved = np.linalg.norm(found.values - model.values[found.origins], norm, axis=1)
    assert found.weights @ losses == pytest.approx(found.objective, abs=2e-4)
    assert found.weights @ moved <= model.radius * (1 + 1e-9)
    assert np.bincount(found.origins, found.weights, 6) == pytest.approx(data[1])


def on_a_grid(loss, values, radius):
    """The worst case by the transport LP from the scenarios to a fine grid on [0.5, 4]."""
    grid = np.linspace(0.5, 4, 351)
    rows = np.kron(np.eye(len(values)), np.ones(len(grid)))
    cost = np.abs(grid - np.array(values)[:, None]).reshape(1, -1)
    gains = np.tile(loss(grid), len(values))
    return -linprog(-gains, cost, [radius], rows, np.full(len(values), 1 / len(values))).fun


@pytest.mark.parametrize(
    ("symbolic", "numeric"),
    [
        (cp.sqrt, np.sqrt),
        (cp.log, np.log),
        (lambda v: 3 - cp.square(v - 2.5), lambda v: 3 - (v - 2.5) ** 2),
        (lambda v: cp.power(v, 0.3, approx=False), lambda v: v**0.3),
        (lambda v: cp.minimum(v, 2.5), lambda v: np.minimum(v, 2.5)),
    ],
)
def test_concave_pieces_match_brute_force(symbolic, numeric):
    x, xi, values = cp.Variable(), cp.Variable(), [1.0, 2.0, 3.0]
    found = solve_robust_convex(
        [(2 - x) * symbolic(xi) + cp.square(x), (x - xi) / 2 + 1],
        np.c_[values],
        uncertain=xi,
        radius=0.4,
        support=[xi >= 0.5, xi <= 4],
        constraints=[x >= 0, x <= 2],
    )

    def loss(at, v):
        return np.maximum((2 - at) * numeric(v) + at**2, (at - v) / 2 + 1)

    best = minimize_scalar(lambda at: on_a_grid(lambda v: loss(at, v), values, 0.4), bounds=(0, 2))
    assert found.objective == pytest.approx(best.fun, abs=1e-4)
    assert x.value == pytest.approx(best.x, abs=0.02)
    assert found.weights @ loss(x.value, found.values[:, 0]) == pytest.approx(best.fun, abs=1e-4)


@pytest.mark.parametrize("radius", [0, 0.5])
def test_with_no_decision_it_finds_the_worst_case(radius):
    xi = cp.Variable(2)
    found = solve_robust_convex(
        [-cp.sum_squares(xi)], [[3, 4]], uncertain=xi, radius=radius, norm=2
    )
    assert found.objective == pytest.approx(-((5 - radius) ** 2), 1e-6)
    assert found.values == pytest.approx(np.array([[3, 4]]) * (1 - radius / 5), 1e-4)


def test_products_may_be_written_in_any_usual_way():
    x, xi, matrix = cp.Variable(2), cp.Variable(2), np.array([[1.0, 2], [0, 3]])
    for piece in (
        xi @ matrix @ x,
        x @ (matrix.T @ xi),
        -cp.sum(cp.multiply(-xi, matrix @ x)),
        np.ones(2) @ cp.multiply(2 * xi, matrix @ x) / 2,
        sum(xi[k] * (matrix[k] @ x) for k in range(2)),
        cp.trace(cp.outer(xi, matrix @ x)),
        cp.cumsum(cp.multiply(xi, matrix @ x))[-1],
        cp.sum(cp.hstack([cp.multiply(xi, matrix @ x), x]), axis=0) - 2,
        cp.sum(cp.diag(xi) @ cp.vstack([matrix @ x, 0 * x]).T),
    ):
        found = solve_robust_convex([piece], [[1, 2]], uncertain=xi, radius=1, constraints=[x == 1])
        assert found.objective == pytest.approx(9 + 3, 1e-6)


@pytest.mark.parametrize(
    ("symbolic", "numeric"),
    [
        (lambda x, v: cp.exp(-x) * cp.sqrt(v), lambda x, v: np.exp(-x) * np.sqrt(v)),
        (lambda x, v: cp.square(x - 2) * (v - 0.5), lambda x, v: (x - 2) ** 2 * (v - 0.5)),
        (lambda x, v: cp.log(x) * (0.5 - v), lambda x, v: np.log(x) * (0.5 - v)),
        (lambda x, v: cp.sqrt(v) / x, lambda x, v: np.sqrt(v) / x),
        (
            lambda x, v: cp.sqrt(cp.hstack([v, 5 - v]) @ cp.square(cp.hstack([x - 3, x / 4]))),
            lambda x, v: np.sqrt(v * (x - 3) ** 2 + (5 - v) * (x / 4) ** 2),
        ),
        (
            lambda x, v: 2 * cp.log(cp.hstack([v, 5 - v]) @ cp.exp(cp.hstack([1 - x, x - 2]))),
            lambda x, v: 2 * np.log(v * np.exp(1 - x) + (5 - v) * np.exp(x - 2)),
        ),
    ],
)
def test_pieces_curved_in_the_decision_match_brute_force(symbolic, numeric):
    x, xi, values = cp.Variable(nonneg=True), cp.Variable(), [1.0, 2.0, 3.0]
    found = solve_robust_convex(
        [symbolic(x, xi) + x / 2, x / 2 - xi / 4 + 1],
        np.c_[values],
        uncertain=xi,
        radius=0.4,
        support=[xi >= 0.5, xi <= 4],
    )

    def loss(at, v):
        return np.maximum(numeric(at, v) + at / 2, at / 2 - v / 4 + 1)

    def worst(at):
        return on_a_grid(lambda v: loss(at, v), values, 0.4)

    best = minimize_scalar(worst, bounds=(0.01, 4), options={"xatol": 1e-3})
    assert found.objective == pytest.approx(best.fun, abs=2e-4)
    assert worst(float(x.value)) == pytest.approx(best.fun, abs=2e-4)
    assert found.weights @ loss(x.value, found.values[:, 0]) == pytest.approx(best.fun, abs=1e-3)


def test_an_uncertain_covariance_gives_ridge_weights():
    # In the Frobenius norm the worst case adds radius × xxᵀ/‖x‖², so the loss gains radius × ‖x‖².
    x, covariance = cp.Variable(3), cp.Variable((3, 3), PSD=True)
    draws = [np.cov(np.random.default_rng(seed).normal(size=(3, 8))) for seed in range(2)]
    found = solve_robust_convex(
        [x @ covariance @ x],
        np.reshape(draws, (2, 9)),
        uncertain=covariance,
        radius=0.3,
        norm=2,
        constraints=[cp.sum(x) == 1],
    )
    ridge = np.linalg.solve(np.mean(draws, axis=0) + 0.3 * np.eye(3), np.ones(3))
    assert found.objective == pytest.approx(1 / ridge.sum(), 1e-5)
    assert x.value == pytest.approx(ridge / ridge.sum(), abs=1e-3)


@pytest.mark.parametrize(
    "concave",
    [
        lambda v: cp.log_det(cp.bmat([[v[0], v[1] / 2], [v[1] / 2, v[2]]])),
        lambda v: cp.lambda_min(cp.bmat([[v[0], v[1], 0], [v[1], v[2], 1], [0, 1, v[0]]])),
        lambda v: cp.geo_mean(v, [1, 2, 4], approx=False),
    ],
)
def test_semidefinite_and_power_cones_match_the_direct_maximum(concave):
    xi, centre = cp.Variable(3), np.array([2.0, 1.0, 3.0])
    direct = cp.Problem(cp.Maximize(concave(xi)), [cp.norm(xi - centre) <= 0.5]).solve(cp.CLARABEL)
    found = solve_robust_convex([concave(xi)], [centre, centre], uncertain=xi, radius=0.5, norm=2)
    assert found.objective == pytest.approx(direct, abs=1e-5)


def test_each_failure_has_its_own_error_and_leaves_no_decision(monkeypatch):
    x, xi = cp.Variable(), cp.Variable()

    def solve(piece, **options):
        solve_robust_convex([piece], [[1], [2]], uncertain=xi, radius=0.1, **options)

    for error, words, piece, options in [
        (InputError, "not concave", cp.square(xi) + x, {}),
        (InputError, "not convex", xi + cp.sqrt(x), {}),
        (InputError, "mixes the decision", cp.square(x - xi), {}),
        (InputError, "not affine", cp.square(x) * xi, {}),
        (InputError, "not affine", cp.square(x) * xi, {"support": [xi >= -1]}),
        (InputError, "not affine", cp.square(x) * cp.log(xi), {}),
        (InputError, "not affine", (cp.square(x) - 1) * cp.sqrt(xi), {}),
        (InputError, "mixes the decision", -cp.log(xi * cp.exp(x)), {}),
        (InputError, "scenario 1 lies outside", xi, {"support": [xi <= 1.5]}),
        (InputError, "cannot involve a decision", xi, {"support": [xi <= x]}),
        (InputError, "no whole decisions", xi * cp.Variable(integer=True), {}),
        (InfeasibleError, "constraints", x * xi, {"constraints": [x >= 1, x <= 0]}),
        (UnboundedError, "bound the decision", x * xi, {}),
        (TimeLimitError, "within", x * xi, {"constraints": [x >= 1], "time_limit": 1e-9}),
    ]:
        with pytest.raises(error, match=words):
            solve(piece, **options)
        assert x.value is None
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(MissingExtraError, match="'convex' extra"):
        solve(xi)


@pytest.mark.parametrize(("size", "cost"), [(1e-4, 1e6), (1e8, 1e-4), (1e12, 1e6)])
def test_the_units_of_a_linear_loss_do_not_matter(size, cost):
    stock, demand = cp.Variable(), cp.Variable()
    worst = solve_robust_convex(
        [5 * cost * (demand - stock), cost * (stock - demand)],
        size * np.array([[1.0], [2], [4], [9]]),
        uncertain=demand,
        radius=size / 2,
        support=[demand >= 0, demand <= 16 * size],
    )
    assert stock.value / size == pytest.approx(9)
    assert worst.objective / size / cost == pytest.approx(5 + 5 / 2)
