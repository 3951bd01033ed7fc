"""Minimise the worst-case expectation of any piecewise-affine loss."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats
from apportion.core.deadline import time_limited
from apportion.core.errors import (
    ApportionError,
    InfeasibleError,
    InputError,
    SolverError,
    TimeLimitError,
    UnboundedError,
)
from apportion.core.scenarios import Scenarios
from apportion.pages.result import Result
from apportion.robust.assembly import Assembly
from apportion.robust.general.losses import CheckedBlock, Loss, check_loss
from apportion.robust.general.polytope import CheckedPolytope, Polytope, check_polytope
from apportion.robust.general.program import Ball, Optimum, solve_program
from apportion.robust.general.worst_case import read_atoms


@dataclass(frozen=True, eq=False, repr=False)
class RobustSolution(Result):
    """A decision that is proved optimal.

    Attributes:
        decision: (n_decisions,).
        objective: Its worst-case expected loss.
        nominal_loss: Its expected loss on the scenarios themselves.
    """

    decision: Floats
    objective: float
    nominal_loss: float


def solve_robust(
    loss: Loss,
    scenarios: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    radius: float = 0.0,
    norm: float = 1,
    support: Polytope | None = None,
    constraints: Polytope | None = None,
    whole: ArrayLike = False,
    time_limit: float | None = None,
) -> RobustSolution:
    """Choose x to minimise the largest expected loss within a Wasserstein ball of the scenarios.

    The reformulations are Theorems 3.2 and 3.3 of Guo, Jiang and Shen, "Optimization with
    Multi-sourced Reference Information and Unknown Trust".

    Args:
        loss: A list of ``LossPiece``, whose largest is the loss; or a list of ``LossBlock``,
            whose losses add up.
        scenarios: (n_scenarios, n_uncertain).
        weights: (n_scenarios,), or shaped like ``scenarios`` to give each block its own.
        radius: Of the type-1 ball. At 0 this is the sample-average model.
        norm: 1, 2 or ``math.inf``: the cost of a move within a block. Blocks' costs add up.
        support: Where ξ can lie; by default anywhere.
        constraints: Where x may lie; by default anywhere, negative values included.
        whole: True or False for all the decisions, or one for each: must it be an integer?
        time_limit: In seconds.

    Returns:
        The decision, with its worst-case and its nominal expected loss.

    Raises:
        InfeasibleError: No decision meets the constraints.
        UnboundedError: The loss has no minimum.
        TimeLimitError: No optimum was proved in time.

    Example:
        A unit short costs 5 and a unit spare 1, so order enough for the highest demand.

        >>> from apportion import LossPiece
        >>> short = LossPiece(uncertain=[5], decision=[-5])
        >>> spare = LossPiece(uncertain=[-1], decision=[1])
        >>> solve_robust([short, spare], [[10], [20], [30]], radius=1).decision
        array([30.])
    """
    ball = Ball.checked(radius, norm)
    blocks = check_loss(loss, Scenarios.checked(scenarios, weights), support)
    allowed = check_polytope(constraints, blocks[0].terms.shape[2] - 1, "constraints")
    integer = _check_whole(whole, len(allowed.lower))
    if integer.any() and ball.needs_cones(blocks):
        raise InputError(
            "whole decisions cannot be combined with norm=2, which needs a cone solver; "
            "use norm=1 or norm=math.inf"
        )
    try:
        with time_limited(time_limit):
            optimum = _optimise(blocks, ball, allowed, integer)
    except InfeasibleError:
        raise _conflict(allowed, bool(integer.any())) from None
    except UnboundedError:
        raise UnboundedError(
            "the worst-case expected loss falls without limit as the decision grows; "
            "bound the decision with constraints=Polytope(lower=..., upper=...)"
        ) from None
    except TimeLimitError:
        if time_limit is None:
            raise
        raise TimeLimitError(
            f"no decision was proved best within {time_limit:g} s; "
            "raise time_limit, or use fewer scenarios or fewer whole decisions"
        ) from None
    x = np.clip(optimum.decision, allowed.lower, allowed.upper)
    x = np.where(integer, x.round(), x) + 0.0
    allowed.require_met(x)
    nominal = sum(float(block.weights @ block.loss(x, block.values)) for block in blocks)
    return RobustSolution(x, optimum.objective, nominal)


def _check_whole(whole: ArrayLike, count: int) -> Bools:
    flags = np.asarray(whole)
    if flags.dtype != bool or flags.shape not in ((), (count,)):
        raise InputError(f"whole must be True or False, or one of those for each of {count}")
    return np.full(count, flags)


def _optimise(
    blocks: list[CheckedBlock], ball: Ball, allowed: CheckedPolytope, whole: Bools
) -> Optimum:
    """Where the support is costly, try without it: that is exact if the worst case fits inside."""
    if whole.any() or not ball.radius or all(map(ball.shares_multipliers, blocks)):
        return solve_program(blocks, ball, allowed, whole)
    relaxed = [
        block
        if ball.shares_multipliers(block)
        else replace(block, support=check_polytope(None, len(block.columns), "support"))
        for block in blocks
    ]
    optimum = solve_program(relaxed, ball, allowed)
    found = map(read_atoms, relaxed, [ball] * len(blocks), optimum.masses, optimum.moves)
    if all(
        block.support.contains(block.values[atoms.origins] + atoms.shifts).all()
        for block, atoms in zip(blocks, found, strict=True)
    ):
        return optimum
    return solve_program(blocks, ball, allowed)


def _conflict(allowed: CheckedPolytope, whole: bool) -> ApportionError:
    """Say which of the user's constraints cannot hold together."""
    for low, high, what in (
        (allowed.lower, allowed.upper, "decision"),
        (allowed.at_least, allowed.at_most, "constraint row"),
    ):
        if (low > high).any():
            k = int((low > high).argmax())
            limits = f"at least {low[k]:g} and at most {high[k]:g}"
            return InfeasibleError(f"{what} {k} must be {limits}")
    # Minimise the total violation: the rows with a dual are those that pull against each other.
    model = Assembly()
    x = model.variables(len(allowed.lower), lower=allowed.lower, upper=allowed.upper)
    rows = model.rows(len(allowed.matrix), lower=allowed.at_least, upper=allowed.at_most)
    model.put(rows[:, None], x, allowed.matrix)
    model.put(rows[:, None], model.variables((len(rows), 2), cost=1.0, lower=0.0), [1.0, -1.0])
    found = model.linear_program().solve()
    if found.objective <= 0 and whole:
        return InfeasibleError("only fractional decisions meet the constraints, not whole numbers")
    if found.objective <= 0:
        return SolverError("the solver lost its way; look for inputs of very different sizes")
    culprits = np.flatnonzero(np.abs(found.row_duals) > 1e-9).tolist()
    return InfeasibleError(
        f"no decision within its bounds meets constraint rows {culprits}; "
        f"the nearest misses by {found.objective:g} in all"
    )
