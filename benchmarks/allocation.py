"""The allocation solver against CVXPY with HiGHS, and against one sort. Data are synthetic."""

from functools import partial

import cvxpy as cp
import numpy as np

from apportion import allocate
from benchmarks.harness import measure, ratio, timed


def with_cvxpy(scenarios, *, under, over, budget, radius, upper):
    """The papers' LP, vectorised, without the multipliers that are zero at an optimum."""
    count, regions = scenarios.shape
    x, price = cp.Variable((1, regions), nonneg=True), cp.Variable(nonneg=True)
    worst, gap = cp.Variable(scenarios.shape), scenarios - np.ones((count, 1)) @ x
    rules = [cp.sum(x) <= budget]
    for slope, room in ((under, None if upper is None else upper - scenarios), (-over, scenarios)):
        if room is None:
            rules += [worst >= slope * gap, price >= abs(slope)]
        else:
            gamma = cp.Variable(scenarios.shape, nonneg=True)
            rules += [worst >= slope * gap + cp.multiply(gamma, room), gamma + price >= abs(slope)]
    goal = cp.Minimize(price * radius + cp.sum(worst) / count)
    return cp.Problem(goal, rules).solve(solver="HIGHS")


def demand(count, regions):
    rng = np.random.default_rng(0)
    return rng.gamma(9, rng.uniform(5, 15, regions), (count, regions))


def main():
    small = demand(600, 20)
    for name, upper, radius in (
        ("unbounded", None, 1.0),
        ("bounded, small radius", 600.0, 1.0),
        ("bounded, large radius", 600.0, 6000.0),
    ):
        terms = {"under": 5, "over": 1, "budget": 1900, "radius": radius, "upper": upper}
        ours, plan = measure(f"allocate, 20 x 600, {name}", partial(allocate, small, **terms), 50)
        theirs, objective = timed(partial(with_cvxpy, small, **terms), 1)
        np.testing.assert_allclose(plan.objective, objective, rtol=1e-7)
        ratio(f"  CVXPY with HiGHS ({theirs:.3g} s) over ours", theirs / ours)
    rng = np.random.default_rng(1)
    for regions in (10_000, 100_000):
        large = demand(1000, regions)
        sort = min(timed(partial(np.sort, large, axis=axis))[0] for axis in (0, 1))
        terms = {
            "under": rng.uniform(2, 8, regions),
            "over": 1,
            "budget": 90 * regions,
            "radius": 1,
        }
        for name, weights in (("equal", None), ("unequal", rng.dirichlet(np.ones(1000)))):
            job = partial(allocate, large, weights, **terms)
            ours, _ = measure(f"allocate, {regions:,} x 1,000, {name} weights", job)
            ratio("  ours over one NumPy sort", ours / sort)


if __name__ == "__main__":
    main()
