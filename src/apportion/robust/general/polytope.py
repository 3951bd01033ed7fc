"""Polytopes: the support of the uncertainty, and the decisions that are allowed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from apportion.core.arrays import Bools, Floats, Ints, as_floats, require_finite
from apportion.core.errors import InputError, SolverError

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Polytope:
    """The points v with ``lower <= v <= upper`` and ``at_least <= matrix @ v <= at_most``.

    Attributes:
        lower, upper: One number, or one for each coordinate.
        matrix: (n_rows, n_coordinates), dense or sparse.
        at_least, at_most: One number, or one for each row. Equal values make an equality.
    """

    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    matrix: ArrayLike | None = None
    at_least: ArrayLike = -np.inf
    at_most: ArrayLike = np.inf


@dataclass(frozen=True, eq=False)
class CheckedPolytope:
    """A ``Polytope`` whose arrays all have their full shapes."""

    lower: Floats
    upper: Floats
    matrix: Floats
    at_least: Floats
    at_most: Floats

    def halfspaces(self) -> tuple[Floats, Floats]:
        """C and d such that the polytope is C v <= d."""
        bounded = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))
        rows = np.vstack([bounded[:, None] == np.arange(len(self.lower)), self.matrix])
        limits = np.r_[self.upper[bounded], self.at_most, -self.lower[bounded], -self.at_least]
        finite = np.isfinite(limits)
        return np.vstack([rows, -rows])[finite], limits[finite]

    def contains(self, points: Floats) -> Bools:
        """Whether each row of ``points`` is inside, up to rounding."""
        normals, limits = self.halfspaces()
        sizes = np.abs(points) @ np.abs(normals.T) + np.abs(limits)
        return np.all(points @ normals.T - limits <= _ROUNDING * sizes, axis=1)

    def require_met(self, x: Floats) -> None:
        """Refuse a solver's decision that breaks a row by more than its tolerances explain."""
        values, sizes = self.matrix @ x, np.abs(self.matrix)
        room = 2e-6 * (sizes @ np.abs(x) + 1e-2 * sizes.max(axis=1) * np.abs(x).max())
        missed = np.maximum(self.at_least - values, values - self.at_most)
        # An interior-point solver leaves a trace where every decision should be zero.
        if (broken := missed > room + 1e-9 * sizes.sum(axis=1)).any():
            row = int(broken.argmax())
            raise SolverError(
                f"the solver's decision breaks constraint row {row} by {missed[row]:.3g}, so it "
                "is withheld; look for inputs of very different sizes"
            )

    def in_units(self, sizes: Floats) -> "CheckedPolytope":
        """The polytope of v / sizes, with each row's largest coefficient 1."""
        matrix = self.matrix * sizes
        rows = np.abs(matrix).max(axis=1)
        rows[rows == 0] = 1.0
        limits = matrix / rows[:, None], self.at_least / rows, self.at_most / rows
        return CheckedPolytope(self.lower / sizes, self.upper / sizes, *limits)

    def on(self, columns: Ints) -> "CheckedPolytope":
        """The bounds on some coordinates, and the rows that involve any of them."""
        rows = self.matrix[:, columns].any(axis=1)
        return CheckedPolytope(
            self.lower[columns],
            self.upper[columns],
            self.matrix[np.ix_(rows, columns)],
            self.at_least[rows],
            self.at_most[rows],
        )


def check_polytope(polytope: Polytope | None, size: int, name: str) -> CheckedPolytope:
    """Check a user's polytope in ``size`` dimensions. None is the whole space."""
    given = Polytope() if polytope is None else polytope
    if not isinstance(given, Polytope):
        raise InputError(f"{name} must be a Polytope, not a {type(given).__name__}")
    matrix = np.empty((0, size))
    if given.matrix is not None:
        matrix = np.atleast_2d(dense(given.matrix, f"{name}.matrix"))
    if matrix.shape[1:] != (size,):
        raise InputError(f"{name}.matrix has shape {matrix.shape}; it needs {size} columns")
    checked = CheckedPolytope(
        _limits(given.lower, size, f"{name}.lower", np.inf),
        _limits(given.upper, size, f"{name}.upper", -np.inf),
        matrix,
        _limits(given.at_least, len(matrix), f"{name}.at_least", np.inf),
        _limits(given.at_most, len(matrix), f"{name}.at_most", -np.inf),
    )
    limited = np.isfinite(np.r_[given.at_least, given.at_most]).any()
    if len(matrix) and not limited:
        raise InputError(f"{name} has a matrix, so it needs at_least or at_most")
    if given.matrix is None and limited:
        raise InputError(f"{name} has at_least or at_most but no matrix; bounds are lower, upper")
    return checked


def dense(value: ArrayLike, name: str) -> Floats:
    """A finite dense array, from a dense or a sparse one."""
    array = as_floats(sparse.coo_array(value).toarray() if sparse.issparse(value) else value, name)
    require_finite(array, name)
    return array


def _limits(value: ArrayLike, count: int, name: str, absurd: float) -> Floats:
    array = as_floats(value, name)
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} has shape {array.shape}; give one number, or {count}")
    if np.isnan(array).any() or (array == absurd).any():
        raise InputError(f"{name} cannot be NaN or {absurd}; no limit is written {-absurd}")
    return np.full(count, array)
