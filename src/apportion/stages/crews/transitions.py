"""The chance of each number of survivors, for each task and each size of team."""

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats, Ints
from apportion.core.deadline import check_time
from apportion.stages.problem import Rounding, StageProblem
from apportion.stages.rounding import round_survivors
from apportion.stages.survival import SurvivalModel

Transitions = list[list[sparse.csr_array]]
"""For each stage but the last, and each slot: P[x, y], the chance that x units leave y."""

_DRAWS = 2000
_NODES = 48


def transitions(model: SurvivalModel, problem: StageProblem, most: int) -> Transitions:
    """Tabulate teams of up to ``most`` units.

    The chances are exact for an independent model. Otherwise they come from a sample of each
    task's rates, and serve only to propose policies, which are then simulated.
    """
    rounding, sizes = problem.rounding, np.arange(most + 1)
    if model.independent and model.interaction is None:
        ends = problem.grid(np.column_stack([model.tasks.low, model.tasks.high]))[:-1]
        tables = {}
        for low, high in np.unique(ends.reshape(-1, 2), axis=0):
            check_time()
            tables[low, high] = _sparse(_on_range(low, high, sizes, rounding))
        return [[tables[low, high] for low, high in stage] for stage in ends]
    drawn = model.draw(np.random.default_rng(0), _DRAWS if model.uncertain else 1)
    if rounding == "chance" or model.interaction is not None:
        drawn = np.quantile(drawn, (np.arange(_NODES) + 0.5) / _NODES, axis=1).T
    met = [model.respond(drawn, np.full(drawn.shape, float(size))) for size in sizes]
    found: Transitions = []
    for rows in problem.rows[:-1]:
        found.append([])
        for row in rows:
            check_time()
            rates = np.array([each[row] for each in met]) if row >= 0 else np.ones((most + 1, 1))
            found[-1].append(_sparse(_on_sample(rates, rounding)))
    return found


def _sparse(chances: Floats) -> sparse.csr_array:
    return sparse.csr_array(np.where(chances > 1e-15, chances, 0.0))


def _on_range(low: float, high: float, sizes: Ints, rounding: Rounding) -> Floats:
    """For a rate that is uniform from ``low`` to ``high``."""
    if rounding == "chance":
        nodes, weights = np.polynomial.legendre.leggauss(_NODES if low < high else 1)
        return _binomial(low + (high - low) * (nodes + 1) / 2, weights / 2, len(sizes))
    if low == high:
        return _on_sample(np.full((len(sizes), 1), low), rounding)
    edges = (sizes + (1.0 if rounding == "exact" else 0.5)) / np.maximum(sizes, 1e-9)[:, None]
    return np.diff(np.clip((edges - low) / (high - low), 0, 1), axis=1, prepend=0)


def _on_sample(rates: Floats, rounding: Rounding) -> Floats:
    """For (n_sizes, n) equally likely rates."""
    count, n = rates.shape
    if rounding != "chance":
        left = round_survivors(rates * np.arange(count)[:, None], rounding).astype(np.intp)
        return np.array([np.bincount(row, minlength=count) for row in left]) / n
    if (rates == rates[0]).all():
        return _binomial(rates[0], np.full(n, 1 / n), count)
    from scipy.stats import binom

    chances = np.zeros((count, count))
    for size, row in enumerate(rates):
        distinct, times = np.unique(row, return_counts=True)
        chances[size, : size + 1] = binom.pmf(np.arange(size + 1)[:, None], size, distinct) @ times
    return chances / n


def _binomial(rates: Floats, weights: Floats, count: int) -> Floats:
    """A mixture of binomial distributions, built up one unit at a time."""
    chances, each = np.zeros((count, count)), np.zeros((count + 1, len(rates)))
    each[0] = weights
    for size in range(count):
        chances[size] = each[:-1].sum(axis=1)
        survive = each[: size + 1] * rates
        each[: size + 1] -= survive
        each[1 : size + 2] += survive
    return chances
