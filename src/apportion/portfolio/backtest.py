"""Walk a portfolio forward through history, beside the sample portfolio and equal weights."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InputError, warn
from apportion.core.intervals import mean_interval
from apportion.core.text import counted
from apportion.pages.result import Result
from apportion.portfolio.model import PortfolioProblem
from apportion.portfolio.plan import program_for, walk
from apportion.portfolio.scenarios import ReturnModel
from apportion.robust.cvar import MeanCVaR

STRATEGIES = ("robust", "radius 0", "equal weights")


@dataclass(frozen=True, eq=False, repr=False)
class PortfolioBacktest(Result):
    """What the portfolio would have done, knowing at each period only what came before.

    Attributes:
        table: event, asset and weight, for every period that was scored.
        returns: event, the radius used, and the return of each strategy: "robust", "radius 0"
            (the same model with no ball) and "equal weights".
        scores: A row for each strategy: mean_cvar (the criterion, as realised; lower is better),
            mean_return, volatility, cvar, growth, drawdown and turnover. gain_low and gain_high
            are a 95% interval for how much lower the robust portfolio's mean_cvar is.
        settings: What was asked for.
    """

    table: pl.DataFrame
    returns: pl.DataFrame
    scores: pl.DataFrame
    settings: Mapping[str, object]


def walk_forward(
    model: ReturnModel,
    problem: PortfolioProblem,
    radius: float | None,
    settings: Mapping[str, object],
    *,
    rebalance: int = 1,
    seed: int = 0,
) -> PortfolioBacktest:
    """Choose new weights every ``rebalance`` periods, and hold those shares in between."""
    known = model.returns
    if len(known.events) <= model.first:
        raise InputError(
            f"a backtest learns from the first {counted(model.first, 'period')}, and there are "
            f"only {len(known.events)}; give more, or a shorter --window"
        )
    held, radii, events = [], [], []
    for count, (period, chosen) in enumerate(walk(model, problem, radius, len(known.events) - 1)):
        if count % rebalance == 0:
            program, used = program_for(period, problem), chosen
            weights = np.zeros((len(STRATEGIES), len(known.assets)))
            weights[1, period.assets] = program.solve(0.0).weights
            weights[0, period.assets] = program.solve(used).weights
            weights[2, period.assets] = 1 / len(period.assets)
        if not np.isnan(known.values[period.event, weights.any(axis=0)]).any():
            held.append(weights)
            radii.append(used)
            events.append(period.event)
    if not events:
        raise InputError("no period has both forecasts and all its returns, so none can be scored")
    if skipped := events[-1] - events[0] + 1 - len(events):
        warn(f"left out {counted(skipped, 'period')} in which a return is missing")
    shares, outcomes = np.array(held), np.nan_to_num(known.values[events])
    labels, returns = np.array(known.events)[events], np.vecdot(shares, outcomes[:, None])
    scores = _scores(shares, outcomes, problem.criterion, seed)
    table = {
        "event": labels.repeat(len(known.assets)),
        "asset": np.tile(known.assets, len(events)),
        "weight": shares[:, 0].ravel(),
    }
    by_event = {"event": labels, "radius": radii, **dict(zip(STRATEGIES, returns.T, strict=True))}
    return PortfolioBacktest(pl.DataFrame(table), pl.DataFrame(by_event), scores, settings)


def wealth(returns: Floats) -> Floats:
    """What 1 grows to, after each of (n_periods, ...) returns. Ruin is for good."""
    return np.maximum(1 + returns, 0.0).cumprod(axis=0)


def drawdown(returns: Floats) -> Floats:
    """After each period, the share lost since the highest wealth so far."""
    grown = wealth(returns)
    return 1 - grown / np.maximum(np.maximum.accumulate(grown, axis=0), 1.0)


def _scores(shares: Floats, outcomes: Floats, criterion: MeanCVaR, seed: int) -> pl.DataFrame:
    """Score (n_periods, n_strategies, n_assets) weights on (n_periods, n_assets) returns."""
    returns, evenly = np.vecdot(shares, outcomes[:, None]), np.full(len(shares), 1 / len(shares))
    parts = [criterion.parts(-r) for r in returns.T]
    gains = [mean_interval(part - parts[0], seed) for part in parts[1:]]
    drifted = shares * (1 + outcomes[:, None]) / np.maximum(1 + returns, 1e-12)[..., None]
    trades = np.abs(shares[1:] - drifted[:-1]).sum(axis=2) / 2
    return pl.DataFrame(
        {
            "strategy": STRATEGIES,
            "mean_cvar": np.mean(parts, axis=1),
            "mean_return": returns.mean(axis=0),
            "volatility": returns.std(axis=0),
            "cvar": [criterion.cvar(-r, evenly) for r in returns.T],
            "growth": wealth(returns)[-1],
            "drawdown": drawdown(returns).max(axis=0),
            "turnover": trades.sum(axis=0) / max(len(trades), 1),
            "gain_low": [np.nan, *(low for low, _ in gains)],
            "gain_high": [np.nan, *(high for _, high in gains)],
        }
    ).fill_nan(None)
