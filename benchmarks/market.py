"""Clearing against CVXPY on synthetic curves, and how clearing and fitting grow."""

import time
import warnings

import cvxpy as cp
import numpy as np
import polars as pl

from apportion.core.curve import Curve
from apportion.core.errors import ApportionWarning
from apportion.market.clearing import clear_market
from apportion.market.fit import fit_concave
from benchmarks.harness import measure, ratio

PIECES = 20


def samples(sites: int, noise: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Amounts and utilities, each (sites, PIECES + 1), with diminishing returns."""
    rng = np.random.default_rng(0)
    amounts = np.arange(PIECES + 1) * rng.uniform(0.5, 2, (sites, 1))
    utilities = rng.uniform(5, 50, (sites, 1)) * np.log1p(amounts / rng.uniform(1, 9, (sites, 1)))
    return amounts, utilities + rng.normal(0, noise, amounts.shape)


def as_table(amounts: np.ndarray, utilities: np.ndarray) -> pl.DataFrame:
    names = np.repeat([f"site {index}" for index in range(len(amounts))], PIECES + 1)
    return pl.DataFrame({"site": names, "amount": amounts.ravel(), "utility": utilities.ravel()})


def with_cvxpy(table: pl.DataFrame, supply: float) -> float:
    """The most compact LP: one bounded variable a segment, and a single row. It checks nothing.

    Clarabel is CVXPY's default. HiGHS is far slower on so many parallel columns.
    """
    amounts, utilities = (
        table[name].to_numpy().reshape(-1, PIECES + 1) for name in ("amount", "utility")
    )
    lengths = np.diff(amounts).ravel()
    taken = cp.Variable(len(lengths), bounds=[0, lengths])
    gain = (np.diff(utilities).ravel() / lengths) @ taken
    best = cp.Problem(cp.Maximize(gain), [cp.sum(taken) <= supply]).solve("CLARABEL")
    return best + utilities[:, 0].sum()


def processor_time(job):
    """The median of five runs, in seconds over all threads, and the job's result."""
    times = []
    for _ in range(5):
        start, result = time.process_time(), job()
        times.append(time.process_time() - start)
    return float(np.median(times)), result


def against_cvxpy(sites: int) -> None:
    arrays, supply = samples(sites), 6.0 * sites
    table = as_table(*arrays)
    theirs, best = processor_time(lambda: with_cvxpy(table, supply))
    print(f"CVXPY with Clarabel, {sites:,} sites: {theirs:.3g} s")
    shuffled, many = table.sample(fraction=1, shuffle=True, seed=0), as_table(*samples(10 * sites))
    for name, given in (("a table", table), ("arrays", arrays), ("a shuffled table", shuffled)):
        ours, found = processor_time(lambda given=given: clear_market(given, supply))
        assert abs(found.utility - best) <= 1e-6 * abs(best), (found.utility, best)
        ratio(f"  faster from {name} ({ours:.3g} s)", theirs / ours)
    larger, _ = processor_time(lambda: clear_market(many, 10 * supply))
    print(f"{10 * sites:,} sites from a table: {larger:.3g} s")


def surfaces(sites: int, side: int, noise: float = 0.0) -> dict[str, Curve]:
    rng = np.random.default_rng(0)
    grid = np.indices((side, side)).reshape(2, -1).T
    return {
        f"site {index}": Curve(
            grid, np.sqrt(grid @ rng.uniform(0.2, 3, (2, 2))).sum(1) + rng.normal(0, noise, side**2)
        )
        for index in range(sites)
    }


def main() -> None:
    warnings.simplefilter("ignore", ApportionWarning)
    against_cvxpy(10_000)
    noisy = samples(10_000, 0.5)
    measure("fit and clear 10,000 noisy curves", lambda: clear_market(noisy, 6e4), 1)
    for sites in (50, 500):
        curves = surfaces(sites, 5)
        measure(
            f"fit and clear {sites:,} sites, two resources",
            lambda curves=curves, sites=sites: clear_market(curves, [1.5 * sites, 2.2 * sites]),
            1,
        )
    for side in (6, 19):
        curve = surfaces(1, side, 0.2)["site 0"]
        measure(f"fit {side**2:,} points, two resources", lambda c=curve: fit_concave(c), 1)


if __name__ == "__main__":
    main()
