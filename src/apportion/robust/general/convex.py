"""The general convex reduction, for losses whose pieces are concave in the uncertainty."""

import importlib.util
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from apportion.core.deadline import time_limited
from apportion.core.errors import InputError, missing_extra
from apportion.core.scenarios import Scenarios
from apportion.robust.general.program import Ball
from apportion.robust.general.worst_case import WorstCase


def solve_robust_convex(
    loss: Sequence[Any],
    scenarios: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    uncertain: Any,
    radius: float = 0.0,
    norm: float = 1,
    support: Sequence[Any] = (),
    constraints: Sequence[Any] = (),
    time_limit: float | None = None,
) -> WorstCase:
    """Minimise the worst-case expectation of the largest of some CVXPY expressions.

    Every variable but ``uncertain`` is a decision, and holds its best ``value`` afterwards. With
    no such variable, this only finds the worst case. It needs the extra ``convex``.

    Args:
        loss: The pieces. Each is a sum of terms that are convex in the decision x, concave in ξ,
            or one of these: an affine function of x times an affine or concave function of ξ
            (x is then held to the sign that keeps the product concave); a convex function of x
            times a concave one of ξ, neither ever negative; ``x @ Ξ @ x`` for a semidefinite Ξ;
            ``sqrt(ξ @ square(x))``; and ``log(ξ @ exp(x))``.
        scenarios: (n_scenarios, n_uncertain).
        weights: (n_scenarios,).
        uncertain: The ``cvxpy.Variable`` that stands for ξ.
        radius: Of the type-1 ball.
        norm: 1, 2 or ``math.inf``.
        support: Convex CVXPY constraints on ξ.
        constraints: Convex CVXPY constraints on the decision.
        time_limit: In seconds.

    Returns:
        The objective, and a distribution that is worst for the best decision.

    Example:
        >>> import cvxpy as cp
        >>> wall, flood = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
        >>> cost = wall + flood / wall
        >>> worst = solve_robust_convex([cost], [[2], [4]], uncertain=flood, radius=1)
        >>> round(float(wall.value), 2), round(worst.objective, 2)
        (2.0, 4.0)
    """
    if importlib.util.find_spec("cvxpy") is None:
        raise missing_extra("the convex reduction", "convex")
    from apportion.robust.general.reduction import check_model, reduce_and_solve

    nominal, ball = Scenarios.checked(scenarios, weights), Ball.checked(radius, norm)
    if not isinstance(loss, Sequence) or not loss:
        raise InputError("the loss must be a list of at least one CVXPY expression")
    check_model(uncertain, nominal, support, constraints)
    with time_limited(time_limit):
        return reduce_and_solve(loss, uncertain, nominal, ball, support, constraints)
