"""Replay the last events under our orders and under simpler rules, on the same demand."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, divide
from apportion.core.errors import InputError, warn
from apportion.core.intervals import mean_interval, ratio_interval
from apportion.core.progress import track
from apportion.core.scenarios import Scenarios
from apportion.core.text import counted
from apportion.ordering.doubts import RECENT
from apportion.ordering.orders import find_needs
from apportion.ordering.outlook import Outlook
from apportion.ordering.read import Inventory, Stock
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


class _Run:
    """One rule's stock as the events go by."""

    def __init__(self, inventory: Inventory, terms: StockTerms, opening: Floats) -> None:
        self.lead_time, self.terms = inventory.lead_time, terms
        self.backorders = inventory.options["backorders"]
        due = np.arange(self.lead_time.max() + 1)[:, None] < self.lead_time
        self.stock = Stock(opening, opening * due)
        self.rows: list[tuple[float, float, float, float]] = []

    @property
    def position(self) -> Floats:
        """The stock on hand and on its way."""
        return np.asarray(self.stock.on_hand + self.stock.arriving.sum(axis=0))

    def step(self, amounts: Floats, demand: Floats) -> None:
        """Order, or give up stock where an amount is negative; then meet an event's demand."""
        arriving = self.stock.arriving.copy()
        arriving[self.lead_time, np.arange(len(amounts))] += np.maximum(amounts, 0)
        shelf = self.stock.on_hand + np.minimum(amounts, 0) + arriving[0]
        held, short = np.maximum(shelf - demand, 0), np.maximum(demand - shelf, 0)
        moved = np.where(amounts < 0, self.terms.move_cost, 0) @ np.maximum(-amounts, 0)
        cost = self.terms.over @ held + self.terms.under @ short + moved
        self.rows.append((cost, demand.sum(), np.clip(shelf, 0, demand).sum(), held.sum()))
        on_hand = held - short if self.backorders else held
        self.stock = Stock(on_hand, np.vstack([arriving[1:], np.zeros(len(amounts))]))


def replayed_events(inventory: Inventory, count: int) -> range:
    """The events to run: those scored, and before them the longest lead time."""
    total, lead_time = len(inventory.history.events), int(inventory.lead_time.max())
    if count and count > (most := total - lead_time - _FEWEST_BEFORE):
        raise InputError(
            f"replay is {count}, but a history of {counted(total, 'event')} and a lead time of "
            f"{lead_time} allow at most {max(most, 0)}"
        )
    return range(total - lead_time - count if count else total, total)


def replay(
    inventory: Inventory, outlooks: Iterator[Outlook], count: int, executor: Executor | None
) -> Replay:
    """Score the last ``count`` events. It takes an outlook for each of ``replayed_events``."""
    history, events = inventory.history, replayed_events(inventory, count)
    _warn_of_unknown_demand(inventory, count)
    terms = inventory.terms()
    terms = replace(terms, on_hand=0 * terms.on_hand, minimum=np.maximum(terms.minimum, 0))
    limited = terms.budget < np.inf or (terms.supplies < np.inf).any() or len(terms.rows) > 0
    within = _rationing(terms, bool(limited))
    opening = _recent(inventory, events[0])[0]
    opening = opening.round() if terms.whole else opening
    ours, proportional, textbook, *covers = (
        _Run(inventory, terms, opening) for _ in range(3 + len(_SAFETY_COVERS))
    )
    chances = np.clip(divide(terms.under, terms.under + terms.over), 1e-6, 1 - 1e-6)
    scores, span = np.array([NormalDist().inv_cdf(p) for p in chances]), inventory.lead_time + 1
    for event in track(events, "Replay"):
        outlook, demand = next(outlooks), np.maximum(np.nan_to_num(history.actuals[event]), 0)
        ours.step(find_needs(inventory, outlook, ours.stock, executor).allocate().amounts, demand)
        if limited:
            needs = find_needs(inventory, outlook, proportional.stock, executor)
            free = allocate_stock(needs.scenarios, _unlimited(needs.terms)).amounts
            proportional.step(within(free), demand)
        mean, sd = _recent(inventory, event)
        textbook.step(within(span * mean + scores * sd * np.sqrt(span) - textbook.position), demand)
        for safety, run in zip(_SAFETY_COVERS, covers, strict=True):
            run.step(within((span + safety) * mean - run.position), demand)
    best = int(np.argmin([sum(row[0] for row in run.rows[-count:]) for run in covers]))
    runs = {OURS: ours, COVER: covers[best], TEXTBOOK: textbook, PROPORTIONAL: proportional}
    records = {name: np.array(run.rows[-count:]).T for name, run in runs.items() if run.rows}
    by_event = pl.concat(
        pl.DataFrame({"event": history.events[-count:], "rule": name}).hstack(
            pl.DataFrame(record.T, ["cost", "demand", "met", "stock"], orient="row")
        )
        for name, record in records.items()
    )
    rows = [_summary(name, record, records[OURS][0]) for name, record in records.items()]
    return Replay(pl.DataFrame(rows).fill_nan(None), by_event, _SAFETY_COVERS[best])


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
