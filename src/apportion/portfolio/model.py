"""The robust mean-CVaR portfolio (Guo, Jiang and Shen, section 5.3).

With no floor under returns, the model is the sample problem plus ε·(1 + ρ/α)·‖x‖∞. The dual of
that compact LP has one row an asset, and its solution is the worst case: which scenarios form
the tail, and how far each asset's return is pushed. If that push leaves every return at −100% or
more, it is also feasible for the full LP, which proves the two equal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, Ints, as_floats, number, require_finite
from apportion.core.errors import (
    InfeasibleError,
    InputError,
    SolverError,
    TimeLimitError,
    UnboundedError,
)
from apportion.core.highs import LinearProgram
from apportion.core.scenarios import Scenarios
from apportion.core.text import counted
from apportion.pages.result import Result
from apportion.robust.cvar import MeanCVaR
from apportion.robust.general.losses import LossPiece
from apportion.robust.general.polytope import Polytope
from apportion.robust.general.program import check_time_limit
from apportion.robust.general.solve import solve_robust

TOTAL_LOSS = -1.0
"""The least that a return can be."""


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio(Result):
    """Optimal weights. All but ``objective`` are measured on the scenarios as given.

    Attributes:
        weights: (n_assets,) shares that sum to 1.
        objective: The worst case of the mean loss plus ``risk_aversion`` times its CVaR.
        expected_return: The mean return in one period.
        value_at_risk: The loss at which the tail begins.
        cvar: The mean loss in the tail.
        radius: The radius used.
        compact: Whether the compact LP was certified exact; if not, the full LP was solved.
    """

    weights: Floats
    objective: float
    expected_return: float
    value_at_risk: float
    cvar: float
    radius: float
    compact: bool


@dataclass(frozen=True, eq=False)
class PortfolioProblem:
    """The criterion, the (n_assets,) bounds on the weights, and the time allowed for a solve."""

    criterion: MeanCVaR
    min_weight: Floats
    max_weight: Floats
    time_limit: float | None = None

    @classmethod
    def checked(
        cls,
        count: int,
        *,
        risk_aversion: float,
        tail: float,
        min_weight: ArrayLike = 0.0,
        max_weight: ArrayLike = 1.0,
        time_limit: float | None = None,
        names: Sequence[str] | None = None,
    ) -> Self:
        """Check a user's arguments for ``count`` assets; ``solve_portfolio`` describes them."""
        low, high = _bound(min_weight, "minimum", count), _bound(max_weight, "maximum", count)
        if (low > high).any():
            k = int((low > high).argmax())
            raise InputError(
                f"the minimum weight of asset {k if names is None else repr(names[k])} is "
                f"{low[k]:g}, above its maximum of {high[k]:g}"
            )
        return cls(MeanCVaR.checked(risk_aversion, tail), low, high, check_time_limit(time_limit))

    def __post_init__(self) -> None:
        least, most = self.min_weight.sum(), self.max_weight.sum()
        if least > 1 + 1e-12 or most < 1 - 1e-12:
            side, total = ("minimum", least) if least > 1 else ("maximum", most)
            raise InfeasibleError(
                f"the {side} weights of the {counted(len(self.min_weight), 'asset')} add up to "
                f"{total:.10g}, so the weights cannot add up to 1; "
                f"{'lower' if least > 1 else 'raise'} a {side}"
            )

    def on(self, assets: Ints) -> Self:
        """The problem for some of the assets alone."""
        return replace(self, min_weight=self.min_weight[assets], max_weight=self.max_weight[assets])


def solve_portfolio(
    scenarios: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    radius: float = 0.0,
    risk_aversion: float = 10.0,
    tail: float = 0.2,
    min_weight: ArrayLike = 0.0,
    max_weight: ArrayLike = 1.0,
    time_limit: float | None = None,
) -> Portfolio:
    """Minimise the worst case of E[−x·ξ] + risk_aversion·CVaR(−x·ξ) over weights x that sum to 1.

    Args:
        scenarios: (n_scenarios, n_assets) simple returns as fractions, none below −1.
        weights: (n_scenarios,) probabilities. Default: equal.
        radius: Of the type-1 Wasserstein ball, under the L1 norm, in units of return.
        risk_aversion: The weight of the CVaR beside the mean loss.
        tail: The share of worst outcomes that the CVaR averages.
        min_weight: One number, or one for each asset. Below 0 allows short positions.
        max_weight: Likewise.
        time_limit: In seconds, for each LP.

    Returns:
        The weights, with their objective, expected return, value at risk and CVaR.

    Example:
        >>> solve_portfolio([[0.03, -0.01], [-0.01, 0.03]]).weights.round(6)
        array([0.5, 0.5])
    """
    checked = Scenarios.checked(scenarios, weights)
    if checked.weights.ndim != 1:
        raise InputError("a portfolio's loss joins its assets, so give one weight a scenario")
    if checked.values.min() < TOTAL_LOSS:
        row, column = np.argwhere(checked.values < TOTAL_LOSS)[0]
        raise InputError(
            f"scenarios[{row}, {column}] is {checked.values[row, column]:g}; a return cannot be "
            "below -1, which is a loss of everything. Divide percentages by 100"
        )
    problem = PortfolioProblem.checked(
        checked.values.shape[1],
        risk_aversion=risk_aversion,
        tail=tail,
        min_weight=min_weight,
        max_weight=max_weight,
        time_limit=time_limit,
    )
    return PortfolioProgram(checked, problem).solve(number(radius, "radius", 0))


class PortfolioProgram:
    """The compact LP for one set of joint scenarios. It stays warm from one radius to the next.

    Its variables are the tail's masses q, the pushes down and up on each asset, and the
    multipliers of the weights' bounds and sum. The weights are the duals of the assets' rows.
    """

    def __init__(self, scenarios: Scenarios, problem: PortfolioProblem) -> None:
        self._scenarios, self._problem = scenarios, problem
        criterion, (depth, count) = problem.criterion, scenarios.values.shape
        # The solver's tolerances are absolute, so returns are brought near 1.
        self._size = float(np.abs(scenarios.values).mean()) or 1.0
        values, eye, nothing = scenarios.values / self._size, np.eye(count), np.zeros(2 * count)
        self._program = LinearProgram(
            np.r_[np.zeros(depth), nothing, -problem.min_weight, problem.max_weight, -1.0],
            np.r_[np.zeros(depth + 4 * count), -np.inf],
            np.r_[scenarios.weights * (criterion.steepness - 1), np.full(4 * count + 1, np.inf)],
            time_limit=problem.time_limit,
            presolve="off",
            primal_feasibility_tolerance=1e-9,
            dual_feasibility_tolerance=1e-9,
        )
        mean = scenarios.weights @ values
        assets = np.hstack([-values.T, eye, -eye, -eye, eye, -np.ones((count, 1))])
        self._program.add_rows(assets, mean, mean)
        self._program.add_rows(np.ones((1, depth)), *[criterion.risk_aversion] * 2)
        self._pushes = self._program.add_rows(np.r_[np.zeros(depth), nothing + 1][None]).start

    def solve(self, radius: float) -> Portfolio:
        """The best portfolio at one radius."""
        criterion, (depth, count) = self._problem.criterion, self._scenarios.values.shape
        allowance = radius * criterion.steepness / self._size
        self._program.set_row_bounds(self._pushes, -np.inf, allowance)
        try:
            found = self._program.solve()
            tail, pushes = found.x[:depth], found.x[depth : depth + count] * self._size
            if self._fits(tail, pushes / criterion.steepness):
                objective = -found.objective * self._size
                return self._described(found.row_duals[:count], objective, radius, compact=True)
            weights, objective = solve_full(self._scenarios, self._problem, radius)
        except (InfeasibleError, UnboundedError):
            # A problem always has a best portfolio, so either verdict comes from rounding.
            raise SolverError(
                "the solver lost its way; try a less extreme risk aversion, tail or radius"
            ) from None
        except TimeLimitError:
            raise TimeLimitError(
                f"no portfolio was proved best within {self._problem.time_limit:g} s; "
                "allow more time, or use fewer periods"
            ) from None
        return self._described(weights, objective, radius, compact=False)

    def _fits(self, tail: Floats, pushes: Floats) -> bool:
        """Whether the tail's returns can fall by ``pushes`` in all without passing −100%."""
        excess = self._problem.criterion.steepness - 1
        mass = tail / excess if excess else self._scenarios.weights
        return bool((pushes <= mass @ (self._scenarios.values - TOTAL_LOSS) + 1e-14).all())

    def _described(self, raw: Floats, objective: float, radius: float, compact: bool) -> Portfolio:
        problem, mass = self._problem, self._scenarios.weights
        weights = np.clip(raw.round(13), problem.min_weight, problem.max_weight) + 0.0
        losses = -self._scenarios.values @ weights
        risks = problem.criterion.threshold(losses, mass), problem.criterion.cvar(losses, mass)
        return Portfolio(weights, objective, -float(mass @ losses), *risks, radius, compact)


def solve_full(
    scenarios: Scenarios, problem: PortfolioProblem, radius: float
) -> tuple[Floats, float]:
    """The weights and the objective from the LP that keeps returns at −100% or more."""
    count = scenarios.values.shape[1]
    holdings, threshold = np.eye(count, count + 1), np.eye(1, count + 1, count)[0]
    found = solve_robust(
        [
            LossPiece(cross=-steepness * holdings, decision=slope * threshold)
            for steepness, slope in problem.criterion.pieces()
        ],
        scenarios.values,
        scenarios.weights,
        radius=radius,
        support=Polytope(lower=TOTAL_LOSS),
        constraints=Polytope(
            lower=np.append(problem.min_weight, -np.inf),
            upper=np.append(problem.max_weight, np.inf),
            matrix=1 - threshold,
            at_least=1.0,
            at_most=1.0,
        ),
        time_limit=problem.time_limit,
    )
    return found.decision[:count], found.objective


def _bound(value: ArrayLike, side: str, count: int) -> Floats:
    name = f"the {side} weight"
    array = as_floats(value, name)
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} has shape {array.shape}; give one number, or {count}")
    require_finite(array, name)
    return np.full(count, array)
