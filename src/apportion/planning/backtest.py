"""Replay history, and compare the plans' losses with those of simpler planners."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import ApportionWarning, InfeasibleError, InputError, warn
from apportion.core.intervals import ratio_interval
from apportion.core.progress import track
from apportion.core.text import counted, listed
from apportion.forecasts.fusion import PreparedEvent, QuantileFusion
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import fused_sources, usable_cells, usable_from
from apportion.forecasts.round import Round, among
from apportion.planning.plan import (
    Plan,
    describe,
    mean_trust,
    plan_columns,
    plan_table,
    trust_over_time,
    warn_about_radius,
)
from apportion.planning.planner import EventPlan, Planner, plan_events
from apportion.planning.rivals import Rivals
from apportion.robust.allocation import Allocation

_KINDS = ("foresight", "baseline", "equal", "source")
_LOSS_COLUMNS = ("event", "rival", "kind", "cells", "loss", "plan_loss", "foresight_loss")
_LossRow = tuple[str, str, str, int, float, float, float | None]


@dataclass(frozen=True, eq=False)
class Backtest:
    """Every event's plan, made with only what was known at the time, and how it fared.

    Attributes:
        table: The columns of a plan's table for every event, with actual and loss.
        comparison: A row a rival: rival, kind ("foresight", "baseline", "equal" or "source"),
            events, cells, loss and plan_loss (means an event, on the rival's cells), ratio (the
            plan's loss over the rival's), ratio_low and ratio_high (a 95% interval), and
            regret_ratio (the same after taking off the loss of perfect foresight).
        losses: A row for each event and rival: event, rival, kind, cells, loss, plan_loss and
            foresight_loss.
        latest: The solver's result at the last event.
        trust_history: Event, source and trust, averaged over the regions.
        settings: The settings used, as plain values.
        region_names: Longer names for the regions, where they are known.
    """

    table: pl.DataFrame
    comparison: pl.DataFrame
    losses: pl.DataFrame
    latest: Allocation
    trust_history: pl.DataFrame
    settings: Mapping[str, object]
    region_names: Mapping[str, str]


def run_backtest(panel: Panel, planner: Planner, region_names: Mapping[str, str]) -> Backtest:
    """Plan every event. The panel's held-out sources are the baselines."""
    plain = replace(planner.method, trust="equal", start=None, settled=None, shared=False, norm=1)
    pairs = zip(
        plan_events(panel, planner), plan_events(panel, replace(planner, method=plain)), strict=True
    )
    stated = _stated_forecasts(panel, planner)
    columns, trust, rows = [], {}, list[_LossRow]()
    for step, equal in track(pairs, "Replaying events", len(panel.events)):
        event, regions = step.fused.event, step.fused.regions
        rivals = Rivals(step.terms, step.allocation.amounts, panel.actuals[event, regions])
        losses = step.terms.loss(rivals.amounts, rivals.actuals)
        columns.append(plan_columns(step) | {"actual": rivals.actuals, "loss": losses})
        trust[event] = mean_trust(step.fused)
        forecasts = next(forecasts for at, forecasts in stated if at == event)
        if len(regions) < len(panel.regions):
            forecasts = Round(forecasts.quantiles[regions], forecasts.awake[regions])
        rows += _score(panel, rivals, equal, forecasts, losses)
    if not rows:
        raise InputError("a backtest needs actuals for the events and regions that were forecast")
    warn_about_radius(planner, step.allocation)
    _warn_about_gaps(panel)
    by_event = pl.DataFrame(rows, _LOSS_COLUMNS, orient="row", infer_schema_length=None)
    return Backtest(
        plan_table(panel, columns, planner.terms.whole),
        _compare(rows, planner.method.seed),
        by_event,
        step.allocation,
        trust_over_time(panel, trust),
        describe(panel, planner),
        region_names,
    )


def _stated_forecasts(panel: Panel, planner: Planner) -> Iterator[tuple[int, Round]]:
    """Every source's forecasts. A point gets a spread, or it would be too easy a rival."""
    fusion = QuantileFusion(len(panel.regions), bool((planner.terms.lower < 0).any()))
    usable = usable_from(panel, planner.method.lag)
    waiting: dict[int, list[tuple[int, PreparedEvent, Floats]]] = defaultdict(list)
    for event in range(len(panel.events)):
        for past, reading, weights in waiting.pop(event, ()):
            reading.learn(panel.known[past], weights)
        forecasts = Round.of(panel, event)
        reading = fusion.read(event, forecasts)
        waiting[usable[event]].append((event, reading, _median_weights(forecasts)))
        yield event, reading.forecasts


def _median_weights(forecasts: Round) -> Floats:
    """Pick each region's middle sources, so that one wild source does not widen all the others."""
    rank = forecasts.centres.argsort(axis=1).argsort(axis=1)
    middle = (forecasts.awake.sum(axis=1, keepdims=True) - 1) / 2
    return among(np.abs(rank - middle) < 1, forecasts.awake)


def _score(
    panel: Panel, rivals: Rivals, equal: EventPlan, forecasts: Round, losses: Floats
) -> list[_LossRow]:
    known = ~np.isnan(rivals.actuals)
    if not known.any():
        return []
    event, count = panel.events[equal.fused.event], int(known.sum())
    ours, best = float(losses[known].sum()), rivals.foresight(known)
    plain = float(rivals.terms.loss(equal.allocation.amounts, rivals.actuals)[known].sum())
    rows: list[_LossRow] = [
        (event, "perfect foresight", "foresight", count, best, ours, best),
        (event, "equal trust", "equal", count, plain, ours, best),
    ]
    cells = forecasts.awake & known[:, None]
    figures = cells.sum(axis=0), rivals.sources(forecasts), np.where(known, losses, 0.0) @ cells
    for source, (name, *row) in enumerate(
        zip(panel.sources, *(f.tolist() for f in figures), strict=True)
    ):
        covered, theirs, against = row
        if covered and name in panel.held_out:
            floor = best if covered == count else rivals.foresight(cells[:, source])
            rows.append((event, name, "baseline", covered, theirs, against, floor))
        elif covered:
            rows.append((event, name, "source", covered, theirs, against, None))
    return rows


def _compare(rows: list[_LossRow], seed: int) -> pl.DataFrame:
    grouped = defaultdict(list)
    for _, rival, kind, *figures in rows:
        grouped[rival, kind].append(figures)
    summary = []
    for (rival, kind), events in grouped.items():
        cells, theirs, ours, best = np.array(events, dtype=float).T
        low, high = ratio_interval(ours, theirs, seed)
        summary.append(
            {
                "rival": rival,
                "kind": kind,
                "events": len(cells),
                "cells": int(cells.sum()),
                "loss": theirs.mean(),
                "plan_loss": ours.mean(),
                "ratio": _ratio(ours, theirs),
                "ratio_low": low if np.isfinite(low) else np.nan,
                "ratio_high": high if np.isfinite(high) else np.nan,
                "regret_ratio": _ratio(ours - best, theirs - best),
            }
        )
    summary.sort(
        key=lambda row: (_KINDS.index(row["kind"]), -np.nan_to_num(row["ratio"], nan=np.inf))
    )
    return pl.DataFrame(summary).fill_nan(None)


def _ratio(top: Floats, bottom: Floats) -> float:
    return float(top.sum() / bottom.sum()) if bottom.sum() > 1e-12 * top.sum() >= 0 else np.nan


def _warn_about_gaps(panel: Panel) -> None:
    usable = fused_sources(panel)[panel.source_index]
    planned = np.zeros(panel.actuals.shape, dtype=bool)
    planned[panel.event_index[usable], panel.region_index[usable]] = True
    gaps = np.argwhere(~planned & (planned.cumsum(axis=0) > 0))
    if len(gaps):
        cells = (f"{panel.regions[k]} at {panel.events[event]}" for event, k in gaps)
        warn(
            f"no forecast, and so no allocation or score, for {counted(len(gaps), 'cell')}: "
            f"{listed(cells, 4)}"
        )


def track_record(plan: Plan) -> Backtest | None:
    """Backtest the events whose actuals were known to the plan.

    There is none without history, where each event would need a linear program of its own, or
    where an earlier event cannot be planned under this plan's terms.
    """
    panel, planner = plan._panel, plan._recipe
    if not plan.history or planner.risk_aversion or planner.solver == "lp":
        return None
    event = panel.events.index(plan.event)
    known = usable_cells(panel, planner.method.lag) <= event
    past = replace(panel, actuals=np.where(known, panel.actuals, np.nan)).before(event)
    with warnings.catch_warnings():
        # They would be about earlier plans, not this one.
        warnings.simplefilter("ignore", ApportionWarning)
        try:
            return run_backtest(past, planner, plan.region_names)
        except (InputError, InfeasibleError):
            return None
