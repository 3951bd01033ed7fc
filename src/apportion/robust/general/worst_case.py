"""What a decision guards against: its worst-case expected loss, and the distribution behind it.

The duals give the mass αᵢⱼ of scenario i that ends on piece j, and that mass times its
displacement, qᵢⱼ; the worst case has atoms at ξᵢ + qᵢⱼ/αᵢⱼ (Mohajerin Esfahani and Kuhn's
construction for Wasserstein balls). Where q has no mass under it, the supremum is approached by
sending a sliver of mass very far.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, Ints
from apportion.core.deadline import time_limited
from apportion.core.errors import InputError
from apportion.core.scenarios import Scenarios
from apportion.pages.result import Result
from apportion.robust.general.losses import CheckedBlock, Loss, check_loss
from apportion.robust.general.polytope import Polytope, check_polytope, dense
from apportion.robust.general.program import Ball, solve_program

SLIVER = 1e-7
"""A share of a scenario's weight that is too small to tell from rounding."""

NOISE = 1e-6
"""A share of the radius that is too small to tell from rounding."""


@dataclass(frozen=True, eq=False)
class Atoms:
    """Weighted points, each given by the scenario that it left and its displacement.

    Attributes:
        origins: (n_atoms,) positions among the scenarios.
        weights: (n_atoms,).
        shifts: (n_atoms, m).
        attained: False when a sliver stands in for a limit.
    """

    origins: Ints
    weights: Floats
    shifts: Floats
    attained: bool

    def distance(self, norm: float) -> float:
        """The cost of the moves."""
        return float(self.weights @ np.linalg.norm(self.shifts, norm, axis=1))


def read_atoms(block: CheckedBlock, ball: Ball, masses: Floats, moves: Floats) -> Atoms:
    """Turn a block's duals into atoms. See ``Optimum`` for the shapes."""
    masses = np.where(masses > SLIVER * block.weights, masses, 0.0) * (block.weights > 0)
    # The solver cannot see a scenario whose weight is below its tolerance. That one stays put.
    unseen = ~masses.any(axis=0)
    masses[0, unseen] = block.weights[unseen]
    shifts = np.zeros((*masses.shape, len(block.columns)))
    attained = True
    for piece, move in enumerate(moves):
        if len(move) > 1 or not ball.shares_multipliers(block):
            carried = (masses[piece] > 0) & ~unseen
            shifts[piece, carried] = move[carried] / masses[piece, carried, None]
            move = move[~carried]
        total = move.sum(axis=0)
        shared = ball.shares_multipliers(block) and masses[piece, ~unseen].any()
        if not shared and not _escapes(block, total, ball):
            continue
        if not masses[piece, ~unseen].any():
            heaviest = block.weights.argmax()
            masses[piece, heaviest], attained = SLIVER * block.weights[heaviest], False
        shifts[piece] += _share_out(block, total, masses[piece])
    pieces, origins = masses.nonzero()
    weights = masses[pieces, origins] * block.weights[origins] / masses.sum(axis=0)[origins]
    return Atoms(origins, weights, shifts[pieces, origins], attained)


def _escapes(block: CheckedBlock, move: Floats, ball: Ball) -> bool:
    """Whether a move is more than rounding, in a direction in which the support has no end."""
    normals, _ = block.support.halfspaces()
    size = np.abs(move).sum()
    endless = normals @ move <= NOISE * size * np.abs(normals).sum(axis=1)
    return bool(size > NOISE * ball.radius and endless.all())


def _share_out(block: CheckedBlock, move: Floats, masses: Floats) -> Floats:
    """Displace the masses by ``move`` in all, each in proportion to its room in the box."""
    room = np.abs(np.where(move > 0, block.support.upper, block.support.lower) - block.values)
    room[np.isinf(room)] = 1.0
    capacity = masses @ room
    return room * np.divide(move, capacity, out=np.zeros_like(move), where=capacity > 0)


def kept_inside(block: CheckedBlock, atoms: Atoms) -> Atoms:
    """Shorten the moves that rounding has carried out of the support."""
    support, starts = block.support, block.values[atoms.origins]
    shifts = np.clip(atoms.shifts, support.lower - starts, support.upper - starts)
    normals, limits = support.halfspaces()
    steps, room = shifts @ normals.T, np.maximum(limits - starts @ normals.T, 0.0)
    # A move along a face may cross it by rounding; stopping there would undo the whole move.
    room += SLIVER * np.abs(shifts).max(axis=1, keepdims=True) * np.abs(normals).sum(axis=1)
    reach = np.divide(room, steps, out=np.ones_like(room), where=steps > room)
    shifts *= reach.min(axis=1, initial=1.0, keepdims=True)
    return Atoms(atoms.origins, atoms.weights, shifts, atoms.attained)


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase(Result):
    """The largest expected loss in the ball, and a distribution that has it.

    Attributes:
        objective: The worst-case expected loss.
        values: (n_atoms, n_uncertain) the distribution's points.
        weights: (n_atoms,) for a joint loss. For a separable one, (n_atoms, n_uncertain): each
            block has its own, and is padded with points of no weight.
        origins: Shaped like ``weights``: the scenario that each point was moved from.
        distance: The cost of those moves, which is at most the radius.
        attained: False when the objective is only approached, by sending a sliver of
            probability very far in a direction in which the support has no end.
    """

    objective: float
    values: Floats
    weights: Floats
    origins: Ints
    distance: float
    attained: bool


def worst_case(
    loss: Loss,
    scenarios: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    decision: ArrayLike,
    radius: float = 0.0,
    norm: float = 1,
    support: Polytope | None = None,
    time_limit: float | None = None,
) -> WorstCase:
    """Find the distribution within ``radius`` of the scenarios that is worst for a decision.

    Args:
        decision: (n_decisions,), optimal or not.
        loss, scenarios, weights, radius, norm, support, time_limit: As for ``solve_robust``.

    Returns:
        The worst expected loss, and a distribution that has it.

    Example:
        >>> from apportion import LossPiece
        >>> short = LossPiece(uncertain=[5], decision=[-5])
        >>> round(worst_case([short], [[10], [30]], decision=[20], radius=2).objective, 6)
        10.0
    """
    x = np.atleast_1d(dense(decision, "decision"))
    if x.ndim != 1:
        raise InputError(f"decision has shape {x.shape}; it must have one dimension")
    nominal, ball = Scenarios.checked(scenarios, weights), Ball.checked(radius, norm)
    blocks = check_loss(loss, nominal, support, len(x))
    fixed = check_polytope(Polytope(lower=x, upper=x), len(x), "decision")
    with time_limited(time_limit):
        optimum = solve_program(blocks, ball, fixed)
    found = [
        kept_inside(block, read_atoms(block, ball, masses, moves))
        for block, masses, moves in zip(blocks, optimum.masses, optimum.moves, strict=True)
    ]
    distance = sum(atoms.distance(ball.norm) for atoms in found)
    shrink = ball.radius / distance if distance > ball.radius else 1.0
    shape = max(len(atoms.origins) for atoms in found), nominal.values.shape[1]
    values = np.repeat(nominal.values[:1], shape[0], axis=0)
    mass, origins = np.zeros(shape), np.zeros(shape, np.intp)
    for block, atoms in zip(blocks, found, strict=True):
        place = np.ix_(np.arange(len(atoms.origins)), block.columns)
        points = block.values[atoms.origins] + shrink * atoms.shifts
        values[place] = np.clip(points, block.support.lower, block.support.upper)
        mass[place], origins[place] = atoms.weights[:, None], atoms.origins[:, None]
    if len(blocks) == 1:
        mass, origins = mass[:, 0], origins[:, 0]
    attained = all(atoms.attained for atoms in found)
    return WorstCase(optimum.objective, values, mass, origins, min(distance, ball.radius), attained)
