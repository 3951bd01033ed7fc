"""Take apart a CVXPY loss that is convex in the decision and concave in the uncertainty.

Each piece is rewritten as f(x) + Σ w(x)·h(ξ). A few functions that are no such sum are the least
of such sums over a new variable, which then joins the decision.
"""

from dataclasses import dataclass, field
from typing import Any

import cvxpy
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression

from apportion.core.errors import InputError

cp: Any = cvxpy


@dataclass(eq=False)
class SeparatedPiece:
    """A piece as ``offset(x) + Σ factor(x)·feature(ξ)``.

    Attributes:
        offset: Convex.
        pairs: Each factor, convex, and its feature, concave: two vectors of one size.
        constraints: On the variables that the rewriting added.
        local: Whether such a variable's best value differs by scenario.
    """

    offset: Any = 0.0
    pairs: list[tuple[Any, Any]] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    local: bool = False


def split(
    piece: Any, uncertain: Any, support: list[Any], name: str, n_scenarios: int
) -> list[SeparatedPiece]:
    """Separate a scalar expression's decision from its uncertainty, and check the curvature.

    The result has one entry that serves every scenario, or else one for each.
    """
    if not isinstance(piece, cp.Expression):
        piece = cp.Constant(piece)
    if piece.size != 1:
        raise InputError(f"{name} has shape {piece.shape}; it must be one number")
    splitter = _Splitter(uncertain, support, name)
    first = splitter.separate(piece)
    return [first, *(splitter.separate(piece) for _ in range(first.local * (n_scenarios - 1)))]


class _Splitter:
    def __init__(self, uncertain: Any, support: list[Any], name: str) -> None:
        self.uncertain, self.support, self.name = uncertain, support, name
        self.parts, self.signs_checked = SeparatedPiece(), False

    def separate(self, piece: Any) -> SeparatedPiece:
        """Each call makes new variables, but gives the same features."""
        self.parts = SeparatedPiece(cp.Constant(0.0))
        self.add(piece, cp.Constant(1.0))
        if not self.parts.offset.is_convex():
            raise InputError(f"{self.name} is not convex in the decision, at {self.parts.offset}")
        self.signs_checked = True
        return self.parts

    def add(self, node: Any, factor: Any) -> None:
        """Add the sum of ``factor * node``, where the factor is free of ξ."""
        if not self._depends(node):
            self.parts.offset += cp.sum(cp.multiply(factor, node))
            return
        shape = np.broadcast_shapes(factor.shape, node.shape)
        factor = _broadcast(factor, shape)
        alone = len(node.variables()) == 1 and (node.is_concave() or node.is_convex())
        if isinstance(node, AddExpression) and (factor.is_affine() or not alone):
            for part in node.args:
                self.add(part, factor)
        elif alone:
            self._add_pair(factor, _broadcast(node, shape))
        elif isinstance(node, NegExpression):
            self.add(node.args[0], -factor)
        elif isinstance(node, Sum) and node.size == 1:
            self.add(node.args[0], cp.sum(factor))
        elif isinstance(node, DivExpression) and not self._depends(node.args[1]):
            self.add(node.args[0], cp.multiply(factor, _reciprocal(node.args[1])))
        elif not (
            self._add_quadratic_form(node, factor)
            or self._add_root_or_log(node, factor)
            or self._add_product(node, factor)
            or self._add_linear_map(node, factor)
        ):
            raise InputError(
                f"{self.name} mixes the decision and the uncertainty in {node}; write it as a sum "
                "of terms, each a function of one of them or a product of two such functions"
            )

    def _depends(self, expression: Any) -> bool:
        return any(variable is self.uncertain for variable in expression.variables())

    def _add_pair(self, factor: Any, feature: Any) -> None:
        if not (feature.is_concave() if not feature.is_affine() else factor.is_convex()):
            factor, feature = -factor, -feature
        negative = factor.is_constant() and (np.asarray(factor.value) < 0).any()
        negative = negative or (factor.is_nonpos() and not factor.is_zero())
        if not feature.is_affine() and negative:
            raise InputError(f"{self.name} is not concave in the uncertainty, at {feature}")
        if not factor.is_affine():
            signed = feature.is_affine() or factor.is_nonneg()
            if not (factor.is_convex() and signed and self._never_negative(feature)):
                raise InputError(
                    f"{self.name} multiplies {feature} by {factor}, which is not affine. That is "
                    "allowed if the factor is convex and what it multiplies is never negative; "
                    "where that is curved too, the factor must never be negative either"
                )
        self.parts.pairs.append((cp.vec(factor, order="C"), cp.vec(feature, order="C")))

    def _never_negative(self, feature: Any) -> bool:
        """By CVXPY's rules of signs, or for an affine feature by its least on the support."""
        if feature.is_nonneg() or not feature.is_affine():
            return bool(feature.is_nonneg())
        if self.signs_checked:
            return True
        before, pick = self.uncertain.value, cp.Parameter(feature.size)
        problem = cp.Problem(cp.Minimize(pick @ cp.vec(feature, order="C")), self.support)
        try:
            for row in np.eye(feature.size):
                pick.value = row
                if not problem.solve(cp.CLARABEL) >= -1e-7:
                    return False
            return True
        finally:
            self.uncertain.value = before

    def _sides(self, node: Any) -> tuple[Any, Any] | None:
        """Of a product, the side that is free of ξ, and the other."""
        if not isinstance(node, MulExpression | cp.multiply) or all(map(self._depends, node.args)):
            return None
        left, right = node.args
        return (right, left) if self._depends(left) else (left, right)

    def _add_product(self, node: Any, factor: Any) -> bool:
        if (sides := self._sides(node)) is None:
            return False
        (certain, inner), (left, right) = sides, node.args
        if isinstance(node, cp.multiply) or left.ndim == right.ndim == 1:
            self.add(inner, cp.multiply(factor, certain))
            return True
        rows, columns = left.size // left.shape[-1], right.size // right.shape[0]
        weights = cp.reshape(_gathered(factor, node), (rows, columns), order="C")
        if inner is left:
            carried = weights @ cp.reshape(certain, (-1, columns), order="C").T
        else:
            carried = cp.reshape(certain, (rows, -1), order="C").T @ weights
        self.add(inner, cp.reshape(carried, inner.shape, order="C"))
        return True

    def _add_linear_map(self, node: Any, factor: Any) -> bool:
        """Carry the factor through indexing, stacking, a trace and the like, by the transpose."""
        products = MulExpression | cp.multiply | DivExpression | cp.kron | cp.convolve
        if not isinstance(node, AffAtom) or isinstance(node, products):
            return False
        weights = cp.vec(_gathered(factor, node), order="C")
        for place, part in enumerate(node.args):
            values = [np.zeros(each.shape) for each in node.args]
            images = []
            for values[place] in np.eye(part.size).reshape(part.size, *part.shape):
                images.append(np.ravel(node.numeric(values)))
            self.add(part, cp.reshape(np.array(images) @ weights, part.shape, order="C"))
        return True

    def _add_quadratic_form(self, node: Any, factor: Any) -> bool:
        """For a semidefinite Ξ, x·Ξx is the least ⟨U, Ξ⟩ with U − xxᵀ semidefinite."""
        if not _is_weight(factor) or isinstance(node, cp.multiply):
            return False
        outer = self._sides(node)
        inner = outer and not isinstance(outer[1], cp.multiply) and self._sides(outer[1])
        if not (outer and inner and outer[0] is inner[0]):
            return False
        vector, matrix = inner
        if not (vector.ndim == 1 and vector.is_affine() and matrix.is_psd()):
            return False
        block = cp.Variable((vector.size + 1,) * 2, PSD=True)
        self.parts.constraints += [block[-1, -1] == 1, block[:-1, -1] == vector]
        self.add(matrix, cp.sum(factor) * block[:-1, :-1])
        return True

    def _add_root_or_log(self, node: Any, factor: Any) -> bool:
        """√(h·q²) is the least (t + h·q²/t)/2, and log(h·exp q) the least t − 1 + h·exp(q − t)."""
        is_root, is_log = _power(node) == 0.5, type(node) is cp.log
        if not _is_weight(factor) or not (is_root or is_log):
            return False
        total = node.args[0]
        sides = self._sides(total.args[0] if isinstance(total, Sum) else total)
        if sides is None or sides[0].shape != sides[1].shape or sides[0].ndim > 1:
            return False
        (certain, inner), level, weight = sides, cp.Variable(), cp.sum(factor)
        if is_root and _power(certain) == 2:
            terms = [cp.quad_over_lin(q, level) for q in cp.vec(certain.args[0], order="C")]
            self.parts.offset += weight * level / 2
            self.add(inner, weight / 2 * cp.reshape(cp.hstack(terms), inner.shape, order="C"))
        elif is_log and isinstance(certain, cp.exp):
            self.parts.offset += weight * (level - 1)
            self.add(inner, weight * cp.exp(certain.args[0] - level))
        else:
            return False
        self.parts.local = True
        return True


def _broadcast(expression: Any, shape: tuple[int, ...]) -> Any:
    return expression if expression.shape == shape else cp.multiply(np.ones(shape), expression)


def _gathered(factor: Any, node: Any) -> Any:
    """The factor summed over the entries to which each of the node's was broadcast."""
    if factor.shape == node.shape:
        return factor
    owners = np.broadcast_to(np.arange(node.size).reshape(node.shape), factor.shape).ravel()
    return np.eye(node.size)[:, owners] @ cp.vec(factor, order="C")


def _reciprocal(divisor: Any) -> Any:
    """Dividing by a decision that is never negative is multiplying by a convex function."""
    return cp.inv_pos(divisor) if divisor.is_nonneg() and not divisor.is_constant() else 1 / divisor


def _is_weight(factor: Any) -> bool:
    return bool(factor.size == 1 and factor.is_constant() and (np.asarray(factor.value) >= 0).all())


def _power(node: Any) -> float | None:
    """The exponent, if the node is an elementwise power."""
    is_power = type(node).__name__.lower().startswith("power")
    return float(node.p.value) if is_power else None
