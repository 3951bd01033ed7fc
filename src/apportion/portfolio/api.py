"""Portfolios on files and DataFrames: read, then choose or backtest."""

from dataclasses import fields, replace
from typing import Any, Unpack

import numpy as np

from apportion.core.arrays import number, whole_number
from apportion.core.errors import InputError, warn
from apportion.core.options import with_defaults
from apportion.core.text import choose, counted, listed
from apportion.forecasts.method import Method
from apportion.inputs.forecasts.read import find_event, read_panel
from apportion.inputs.load import Forecasts
from apportion.inputs.settings import Reading
from apportion.inputs.trust import make_method
from apportion.portfolio.backtest import PortfolioBacktest, walk_forward
from apportion.portfolio.model import PortfolioProblem
from apportion.portfolio.options import PortfolioOptions
from apportion.portfolio.plan import PortfolioPlan, choose_portfolio
from apportion.portfolio.read import read_returns, read_weight_bounds, with_returns, without_gaps
from apportion.portfolio.scenarios import ForecastReturns, PastReturns, ReturnModel
from apportion.tables.read import TableSource


def plan_portfolio(
    returns: TableSource | None = None,
    *,
    forecasts: Forecasts | None = None,
    event: object = None,
    **options: Unpack[PortfolioOptions],
) -> PortfolioPlan:
    """Choose robust mean-CVaR weights for one period.

    Args:
        returns: Past returns, with a period a row and an asset a column.
        forecasts: Tables of event, asset, source, and forecast [, sd] or quantile, value. With
            these, the scenarios are the fused forecasts, and ``returns`` only teaches trust.
        event: The period to choose for. Default: the latest forecast, or with no forecasts the
            period after the last return.
        options: See ``PortfolioOptions``.

    Returns:
        The weights, with the scenarios that they were chosen on.

    Example:
        >>> import polars as pl
        >>> returns = pl.DataFrame({"bonds": [0.01, 0.0] * 5, "shares": [-0.02, 0.04] * 5})
        >>> plan = plan_portfolio(returns)
        >>> {asset: round(weight, 2) for asset, weight in plan.weights.items()}
        {'bonds': 0.86, 'shares': 0.14}
    """
    model, problem, radius, settings = _load(returns, forecasts, options)
    events = model.returns.events
    if isinstance(model, ForecastReturns):
        place = len(events) - 1 if event is None else find_event(model.panel.events, event)
    else:
        place = len(events) if event is None else choose(str(event), events, "period")
        if place == 0:
            raise InputError(f"there is no return before period {events[0]!r} to learn from")
        start = max(place - (model.window or place), 0)
        model = replace(model, returns=without_gaps(model.returns, slice(start, place)))
        place -= len(events) - len(model.returns.events)
        if (used := min(place, model.window or place)) * problem.criterion.tail < 1:
            warn(f"with only {counted(used, 'period')}, the tail is just the worst one")
    return choose_portfolio(model, problem, radius, place, settings)


def backtest_portfolio(
    returns: TableSource,
    *,
    forecasts: Forecasts | None = None,
    rebalance: int = 1,
    **options: Unpack[PortfolioOptions],
) -> PortfolioBacktest:
    """Walk forward, choosing weights every ``rebalance`` periods as ``plan_portfolio`` would.

    Args:
        returns: Past returns, with a period a row and an asset a column.
        forecasts: As for ``plan_portfolio``.
        rebalance: Hold the same shares for this many periods.
        options: See ``PortfolioOptions``.

    Returns:
        Each period's weights and returns, scored beside radius 0 and equal weights.

    Example:
        >>> import polars as pl
        >>> returns = pl.DataFrame({"bonds": [0.01, 0.0] * 10, "shares": [-0.02, 0.04] * 10})
        >>> walk = backtest_portfolio(returns, window=10)
        >>> walk.returns.height, round(walk.scores["mean_return"][0], 4)
        (10, 0.0057)
    """
    every = whole_number(rebalance, "rebalance", 1)
    model, problem, radius, settings = _load(returns, forecasts, options)
    if isinstance(model, PastReturns):
        model = _after_listing(model)
    seed = whole_number(options.get("seed", 0), "seed")
    settings["rebalance"] = every
    return walk_forward(model, problem, radius, settings, rebalance=every, seed=seed)


def _after_listing(model: PastReturns) -> PastReturns:
    """With a window, a backtest starts once every asset has returns."""
    returns = model.returns
    start = int((~np.isnan(returns.values)).argmax(axis=0).max()) if model.window else 0
    if start:
        late = listed(np.array(returns.assets)[np.isnan(returns.values[start - 1])])
        warn(f"left out the periods before {returns.events[start]!r}, when {late} had no returns")
    return replace(model, returns=without_gaps(returns, slice(start, None)))


def _load(
    returns: TableSource | None, forecasts: Forecasts | None, options: PortfolioOptions
) -> tuple[ReturnModel, PortfolioProblem, float | None, dict[str, Any]]:
    options = with_defaults(PortfolioOptions, options)
    shown = ("radius", "risk_aversion", "tail", "min_weight", "max_weight")
    settings: dict[str, Any] = {name: options.get(name) for name in shown}
    if auto := str(settings["radius"]).strip().lower() == "auto":
        settings["radius"] = "auto"
    radius = None if auto else number(settings["radius"], "radius", 0)
    model = _past(returns, options) if forecasts is None else _fused(returns, forecasts, options)
    assets = model.returns.assets
    bounds: dict[str, Any] = {n: number(settings[n], n) for n in ("min_weight", "max_weight")}
    if (table := options.get("assets")) is not None:
        for name, own in read_weight_bounds(table, assets, columns=options.get("columns")).items():
            bounds[name], settings[name] = np.where(np.isnan(own), bounds[name], own), "by asset"
    problem = PortfolioProblem.checked(
        len(assets),
        risk_aversion=settings["risk_aversion"],
        tail=settings["tail"],
        time_limit=options.get("time_limit"),
        names=assets,
        **bounds,
    )
    settings["window"] = options.get("window")
    if options["prices"]:
        settings["prices"] = True
    if isinstance(model, ForecastReturns):
        settings |= model.method.describe(model.panel)
    return model, problem, radius, settings


def _past(returns: TableSource | None, options: PortfolioOptions) -> PastReturns:
    if returns is None:
        raise InputError("give a table of returns, or forecasts of them")
    unused = {field.name: field.default for field in fields(Method)} | {"start_trust": None}
    for name in sorted(unused.keys() - {"window", "seed"}):
        value = options.get(name, unused[name])
        if not isinstance(value, str | int | float | None) or value != unused[name]:
            raise InputError(f"{name.replace('_', ' ')} is a setting for forecasts; give some")
    window = options.get("window")
    return PastReturns(
        read_returns(returns, columns=options.get("columns"), prices=options["prices"]),
        None if window is None else whole_number(window, "window", 1),
    )


def _fused(
    returns: TableSource | None, forecasts: Forecasts, options: PortfolioOptions
) -> ForecastReturns:
    columns = dict(options.get("columns") or {})
    columns.setdefault("region", columns.pop("asset", "asset"))
    panel = read_panel(forecasts, columns=columns, signed=True)
    if returns is not None:
        panel = with_returns(
            panel, read_returns(returns, columns=columns, prices=options["prices"])
        )
    method = make_method(panel.regions, panel.sources, options, Reading(columns=columns))
    return ForecastReturns(panel, method)
