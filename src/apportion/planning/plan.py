"""The plan for one event."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import fused_sources
from apportion.pages.result import Result
from apportion.planning import cautions, tables
from apportion.planning.planner import Planner, plan_events
from apportion.robust.stock.solve import StockAllocation
from apportion.robust.stock.terms import StockTerms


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
        drivers: Driver, change, factor, low and high: what each driver multiplied demand by.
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
    drivers: pl.DataFrame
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
        cautions.warn_of_nearer_events(panel, usable, event, planner.method.lag)
    cautions.require_coverage(panel, usable, event)
    step = next(plan_events(panel, planner, range(event, event + 1)))
    cautions.say_what_was_assumed(panel, planner, step)
    fused = step.fused
    regions, slots = np.nonzero(fused.blend.trust.T)
    trust = {
        "region": tables.labels(panel.regions, regions),
        "source": tables.labels(panel.sources, fused.sources[slots, regions]),
        "trust": fused.blend.trust[slots, regions],
    }
    names = [panel.regions[k] for k in step.fused.regions]
    called = [region_names.get(name, name) for name in names]
    cautions.warn_of_starvation(step, planner, called)
    if planner.by_service_level:
        cautions.warn_of_missed_service(step, called)
    table, changes = (
        tables.plan_table(panel, [tables.plan_columns(step)], planner.terms.in_units),
        None,
    )
    if previous is not None:
        changes = tables.changes_table(table, previous)
        table = table.join(changes.drop("allocation"), "region", "left", maintain_order="left")
    return Plan(
        panel.events[event],
        tables.with_labels(table, planner, region_names),
        step.allocation,
        step.terms.radius,
        pl.DataFrame(trust),
        step.fused.history,
        describe(panel, planner),
        region_names,
        tables.trust_over_time(panel, fused.trust_history),
        tables.transfers_table(names, step.terms, step.allocation.amounts),
        tables.products_table(step.terms, step.allocation),
        changes,
        tables.effects_table(panel.effects),
        step.terms,
        panel,
        replace(planner, executor=None),  # The plan outlives the workers.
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
    if supplies := planner.limits.supplies:
        settings["supplies"] = dict(supplies) if len(supplies) <= 12 else len(supplies)
    if terms.priced:
        settings["price"] = _one_or_range(terms.price)
    if panel.actuals_file:
        settings["actuals"] = panel.actuals_file
    chosen = {"target": planner.reading.target, "horizon": planner.reading.horizon}
    for task in (chosen, panel.task):
        settings |= {name: value for name, value in task.items() if value is not None}
    if excluded := list(planner.reading.exclude_regions):
        settings["excluded_regions"] = excluded
    return settings | dict(planner.changed) | settings


def _one_or_range(values: Floats) -> float | str:
    low, high = float(values.min()), float(values.max())
    return low if low == high else f"{low:g} to {high:g}, by region"
