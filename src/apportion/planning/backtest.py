"""Replay history, and compare the plans' losses with those of simpler planners."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, Ints, divide
from apportion.core.errors import ApportionWarning, InfeasibleError, InputError, warn
from apportion.core.intervals import ratio_interval
from apportion.core.progress import track
from apportion.core.text import counted, listed
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import Fused, fused_sources
from apportion.forecasts.round import by_source
from apportion.forecasts.schedule import usable_cells
from apportion.pages.result import Result
from apportion.planning.cautions import warn_about_radius
from apportion.planning.plan import Plan, describe
from apportion.planning.planner import EventPlan, Planner, plan_events
from apportion.planning.policies import Rivals
from apportion.planning.replay import Played, Policy, Turn, replay
from apportion.planning.tables import (
    effects_table,
    plan_columns,
    plan_table,
    trust_over_time,
    with_labels,
)
from apportion.robust.allocation import Allocation

TEXTBOOK, UNDRIVEN = "textbook rule", "no drivers"
_RIVALS = {
    "foresight": "perfect foresight",
    "equal": "equal trust",
    "textbook": TEXTBOOK,
    "undriven": UNDRIVEN,
}
OFF_SCALE = 3.0
_KINDS = ("foresight", "baseline", "undriven", "equal", "textbook", "source")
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
        comparison: A row a rival: rival, kind ("foresight", "baseline", "undriven", "equal",
            "textbook" or "source"), events, cells, loss and plan_loss (means an event, on the
            rival's cells), ratio (the plan's loss over the rival's), ratio_low and ratio_high (a
            95% interval), and regret_ratio, regret_low and regret_high (the same after taking off
            the loss of perfect foresight). Rivals with under half the cells come last.
        losses: A row for each event and rival: event, rival, kind, cells, loss, plan_loss and
            foresight_loss.
        latest: The solver's result at the last event.
        trust_history: Event, source and trust, averaged over the regions where sources compete.
        settings: The settings used, as plain values.
        region_names: Longer names for the regions, where they are known.
        calibration: How often a "shortfall" came, and how often the "90% range" held the actual:
            measure, promised, realised, and low and high (a 95% interval of the realised share).
        revised_actuals: The plans learned from actuals as later revised, which may flatter them.
        discounted: Each source that was doubted, or is far off in scale: source, forecasts,
            doubted (how many of them), and scale (its total over that of the actuals).
        drivers: Driver, change, factor, low and high: what each driver multiplied demand by.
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
    discounted: pl.DataFrame
    drivers: pl.DataFrame


def run_backtest(
    panel: Panel,
    planner: Planner,
    region_names: Mapping[str, str],
    first: int = 0,
    undriven: Panel | None = None,
) -> Backtest:
    """Plan every event from the ``first``. The panel's held-out sources are the baselines.

    ``undriven`` is the same panel made with no drivers, whose plans are then a rival.
    """
    columns, rows, tallies = [], list[_LossRow](), np.zeros((4, len(panel.sources)))
    events = [e for e in range(first, len(panel.events)) if panel.asked is None or e in panel.asked]
    steps = track(plan_events(panel, planner, events, rivals=True), "Replaying events", len(events))
    turns = (_turn(panel, step) for step in (steps if events else ()))
    policies = _policies(planner, len(panel.sources))
    if undriven is not None:
        plain = plan_events(undriven, planner, events)
        policies["undriven"] = lambda *_: next(plain).allocation.amounts
    for turn, played in replay(turns, policies):
        step, actuals = turn.known.plan, turn.demand
        columns.append(plan_columns(step) | {"actual": actuals, "loss": played["plan"].cost})
        tallies += _tally(step.fused, panel)
        if not np.isnan(actuals).all():
            rows += _score(panel, turn, played)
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
        _discounted(panel, tallies),
        effects_table(panel.effects),
    )


@dataclass(frozen=True, eq=False)
class _Event:
    """One event's plan, and the rivals' means of planning it. Quantiles are of its regions."""

    plan: EventPlan
    rivals: Rivals
    textbook: Floats
    alone: Floats
    sources: Ints


def _turn(panel: Panel, step: EventPlan) -> Turn[_Event]:
    fused, terms, fair = step.fused, step.terms, step.allocation.fair_minimum
    assert fused.rivals is not None
    actuals, forecasts = panel.actuals[fused.event, fused.regions], fused.rivals
    if fair is not None:  # Every rival owes the regions what the plan does.
        terms = replace(terms, minimum=fair, fair_share=0.0)
    regions = fused.regions if len(fused.regions) < len(panel.regions) else slice(None)
    theirs = (x[..., regions] for x in (forecasts.textbook[None], forecasts.alone))
    rivals, sources = Rivals(terms, step.allocation.amounts, actuals), forecasts.sources[:, regions]
    textbook, alone = map(np.ascontiguousarray, theirs)
    return Turn(_Event(step, rivals, textbook, alone, sources), step.terms, actuals)


def _policies(planner: Planner, count: int) -> dict[str, Policy[_Event]]:
    def equal(event: _Event, _: object) -> Floats:
        assert event.plan.fused.equal is not None
        return planner.solve(event.plan.fused.equal, event.rivals.terms).amounts

    return {
        "plan": lambda event, _: event.plan.allocation.amounts,
        "foresight": lambda event, _: event.rivals.foresight(~np.isnan(event.rivals.actuals)),
        "equal": equal,
        "textbook": lambda event, _: event.rivals.alone(event.textbook, 0 * event.sources[:1], 1)[
            0
        ],
        "source": lambda event, _: event.rivals.alone(event.alone, event.sources, count),
    }


def _score(panel: Panel, turn: Turn[_Event], played: Mapping[str, Played]) -> list[_LossRow]:
    known, sources = ~np.isnan(turn.demand), turn.known.sources
    event, count = panel.events[turn.known.plan.fused.event], int(known.sum())
    totals = {kind: float(played[kind].cost[known].sum()) for kind in played.keys() - {"source"}}
    ours, best = totals["plan"], totals["foresight"]
    rows: list[_LossRow] = [
        (event, name, k, count, totals[k], ours, best) for k, name in _RIVALS.items() if k in totals
    ]
    cells = ~np.isnan(turn.known.alone[:, 0]) & known
    covered, theirs, against = (
        by_source(sources, len(panel.sources), np.where(cells, each, 0.0))
        for each in (1.0, played["source"].cost, played["plan"].cost)
    )
    for source in np.flatnonzero(covered):
        name, floor = panel.sources[source], best if covered[source] == count else None
        kind = "baseline" if name in panel.held_out else "source"
        if floor is None and not best:
            floor = best
        elif floor is None and kind == "baseline":
            own = (cells & (sources == source)).any(axis=0)
            floor = float(turn.terms.loss(turn.known.rivals.foresight(own), turn.demand)[own].sum())
        figures = int(covered[source]), float(theirs[source]), float(against[source])
        rows.append((event, name, kind, *figures, floor))
    return rows


def _tally(fused: Fused, panel: Panel) -> Floats:
    """(4, n_sources) forecasts, those doubted, and where scored their total and the actuals'."""
    forecasts, actuals = fused.forecasts, panel.actuals[fused.event]
    scored = forecasts.awake & ~np.isnan(actuals)
    terms = (
        forecasts.awake,
        fused.blend.doubted,
        forecasts.filled * scored,
        np.nan_to_num(actuals) * scored,
    )
    return np.array([by_source(fused.sources, len(panel.sources), each) for each in terms])


def _discounted(panel: Panel, tallies: Floats) -> pl.DataFrame:
    forecasts, doubted, total, actual = tallies
    scale = divide(total, actual, np.nan)
    off = ((scale > OFF_SCALE) | (scale < 1 / OFF_SCALE)) & ~np.isin(panel.sources, panel.built_in)
    counts = {"forecasts": forecasts.astype(int), "doubted": doubted.astype(int)}
    table = pl.DataFrame({"source": panel.sources, **counts, "scale": scale}, nan_to_null=True)
    return table.filter(off | (doubted > 0)).sort("doubted", descending=True, maintain_order=True)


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
