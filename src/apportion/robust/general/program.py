"""The finite program behind a robust piecewise-affine model.

For pieces aⱼ(x)·ξ + bⱼ(x), support Cξ <= d and scenarios (ξᵢ, pᵢ), each block adds to

    min λε + Σ pᵢsᵢ   s.t.   bⱼ + aⱼ·ξᵢ + γᵢⱼ·(d − Cξᵢ) <= sᵢ,   ‖aⱼ − Cᵀγᵢⱼ‖* <= λ,   γ >= 0

and all blocks share λ (Guo, Jiang and Shen, Theorems 3.2 and 3.3). On a box under the L1 norm,
the best γᵢⱼ is the amount by which each |aⱼₖ| exceeds λ. That does not depend on i, so one γⱼ
serves every scenario.
"""

from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, as_floats, number
from apportion.core.errors import InputError
from apportion.robust.assembly import Assembly
from apportion.robust.general.losses import CheckedBlock
from apportion.robust.general.polytope import CheckedPolytope


@dataclass(frozen=True, eq=False)
class Scaling:
    """The typical size of ξ, of each decision, and of the loss.

    A cone program is restated in these units, because Clarabel's tolerances are absolute.
    """

    uncertain: float
    decision: Floats
    loss: float

    @classmethod
    def of(cls, blocks: list[CheckedBlock], allowed: CheckedPolytope) -> "Scaling":
        """Judge the sizes from the model."""
        values = np.hstack([block.values for block in blocks])
        uncertain = float(np.ptp(values, axis=0).mean() or np.abs(values).mean() or 1.0)
        # What one unit of each decision adds to the loss; last, the loss with no decision.
        effects = np.max([_on(block.terms, uncertain) for block in blocks], axis=0)
        slopes, (forced, hinted) = effects[:-1], _sizes(allowed)
        loss = max(effects[-1], (slopes * forced).max()) or (slopes * hinted).max()
        loss = float(loss or slopes.max() or 1.0)
        decision = np.divide(loss, slopes, out=np.where(hinted > 0, hinted, 1.0), where=slopes > 0)
        reach = np.maximum(np.abs(allowed.lower), np.abs(allowed.upper))
        return cls(uncertain, np.minimum(decision, np.where(reach > 0, reach, np.inf)), loss)

    def block(self, block: CheckedBlock) -> CheckedBlock:
        """A block in these units."""
        sizes = np.full(len(block.columns), self.uncertain)
        factors = np.outer(np.append(sizes, 1.0), np.append(self.decision, 1.0)) / self.loss
        return replace(
            block,
            values=block.values / sizes,
            support=block.support.in_units(sizes),
            terms=block.terms * factors,
        )


def _on(terms: Floats, uncertain: float) -> Floats:
    sizes = np.abs(terms).max(axis=0)
    return np.maximum(sizes[:-1].max(axis=0) * uncertain, sizes[-1])


def _sizes(allowed: CheckedPolytope) -> tuple[Floats, Floats]:
    """For each decision, a size that the constraints force on it, and one that they allow."""
    normals, limits = allowed.halfspaces()
    spans = np.abs(normals).sum(axis=1)
    sizes = (normals != 0) * (limits / np.where(spans > 0, spans, 1.0))[:, None]
    least = np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf)
    return (-sizes).max(axis=0, initial=0.0), np.where(np.isinf(least), 0.0, least)


@dataclass(frozen=True)
class Ball:
    """A type-1 Wasserstein ball: its radius, and the norm that measures a move."""

    radius: float
    norm: float

    @classmethod
    def checked(cls, radius: float, norm: float) -> "Ball":
        """Build from a user's arguments."""
        order = as_floats(norm, "norm")
        if order.ndim or float(order) not in (1, 2, np.inf):
            raise InputError(f"norm is {norm!r}; it must be 1, 2 or math.inf")
        return cls(number(radius, "radius", 0), float(order))

    def norm_on(self, block: CheckedBlock) -> float:
        """The norm to use on a block. In one dimension they are all the same."""
        return self.norm if len(block.columns) > 1 else 1.0

    def needs_cones(self, blocks: list[CheckedBlock]) -> bool:
        """Whether the program is not a linear one."""
        return self.radius > 0 and any(self.norm_on(block) == 2 for block in blocks)

    def shares_multipliers(self, block: CheckedBlock) -> bool:
        """Whether one γ for each piece serves all of a block's scenarios."""
        support = block.support
        free = np.isinf(support.lower).all() and np.isinf(support.upper).all()
        return not len(support.matrix) and bool(free or self.norm_on(block) == 1)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The program's solution, and the duals that describe the worst case.

    Attributes:
        masses: For each block, (n_pieces, n_scenarios): the probability that ends on each piece.
        moves: For each block, (n_pieces, n_scenarios or 1, m): mass times displacement.
    """

    decision: Floats
    objective: float
    masses: list[Floats]
    moves: list[Floats]


def check_time_limit(seconds: float | None) -> float | None:
    """Check a user's time limit. None is no limit."""
    return None if seconds is None else number(seconds, "time_limit", 0)


def solve_program(
    blocks: list[CheckedBlock], ball: Ball, allowed: CheckedPolytope, whole: Bools | bool = False
) -> Optimum:
    """Minimise the worst-case expected loss over the allowed decisions."""
    if not ball.needs_cones(blocks):
        return _solve(blocks, ball, allowed, whole)
    scaling = Scaling.of(blocks, allowed)
    found = _solve(
        [scaling.block(block) for block in blocks],
        Ball(ball.radius / scaling.uncertain, ball.norm),
        allowed.in_units(scaling.decision),
        whole,
    )
    moves = [move * scaling.uncertain for move in found.moves]
    return Optimum(
        found.decision * scaling.decision, found.objective * scaling.loss, found.masses, moves
    )


def _solve(
    blocks: list[CheckedBlock], ball: Ball, allowed: CheckedPolytope, whole: Bools | bool
) -> Optimum:
    model = Assembly()
    x = model.variables(len(allowed.lower), lower=allowed.lower, upper=allowed.upper, whole=whole)
    limits = model.rows(len(allowed.matrix), lower=allowed.at_least, upper=allowed.at_most)
    model.put(limits[:, None], x, allowed.matrix)
    multiplier = model.variables(cost=ball.radius, lower=0.0)
    pieces = [_add_pieces(model, block, x) for block in blocks]
    slopes = [
        _add_transport(model, block, ball, x, multiplier, rows)
        for block, rows in zip(blocks, pieces, strict=True)
        if ball.radius > 0
    ]
    build = model.cone_program if ball.needs_cones(blocks) else model.linear_program
    found = build().solve()
    still = [np.zeros((len(block.terms), 1, len(block.columns))) for block in blocks]
    return Optimum(
        found.x[x],
        found.objective,
        [-found.row_duals[rows] for rows in pieces],
        [found.row_duals[rows] for rows in slopes] or still,
    )


def _add_pieces(model: Assembly, block: CheckedBlock, x: Ints) -> Ints:
    """Add bⱼ + aⱼ·ξᵢ <= sᵢ, as (n_pieces, n_scenarios) rows."""
    used = np.flatnonzero(block.terms[:, :, :-1].any(axis=(0, 1)))
    terms = block.terms[:, :, np.append(used, -1)]
    lines = block.values @ terms[:, :-1] + terms[:, -1:]
    rows = model.rows(lines.shape[:2], upper=-lines[..., -1])
    model.put(rows[..., None], x[used], lines[..., :-1])
    model.put(rows, model.variables(len(block.values), cost=block.weights), -1.0)
    return rows


def _add_transport(
    model: Assembly, block: CheckedBlock, ball: Ball, x: Ints, multiplier: Ints, pieces: Ints
) -> Ints:
    """Add γ and z = aⱼ − Cᵀγ with ‖z‖* <= λ; return the rows that define z."""
    normals, limits = block.support.halfspaces()
    copies = len(pieces), 1 if ball.shares_multipliers(block) else len(block.values)
    gamma = model.variables((*copies, len(limits)), lower=0.0)
    model.put(pieces[..., None], gamma, np.maximum(limits - block.values @ normals.T, 0.0))
    z = model.variables((*copies, len(block.columns)))
    fixed_slopes = block.terms[:, None, :-1, -1]
    rows = model.rows(z.shape, lower=fixed_slopes, upper=fixed_slopes)
    model.put(rows, z)
    face, column = normals.nonzero()
    model.put(rows[..., column], gamma[..., face], normals[face, column])
    piece, column, decision = block.terms[:, :-1, :-1].nonzero()
    model.put(rows[piece, :, column].T, x[decision], -block.terms[piece, column, decision])
    _bound_dual_norm(model, z.reshape(-1, z.shape[-1]), multiplier, ball.norm_on(block))
    return rows


def _bound_dual_norm(model: Assembly, z: Ints, bound: Ints, norm: float) -> None:
    if norm == 2:
        members = np.column_stack([np.full(len(z), bound), z])
        model.put(model.cones(members.shape), members)
        return
    sizes = bound
    if norm == np.inf:
        sizes = model.variables(z.shape)
        totals = model.rows(len(z), upper=0.0)
        model.put(totals[:, None], sizes)
        model.put(totals, bound, -1.0)
    for sign in (1.0, -1.0):
        rows = model.rows(z.shape, upper=0.0)
        model.put(rows, z, sign)
        model.put(rows, sizes, -1.0)
