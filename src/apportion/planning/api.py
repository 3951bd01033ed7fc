"""Plan, backtest and review trust, from files or DataFrames."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any, Unpack

import polars as pl

from apportion.core.deadline import time_limited
from apportion.core.errors import InputError
from apportion.core.parallel import fan_out
from apportion.core.text import choose
from apportion.forecasts.panel import Panel
from apportion.forecasts.trust.rules import Gradient
from apportion.inputs.forecasts.read import find_event
from apportion.inputs.load import Forecasts
from apportion.inputs.regions import read_previous
from apportion.planning.backtest import Backtest, run_backtest
from apportion.planning.options import PlanOptions
from apportion.planning.plan import Plan, make_plan
from apportion.planning.planner import Planner
from apportion.planning.read import load, load_undriven, make_planner
from apportion.planning.review import TrustReview, review_sources
from apportion.tables.read import TableSource

_SWEPT = (
    *("budget", "under", "over", "service_level", "fair_share", "reserve", "move_cost"),
    *("radius", "confidence", "risk_aversion", "fusion", "trust", "lag", "window"),
)


def plan(
    forecasts: Forecasts | None = None,
    actuals: TableSource | None = None,
    *,
    event: object = None,
    executor: Executor | None = None,
    previous: "TableSource | Plan | None" = None,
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
        previous: An earlier plan or its table, to say what has changed.
        options: ``under`` and ``over``, and any of ``PlanOptions``, such as ``budget``.

    Returns:
        The plan. Its ``table`` has a row a region, and ``summary()`` puts it in words.

    Example:
        >>> import polars as pl
        >>> forecasts = pl.DataFrame(
        ...     {"event": 1, "region": ["North", "South"], "source": "desk", "forecast": [40, 30]}
        ... ).with_columns(sd=5)
        >>> stock = pl.DataFrame({"region": ["North", "South"], "on_hand": [35, 0], "pack": 10})
        >>> result = plan(forecasts, under=5, over=1, budget=40, regions=stock)
        >>> result.table["region", "allocation"].rows()
        [('North', 10), ('South', 30)]
    """
    inputs = load(forecasts, actuals, options, executor, event=event, latest_only=event is None)
    position = None if event is None else find_event(inputs.panel.events, event)
    before = None
    if previous is not None:
        table = previous.table if isinstance(previous, Plan) else previous
        before = read_previous(table, inputs.panel.regions, inputs.planner.reading.columns)
    with time_limited(options.get("time_limit")):
        return make_plan(inputs.panel, inputs.planner, position, inputs.region_names, before)


def backtest(
    forecasts: Forecasts | None = None,
    actuals: TableSource | None = None,
    *,
    executor: Executor | None = None,
    **options: Unpack[PlanOptions],
) -> Backtest:
    """Plan every event with only what was known at the time, and score the plans.

    Args:
        forecasts: As for ``plan``.
        actuals: As for ``plan``.
        executor: Workers to spread the regions over.
        options: As for ``plan``. Each event starts from the same stock on hand.

    Returns:
        Every plan, and a ``comparison`` with the textbook rule, equal trust, each source alone,
        each ``baseline`` and perfect foresight.

    Example:
        >>> import polars as pl
        >>> past = pl.DataFrame({"event": range(8), "region": "North", "actual": [9, 12] * 4})
        >>> backtest(actuals=past, under=5, over=1).comparison.filter(kind="foresight")["loss"][0]
        0.0
    """
    inputs = load(forecasts, actuals, options, executor)
    undriven = load_undriven(forecasts, actuals, options)
    with time_limited(options.get("time_limit")):
        return run_backtest(inputs.panel, inputs.planner, inputs.region_names, undriven=undriven)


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

    Args:
        forecasts: As for ``plan``.
        actuals: As for ``plan``.
        vary: budget, under, over, service_level, fair_share, reserve, move_cost, radius,
            confidence, risk_aversion, fusion, trust, lag or window.
        values: The values to try.
        executor: Workers to spread the backtests over.
        options: As for ``plan``.

    Returns:
        The rows of each backtest's ``comparison``, but for the single sources, under a first
        column that is named after the keyword and holds its value as text.

    Example:
        >>> import polars as pl
        >>> past = pl.DataFrame({"event": range(8), "region": "North", "actual": [9, 12] * 4})
        >>> table = sweep_backtests(actuals=past, vary="budget", values=[5, 20], under=5, over=1)
        >>> table.filter(kind="foresight")["budget"].to_list()
        ['5', '20']
    """
    chosen = list(values)
    if not chosen:
        raise InputError(f"there are no values of {vary} to try")
    vary = _SWEPT[choose(vary, _SWEPT, "setting to vary")]
    settings: list[Any] = [{**options, vary: value} for value in chosen]
    inputs = load(forecasts, actuals, settings[0])
    planners = [make_planner(inputs.panel, inputs.by_region, each) for each in settings]
    compare = partial(_compare, inputs.panel, options.get("time_limit"))
    tables = fan_out(compare, planners, executor, description="Backtests")
    return pl.concat(
        table.select(pl.lit(str(value)).alias(vary), pl.all())
        for value, table in zip(chosen, tables, strict=True)
    )


def _compare(panel: Panel, time_limit: float | None, planner: Planner) -> pl.DataFrame:
    with time_limited(time_limit):
        return run_backtest(panel, planner, {}).comparison.filter(pl.col("kind") != "source")


def review_trust(
    forecasts: Forecasts | None = None,
    actuals: TableSource | None = None,
    **options: Unpack[PlanOptions],
) -> TrustReview:
    """Show each source's trust over time, bias, error and coverage, and which dominates which.

    Args:
        forecasts: As for ``plan``.
        actuals: As for ``plan``.
        options: As for ``plan``. Only the gradient rule needs the costs.

    Returns:
        The review. Its ``sources`` has a row a source, the most trusted first.

    Example:
        >>> import polars as pl
        >>> past = pl.DataFrame({"event": range(8), "region": "North", "actual": [9, 12] * 4})
        >>> good = past.select("event", "region", source=pl.lit("good"), forecast="actual")
        >>> poor = good.with_columns(source=pl.lit("poor"), forecast=21 - pl.col("forecast"))
        >>> review_trust([good, poor], past, trust="min-max").sources["source"][0]
        'good'
    """
    trust = options.get("trust")
    named = isinstance(trust, str) and trust.strip().casefold() == "gradient"
    if not (named or isinstance(trust, Gradient) or options.get("service_level")):
        options |= {"under": options.get("under") or 1.0, "over": options.get("over") or 1.0}
    inputs = load(forecasts, actuals, options)
    return review_sources(inputs.panel, inputs.planner, inputs.region_names)
