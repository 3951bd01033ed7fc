"""A year's replay of orders, on synthetic monthly demand of clinics and of spare parts."""

import warnings

import numpy as np
import polars as pl

import apportion
from benchmarks.harness import ratio

SEED = 11
OPTIONS = {"lead_time": 2, "under": 1, "over": 0.2, "whole": True, "replay": 12}


def clinics(seed: int, n_items: int = 400, n_months: int = 42) -> pl.DataFrame:
    """Overdispersed and drifting, with late starts, closures, runs of zeros and tenfold entries."""
    rng, shape = np.random.default_rng(seed), (n_months, n_items)
    month = np.arange(n_months)[:, None]
    steps = rng.normal(0, 0.015, n_items) + rng.normal(0, rng.uniform(0.03, 0.2, n_items), shape)
    steps += rng.normal(0, 0.8, shape) * (rng.random(shape) < 0.02)
    drift = steps.cumsum(axis=0)
    level = np.exp(rng.normal(2, 1.3, n_items) + drift - drift.mean(axis=0))
    variation = rng.uniform(0.1, 0.9, n_items)
    demand = rng.poisson(level * rng.gamma(1 / variation, variation, shape))
    demand *= np.where(rng.random(shape) < 0.005, 10, 1)
    silent, lapses = np.zeros(n_items, dtype=bool), rng.beta(1, 12, n_items)
    for row in demand:
        silent = rng.random(n_items) < np.where(silent, 0.7, lapses)
        row[silent] = 0
    demand *= month >= rng.integers(0, n_months, n_items) * (rng.random(n_items) < 0.25)
    demand *= month < rng.integers(6, 8 * n_months, n_items)
    return _table(demand)


def spare_parts(seed: int, n_items: int = 400, n_months: int = 51) -> pl.DataFrame:
    """About four months in five have no demand. Most parts fade, and some stop at once."""
    rng, shape = np.random.default_rng(seed), (n_months, n_items)
    month = np.arange(n_months)[:, None]
    drift = (rng.normal(-0.015, 0.025, n_items) + rng.normal(0, 0.12, shape)).cumsum(axis=0)
    rate = np.exp(rng.normal(-1.2, 0.8, n_items) + drift - drift.mean(axis=0))
    rate *= month >= rng.integers(0, n_months, n_items) * (rng.random(n_items) < 0.25)
    rate *= month < rng.integers(12, 4 * n_months, n_items)
    orders = rng.poisson(rate)
    extra = rng.poisson(orders * rng.exponential(0.5, n_items) * rng.exponential(1, shape))
    return _table((orders + extra) * rng.choice([1, 2, 5], n_items, p=[0.85, 0.1, 0.05]))


def _table(demand: np.ndarray) -> pl.DataFrame:
    month, item = np.indices(demand.shape).reshape(2, -1)
    events = [f"{2020 + at // 12}-{at % 12 + 1:02}" for at in month]
    return pl.DataFrame(
        {"event": events, "region": [f"item {k}" for k in item], "actual": demand.ravel()}
    )


def main() -> None:
    warnings.simplefilter("ignore", apportion.ApportionWarning)
    for name, history in {"clinics": clinics(SEED), "spare parts": spare_parts(SEED)}.items():
        stock = history.select("region").unique().with_columns(on_hand=0)
        rivals = apportion.restock(history, stock, **OPTIONS).replay.comparison[1:]
        for rule, cost, low, high in rivals["rule", "ratio", "ratio_low", "ratio_high"].rows():
            ratio(f"{name}: cost over the {rule} rule's ({low:.2f} to {high:.2f})", cost)


if __name__ == "__main__":
    main()
