"""The report's problem 28 to 35 written out whole, and small random task tables."""

import numpy as np
import polars as pl
from scipy import optimize, sparse

from apportion.stages.read import Logistics, build_tasks, read_routes, read_task_table


def whole_program(problem, rates, history=False, margins=0.0):
    """Costs, lower bounds, rows and the rows' bounds, for (n_stages, n_slots, n) rates.

    Every slot responds to every rate that varies, and every scenario has all its rows.
    """
    n_stages, m, n = rates.shape
    delta = rates - rates.mean(axis=-1, keepdims=True)
    features, incidences, prices = [], [], []
    for s in range(n_stages):
        seen = delta[(0 if history else max(s - 1, 0)) : s].reshape(-1, n)
        features.append(np.vstack([np.ones(n), seen[np.ptp(seen, axis=1) > 1e-12]]).T)
        if s and problem.routes is not None:
            i, j = np.triu_indices(m, 1)
            incidences.append(np.eye(m)[:, j] - np.eye(m)[:, i])
            prices.append((problem.routes[s, i, j], problem.routes[s, j, i]))
        else:
            incidences.append(np.eye(m))
            prices.append((problem.weights[s], problem.weights[s]))
    counts = [b.shape[1] for b in incidences]
    starts = np.cumsum([0] + [a * f.shape[1] for a, f in zip(counts, features, strict=True)])
    size = starts[-1] + sum(counts)

    def at(block, column):
        block = sparse.coo_array(block)
        entries = block.data, (block.row, block.col + column)
        return sparse.csr_array(entries, shape=(block.shape[0], size))

    held = np.broadcast_to(margins, rates.shape)
    rows, teams = [], sparse.csr_array((m * n, size))
    for s, (incidence, feature) in enumerate(zip(incidences, features, strict=True)):
        total = sparse.kron(incidence.sum(axis=0)[None], np.eye(feature.shape[1]))
        rows.append((at(total, starts[s]), 0, 0 if s else problem.supply))
        teams = teams + at(sparse.kron(incidence, feature), starts[s])
        low, high = problem.lower[s, :, None] + held[s], problem.upper[s, :, None] - held[s]
        rows.append((teams, low.ravel(), high.ravel()))
        teams = sparse.diags_array(rates[s].ravel()) @ teams
        peaks = at(sparse.kron(np.eye(counts[s]), np.ones((n, 1))), starts[-1] + sum(counts[:s]))
        for price in (prices[s][0], -prices[s][1]):
            rows.append((at(sparse.kron(np.diag(price), feature), starts[s]) - peaks, -np.inf, 0))
    costs = (np.arange(size) >= starts[-1]) * 1.0
    low, high = (np.concatenate([np.full(r[0].shape[0], r[k]) for r in rows]) for k in (1, 2))
    matrix = sparse.vstack([r[0] for r in rows], format="csr")
    return costs, np.where(costs > 0, 0, -np.inf), matrix, low, high


def optimum(problem, rates, history=False, margins=0.0):
    """The whole program's value, or None if it is infeasible."""
    costs, lower, rows, low, high = whole_program(problem, rates, history, margins)
    if (low > high).any():
        return None
    constraints = optimize.LinearConstraint(rows, low, high)
    found = optimize.milp(costs, constraints=constraints, bounds=optimize.Bounds(lower, np.inf))
    assert found.status in (0, 2), found.message
    return found.fun


def random_table(rng, n_stages=3, n_slots=3, spread=0.0, closed=0.2):
    """Tasks with assorted rates, bounds and costs. Slot 0 is always open, and has no max."""
    rows = []
    for stage in range(n_stages):
        for slot in range(n_slots):
            if slot and stage and rng.random() < closed:
                continue
            rate, least = rng.choice([0.5, 0.6, 0.75, 0.9, 1.0]), int(rng.integers(0, 3))
            most = least + int(rng.choice([0, 6, 9])) if slot and rng.random() < 0.3 else None
            width = spread * (rate < 1)
            cost = rng.choice([0.3, 1.0, 2.5])
            rows.append((stage, slot, rate, least, most, cost, rate - width, rate + width))
    names = ["stage", "slot", "survival", "min", "max", "move_cost"]
    names += ["survival_low", "survival_high"]
    return pl.DataFrame(rows, schema=names, orient="row")


def random_routes(rng, n_slots=3):
    rows = [(i, j, rng.uniform(0.5, 4)) for i in range(n_slots) for j in range(n_slots) if i != j]
    return pl.DataFrame(rows, schema=["origin", "destination", "cost"], orient="row")


def laid_out(table, supply=1000, move_cost=1, routes=None, **terms):
    """A table's ``Tasks``."""
    routes = None if routes is None else read_routes(routes)
    terms = Logistics(supply=supply, move_cost=move_cost, routes=routes, **terms)
    return build_tasks(read_task_table(table), terms)


def chain(rates, least=1, **columns):
    """Tasks from a list of each stage's rates; None closes a slot."""
    rows = [
        {"stage": stage, "slot": "abcdefg"[slot], "survival": float(rate), "min": least, **columns}
        for stage, slots in enumerate(rates, 1)
        for slot, rate in enumerate(slots)
        if rate is not None
    ]
    return pl.DataFrame(rows)
