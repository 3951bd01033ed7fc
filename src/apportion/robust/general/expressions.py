"""Take apart a CVXPY loss that is convex in the decision and concave in the uncertainty."""

from dataclasses import dataclass
from typing import Any

import cvxpy
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression

from apportion.core.errors import InputError

cp: Any = cvxpy


@dataclass(frozen=True, eq=False)
class SeparatedPiece:
    """A piece as ``offset(x) + Σ factor(x)·feature(ξ)``; each pair is two vectors of one size."""

    offset: Any
    pairs: list[tuple[Any, Any]]


def split(piece: Any, uncertain: Any, name: str) -> SeparatedPiece:
    """Separate a scalar expression's decision from its uncertainty, and check the curvature."""
    if not isinstance(piece, cp.Expression):
        piece = cp.Constant(piece)
    if piece.size != 1:
        raise InputError(f"{name} has shape {piece.shape}; it must be one number")
    offset, pairs = cp.Constant(0.0), []
    for factor, feature in _products(piece, cp.Constant(1.0), uncertain, name):
        if feature is None:
            offset = offset + cp.sum(factor)
            continue
        if feature.is_convex() and not feature.is_concave():
            factor, feature = -factor, -feature
        negative = factor.is_constant() and (np.asarray(factor.value) < 0).any()
        negative = negative or (factor.is_nonpos() and not factor.is_zero())
        if not feature.is_affine() and (negative or not feature.is_concave()):
            raise InputError(f"{name} is not concave in the uncertainty, at {feature}")
        if not factor.is_affine():
            raise InputError(f"{name} multiplies the uncertainty by {factor}, which is not affine")
        pairs.append((cp.vec(factor, order="C"), cp.vec(feature, order="C")))
    if not offset.is_convex():
        raise InputError(f"{name} is not convex in the decision, at {offset}")
    return SeparatedPiece(offset, pairs)


def _products(node: Any, factor: Any, uncertain: Any, name: str) -> list[tuple[Any, Any]]:
    """Write the sum of ``factor * node`` as pairs; a feature of None stands for 1."""

    def depends(expression: Any) -> bool:
        return any(variable is uncertain for variable in expression.variables())

    if not depends(node):
        return [(cp.multiply(factor, node), None)]
    shape = np.broadcast_shapes(factor.shape, node.shape)
    factor = factor if factor.shape == shape else cp.multiply(np.ones(shape), factor)
    if isinstance(node, AddExpression):
        return [pair for part in node.args for pair in _products(part, factor, uncertain, name)]
    if len(node.variables()) == 1 and (node.is_concave() or node.is_convex()):
        return [(factor, node if node.shape == shape else cp.multiply(np.ones(shape), node))]
    if isinstance(node, NegExpression):
        return _products(node.args[0], -factor, uncertain, name)
    if isinstance(node, Sum) and node.size == 1:
        return _products(node.args[0], cp.sum(factor), uncertain, name)
    if isinstance(node, DivExpression) and node.args[1].is_constant():
        return _products(node.args[0], factor / node.args[1], uncertain, name)
    if isinstance(node, MulExpression | cp.multiply) and not all(map(depends, node.args)):
        left, right = node.args
        certain, inner = (right, left) if depends(left) else (left, right)
        if isinstance(node, cp.multiply) or left.ndim == right.ndim == 1:
            return _products(inner, cp.multiply(factor, certain), uncertain, name)
        if inner.ndim == 1:
            carried = certain @ factor if inner is left else factor @ certain
            return _products(inner, carried, uncertain, name)
    raise InputError(
        f"{name} mixes the decision and the uncertainty in {node}; write it as a sum of terms, "
        "each a function of one of them or a product of two such functions"
    )
