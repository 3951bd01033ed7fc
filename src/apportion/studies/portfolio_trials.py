"""Synthetic returns and sources, and one trial of the portfolio experiment."""

import time
from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.forecasts.levels import from_point
from apportion.forecasts.method import Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.trust.rules import Exponential, MinMax, TrustRule, VariableShare
from apportion.portfolio.demo import simulate_sources
from apportion.portfolio.model import PortfolioProblem
from apportion.portfolio.plan import program_for
from apportion.portfolio.scenarios import ForecastReturns
from apportion.robust.cvar import MeanCVaR

SOURCES = ("h1", "h2", "h3", "h4")
RULES = ("min-max", "exponential", "variable-share")
CRITERION = MeanCVaR(risk_aversion=10.0, tail=0.2)
RADIUS = 0.001
STEP, RATE, SHARE = 0.01, 0.5, 0.01
"""The rate and the share are per standard deviation of the returns."""


@dataclass(frozen=True, eq=False)
class Run:
    """One model in one trial: each period's objective and realised loss, and the trust used.

    ``trust`` is (n_periods, n_assets, n_sources).
    """

    objectives: Floats
    losses: Floats
    trust: Floats
    seconds: float


def run_trial(returns: Floats, learning: int, seed: int) -> dict[str, Run]:
    """Run every model on one draw of the forecasts. Only ``learning`` periods teach anything."""
    quantiles, size = from_point(simulate_sources(returns, seed)), float(returns.std())
    taught = np.where(np.arange(len(returns))[:, None] < learning, returns, np.nan)
    panel = Panel.from_arrays(quantiles, taught, sources=SOURCES)
    rules: tuple[TrustRule, ...] = (
        MinMax(STEP),
        Exponential(RATE / size),
        VariableShare(RATE / size, 1 - (1 - SHARE) ** (1 / size)),
    )
    models = {
        f"MR-DRO ({name})": ForecastReturns(panel, Method(fusion="residual", trust=rule))
        for name, rule in zip(RULES, rules, strict=True)
    }
    for source in SOURCES:
        alone = replace(panel, held_out=tuple(set(SOURCES) - {source}))
        models[f"DRO ({source})"] = ForecastReturns(alone, Method(fusion="residual", trust="equal"))
    models["equal trust"] = ForecastReturns(panel, Method(fusion="residual", trust="equal"))
    models["our default"] = ForecastReturns(panel, Method())
    return {name: _run(model, returns) for name, model in models.items()}


def _run(model: ForecastReturns, returns: Floats) -> Run:
    count, start = returns.shape[1], time.perf_counter()
    problem, rows, trust = PortfolioProblem(CRITERION, np.zeros(count), np.ones(count)), [], []
    for outlook in model.outlooks(len(returns) - 1):
        found = program_for(outlook, problem).solve(RADIUS)
        rows.append((found.objective, -found.weights @ returns[outlook.event]))
        trust.append(outlook.trust)
    objectives, losses = np.transpose(rows)
    return Run(objectives, losses, np.array(trust), time.perf_counter() - start)
