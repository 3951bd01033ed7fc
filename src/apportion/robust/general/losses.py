"""Piecewise-affine losses, as users write them and as the solver holds them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import InputError
from apportion.core.scenarios import Scenarios
from apportion.robust.general.polytope import CheckedPolytope, Polytope, check_polytope, dense


@dataclass(frozen=True, eq=False, kw_only=True)
class LossPiece:
    """``ξ @ cross @ x + uncertain @ ξ + decision @ x + constant``. A term left out is zero.

    A loss is the largest of its pieces. In a ``LossBlock``, ξ is the block's columns alone.

    Attributes:
        cross: (n_uncertain, n_decisions).
        uncertain: (n_uncertain,).
        decision: (n_decisions,).
        constant: One number.
    """

    cross: ArrayLike | None = None
    uncertain: ArrayLike | None = None
    decision: ArrayLike | None = None
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class LossBlock:
    """One term of a separable loss: the largest of some pieces, on some columns of ξ."""

    columns: int | Sequence[int]
    pieces: Sequence[LossPiece]


Loss = Sequence[LossPiece] | Sequence[LossBlock]


@dataclass(frozen=True, eq=False)
class CheckedBlock:
    """A checked block, with its own part of the scenarios and of the support.

    Attributes:
        columns: (m,) positions in ξ.
        values: (n_scenarios, m).
        weights: (n_scenarios,).
        support: In the block's m dimensions.
        terms: (n_pieces, m + 1, n_decisions + 1). Piece j is ``[ξ, 1] @ terms[j] @ [x, 1]``.
    """

    columns: Ints
    values: Floats
    weights: Floats
    support: CheckedPolytope
    terms: Floats

    def loss(self, decision: Floats, points: Floats) -> Floats:
        """The block's loss at each row of (n_points, m) ``points``."""
        lines = self.terms @ np.append(decision, 1.0)
        return (points @ lines[:, :-1].T + lines[:, -1]).max(axis=1)


def check_loss(
    loss: Loss, scenarios: Scenarios, support: Polytope | None, n_decisions: int | None = None
) -> list[CheckedBlock]:
    """Check a loss against the scenarios and the support. A joint loss is one block."""
    width = scenarios.values.shape[1]
    given = _as_blocks(loss, width)
    if n_decisions is None:
        n_decisions = _count_decisions(given)
    polytope = check_polytope(support, width, "support")
    blocks = []
    for index, (block, columns) in enumerate(zip(given, _partition(given, width), strict=True)):
        where = f" of block {index}" if len(given) > 1 else ""
        terms = [
            _terms(piece, len(columns), n_decisions, f"piece {number}{where}")
            for number, piece in enumerate(block.pieces)
        ]
        weights = scenarios.region_weights[:, columns]
        if np.ptp(weights, axis=1).max() > 1e-12:
            raise InputError(
                f"the weights differ between the columns{where}; a loss that joins columns "
                "needs one weight for each scenario"
            )
        values = scenarios.values[:, columns]
        blocks.append(
            CheckedBlock(columns, values, weights[:, 0], polytope.on(columns), np.array(terms))
        )
    _check_support(blocks, polytope)
    return blocks


def _as_blocks(loss: Loss, width: int) -> list[LossBlock]:
    items = list(loss) if isinstance(loss, Sequence) else []
    pieces = [item for item in items if isinstance(item, LossPiece)]
    blocks = [item for item in items if isinstance(item, LossBlock)]
    if not items or len(items) not in (len(pieces), len(blocks)):
        raise InputError("the loss must be a list of LossPiece, or a list of LossBlock")
    for index, block in enumerate(blocks):
        own = block.pieces if isinstance(block.pieces, Sequence) else ()
        if not own or not all(isinstance(piece, LossPiece) for piece in own):
            raise InputError(f"block {index} needs a list of at least one LossPiece")
    return blocks or [LossBlock(range(width), pieces)]


def _partition(blocks: list[LossBlock], width: int) -> list[Ints]:
    parts = [np.ravel(block.columns) for block in blocks]
    for index, part in enumerate(parts):
        if part.dtype.kind not in "iu" or not part.size or part.min() < 0 or part.max() >= width:
            raise InputError(
                f"block {index} has columns {part.tolist()}; "
                f"they must be positions from 0 to {width - 1}"
            )
    uses = np.bincount(np.concatenate(parts), minlength=width)
    if (uses != 1).any():
        column = int((uses != 1).argmax())
        raise InputError(
            f"column {column} of the scenarios is in {uses[column]} blocks; it must be in one"
        )
    return parts


def _count_decisions(blocks: list[LossBlock]) -> int:
    for block in blocks:
        for piece in block.pieces:
            for name, term in (("decision", piece.decision), ("cross", piece.cross)):
                if term is not None:
                    return np.atleast_1d(dense(term, name)).shape[-1]
    raise InputError("no piece has a 'decision' or 'cross' term, so there is nothing to decide")


def _terms(piece: LossPiece, m: int, n: int, name: str) -> Floats:
    terms = np.zeros((m + 1, n + 1))
    places = {
        "cross": terms[:m, :n],
        "uncertain": terms[:m, n],
        "decision": terms[m, :n],
        "constant": terms[m, n, ...],
    }
    for field, place in places.items():
        if (value := getattr(piece, field)) is not None:
            array = dense(value, f"{name}: {field}")
            if array.squeeze().shape != place.squeeze().shape:
                raise InputError(
                    f"{name}: {field} has shape {array.shape}; with {m} uncertain values "
                    f"and {n} decisions it must be {place.shape}"
                )
            place[...] = array.reshape(place.shape)
    return terms


def _check_support(blocks: list[CheckedBlock], support: CheckedPolytope) -> None:
    touched = sum(support.matrix[:, block.columns].any(axis=1).astype(int) for block in blocks)
    if np.any(touched > 1):
        raise InputError(
            f"row {np.argmax(touched)} of the support joins columns of different blocks; "
            "merge those blocks into one"
        )
    for block in blocks:
        inside = block.support.contains(block.values)
        if not inside.all():
            raise InputError(
                f"scenario {inside.argmin()} lies outside the support; "
                "widen the support, or move the scenario into it"
            )
