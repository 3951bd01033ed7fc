"""Replay the last events under our orders and under simpler rules, on the same demand."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, divide
from apportion.core.errors import InputError, warn
from apportion.core.intervals import mean_interval, ratio_interval
from apportion.core.progress import track
from apportion.core.scenarios import Scenarios
from apportion.core.text import counted
from apportion.forecasts.ahead import Outlook
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.levels import normal_scores
from apportion.inputs.doubts import RECENT
from apportion.inputs.stock import Stock
from apportion.ordering.orders import find_needs
from apportion.ordering.read import Inventory
from apportion.planning.replay import Carry, Policy, Turn, replay
from apportion.robust.stock.solve import allocate_stock
from apportion.robust.stock.terms import StockTerms

OURS, COVER, TEXTBOOK, PROPORTIONAL = "restock", "cover", "order-up-to", "proportional"

_SAFETY_COVERS = (-1, -0.5, 0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6)
"""The events of demand that the cover rule may hold beyond the lead time and one event."""

_FEWEST_BEFORE = 3
_RATION_STEPS = 50


@dataclass(frozen=True, eq=False)
class Replay:
    """The rules' record.

    Attributes:
        comparison: A row for each rule: means an event, each with a 95% interval.
        by_event: Each rule's cost, demand, demand met on time and stock held at each event.
        cover: The cover rule's best events of safety stock, in hindsight.
    """

    comparison: pl.DataFrame
    by_event: pl.DataFrame
    cover: float


def replayed_events(inventory: Inventory, count: int) -> range:
    """The events to run: those scored, and before them the longest lead time."""
    total, lead_time = len(inventory.history.events), int(inventory.lead_time.max())
    if count and count > (most := total - lead_time - _FEWEST_BEFORE):
        raise InputError(
            f"replay is {count}, but a history of {counted(total, 'event')} and a lead time of "
            f"{lead_time} allow at most {max(most, 0)}"
        )
    return range(total - lead_time - count if count else total, total)


@dataclass(frozen=True, eq=False)
class _Known:
    """What the rules know at an event: our forecast, and recent demand's mean and deviation."""

    forecast: Forecast
    mean: Floats
    sd: Floats


def _policies(
    inventory: Inventory, terms: StockTerms, executor: Executor | None
) -> dict[str, Policy[_Known]]:
    limited = terms.budget < np.inf or (terms.supplies < np.inf).any() or len(terms.rows) > 0
    within, span = _rationing(terms, bool(limited)), inventory.lead_time + 1
    chances = np.clip(divide(terms.under, terms.under + terms.over), 1e-6, 1 - 1e-6)
    scores = normal_scores(chances)

    def ours(known: _Known, stock: Stock) -> Floats:
        return find_needs(inventory, known.forecast, stock, executor).allocate().amounts

    def proportional(known: _Known, stock: Stock) -> Floats:
        needs = find_needs(inventory, known.forecast, stock, executor)
        return within(allocate_stock(needs.scenarios, _unlimited(needs.terms)).amounts)

    def textbook(known: _Known, stock: Stock) -> Floats:
        return within(span * known.mean + scores * known.sd * np.sqrt(span) - stock.position)

    def cover(safety: float, known: _Known, stock: Stock) -> Floats:
        return within((span + safety) * known.mean - stock.position)

    policies: dict[str, Policy[_Known]] = {OURS: ours, TEXTBOOK: textbook}
    policies |= {f"{COVER} {safety}": partial(cover, safety) for safety in _SAFETY_COVERS}
    return policies | ({PROPORTIONAL: proportional} if limited else {})


def replay_orders(
    inventory: Inventory, outlooks: Iterator[Outlook], count: int, executor: Executor | None
) -> Replay:
    """Score the last ``count`` events. It takes an outlook for each of ``replayed_events``."""
    history, events, lead_time = (
        inventory.history,
        replayed_events(inventory, count),
        inventory.lead_time,
    )
    _warn_of_unknown_demand(inventory, count)
    terms = inventory.terms()
    terms = replace(terms, on_hand=0 * terms.on_hand, minimum=np.maximum(terms.minimum, 0))
    usual = _recent(inventory, events[0])[0]
    usual = usual.round() if terms.whole else usual
    opening = Stock(usual, usual * (np.arange(lead_time.max() + 1)[:, None] < lead_time))
    demand = np.maximum(np.nan_to_num(history.actuals), 0)
    turns = (
        Turn(_Known(next(outlooks).forecast, *_recent(inventory, event)), terms, demand[event])
        for event in track(events, "Replay")
    )
    rows = defaultdict(list)
    carry = Carry(opening, lead_time, inventory.backorders)
    for turn, played in replay(turns, _policies(inventory, terms, executor), carry):
        for name, each in played.items():
            rows[name].append([x.sum() for x in (each.cost, turn.demand, each.met, each.held)])
    every = {name: np.array(figures[-count:]).T for name, figures in rows.items()}
    best = min(_SAFETY_COVERS, key=lambda safety: every[f"{COVER} {safety}"][0].sum())
    every[COVER] = every[f"{COVER} {best}"]
    records = {name: every[name] for name in (OURS, COVER, TEXTBOOK, PROPORTIONAL) if name in every}
    by_event = pl.concat(
        pl.DataFrame({"event": history.events[-count:], "rule": name}).hstack(
            pl.DataFrame(record.T, ["cost", "demand", "met", "stock"], orient="row")
        )
        for name, record in records.items()
    )
    summary = [_summary(name, record, records[OURS][0]) for name, record in records.items()]
    return Replay(pl.DataFrame(summary).fill_nan(None), by_event, best)


def _warn_of_unknown_demand(inventory: Inventory, count: int) -> None:
    history = inventory.history
    if unknown := int(np.isnan(history.actuals[-count:]).sum()):
        warn(f"the replay takes {counted(unknown, 'unknown actual')} as no demand")
    if history.in_stock is not None and (cut := int((~history.in_stock[-count:]).sum())):
        warn(
            f"the replay takes sales as demand, though a stock-out may have cut {cut:,} of them "
            "short; that flatters a rule which holds little"
        )


def _recent(inventory: Inventory, event: int) -> tuple[Floats, Floats]:
    """Each item's mean and standard deviation over recent events at which it was in stock."""
    history, window = inventory.history, slice(max(event - RECENT, 0), event)
    known = ~np.isnan(history.actuals[window])
    if history.in_stock is not None:
        known &= history.in_stock[window]
    values, counts = np.where(known, history.actuals[window], 0), known.sum(axis=0)
    mean = divide(values.sum(axis=0), counts)
    return mean, np.sqrt(divide(((values - mean) ** 2 * known).sum(axis=0), counts - 1))


def _unlimited(terms: StockTerms) -> StockTerms:
    """The terms with no limit that items share, and no moves."""
    return replace(
        terms,
        budget=np.inf,
        supplies=np.full(len(terms.supplies), np.inf),
        rows=terms.rows[:0],
        row_lower=terms.row_lower[:0],
        row_upper=terms.row_upper[:0],
        spend_all=False,
        fair_share=0.0,
        minimum=np.maximum(terms.minimum, 0),
        move_cost=np.full(len(terms.move_cost), np.inf),
    )


def _rationing(terms: StockTerms, limited: bool) -> Callable[[Floats], Floats]:
    """From what a rule asks for to the nearest packs, cut in proportion where they do not fit."""
    # Equal prices of a shortfall, on need that is uniform up to each request, give equal shares.
    steps = np.arange(1, _RATION_STEPS + 1)[:, None] / _RATION_STEPS
    weights = np.full(_RATION_STEPS, 1 / _RATION_STEPS)
    shares = replace(terms, under=terms.price, over=terms.price / 1000, fair_share=0.0, radius=0.0)

    def within(asked: Floats) -> Floats:
        asked = np.round(asked / terms.pack) * terms.pack if terms.whole else asked
        asked = np.clip(asked, terms.minimum, terms.maximum)
        return (
            allocate_stock(Scenarios(steps * asked, weights), shares).amounts if limited else asked
        )

    return within


def _summary(rule: str, record: Floats, our_cost: Floats) -> dict[str, str | float]:
    cost, demand, met, stock = record
    figures = {
        "cost": (cost.mean(), *np.maximum(mean_interval(cost), 0)),
        "fill_rate": (
            divide(met.sum(), demand.sum(), 1.0),
            *np.minimum(ratio_interval(met, demand), 1),
        ),
        "stock": (stock.mean(), *np.maximum(mean_interval(stock), 0)),
        "ratio": (divide(our_cost.sum(), cost.sum(), np.nan), *ratio_interval(our_cost, cost)),
    }
    return {"rule": rule} | {
        name + end: float(value)
        for name, values in figures.items()
        for end, value in zip(("", "_low", "_high"), values, strict=True)
    }
