"""Replay history, and compare the plans' losses with those of simpler planners."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import ApportionWarning, InfeasibleError, InputError, warn
from apportion.core.intervals import ratio_interval
from apportion.core.progress import track
from apportion.core.text import counted, listed
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import fused_sources
from apportion.forecasts.round import by_source
from apportion.forecasts.schedule import usable_cells
from apportion.pages.result import Result
from apportion.planning.plan import (
    Plan,
    describe,
    plan_columns,
    plan_table,
    trust_over_time,
    warn_about_radius,
    with_labels,
)
from apportion.planning.planner import EventPlan, Planner, plan_events
from apportion.planning.rivals import Rivals
from apportion.robust.allocation import Allocation

TEXTBOOK = "textbook rule"
_KINDS = ("foresight", "baseline", "equal", "textbook", "source")
_THIN = 0.5  # A rival that covers less than this share of the cells is listed last.
_RECORD_CELLS, _RECORD_EVENTS = 30_000, 10
_LOSS_COLUMNS = ("event", "rival", "kind", "cells", "loss", "plan_loss", "foresight_loss")
_LossRow = tuple[str, str, str, int, float, float, float | None]

HELD = pl.sum_horizontal(pl.col("^(allocation|on_hand)$"))
SHORTFALL = (pl.col("actual") - HELD).clip(0)
_ROUNDING = 1e-9 * pl.col("actual").abs()
SHORT = SHORTFALL.gt(_ROUNDING)
WITHIN = pl.col("actual").is_between(
    pl.col("demand_p05") - _ROUNDING, pl.col("demand_p95") + _ROUNDING
)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """Every event's plan, made with only what was known at the time, and how it fared.

    Attributes:
        table: The columns of a plan's table for every event, with actual and loss.
        comparison: A row a rival: rival, kind ("foresight", "baseline", "equal", "textbook" or
            "source"), events, cells, loss and plan_loss (means an event, on the rival's cells),
            ratio (the plan's loss over the rival's), ratio_low and ratio_high (a 95% interval),
            and regret_ratio, regret_low and regret_high (the same after taking off the loss of
            perfect foresight). Rivals with under half the cells come last.
        losses: A row for each event and rival: event, rival, kind, cells, loss, plan_loss and
            foresight_loss.
        latest: The solver's result at the last event.
        trust_history: Event, source and trust, averaged over the regions where sources compete.
        settings: The settings used, as plain values.
        region_names: Longer names for the regions, where they are known.
        calibration: How often a "shortfall" came, and how often the "90% range" held the actual:
            measure, promised, realised, and low and high (a 95% interval of the realised share).
        revised_actuals: The plans learned from actuals as later revised, which may flatter them.
    """

    table: pl.DataFrame
    comparison: pl.DataFrame
    losses: pl.DataFrame
    latest: Allocation
    trust_history: pl.DataFrame
    settings: Mapping[str, object]
    region_names: Mapping[str, str]
    calibration: pl.DataFrame
    revised_actuals: bool


def run_backtest(
    panel: Panel, planner: Planner, region_names: Mapping[str, str], first: int = 0
) -> Backtest:
    """Plan every event from the ``first``. The panel's held-out sources are the baselines."""
    columns, rows = [], list[_LossRow]()
    events = range(first, len(panel.events))
    steps = plan_events(panel, planner, events, rivals=True)
    for step in track(steps, "Replaying events", len(events)):
        actuals = panel.actuals[step.fused.event, step.fused.regions]
        losses = step.terms.loss(step.allocation.amounts, actuals)
        columns.append(plan_columns(step) | {"actual": actuals, "loss": losses})
        if not np.isnan(actuals).all():
            rows += _score(panel, planner, step, actuals, losses)
    if not rows:
        raise InputError("a backtest needs actuals for the events and regions that were forecast")
    warn_about_radius(planner, step.allocation)
    if planner.terms.on_hand.any():
        warn("every event starts from the same stock on hand; to carry stock over, use restock")
    _warn_about_gaps(panel)
    by_event = pl.DataFrame(rows, _LOSS_COLUMNS, orient="row", infer_schema_length=None)
    table = with_labels(plan_table(panel, columns, planner.terms.in_units), planner, region_names)
    return Backtest(
        table,
        _compare(rows, planner.method.seed),
        by_event,
        step.allocation,
        trust_over_time(panel, step.fused.trust_history),
        describe(panel, planner),
        region_names,
        _calibration(table, planner.method.seed),
        panel.revised,
    )


def _score(
    panel: Panel, planner: Planner, step: EventPlan, actuals: Floats, losses: Floats
) -> list[_LossRow]:
    fused, known = step.fused, ~np.isnan(actuals)
    assert fused.rivals is not None and fused.equal is not None
    terms, fair = step.terms, step.allocation.fair_minimum
    if fair is not None:  # Every rival owes the regions what the plan does.
        terms = replace(terms, minimum=fair, fair_share=0.0)
    rivals = Rivals(terms, step.allocation.amounts, actuals)
    event, count = panel.events[fused.event], int(known.sum())
    ours, best = float(losses[known].sum()), rivals.foresight(known)
    equal = planner.solve(fused.equal, terms).amounts
    plain = float(step.terms.loss(equal, actuals)[known].sum())
    regions = fused.regions if len(fused.regions) < len(panel.regions) else slice(None)
    textbook = fused.rivals.textbook[None, :, regions]
    (by_the_book,) = rivals.alone(textbook, np.zeros((1, len(actuals)), dtype=np.intp), 1).tolist()
    rows: list[_LossRow] = [
        (event, "perfect foresight", "foresight", count, best, ours, best),
        (event, "equal trust", "equal", count, plain, ours, best),
        (event, TEXTBOOK, "textbook", count, by_the_book, ours, best),
    ]
    quantiles, sources = fused.rivals.alone[..., regions], fused.rivals.sources[:, regions]
    cells, total = (
        ~np.isnan(quantiles[:, 0]) & known,
        partial(by_source, sources, len(panel.sources)),
    )
    theirs = rivals.alone(np.ascontiguousarray(quantiles), sources, len(panel.sources))
    covered, against = total(cells), total(np.where(cells, losses, 0.0))
    for source in np.flatnonzero(covered):
        name, floor = panel.sources[source], best if covered[source] == count else None
        kind = "baseline" if name in panel.held_out else "source"
        if floor is None and (kind == "baseline" or not best):
            floor = best and rivals.foresight((cells & (sources == source)).any(axis=0))
        figures = int(covered[source]), float(theirs[source]), float(against[source])
        rows.append((event, name, kind, *figures, floor))
    return rows


def _compare(rows: list[_LossRow], seed: int) -> pl.DataFrame:
    grouped = defaultdict(list)
    for _, rival, kind, *figures in rows:
        grouped[rival, kind].append(figures)
    summary: list[dict[str, Any]] = []
    for (rival, kind), events in grouped.items():
        cells, theirs, ours, best = np.array(events, dtype=float).T
        low, high = regrets = _interval(ours, theirs, seed)
        if best.any():
            regrets = _interval(ours - best, theirs - best, seed)
        summary.append(
            {
                "rival": rival,
                "kind": kind,
                "events": len(cells),
                "cells": int(cells.sum()),
                "loss": theirs.mean(),
                "plan_loss": ours.mean(),
                "ratio": _ratio(ours, theirs),
                "ratio_low": low,
                "ratio_high": high,
                "regret_ratio": _ratio(ours - best, theirs - best),
                "regret_low": regrets[0],
                "regret_high": regrets[1],
            }
        )
    thin = _THIN * summary[0]["cells"]
    summary.sort(
        key=lambda row: (
            row["cells"] < thin,
            _KINDS.index(row["kind"]),
            -np.nan_to_num(row["ratio"], nan=np.inf),
        )
    )
    return pl.DataFrame(summary).fill_nan(None)


def _interval(top: Floats, bottom: Floats, seed: int) -> list[float]:
    ends = ratio_interval(np.maximum(top, 0), np.maximum(bottom, 0), seed)
    return [end if np.isfinite(end) else np.nan for end in ends]


def _calibration(table: pl.DataFrame, seed: int) -> pl.DataFrame:
    by_event = (
        table.drop_nulls("actual")
        .group_by("event", maintain_order=True)
        .agg(pl.len(), pl.col("shortfall_chance").sum(), short=SHORT.sum(), within=WITHIN.sum())
    )
    cells, rows = by_event["len"].to_numpy() * 1.0, []
    promised = float(by_event["shortfall_chance"].sum()) / cells.sum()
    for measure, column, share in (("shortfall", "short", promised), ("90% range", "within", 0.9)):
        counts = by_event[column].to_numpy() * 1.0
        ends = np.minimum(_interval(counts, cells, seed), 1).tolist()
        rows.append((measure, share, counts.sum() / cells.sum(), *ends))
    names = ["measure", "promised", "realised", "low", "high"]
    return pl.DataFrame(rows, names, orient="row").fill_nan(None)


def _ratio(top: Floats, bottom: Floats) -> float:
    return float(top.sum() / bottom.sum()) if bottom.sum() > 1e-12 * top.sum() >= 0 else np.nan


def _warn_about_gaps(panel: Panel) -> None:
    usable = fused_sources(panel)[panel.source_index]
    planned = np.zeros(panel.actuals.shape, dtype=bool)
    planned[panel.event_index[usable], panel.region_index[usable]] = True
    expected = np.logical_or.accumulate(planned)
    if panel.regions_vary:
        expected &= np.logical_or.accumulate(planned[::-1])[::-1]
    gaps = np.argwhere(expected & ~planned)
    if len(gaps):
        cells = (f"{panel.regions[k]} at {panel.events[event]}" for event, k in gaps)
        warn(
            f"no forecast, and so no allocation or score, for {counted(len(gaps), 'cell')}: "
            f"{listed(cells, 4)}"
        )


def track_record(plan: Plan) -> Backtest | None:
    """Backtest the events whose actuals were known to the plan; of a large panel, the latest.

    There is none without history, where each event would need a linear program of its own, or
    where an earlier event cannot be planned under this plan's terms.
    """
    panel, planner = plan._panel, plan._planner
    if not plan.history or planner.risk_aversion or planner.solver == "lp":
        return None
    event = panel.events.index(plan.event)
    known = usable_cells(panel, planner.method.lag) <= event
    past = replace(panel, actuals=np.where(known, panel.known, np.nan)).before(event)
    with warnings.catch_warnings():
        # They would be about earlier plans, not this one.
        warnings.simplefilter("ignore", ApportionWarning)
        try:
            latest = max(_RECORD_CELLS // len(panel.regions), _RECORD_EVENTS)
            return run_backtest(past, planner, plan.region_names, max(event - latest, 0))
        except (InputError, InfeasibleError):
            return None
