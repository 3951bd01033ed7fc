"""The convex reduction as a CVXPY problem.

Theorem 3.1 of Guo, Jiang and Shen, with each conjugate and the support function taken together:

    min λε + Σ pᵢsᵢ   s.t.   sup over ξ in the support of (ℓⱼ(x, ξ) − zᵢⱼ·(ξ − ξᵢ)) <= sᵢ,
                             ‖zᵢⱼ‖* <= λ

The conjugates come from conic duality, so that a user never has to derive one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import InputError, SolverError
from apportion.core.scenarios import Scenarios
from apportion.robust.general.expressions import SeparatedPiece, cp, split
from apportion.robust.general.program import Ball
from apportion.robust.general.scaled import ADVICE, solve_scaled
from apportion.robust.general.units import turning
from apportion.robust.general.worst_case import NOISE, SLIVER, WorstCase


@dataclass(frozen=True, eq=False)
class ConicSet:
    """The points v with ``bound − matrix @ v`` in a product of cones.

    ``point`` and ``height`` are the positions in v of ξ and of the features' values. Any other
    positions are CVXPY's own auxiliary variables.
    """

    matrix: Any
    bound: Floats
    cones: Any
    point: Ints
    height: Ints


def hypograph(uncertain: Any, features: list[Any], support: list[Any]) -> ConicSet:
    """The set of (ξ, t) with ξ in the support and t at most the features, or equal if affine."""
    count = uncertain.size + sum(feature.size for feature in features)
    lifted, first = cp.Variable(count), uncertain.size
    rules = [*support, lifted[:first] == cp.vec(uncertain, order="C")]
    for feature in features:
        height, first = lifted[first : first + feature.size], first + feature.size
        rules.append(height == feature if feature.is_affine() else height <= feature)
    # The objective's coefficients mark where CVXPY puts each of our variables.
    marked = cp.Problem(cp.Minimize(np.arange(1, count + 1) @ lifted), rules)
    data = marked.get_problem_data(cp.CLARABEL)[0]
    places = data["c"].argsort()[-count:]
    point, height = np.split(places, [uncertain.size])
    return ConicSet(sparse.csc_array(data["A"]), data["b"], data["dims"], point, height)


def in_dual_cones(duals: Any, cones: Any) -> list[Any]:
    """Require each row of ``duals`` to lie in the dual of the product of cones."""
    first = cones.zero + cones.nonneg
    rules = [duals[:, cones.zero : first] >= 0] if cones.nonneg else []
    for size in cones.soc:
        rules.append(cp.SOC(duals[:, first], duals[:, first + 1 : first + size], axis=1))
        first += size
    for order in cones.psd:
        unpack = _unpacking(order)
        packed, first = duals[:, first : first + unpack.shape[1]], first + unpack.shape[1]
        rules += [cp.reshape(unpack @ row, (order, order), order="C") >> 0 for row in packed]
    for power in [None] * cones.exp + list(cones.p3d):
        u, v, w = (duals[:, first + step] for step in range(3))
        first += 3
        if power is None:
            rules.append(cp.ExpCone(u - v, -u, w))
        else:
            rules.append(cp.PowCone3D(u / power, v / (1 - power), w, power))
    for powers in map(np.ravel, getattr(cones, "pnd", ())):
        bases, first = duals[:, first : first + len(powers)], first + len(powers) + 1
        tiled = np.tile(powers, (duals.shape[0], 1))
        rules.append(
            cp.PowConeND(cp.multiply(bases, 1 / tiled), duals[:, first - 1], tiled, axis=1)
        )
    return rules


def _unpacking(order: int) -> Any:
    """From Clarabel's upper triangle, by columns and times √2 off the diagonal, to the matrix."""
    columns, rows = np.tril_indices(order)
    halves = np.tile(np.where(rows == columns, 0.5, 0.5**0.5), 2)
    places = np.r_[rows * order + columns, columns * order + rows], np.tile(np.arange(len(rows)), 2)
    return sparse.csr_array((halves, places), shape=(order**2, len(rows)))


def reduce_and_solve(
    loss: Sequence[Any],
    uncertain: Any,
    nominal: Scenarios,
    ball: Ball,
    support: Sequence[Any],
    constraints: Sequence[Any],
) -> WorstCase:
    """Solve the reduction, and read the worst case from its duals."""
    multiplier, worst = cp.Variable(nonneg=True), cp.Variable(len(nominal.values))
    rules, marks = list(constraints), []
    for index, piece in enumerate(loss):
        parts = split(piece, uncertain, list(support), f"piece {index}", len(nominal.values))
        level, slopes, pull, others = _supremum(parts, uncertain, support, nominal.values)
        dual_norm = {1: "inf", 2: 2, np.inf: 1}[ball.norm]
        marks.append((level <= worst, pull))
        rules += [*marks[-1], *others]
        rules += [cp.norm(slopes, dual_norm, axis=1) <= multiplier] if ball.radius else []
    problem = cp.Problem(cp.Minimize(ball.radius * multiplier + nominal.weights @ worst), rules)
    objective, unit = solve_scaled(problem)
    masses = np.array([epigraph.dual_value for epigraph, _ in marks]).reshape(len(marks), -1)
    points = np.array([pull.dual_value for _, pull in marks]).reshape(*masses.shape, -1)
    found = _distribution(objective, masses, points, nominal, ball)
    actual, size = _expected_loss(loss, uncertain, found)
    if abs(objective - actual) > 1e-3 * size + 1e-8 * unit:
        raise SolverError(
            f"the solver claims a loss of {objective:.6g} for a decision that loses {actual:.6g}; "
            f"{ADVICE}"
        )
    return found


def check_model(
    uncertain: Any, nominal: Scenarios, support: Sequence[Any], constraints: Sequence[Any]
) -> None:
    """Refuse constraints in the wrong place, and scenarios outside the support."""
    width = nominal.values.shape[1]
    if not isinstance(uncertain, cp.Variable) or uncertain.size != width:
        raise InputError(f"uncertain must be a cvxpy.Variable of size {width}, like a scenario")
    if nominal.weights.ndim != 1:
        raise InputError("the convex reduction needs one weight for each scenario")
    for name, rules, on_uncertain in (
        ("support", support, True),
        ("constraints", constraints, False),
    ):
        for index, rule in enumerate(rules):
            if not isinstance(rule, cp.Constraint) or not rule.is_dcp():
                raise InputError(f"{name}[{index}] is not a convex CVXPY constraint")
            if any((variable is uncertain) != on_uncertain for variable in rule.variables()):
                other = "a decision" if on_uncertain else "the uncertainty"
                raise InputError(f"{name}[{index}] cannot involve {other}")
    tolerance, before = 1e-8 * np.abs(nominal.values).max(), uncertain.value
    try:
        for index, row in enumerate(nominal.values):
            point = row.reshape(uncertain.shape)
            uncertain.project_and_assign(point)
            misses = [np.abs(uncertain.value - point), *(rule.violation() for rule in support)]
            if not all(np.all(miss <= tolerance) for miss in misses):
                raise InputError(f"scenario {index} lies outside the support")
    finally:
        uncertain.value = before


def _supremum(
    parts: list[SeparatedPiece], uncertain: Any, support: Sequence[Any], values: Floats
) -> tuple[Any, Any, Any, list[Any]]:
    """Bound a piece's supremum for each scenario, by the dual of a conic program.

    Returns the bound, the slopes z, the constraint that ties them to ξ, and the other constraints.
    """
    lifted = hypograph(uncertain, [feature for _, feature in parts[0].pairs], list(support))
    duals, slopes = cp.Variable((len(values), len(lifted.bound))), cp.Variable(values.shape)
    # Turned, a cone's constant and its variable have a dual each, which can differ in their units.
    turn = turning(lifted.cones, len(lifted.bound))
    matrix, bound = sparse.csc_array(turn @ lifted.matrix), turn @ lifted.bound
    rules = in_dual_cones(duals @ turn, lifted.cones)
    rules += [rule for each in parts for rule in each.constraints]
    offsets, start = cp.hstack([cp.vec(each.offset, order="C") for each in parts]), 0
    copies = np.eye(len(values)) if len(parts) > 1 else np.ones((len(values), 1))
    for pairs in zip(*(each.pairs for each in parts), strict=True):
        factors = cp.vstack([factor for factor, _ in pairs])
        if not factors.is_affine():
            # A convex factor's feature is never negative, so the least bound on it is best.
            bounds = cp.Variable(factors.shape)
            rules.append(factors <= bounds)
            factors = bounds
        heights, start = lifted.height[start : start + factors.shape[1]], start + factors.shape[1]
        rules.append(duals @ matrix[:, heights] == copies @ factors)
    rest = np.setdiff1d(np.arange(lifted.matrix.shape[1]), np.r_[lifted.point, lifted.height])
    if len(rest):
        rules.append(duals @ matrix[:, rest] == 0)
    level = copies @ offsets + duals @ bound + cp.sum(cp.multiply(slopes, values), axis=1)
    return level, slopes, -(duals @ matrix[:, lifted.point]) - slopes == 0, rules


def _expected_loss(loss: Sequence[Any], uncertain: Any, worst: WorstCase) -> tuple[float, float]:
    """The decision's expected loss under a distribution, and the typical size of a piece."""
    before, pieces = uncertain.value, []
    try:
        with np.errstate(all="ignore"):
            for row in worst.values:
                uncertain.project_and_assign(row.reshape(uncertain.shape))
                values = (getattr(piece, "value", piece) for piece in loss)
                pieces.append([np.asarray(value, float).item() for value in values])
    finally:
        uncertain.value = before
    return worst.weights @ np.max(pieces, axis=1), worst.weights @ np.abs(pieces).mean(axis=1)


def _distribution(
    objective: float, masses: Floats, points: Floats, nominal: Scenarios, ball: Ball
) -> WorstCase:
    """Read the atoms from (n_pieces, n_scenarios) masses, and mass times position."""
    moves = points - masses[..., None] * nominal.values
    empty = (masses <= SLIVER * nominal.weights) | (nominal.weights <= SLIVER**2)
    masses, attained = np.where(empty, 0.0, masses), True
    for piece in range(len(masses)):
        # A move with no mass under it has no end, so any of the piece's atoms can make it.
        endless = moves[piece, empty[piece]].sum(axis=0)
        moves[piece, empty[piece]] = 0.0
        if ball.radius and np.abs(endless).sum() > 10 * NOISE * ball.radius:
            if empty[piece].all():
                masses[piece, nominal.weights.argmax()] = SLIVER * nominal.weights.max()
                attained = False
            moves[piece, masses[piece].argmax()] += endless
    pieces, origins = masses.nonzero()
    kept = masses[pieces, origins]
    weights = kept * nominal.weights[origins] / masses.sum(axis=0)[origins]
    shifts = moves[pieces, origins] / kept[:, None]
    distance = float(weights @ np.linalg.norm(shifts, ball.norm, axis=1))
    if distance > ball.radius:
        shifts, distance = shifts * ball.radius / distance, ball.radius
    values = nominal.values[origins] + shifts
    return WorstCase(objective, values, weights, origins, distance, attained)
