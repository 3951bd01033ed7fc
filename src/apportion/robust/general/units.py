"""Units for a cone program, in which a curved term's argument may be of any size.

As for linear models, they fit the logarithms of the program's numbers by least squares. But t ≥ x²
is the cone t·1 ≥ x², whose 1 is tied to no unit of x. So each cone is also turned, by a map that
leaves it the same set: p·q ≥ ‖w‖² holds in any units whose own p·q is w², and z ≥ y·exp(x/y) holds
with z in another unit if x is shifted by its logarithm times y.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from apportion.core.arrays import Floats, Ints

# All sizes here are logarithms to base 2.
_NEAR = 7  # A number this far from the fit counts half.
_HINT = 0.01  # The weight of a limit that may be far from binding.
_SEEN = 10.0  # The weight of a size that an earlier solution had.


def _heads(cones: Any) -> tuple[Ints, Ints]:
    """The first row of each second-order cone, and of each exponential one."""
    ends = cones.zero + cones.nonneg + np.cumsum([0, *cones.soc])
    first = ends[-1] + sum(order * (order + 1) // 2 for order in cones.psd)
    return ends[:-1][np.diff(ends) > 1].astype(np.intp), first + 3 * np.arange(cones.exp)


def turning(cones: Any, height: int) -> Any:
    """The map of each second-order cone's first two rows to their sum p and their difference q."""
    heads, diagonal = _heads(cones)[0], np.ones(height)
    diagonal[heads + 1] = -1
    pairs = np.r_[heads, heads + 1], np.r_[heads + 1, heads]
    across = sparse.csr_array((np.ones(2 * len(heads)), pairs), shape=(height, height))
    return sparse.diags_array(diagonal) + across


def _row_sizes(cones: Any) -> Any:
    """Each turned row's size as a sum of free ones: that of its cone, and of how that is turned."""
    sizes = [1] * (cones.zero + cones.nonneg) + list(cones.soc)
    sizes += [order * (order + 1) // 2 for order in cones.psd]
    sizes += [3] * (cones.exp + len(cones.p3d))
    sizes += [np.size(powers) + 1 for powers in getattr(cones, "pnd", ())]
    second, exponential = _heads(cones)
    each = sparse.eye_array(sum(sizes), format="csc")
    shared = sparse.eye_array(len(sizes), format="csr")[np.repeat(np.arange(len(sizes)), sizes)]
    turns = [each[:, second] - each[:, second + 1], each[:, exponential + 2]]
    return sparse.hstack([shared, *turns], format="csr")


@dataclass(frozen=True, eq=False)
class Units:
    """The solver's rows are ``rows @ turn`` times the program's. The others are units."""

    rows: Any
    turn: Any
    columns: Floats
    objective: float


def cone_units(data: dict[str, Any], seen: Floats | None = None) -> Units:
    """Units for CVXPY's problem data. ``seen`` has the size of each variable, or 0 if unknown."""
    cones, (height, width) = data["dims"], data["A"].shape
    turn, shapes = turning(cones, height), _row_sizes(cones)
    # The limits are one more column, whose unit is 1, and the costs one more row.
    table = sparse.block_array(
        [[turn @ data["A"], (turn @ data["b"])[:, None]], [data["c"][None], None]], format="csr"
    )
    table.eliminate_zeros()
    entries = table.tocoo()
    by_row = sparse.block_diag([shapes, [[1.0]]], format="csr")[entries.row]
    by_column = sparse.eye_array(width + 1, width, format="csr")[entries.col]
    design, logs = sparse.hstack([-by_row, by_column], format="csr"), np.log2(abs(entries.data))
    slack = (entries.row >= cones.zero) & (entries.row < cones.zero + cones.nonneg)
    weights = np.where(slack & (entries.col == width) & (entries.data > 0), _HINT, 1.0)
    if seen is not None:
        known = np.flatnonzero(seen)
        picks = sparse.eye_array(design.shape[1], format="csr")[design.shape[1] - width + known]
        design, logs = sparse.vstack([design, picks]), np.r_[logs, -np.log2(seen[known])]
        weights = np.r_[weights, np.full(len(known), _SEEN)]
    misfit = np.zeros(len(logs))
    for _ in range(2):
        roots = np.sqrt(weights / (1 + (misfit / _NEAR) ** 4))
        fitted = lsqr(sparse.diags_array(roots) @ design, -roots * logs, iter_lim=500)[0]
        misfit = logs + design @ fitted
    units = np.exp2(fitted.round())
    sizes = shapes @ fitted[: shapes.shape[1]].round()
    heads = _heads(cones)[1]
    shifts = (sizes[heads + 1] - sizes[heads + 2]) * np.log(2)
    shift = sparse.csr_array((shifts, (heads, heads + 1)), shape=(height, height))
    back = sparse.diags_array(1 / turn.power(2).sum(axis=1)) @ turn + shift
    rows = back @ sparse.diags_array(np.exp2(-sizes))
    return Units(rows, turn, units[-width:], float(units[-width - 1]))
