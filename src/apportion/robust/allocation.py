"""The Wasserstein-robust, budgeted allocation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, as_floats, number
from apportion.core.deadline import check_time, time_limited
from apportion.core.errors import InfeasibleError
from apportion.core.scenarios import Scenarios
from apportion.core.text import choose
from apportion.pages.result import Result
from apportion.robust.newsvendor.adversary import Adversary, multiplier_range
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.exact import Candidate, solve
from apportion.robust.newsvendor.problem import Constraint, Problem, Terms
from apportion.robust.newsvendor.whole import solve_whole

METHODS = ("auto", "lp")
_NOTABLE_GAP = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Result):
    """An optimal plan. Arrays have one entry a region.

    Attributes:
        amounts: What each region gets.
        objective: The worst expected loss over the ball.
        nominal_loss: The expected loss under the scenarios as given.
        shadow_price: The fall in the objective for each further unit of budget. It is negative
            when a budget that must be spent is more than the regions can use.
        shortfall_chance: The chance that demand is above the amount, under the scenarios.
        expected_shortfall: The expected unmet demand, under the scenarios.
        radius_matters: False when no radius could change the plan.
        notes: What the reader of the plan should know, in sentences.
        gap: The most by which another plan could be better, as a share of the objective. It is 0
            for a plan that is proved best.
    """

    amounts: Floats
    objective: float
    nominal_loss: float
    shadow_price: float
    shortfall_chance: Floats
    expected_shortfall: Floats
    radius_matters: bool
    notes: tuple[str, ...]
    _problem: Problem = field(repr=False)
    _solver: Callable[[Problem], "Allocation"] = field(repr=False)
    gap: float = 0.0

    def loss_curve(self, budgets: ArrayLike) -> Floats:
        """The best objective at each budget; infinite where no plan is feasible."""
        losses = []
        for budget in np.atleast_1d(as_floats(budgets, "budgets")):
            try:
                terms = self._problem.terms.with_budget(number(budget, "a budget", 0))
                losses.append(self._solver(Problem(self._problem.scenarios, terms)).objective)
            except InfeasibleError:
                losses.append(np.inf)
        return np.array(losses)


def allocate(
    scenarios: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    under: ArrayLike,
    over: ArrayLike,
    budget: float | None = None,
    radius: float = 0.0,
    lower: ArrayLike | None = 0.0,
    upper: ArrayLike | None = None,
    minimum: ArrayLike = 0.0,
    maximum: ArrayLike | None = None,
    order: int = 1,
    scale: ArrayLike | None = None,
    whole: bool = False,
    spend_all: bool = False,
    constraints: Sequence[Constraint] = (),
    method: str = "auto",
    time_limit: float | None = None,
) -> Allocation:
    """Share a budget between regions so as to minimise the worst expected loss.

    The loss of amounts x under demand ξ is ``Σ under·(ξ − x)⁺ + over·(x − ξ)⁺``. The worst case
    is over all distributions within Wasserstein distance ``radius`` of the scenarios (Guo, Zhou,
    Jiang, Yang and Shen, 2024). Tied plans are shared fairly, whatever the order of the regions.

    Costs, bounds, limits and scales are one number, or one for each region.

    Args:
        scenarios: (n_scenarios, n_regions) demands.
        weights: (n_scenarios,) or the same shape, summing to 1 in each region. Default: equal.
        under: The cost of a unit of unmet demand.
        over: The cost of a unit left spare.
        budget: The most that may be given out. Default: no limit.
        radius: The size of the ball, in units of demand. 0 trusts the scenarios as they are.
        lower: The least that demand can be; None for no bound.
        upper: The most that demand can be; None for no bound.
        minimum: The least that a region must get.
        maximum: The most that a region may get.
        order: 1 for a ball with transport cost ``Σ|Δ|``; 2 for ``Σ(Δ/scale)²`` up to ``radius²``.
        scale: For ``order=2``, how far each region's demand moves for one unit of radius.
        whole: Give whole units only.
        spend_all: Give out the whole budget, even where that adds to the loss.
        constraints: Extra linear constraints on the amounts, for ``order=1``.
        method: "auto" sorts, and turns to the LP only if an extra constraint binds. "lp" always
            solves the papers' linear program.
        time_limit: The most seconds to spend. Default: no limit.

    Returns:
        The amounts, with their worst and expected losses and each region's chance of a shortfall.

    Raises:
        InputError: An argument cannot be used; the message says which and why.
        InfeasibleError: The limits, the constraints and the budget contradict each other.
        TimeLimitError: No plan was proved best in time.

    Example:
        >>> allocate([[10, 40], [20, 50], [30, 60]], under=5, over=1, budget=70).amounts
        array([20., 50.])
    """
    checked = Scenarios.checked(scenarios, weights)
    terms = Terms.checked(
        checked.values.shape[1],
        under=under,
        over=over,
        budget=budget,
        radius=radius,
        lower=lower,
        upper=upper,
        minimum=minimum,
        maximum=maximum,
        order=order,
        scale=scale,
        whole=whole,
        spend_all=spend_all,
        constraints=constraints,
    )
    with time_limited(time_limit):
        return solve_problem(Problem(checked, terms), METHODS[choose(method, METHODS, "method")])


def solve_problem(problem: Problem, method: str = "auto") -> Allocation:
    """Solve a checked problem and describe the plan."""
    check_time()
    terms = problem.terms
    cdf = EmpiricalCDF.of(problem.scenarios)
    problem.require_support(cdf.values[:, 0], cdf.values[:, -1])
    best = optimise(cdf, terms, method)
    terms.require_met(best.amounts)
    notes = []
    if terms.radius > 0 and radius_matters(terms) and Adversary(terms, best.multiplier).idle:
        notes.append("The radius is too small to affect this plan; it only adds to the worst case.")
    solve = partial(solve_problem, method=method)
    return describe(
        problem,
        cdf,
        best.amounts,
        best.objective,
        best.price,
        notes,
        solve,
        best.gap,
        best.shortfalls,
    )


def radius_matters(terms: Terms) -> bool:
    """Whether some radius would change some plan."""
    low, high = multiplier_range(replace(terms, radius=1.0))
    return low < high


def describe(
    problem: Problem,
    cdf: EmpiricalCDF,
    amounts: Floats,
    objective: float,
    price: float,
    notes: Sequence[str],
    solve: Callable[[Problem], Allocation],
    gap: float = 0.0,
    shortfalls: tuple[Floats, Floats, Floats] | None = None,
) -> Allocation:
    """Add the shortfalls to an optimum. ``solve`` finds the optima at other budgets."""
    terms, matters = problem.terms, radius_matters(problem.terms)
    chance, short, spare = shortfalls or cdf.gaps(amounts)
    if gap > _NOTABLE_GAP:
        kind = " in whole units" if terms.whole else ""
        notes = [*notes, f"No plan{kind} is better by more than {100 * gap:.2g}%."]
    if terms.radius > 0 and not matters:
        notes = [
            *notes,
            "The radius cannot affect this plan: demand is unbounded where a miss costs most, so "
            "the worst case only adds a constant to the loss. Give an upper bound on demand, or "
            "use a ball of order 2.",
        ]
    nominal = float(terms.under @ short + terms.over @ spare)
    return Allocation(
        amounts,
        objective,
        nominal,
        price,
        chance,
        short,
        matters,
        tuple(notes),
        problem,
        solve,
        gap,
    )


def optimise(cdf: EmpiricalCDF, terms: Terms, method: str = "auto") -> Candidate:
    """Find the best amounts by the quickest method that is exact."""
    if method == "auto":
        best = solve_whole(cdf, terms) if terms.whole else solve(cdf, terms)
        if not len(terms.rows):
            return best
        totals = terms.rows @ best.amounts
        if ((terms.row_lower <= totals) & (totals <= terms.row_upper)).all():
            return best
    from apportion.robust.newsvendor.lp import solve_lp

    return solve_lp(cdf, terms)
