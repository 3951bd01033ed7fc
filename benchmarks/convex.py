"""Seeded solves of ``solve_robust_convex`` at many scales, against closed forms or brute force."""

import sys
from collections import Counter

import numpy as np

from apportion import ApportionError, SolverError
from tests.robust.general.convex_models import MODELS, miss

if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (1000, 200))
    tally, largest = Counter(), 0.0
    for seed in range(first, first + count):
        model = MODELS[seed % len(MODELS)]
        size, worth = 10 ** np.random.default_rng(seed).uniform([-3, -3], [9, 9])
        try:
            error = miss(model, size, worth, seed)
            outcome, largest = "right" if error < 1e-4 else "wrong", max(largest, error)
        except ApportionError as failure:
            error, outcome = failure, "refused" if isinstance(failure, SolverError) else "wrong"
        tally[outcome] += 1
        if outcome != "right":
            print(f"{outcome}: {model.__name__}, seed {seed}, {size:.2g}, {worth:.2g}: {error}")
    print(f"{dict(tally)}; largest relative error {largest:.1g} (target: 2% refused, none wrong)")
