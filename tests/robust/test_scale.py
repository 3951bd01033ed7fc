"""Every solver gives the same decision, up to scale and rounding, in any units."""

import itertools

import numpy as np
import pytest

from apportion import Constraint, LossPiece, Polytope, allocate, solve_portfolio, solve_robust
from apportion.core.scenarios import Scenarios
from apportion.robust.newsvendor.problem import Problem, Terms
from apportion.robust.risk import allocate_risk_averse
from tests.core import checks

SEEDS = range(8)
BALLS = [{}, {"radius": 0.3}, {"radius": 2.0, "upper": 14.0}, {"radius": 0.5, "order": 2}]


def allocation(seed, amount, money, solver, regions=4, depth=9, **changes):
    """One seeded problem in the given units, and its terms."""
    rng = np.random.default_rng(seed)
    values, weights = rng.uniform(1, 10, (depth, regions)), rng.dirichlet(np.ones(depth))
    ball = BALLS[rng.integers(3 if solver in ("lp", "rows") else 4)]
    terms = {name: value * (1 if name == "order" else amount) for name, value in ball.items()}
    terms |= {
        "under": rng.uniform(2, 6, regions) * money,
        "over": rng.uniform(0.5, 2, regions) * money,
        "budget": rng.uniform(4, 8) * regions * amount,
    }
    if solver.endswith("rows"):
        row = rng.uniform(0.5, 2, regions) * 10 ** rng.uniform(-10, 6)
        terms["constraints"] = [Constraint(row, at_most=4 * row.sum() * amount)]
    terms |= changes
    if not solver.startswith("risk"):
        method = "lp" if solver == "lp" else "auto"
        return allocate(values * amount, weights, method=method, **terms), terms
    problem = Problem(Scenarios(values * amount, weights), Terms.checked(regions, **terms))
    return allocate_risk_averse(problem, risk_aversion=2, tail=0.25), terms


def assert_feasible(plan, terms):
    checks.assert_within(plan.amounts, 0, tolerance=0)
    checks.assert_within(plan.amounts.sum(), upper=terms["budget"], tolerance=1e-11)
    for rule in terms.get("constraints", []):
        checks.assert_rows_hold(rule.coefficients, plan.amounts, upper=rule.at_most)


SOLVERS = [(name, {}) for name in ("exact", "lp", "rows", "risk", "risk rows")]
SOLVERS += [(name, {"regions": 70, "depth": 75}) for name in ("risk", "risk rows")]


@pytest.mark.parametrize(
    ("seed", "solver", "size"),
    [(seed, *solver) for solver in SOLVERS for seed in (SEEDS[1:3] if solver[1] else SEEDS)],
)
def test_allocation(seed, solver, size):
    amount, money = checks.scales(seed)
    base, _ = allocation(seed, 1, 1, solver, **size)
    plan, terms = allocation(seed, amount, money, solver, **size)
    assert_feasible(plan, terms)
    close = 2e-5 if size else 1e-6
    checks.assert_same_up_to_scale(plan.objective, base.objective, amount * money, tolerance=close)
    near = 0.03 if size else 1e-3 if "risk" in solver else 1e-6
    checks.assert_same_up_to_scale(plan.amounts, base.amounts, amount, tolerance=near)

    whole, _ = allocation(seed, amount, money, solver, whole=True, **size)
    assert_feasible(whole, terms)
    checks.assert_whole(whole.amounts)
    assert whole.amounts.sum() <= terms["budget"]
    down = np.floor(plan.amounts * (1 - 1e-9))
    rounded, _ = allocation(seed, amount, money, solver, minimum=down, maximum=down, **size)
    checks.assert_between_relaxation_and_rounding(
        whole.objective,
        plan.objective,
        rounded.objective,
        tolerance=1e-4 if "risk" in solver else 1e-7,
    )


def general(seed, amount, money, norm, **changes):
    """Two products, bought at a cost, with a fine for each unit short of either."""
    rng = np.random.default_rng(seed)
    price, fine = rng.uniform(1, 3, 2) * money, rng.uniform(5, 9, 2) * money
    loss = [
        LossPiece(uncertain=fine * short, decision=price - fine * short)
        for short in itertools.product([0, 1], repeat=2)
    ]
    row = rng.uniform(1, 2, 2) * 10 ** rng.uniform(-10, 6)
    limits = {"lower": 0, "matrix": [row], "at_most": 4 * row.sum() * amount} | changes.pop(
        "at", {}
    )
    found = solve_robust(
        loss,
        rng.uniform(1, 9, (5, 2)) * amount,
        radius=rng.choice([0, 0.2, 2]) * amount,
        norm=norm,
        support=Polytope(lower=0, upper=10 * amount),
        constraints=Polytope(**limits),
        **changes,
    )
    checks.assert_rows_hold(row, found.decision, upper=limits["at_most"])
    return found


@pytest.mark.parametrize("norm", [1, 2, np.inf])
@pytest.mark.parametrize("seed", SEEDS)
def test_general_model(seed, norm):
    amount, money = checks.scales(seed)
    base, found = general(seed, 1, 1, norm), general(seed, amount, money, norm)
    checks.assert_same_up_to_scale(found.objective, base.objective, amount * money)
    checks.assert_same_up_to_scale(found.decision, base.decision, amount, tolerance=1e-4)
    if norm != 2:
        whole, down = general(seed, amount, money, norm, whole=True), np.floor(found.decision)
        rounded = general(seed, amount, money, norm, at={"lower": down, "upper": down})
        checks.assert_whole(whole.decision)
        checks.assert_between_relaxation_and_rounding(
            whole.objective, found.objective, rounded.objective
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_portfolio(seed):
    """Returns cannot fall below -1, so these are gains, and the radius is too small to reach it."""
    amount, _ = checks.scales(seed)
    gains = np.random.default_rng(seed).gamma(4, 1, (30, 4))
    base, found = (solve_portfolio(gains * unit, radius=0.01 * unit) for unit in (1, amount))
    checks.assert_rows_hold(np.ones(4), found.weights, 1, 1)
    checks.assert_same_up_to_scale(found.weights, base.weights, 1)
    checks.assert_same_up_to_scale(found.objective, base.objective, amount)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("solver", ["exact", "lp", "rows", "risk", "risk rows"])
def test_a_huge_limit_is_the_same_as_none(solver, whole):
    for seed, huge in ((1, 1e9), (2, 1e15)):
        terms = {"whole": whole, "radius": 1}
        free, _ = allocation(seed, 1, 1, solver, budget=None, upper=None, **terms)
        limited, _ = allocation(seed, 1, 1, solver, budget=huge, maximum=huge, upper=huge, **terms)
        checks.assert_same_up_to_scale(limited.objective, free.objective, 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_lp_serves_regions_of_very_different_sizes(seed):
    rng = np.random.default_rng(seed)
    sizes = 10 ** rng.uniform(0, 8, 5)
    values = rng.uniform(1, 10, (9, 5)) * sizes
    terms = {"under": rng.uniform(2, 9, 5), "over": 1, "budget": 6 * sizes.sum()}
    exact, lp = (allocate(values, method=method, **terms) for method in ("auto", "lp"))
    checks.assert_same_up_to_scale(lp.amounts, exact.amounts / sizes, sizes)
