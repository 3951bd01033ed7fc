"""A plan's tables: its amounts, transfers, products, changes and trust."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, fields

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.forecasts.drivers import Effect
from apportion.forecasts.panel import Panel
from apportion.planning.planner import EventPlan, Planner
from apportion.robust.allocation import Allocation
from apportion.robust.stock.terms import StockTerms
from apportion.robust.stock.transfers import match_transfers, new_stock
from apportion.tables.keys import with_region_columns

_RANGE = {"demand_p05": 0.05, "demand_median": 0.5, "demand_p95": 0.95}


def transfers_table(regions: Sequence[str], terms: StockTerms, amounts: Floats) -> pl.DataFrame:
    """From, to, amount and cost of each transfer, with the product where there are products."""
    givers, takers, sizes = match_transfers(amounts, terms.product)
    names = pl.Series(regions, dtype=pl.String)
    table = pl.DataFrame(
        {
            "from": names.gather(givers),
            "to": names.gather(takers),
            "amount": sizes.round().astype(int) if terms.in_units else sizes,
            "cost": sizes * terms.move_cost[givers],
        }
    )
    if any(terms.products):
        table = table.with_columns(product=pl.Series(terms.products).gather(terms.product[givers]))
    return table


def products_table(terms: StockTerms, plan: Allocation) -> pl.DataFrame | None:
    """Each product's supply after the reserve, what is given out of it, and its shortfall."""
    if not any(terms.products):
        return None
    columns = {
        "product": terms.products,
        "supply": np.where(np.isinf(terms.supplies), np.nan, terms.supplies),
        "allocation": np.maximum(terms.by_product(plan.amounts).round(9), 0.0),
        "expected_shortfall": terms.by_product(plan.expected_shortfall),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def changes_table(table: pl.DataFrame, previous: Mapping[str, float]) -> pl.DataFrame:
    """Region, previous, allocation and change, largest first; null where a plan lacks a region."""
    before = pl.DataFrame({"region": list(previous), "previous": list(previous.values())})
    both = before.join(table["region", "allocation"], "region", "full", coalesce=True)
    now, then = pl.col("allocation").fill_null(0), pl.col("previous").fill_null(0)
    change = pl.when((now - then).abs() > 1e-9 * then.abs()).then(now - then).otherwise(0.0)
    return both.with_columns(change=change).sort(-pl.col("change").abs(), "region")


def labels(names: Sequence[str], positions: Iterable[int]) -> pl.Series:
    """The names at some positions."""
    return pl.Series(names, dtype=pl.String).gather(np.asarray(positions, dtype=np.intp))


def plan_columns(step: EventPlan) -> dict[str, Floats]:
    """One event's rows of the plan table, with positions in place of labels."""
    fused, allocation = step.fused, step.allocation
    ranges = fused.scenarios.quantiles(list(_RANGE.values()))
    ranges[np.abs(ranges) < 1e-12 * np.abs(ranges).max(axis=0)] = 0.0
    columns = {
        "event": np.full(len(fused.regions), fused.event),
        "region": fused.regions,
        "allocation": allocation.amounts,
        **dict(zip(_RANGE, ranges, strict=True)),
        "shortfall_chance": allocation.shortfall_chance,
        "expected_shortfall": allocation.expected_shortfall,
        "need_met": allocation.need_met,
    }
    if step.terms.priced:
        bought = new_stock(allocation.amounts, step.terms.product)
        columns["cost"] = (bought * step.terms.price).round(9)
    return columns


def with_labels(table: pl.DataFrame, planner: Planner, names: Mapping[str, str]) -> pl.DataFrame:
    """Add to a table of plans what its terms say of each region, its key columns and its name."""
    terms, columns = planner.terms, planner.reading.columns
    known = pl.Series(terms.names, dtype=pl.String)
    at = table["region"].replace_strict(known, pl.Series(range(len(known)))).to_numpy()
    table = with_region_columns(table, columns)
    if terms.on_hand.any():
        table = table.with_columns(on_hand=terms.on_hand[at])
    if (terms.pack != 1).any():
        packs = pl.col("allocation") / terms.pack[at]
        table = table.with_columns(packs=packs.round().cast(pl.Int64))
    if any(terms.products):
        products = labels(terms.products, terms.product[at])
        if not any(column.equals(products) for column in table.select(pl.col(pl.String))):
            table = table.with_columns(product=products)
    if names:
        table = table.with_columns(name=pl.col("region").replace_strict(dict(names), default=None))
    return table


def plan_table(panel: Panel, events: Sequence[dict[str, Floats]], whole: bool) -> pl.DataFrame:
    """Stack events' columns into one labelled table."""
    columns = {name: np.concatenate([event[name] for event in events]) for name in events[0]}
    table = pl.DataFrame(columns, nan_to_null=True).with_columns(
        event=labels(panel.events, columns["event"]),
        region=labels(panel.regions, columns["region"]),
    )
    last = [name for name in ("need_met", "cost") if name in columns]
    table = table.select(pl.exclude(last), *last)
    return table.cast({"allocation": pl.Int64}) if whole else table


def trust_over_time(panel: Panel, trust: dict[int, Floats]) -> pl.DataFrame:
    """Event, source and trust, for every source that ever had any."""
    shares = np.array(list(trust.values()))
    used = np.flatnonzero(shares.any(axis=0))
    return pl.DataFrame(
        {
            "event": labels(panel.events, np.repeat(list(trust), len(used))),
            "source": labels(panel.sources, np.tile(used, len(trust))),
            "trust": shares[:, used].ravel(),
        }
    )


def effects_table(effects: Sequence[Effect]) -> pl.DataFrame:
    """Driver, change, factor, low and high; no rows if there are no drivers."""
    schema = {item.name: item.type for item in fields(Effect)}
    return pl.DataFrame([*map(astuple, effects)], schema, orient="row")  # type: ignore[arg-type]
