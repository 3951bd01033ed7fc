"""The plan for one event."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InputError, warn
from apportion.core.options import as_labels, changed_settings
from apportion.core.text import counted, listed
from apportion.forecasts.cautions import warn_about_sources
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import fused_sources
from apportion.pages.result import Result
from apportion.planning import stock
from apportion.planning.options import PlanOptions
from apportion.planning.planner import EventPlan, Planner, plan_events
from apportion.robust.allocation import Allocation, radius_matters
from apportion.robust.stock.solve import StockAllocation
from apportion.robust.stock.terms import StockTerms
from apportion.robust.stock.transfers import new_stock
from apportion.tables.keys import with_region_columns


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Result):
    """Who gets what at one event.

    Attributes:
        event: The event's label.
        table: A row a region: event, region, allocation, demand_p05, demand_median, demand_p95,
            shortfall_chance, expected_shortfall and need_met (the share of the expected demand
            that is met). Where they apply, it also has the key columns, on_hand, packs, cost,
            product, previous, change and name.
        allocation: The solver's result, in the order of the table's rows.
        radius: The radius used.
        trust: Region, source and trust: each source's weight in this plan.
        history: How many earlier events it learned from.
        settings: The settings used, as plain values.
        region_names: Longer names for the regions, where they are known.
        transfers: From, to, amount and cost of the stock that is moved between regions.
        products: Product, supply, allocation and expected_shortfall, where there are products.
        changes: Region, previous, allocation and change, if a previous plan was given.
    """

    event: str
    table: pl.DataFrame
    allocation: StockAllocation
    radius: float
    trust: pl.DataFrame
    history: int
    settings: Mapping[str, object]
    region_names: Mapping[str, str]
    _trust_history: pl.DataFrame = field(repr=False)
    transfers: pl.DataFrame
    products: pl.DataFrame | None
    changes: pl.DataFrame | None
    _terms: StockTerms = field(repr=False)
    _panel: Panel = field(repr=False)
    _planner: Planner = field(repr=False)

    @property
    def trust_history(self) -> pl.DataFrame:
        """Event, source and trust up to this event, averaged where sources compete."""
        return self._trust_history


def make_plan(
    panel: Panel,
    planner: Planner,
    event: int | None,
    region_names: Mapping[str, str],
    previous: Mapping[str, float] | None = None,
) -> Plan:
    """Plan one event; by default the latest."""
    usable = fused_sources(panel)[panel.source_index]
    if event is None:
        event = int(panel.event_index[usable][-1])
        _warn_of_nearer_events(panel, usable, event, planner.method.lag)
    _require_coverage(panel, usable, event)
    step = next(plan_events(panel, planner, range(event, event + 1)))
    _say_what_was_assumed(panel, planner, step)
    fused = step.fused
    regions, slots = np.nonzero(fused.blend.trust.T)
    trust = {
        "region": labels(panel.regions, regions),
        "source": labels(panel.sources, fused.sources[slots, regions]),
        "trust": fused.blend.trust[slots, regions],
    }
    names = [panel.regions[k] for k in step.fused.regions]
    called = [region_names.get(name, name) for name in names]
    stock.warn_of_starvation(step, planner, called)
    if planner.by_service_level:
        stock.warn_of_missed_service(step, called)
    table, changes = plan_table(panel, [plan_columns(step)], planner.terms.in_units), None
    if previous is not None:
        changes = stock.changes_table(table, previous)
        table = table.join(changes.drop("allocation"), "region", "left", maintain_order="left")
    return Plan(
        panel.events[event],
        with_labels(table, planner, region_names),
        step.allocation,
        step.terms.radius,
        pl.DataFrame(trust),
        step.fused.history,
        describe(panel, planner),
        region_names,
        trust_over_time(panel, fused.trust_history),
        stock.transfers_table(names, step.terms, step.allocation.amounts),
        stock.products_table(step.terms, step.allocation),
        changes,
        step.terms,
        panel,
        replace(planner, executor=None),  # The plan outlives the workers.
    )


def warn_about_radius(planner: Planner, allocation: Allocation) -> None:
    """Pass on the solver's notes, and say if there is no radius worth choosing."""
    for note in allocation.notes:
        warn(note)
    if planner.auto_radius and not radius_matters(planner.terms):
        warn("no radius of order 1 can affect this plan, as demand has no upper bound; 0 is used")


def _warn_of_nearer_events(panel: Panel, usable: np.ndarray, event: int, lag: int | None) -> None:
    """Some tools forecast many events ahead, and their user may expect a plan for the first."""
    seen = np.flatnonzero(~np.isnan(panel.actuals).all(axis=1))
    if len(seen) and not panel.task:
        first = seen[-1] + 1
        ahead = [each for each in range(first, event + 1) if usable[panel.rows(each)].any()]
        if len(ahead) > (lag or 1):
            warn(
                f"{len(ahead)} events follow the last actual, and this plan is for the last, "
                f"{panel.events[event]}; for the first, give --event {panel.events[ahead[0]]}"
            )


def _require_coverage(panel: Panel, usable: np.ndarray, event: int) -> None:
    rows = panel.rows(event)
    missing = np.setdiff1d(panel.region_index[: rows.stop], panel.region_index[rows][usable[rows]])
    if len(missing) and panel.regions_vary and usable[rows].any():
        warn(
            f"event {panel.events[event]} has no forecast for {counted(len(missing), 'region')}, "
            f"so the plan gives nothing to {listed((panel.regions[k] for k in missing), 200)}"
        )
    elif len(missing):
        raise InputError(
            f"event {panel.events[event]} has no forecast for {counted(len(missing), 'region')}: "
            f"{listed(panel.regions[k] for k in missing)}. Add one, plan another event with "
            "--event, or leave a region out with --exclude-region"
        )


def _say_what_was_assumed(panel: Panel, planner: Planner, step: EventPlan) -> None:
    method, fused = planner.method, step.fused
    if not fused.history and set(panel.sources) <= set(panel.built_in):
        warn("the history is too short to test any forecast on, so the range of demand is a guess")
    elif not fused.history:
        trust = "equally" if method.start is None else "as given"
        warn(
            f"there is no history to learn from before event {panel.events[fused.event]}, so the "
            f"sources are trusted {trust} and taken to be unbiased, and the range of demand comes "
            "from their forecasts alone"
        )
    if not fused.scenarios.spread().max() > 1e-12 * np.abs(fused.scenarios.values).max():
        warn("the fused forecast has no spread, so this plan treats demand as certain")
    # What a minimum, a pack or a budget spent in full forces says nothing about the forecasts.
    terms, amounts = step.terms, step.allocation.amounts
    chosen = np.where(amounts > terms.minimum, amounts - terms.whole * terms.pack, 0.0)
    if terms.spend_all:
        chosen = np.minimum(chosen, fused.scenarios.values.max(axis=0))
    warn_about_sources(panel, fused, chosen, method.lag)
    warn_about_radius(planner, step.allocation)


_RANGE = {"demand_p05": 0.05, "demand_median": 0.5, "demand_p95": 0.95}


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
    terms, columns = planner.terms, planner.options["columns"]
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


def describe(panel: Panel, planner: Planner) -> dict[str, object]:
    """The settings that made a plan, as plain values."""
    terms = planner.terms
    settings: dict[str, object] = {
        "under": _one_or_range(terms.under),
        "over": _one_or_range(terms.over),
        "budget": None if terms.budget == np.inf else terms.budget + terms.reserve,
        **planner.method.describe(panel),
        "radius": "auto" if planner.auto_radius else terms.radius,
    }
    if planner.sets_radius or terms.radius:
        settings["order"] = terms.order
    for name, usual in (("lower", 0), ("upper", np.inf), ("minimum", 0), ("maximum", np.inf)):
        values = getattr(terms, name)
        if name == "minimum":  # One below 0 only lets stock be moved.
            values = np.maximum(values, 0.0)
        if (values != usual).any():
            settings[name] = _one_or_range(values)
    if planner.risk_aversion:
        settings |= {"risk_aversion": planner.risk_aversion, "tail": planner.tail}
    if len(terms.rows):
        settings["caps"] = len(terms.rows)
    if planner.by_service_level:
        levels = terms.under / np.maximum(terms.under + terms.over, 1e-300)
        settings["service_level"] = _one_or_range(levels.round(9))
    if planner.options["supplies"]:
        supplies = planner.options["supplies"]
        settings["supplies"] = dict(supplies) if len(supplies) <= 12 else len(supplies)
    if terms.priced:
        settings["price"] = _one_or_range(terms.price)
    if panel.actuals_file:
        settings["actuals"] = panel.actuals_file
    options: Mapping[str, Any] = planner.options
    settings |= {name: options[name] for name in ("target", "horizon") if options[name] is not None}
    settings |= {name: value for name, value in panel.task.items() if value is not None}
    if excluded := as_labels(options["exclude_regions"]):
        settings["excluded_regions"] = excluded
    return settings | changed_settings(PlanOptions, planner.options) | settings


def _one_or_range(values: Floats) -> float | str:
    low, high = float(values.min()), float(values.max())
    return low if low == high else f"{low:g} to {high:g}, by region"
