"""The portfolio against skfolio, at 28 assets by 800 weeks; and the risk-averse allocation.

Run with the peers' environment:  python -m benchmarks.portfolio
"""

import numpy as np
import polars as pl
from skfolio.optimization import DistributionallyRobustCVaR

from apportion.core.scenarios import Scenarios
from apportion.portfolio.api import backtest_portfolio
from apportion.portfolio.demo import synthetic_returns
from apportion.portfolio.model import solve_portfolio
from apportion.portfolio.read import read_returns
from apportion.robust.newsvendor.problem import Problem, Terms
from apportion.robust.risk import allocate_risk_averse
from benchmarks.harness import DATA, measure, ratio

RADIUS, RISK_AVERSION, TAIL = 0.001, 10.0, 0.2


def ours(returns: np.ndarray, radius: float = RADIUS) -> float:
    return solve_portfolio(returns, radius=radius, risk_aversion=RISK_AVERSION, tail=TAIL).objective


def peer(returns: np.ndarray) -> float:
    model = DistributionallyRobustCVaR(
        risk_aversion=RISK_AVERSION, cvar_beta=1 - TAIL, wasserstein_ball_radius=RADIUS
    )
    return model.fit(returns).problem_values_["objective"]


def risk_averse(count: int) -> None:
    rng = np.random.default_rng(0)
    sizes = 100 * rng.lognormal(size=52)
    demand = sizes * rng.lognormal(0, 0.3, (count, 1)) * rng.lognormal(0, 0.25, (count, 52))
    terms = Terms.checked(52, under=5, over=1, budget=1.2 * sizes.sum())
    problem = Problem(Scenarios.checked(demand), terms)
    measure(
        f"risk-averse allocation, 52 regions x {count:,} scenarios",
        lambda: allocate_risk_averse(problem, risk_aversion=1, tail=TAIL),
        1,
    )


def main() -> None:
    path = DATA / "dowjones" / "returns.csv"
    usual = read_returns(path).values[:800] if path.exists() else synthetic_returns(800, 28, 0)
    large = synthetic_returns(8000, 28, 0)
    print("returns:", "Dow Jones" if path.exists() else "synthetic")
    seconds, objective = measure("solve_portfolio, 28 assets x 800 weeks", lambda: ours(usual), 20)
    measure("solve_portfolio, 28 x 8,000 (synthetic)", lambda: ours(large))
    measure("solve_portfolio, 28 x 800, a radius that needs the full LP", lambda: ours(usual, 8))
    table = pl.DataFrame(usual, orient="row")
    measure(
        "backtest_portfolio, 28 x 800, window 104, radius auto",
        lambda: backtest_portfolio(table, radius="auto", window=104),
        1,
    )
    risk_averse(200)
    risk_averse(2000)
    slow, expected = measure("skfolio, 28 assets x 800 weeks", lambda: peer(usual), 1)
    print(f"objectives: ours {objective:.7f}, skfolio {expected:.7f}")
    assert abs(objective - expected) <= 1e-6
    ratio("skfolio / solve_portfolio", slow / seconds, at_least=200)


if __name__ == "__main__":
    main()
