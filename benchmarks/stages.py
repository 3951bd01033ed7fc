"""Multi-stage plans: adding violated rows against one whole LP, and the cost of a large plan.

Run as ``python -m benchmarks.stages``. With ``--long`` it runs only the large plan, on all the
scenarios that a 5% risk needs.
"""

import sys
import warnings

import numpy as np
import polars as pl

from apportion.core.errors import ApportionWarning
from apportion.core.highs import LinearProgram
from apportion.stages.api import plan_stages
from apportion.stages.demo import example_tasks
from apportion.stages.guarantee import Guarantee
from apportion.stages.scenario import solve_scenarios
from benchmarks.harness import measure, once, ratio
from tests.stages.reference import whole_program


def large_tasks(n_stages=10, n_slots=20):
    """Synthetic tasks: three in four have uncertain survival, and a tenth of slots are closed."""
    rng = np.random.default_rng(0)
    rates = rng.choice([0.8, 0.9, 0.95, 1.0], (n_stages, n_slots))
    listed = np.vstack([np.ones(n_slots), rng.random((n_stages - 1, n_slots))]) >= 0.1
    rates[:, 0], listed[:, 0] = 1.0, True
    stage, slot = np.nonzero(listed)
    rate = rates[listed]
    width = 0.05 * (rate < 1)
    ranges = {"survival_low": rate - width, "survival_high": rate + width}
    return pl.DataFrame({"stage": stage, "slot": slot, "survival": rate, "min": 1, **ranges})


def against_whole_program():
    rule = plan_stages(example_tasks(), supply=40, move_cost=1).policy.rules[0]
    problem, survival = rule.problem, rule.survival
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, (*survival.shape, 50_000))
    many = survival[..., None] + (survival < 1)[..., None] * noise
    rates = many[..., :5000].copy()

    def ours(drawn):
        return solve_scenarios([problem], [survival], [drawn], "last")[0].cost

    seconds, cost = measure("example, 5,000 scenarios, violated rows", lambda: ours(rates))
    measure("example, 50,000 scenarios, violated rows", lambda: ours(many))
    costs, lower, rows, low, high = whole_program(problem, rates)

    def whole():
        program = LinearProgram(costs, lower)
        program.add_rows(rows, low, high)
        return program.solve().objective

    peer, optimum = once("example, 5,000 scenarios, one whole LP (not its assembly)", whole)
    ratio("whole LP over violated rows", peer / seconds)
    print(f"objectives: {cost:.9f} and {optimum:.9f}")
    assert abs(cost - optimum) <= 1e-6 * optimum


def large_plan(**options):
    return plan_stages(large_tasks(), supply=1000, move_cost=1, **options)


def large_uncertain_plan(scenarios):
    name = f"10 stages by 20 slots, {scenarios or 'default'} scenarios, with the check"
    found = once(name, lambda: large_plan(guarantee=Guarantee(scenarios=scenarios)))[1].assessment
    print(f"{found.variables} variables, {found.scenarios} scenarios, rate {found.check.rate}")


def repeated_draws(count=40):
    def plan(seed):
        return plan_stages(example_tasks(0.05), supply=40, move_cost=1, seed=seed)

    measure("example, the whole plan with its check", lambda: plan(0))
    rates = np.array([plan(seed).assessment.check.rate for seed in range(count)])
    print(f"{(rates <= 0.05).sum()} of {count} seeds within a 5% risk; the worst is {rates.max()}")


def main():
    warnings.simplefilter("ignore", ApportionWarning)
    if "--long" in sys.argv:
        large_uncertain_plan(None)
        return
    repeated_draws()
    measure("10 stages by 20 slots, known survival", lambda: large_plan(nominal=True))
    once("10 stages by 20 slots, immunised", lambda: large_plan(nominal=True, immunise=True))
    large_uncertain_plan(5000)
    against_whole_program()


if __name__ == "__main__":
    main()
