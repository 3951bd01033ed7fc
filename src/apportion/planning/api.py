"""Plan, backtest and review trust, from files or DataFrames."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any, Unpack

import polars as pl

from apportion.core.errors import InputError
from apportion.core.parallel import fan_out
from apportion.core.text import choose
from apportion.forecasts.load import Forecasts
from apportion.forecasts.panel import Panel
from apportion.forecasts.read.panel import find_event
from apportion.forecasts.trust.rules import Gradient
from apportion.planning.backtest import Backtest, run_backtest
from apportion.planning.options import PlanOptions
from apportion.planning.plan import Plan, make_plan
from apportion.planning.planner import Planner
from apportion.planning.read import load, make_planner
from apportion.planning.review import TrustReview, review_sources
from apportion.tables.read import TableSource

_SWEPT = ("budget", "under", "over", "radius", "risk_aversion", "fusion", "trust", "lag", "window")


def plan(
    forecasts: Forecasts | None = None,
    actuals: TableSource | None = None,
    *,
    event: object = None,
    executor: Executor | None = None,
    **options: Unpack[PlanOptions],
) -> Plan:
    """Learn from the past, fuse the sources' forecasts of one event, and allocate.

    Args:
        forecasts: A path, a Polars or pandas frame, a list of those, or a hubverse folder. A
            table has event, region and source, with forecast [and sd] or quantile and value.
            Without any, built-in sources forecast from the actuals.
        actuals: A table of event, region and actual.
        event: The event to plan for; by default the latest.
        executor: Workers to spread the regions over, as from ``open_executor``.
        options: ``under`` and ``over``, and any of ``PlanOptions``, such as ``budget``.
    """
    inputs = load(forecasts, actuals, options, executor)
    position = None if event is None else find_event(inputs.panel, event)
    return make_plan(inputs.panel, inputs.planner, position, inputs.region_names)


def backtest(
    forecasts: Forecasts | None = None,
    actuals: TableSource | None = None,
    *,
    executor: Executor | None = None,
    **options: Unpack[PlanOptions],
) -> Backtest:
    """Plan every event with only what was known at the time, and score the plans.

    The arguments are those of ``plan``. The plans are compared with equal trust, each source
    alone, each ``baseline`` and perfect foresight.
    """
    inputs = load(forecasts, actuals, options, executor)
    return run_backtest(inputs.panel, inputs.planner, inputs.region_names)


def sweep_backtests(
    forecasts: Forecasts | None = None,
    actuals: TableSource | None = None,
    *,
    vary: str,
    values: Iterable[object],
    executor: Executor | None = None,
    **options: Unpack[PlanOptions],
) -> pl.DataFrame:
    """Backtest once for each value of one keyword, over an executor if one is given.

    ``vary`` is budget, under, over, radius, risk_aversion, fusion, trust, lag or window.

    Returns:
        The rows of each backtest's ``comparison``, but for the single sources, under a first
        column that is named after the keyword and holds its value as text.
    """
    chosen = list(values)
    if not chosen:
        raise InputError(f"there are no values of {vary} to try")
    vary = _SWEPT[choose(vary, _SWEPT, "setting to vary")]
    settings: list[Any] = [{**options, vary: value} for value in chosen]
    inputs = load(forecasts, actuals, settings[0])
    planners = [make_planner(inputs.panel, inputs.by_region, each) for each in settings]
    tables = fan_out(partial(_compare, inputs.panel), planners, executor, description="Backtests")
    return pl.concat(
        table.select(pl.lit(str(value)).alias(vary), pl.all())
        for value, table in zip(chosen, tables, strict=True)
    )


def _compare(panel: Panel, planner: Planner) -> pl.DataFrame:
    return run_backtest(panel, planner, {}).comparison.filter(pl.col("kind") != "source")


def review_trust(
    forecasts: Forecasts | None = None,
    actuals: TableSource | None = None,
    **options: Unpack[PlanOptions],
) -> TrustReview:
    """Show each source's trust over time, bias, error and coverage, and which dominates which.

    The arguments are those of ``plan``. Only the gradient rule needs the costs.
    """
    trust = options.get("trust")
    named = isinstance(trust, str) and trust.strip().casefold() == "gradient"
    if not named and not isinstance(trust, Gradient):
        options |= {"under": options.get("under") or 1.0, "over": options.get("over") or 1.0}
    inputs = load(forecasts, actuals, options)
    return review_sources(inputs.panel, inputs.planner, inputs.region_names)
