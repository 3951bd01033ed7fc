"""Whole crews that survive by chance: cost against exact dynamic programming, risk, and time.

Run as ``python -m benchmarks.crews``. All the tasks are synthetic.
"""

import time
import warnings
from unittest import mock

import numpy as np
import polars as pl

from apportion.core.errors import ApportionWarning, InfeasibleError
from apportion.stages.api import plan_stages
from apportion.stages.crews import search
from tests.stages.crews.reference import EveryState, campaigns, random_crews

RISK = 0.05


def by_chance(table, supply):
    return plan_stages(table, supply=supply, move_cost=1, survivors="chance")


def small_cases(seeds=range(1000, 1040)):
    results = {"as shipped": [], "by the method for large problems": []}
    refused = 0
    for seed in seeds:
        n_slots, supply = ((2, 22), (3, 14))[seed % 2]
        spread = 0.04 * (seed % 4 < 2)
        table = random_crews(np.random.default_rng(seed), 3 + seed % 3, n_slots, spread)
        exact = EveryState(table, supply, "chance")
        try:
            plans = [by_chance(table, supply)]
        except InfeasibleError:
            assert exact.least_risk() > RISK
            refused += 1
            continue
        with mock.patch.object(search, "is_small", return_value=False):
            plans.append(by_chance(table, supply))
        least = exact.least_cost(RISK)
        for rows, plan in zip(results.values(), plans, strict=True):
            risk, cost = campaigns(plan, table, "chance")
            rows.append((cost / least - 1, risk))
    print(f"{refused} of {len(seeds)} small cases have no plan, and were refused")
    for name, rows in results.items():
        excess, risks = np.array(rows).T
        print(
            f"{name}: cost over exact, median {np.median(excess):.1%}, worst {excess.max():.1%}, "
            f"{(excess > 0.1).sum()} above 10%; worst risk {risks.max():.2%}, "
            f"{(risks > RISK).sum()} above {RISK:.0%}"
        )


def five_by_eight():
    for seed, size in ((1, 1), (2, 1), (3, 1), (4, 10)):
        table = random_crews(np.random.default_rng(seed), 5, 8, 0.04)
        table = table.with_columns(pl.col("min", "max") * size)
        start = time.process_time()
        plan = by_chance(table, 1000)
        seconds, (risk, _) = time.process_time() - start, campaigns(plan, table, "chance")
        print(
            f"5 stages by 8 slots, {plan.units:.0f} units: {seconds:.1f} s of CPU, risk {risk:.2%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ApportionWarning)
    small_cases()
    five_by_eight()
