"""Today's orders, from files or DataFrames."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, divide, whole_number
from apportion.core.errors import InputError, warn
from apportion.core.options import changed_settings, with_defaults
from apportion.core.text import listed
from apportion.forecasts.ahead import forecast_ahead
from apportion.inputs.load import Forecasts
from apportion.ordering.options import RestockOptions
from apportion.ordering.orders import Needs, find_needs
from apportion.ordering.paths import RANGE, WAIT
from apportion.ordering.read import Inventory, read_inventory
from apportion.ordering.replay import Replay, replay_orders, replayed_events
from apportion.pages.result import Result
from apportion.planning.tables import effects_table, transfers_table
from apportion.robust.stock.transfers import match_transfers
from apportion.tables.calendar import Calendar
from apportion.tables.keys import with_region_columns
from apportion.tables.read import TableSource


@dataclass(frozen=True, eq=False, repr=False)
class Orders(Result):
    """What to order today, and what the stock will do.

    Attributes:
        after: The last event of the history.
        table: A row for each item, with its ``order``; docs/restock.md lists the columns.
        projection: Each item's stock at the end of each event until its order has arrived:
            region, event, arriving, demand, stock_p05, stock_median and stock_p95.
        transfers: From, to, amount and cost of stock to move.
        trust: Each source's mean weight in the next event's forecast.
        shadow_price: What one more unit of budget would save.
        gap: No order in whole packs is better by more than this fraction.
        fair_share_cost: What the fair shares add to the expected cost.
        replay: With ``replay=N``, the record of these orders and of simpler rules.
        settings: The options that were given.
        drivers: Driver, change, factor, low and high: what each driver multiplied demand by.
    """

    after: str
    table: pl.DataFrame
    projection: pl.DataFrame
    transfers: pl.DataFrame
    trust: pl.DataFrame
    shadow_price: float
    gap: float
    fair_share_cost: float
    replay: Replay | None
    settings: dict[str, Any]
    drivers: pl.DataFrame


def restock(
    history: TableSource,
    stock: TableSource,
    forecasts: Forecasts | None = None,
    *,
    executor: Executor | None = None,
    **options: Unpack[RestockOptions],
) -> Orders:
    """Work out today's orders from past demand, the stock, and the deliveries on their way.

    Args:
        history: A path or a frame of event, region, actual [, in_stock]. A region is an item.
        stock: A table of region, on_hand, and arriving_1, arriving_2, ... for the deliveries at the
            start of each coming event. It may have lead_time, pack, price and other settings.
        forecasts: Your own forecasts of coming events, to weigh beside the built-in ones.
        executor: Workers to spread the items over, as from ``open_executor``.
        options: ``lead_time``, ``under`` and ``over``, and any of ``RestockOptions``.

    Returns:
        The orders, with each item's projected stock.

    Example:
        Demand is 10 an event. Of the 14 in stock or due, 4 are left when the order arrives.

        >>> import polars as pl
        >>> history = pl.DataFrame({"event": range(30), "region": "gloves", "actual": 10})
        >>> stock = pl.DataFrame({"region": ["gloves"], "on_hand": [8], "arriving_1": [6]})
        >>> restock(history, stock, lead_time=1, under=1, over=0.2, whole=True).table["order"][0]
        6
    """
    chosen = with_defaults(RestockOptions, options)
    count = whole_number(chosen["replay"], "replay")
    inventory = read_inventory(history, stock, forecasts, chosen)
    _require_holding_cost(inventory)
    past, longest = inventory.history, int(inventory.lead_time.max())
    at = range(replayed_events(inventory, count).start, len(past.events) + 1)
    outlooks = forecast_ahead(inventory.evidence, longest + 1 + WAIT, longest + 1, at, executor)
    record = replay_orders(inventory, outlooks, count, executor) if count else None
    outlook = next(outlooks)
    outlook.warn_of_surprises(inventory.evidence, longest + 1)
    needs, means = (
        find_needs(inventory, outlook.forecast, inventory.stock, executor),
        outlook.forecast.means(),
    )
    plan = needs.allocate()
    for note in plan.notes:
        warn(note)
    missed = (
        plan.shortfall_chance
        > divide(needs.terms.over, needs.terms.under + needs.terms.over) + 0.01
    )
    if (missed := missed & inventory.by_service_level).any():
        below = listed(np.array(past.regions)[missed])
        warn(f"the limits or the packs keep {below} below the service level")
    events = Calendar(past.events).following(longest + 1)
    table = _table(inventory, means, needs, plan.amounts, events)
    trust = pl.DataFrame({"source": inventory.evidence.sources, "trust": outlook.mean_trust()[0]})
    return Orders(
        past.events[-1],
        with_region_columns(table, inventory.reading.columns, inventory.table.names),
        _projection(inventory, means, needs, plan.amounts, events),
        transfers_table(past.regions, needs.terms, plan.amounts),
        trust.sort("trust", descending=True, maintain_order=True),
        plan.shadow_price,
        plan.gap,
        plan.fair_share_cost,
        record,
        changed_settings(RestockOptions, chosen)
        | {k: chosen[k] for k in ["supplies"] if chosen[k]},
        effects_table(outlook.effects),
    )


def _require_holding_cost(inventory: Inventory) -> None:
    terms = inventory.terms()
    capped = np.minimum(np.minimum(terms.maximum, terms.supplies[terms.product]), terms.budget)
    if (free := (terms.over == 0) & np.isinf(capped)).any():
        raise InputError(
            f"holding {listed(np.array(inventory.history.regions)[free])} costs nothing and has no "
            "limit, so no order would be too large; give --over a cost above 0, or a budget"
        )


def _table(
    inventory: Inventory, means: Floats, needs: Needs, amounts: Floats, events: tuple[str, ...]
) -> pl.DataFrame:
    terms, stock, lead_time = needs.terms, inventory.stock, inventory.lead_time
    _, takers, sizes = match_transfers(amounts, terms.product)
    moved = np.bincount(takers, sizes, len(amounts)) + np.minimum(amounts, 0)
    ordered = np.where(amounts - moved > 1e-7 * np.abs(amounts), amounts - moved, 0.0)
    short = np.maximum(needs.scenarios.values - terms.on_hand - amounts, 0)
    weights = needs.scenarios.weights
    demand = means[lead_time, np.arange(len(amounts))]
    chances = [projection.run_out for projection in needs.projections]
    columns: dict[str, Any] = {
        "region": inventory.history.regions,
        "order": ordered.round().astype(int) if terms.in_units else ordered,
    }
    if terms.priced:
        columns["spend"] = ordered * terms.price
    if (terms.move_cost < np.inf).any():
        columns["moved"] = moved.round().astype(int) if terms.in_units else moved
    first = [events[int((c >= 0.5).argmax())] if (c >= 0.5).any() else None for c in chances]
    return pl.DataFrame(
        columns
        | {
            "arrives": [events[k] for k in lead_time],
            "on_hand": stock.on_hand,
            "arriving": stock.arriving.sum(axis=0),
            "demand": demand,
            "shortfall_chance": weights @ (short > 1e-6 * demand),
            "need_met": np.clip(1 - divide(weights @ short, demand), 0, 1),
            "run_out_chance": [float(c.max(initial=0)) for c in chances],
            "runs_out": pl.Series(first, dtype=pl.String),
            "unmet_before": [projection.unmet for projection in needs.projections],
        }
    )


def _projection(
    inventory: Inventory, means: Floats, needs: Needs, amounts: Floats, events: tuple[str, ...]
) -> pl.DataFrame:
    lead_time, given_up = inventory.lead_time, np.minimum(amounts, 0)
    item, event = np.nonzero(np.arange(len(events)) <= lead_time[:, None])
    ranks = needs.scenarios.weights.cumsum().searchsorted(RANGE[::-1])
    last = amounts - np.array([p.need for p in needs.projections]).T[ranks]
    stock = np.vstack(
        [
            part
            for k, p in enumerate(needs.projections)
            for part in (p.stock + given_up[k], last[:, k])
        ]
    )
    stock = stock if inventory.backorders else np.maximum(stock, 0)
    ordered = np.maximum(amounts, 0)[item] * (event == lead_time[item])
    return pl.DataFrame(
        {
            "region": pl.Series(inventory.history.regions).gather(item),
            "event": pl.Series(events).gather(event),
            "arriving": inventory.stock.arriving[event, item] + ordered,
            "demand": means[event, item],
            **dict(zip(("stock_p05", "stock_median", "stock_p95"), stock.T, strict=True)),
        }
    )
