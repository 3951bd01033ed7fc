"""The plan for one event."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InputError, warn
from apportion.core.options import changed_settings
from apportion.core.text import counted, listed
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import Fused, fused_sources
from apportion.planning.options import PlanOptions
from apportion.planning.planner import EventPlan, Planner, plan_events
from apportion.robust.allocation import Allocation, radius_matters


@dataclass(frozen=True, eq=False)
class Plan:
    """Who gets what at one event.

    Attributes:
        event: The event's label.
        table: A row a region: event, region, allocation, demand_p05, demand_median, demand_p95,
            shortfall_chance and expected_shortfall.
        allocation: The solver's result, in the order of the table's rows.
        radius: The radius used.
        trust: Region, source and trust: each source's weight in this plan.
        history: How many earlier events it learned from.
        settings: The settings used, as plain values.
        region_names: Longer names for the regions, where they are known.
    """

    event: str
    table: pl.DataFrame
    allocation: Allocation
    radius: float
    trust: pl.DataFrame
    history: int
    settings: Mapping[str, object]
    region_names: Mapping[str, str]
    _panel: Panel = field(repr=False)
    _recipe: Planner = field(repr=False)

    @cached_property
    def trust_history(self) -> pl.DataFrame:
        """Event, source and trust up to this event, averaged over the regions."""
        events = range(self._panel.events.index(self.event) + 1)
        replay = self._recipe.fuse(self._panel, events)
        return trust_over_time(self._panel, {fused.event: mean_trust(fused) for fused in replay})


def make_plan(
    panel: Panel, planner: Planner, event: int | None, region_names: Mapping[str, str]
) -> Plan:
    """Plan one event; by default the latest."""
    usable = fused_sources(panel)[panel.source_index]
    if event is None:
        event = int(panel.event_index[usable][-1])
    _require_coverage(panel, usable, event)
    step = next(plan_events(panel, planner, event))
    _say_what_was_assumed(panel, planner, step)
    regions, sources = np.nonzero(step.fused.trust)
    trust = {
        "region": labels(panel.regions, regions),
        "source": labels(panel.sources, sources),
        "trust": step.fused.trust[regions, sources],
    }
    return Plan(
        panel.events[event],
        plan_table(panel, [plan_columns(step)], planner.terms.whole),
        step.allocation,
        step.terms.radius,
        pl.DataFrame(trust),
        step.fused.history,
        describe(panel, planner),
        region_names,
        panel,
        replace(planner, executor=None),  # The plan outlives the workers.
    )


def warn_about_radius(planner: Planner, allocation: Allocation) -> None:
    """Pass on the solver's notes, and say if there is no radius worth choosing."""
    for note in allocation.notes:
        warn(note)
    if planner.auto_radius and not radius_matters(planner.terms):
        warn("no radius of order 1 can affect this plan, as demand has no upper bound; 0 is used")


def _require_coverage(panel: Panel, usable: np.ndarray, event: int) -> None:
    rows = panel.rows(event)
    missing = np.setdiff1d(panel.region_index[: rows.stop], panel.region_index[rows][usable[rows]])
    if len(missing):
        raise InputError(
            f"event {panel.events[event]} has no forecast for {counted(len(missing), 'region')}: "
            f"{listed(panel.regions[k] for k in missing)}. Add one, plan another event with "
            "--event, or leave a region out with --exclude-region"
        )


def _say_what_was_assumed(panel: Panel, planner: Planner, step: EventPlan) -> None:
    method, fused = planner.method, step.fused
    if not fused.history:
        trust = "equally" if method.start is None else "as given"
        warn(
            f"there is no history to learn from before event {panel.events[fused.event]}, so the "
            f"sources are trusted {trust} and taken to be unbiased, and the range of demand comes "
            "from their forecasts alone"
        )
    if not fused.scenarios.spread().max() > 1e-12 * np.abs(fused.scenarios.values).max():
        warn("the fused forecast has no spread, so this plan treats demand as certain")
    if fused.wild is not None and len(wild := np.argwhere(fused.wild & (fused.trust == 0))):
        cells = (f"{panel.sources[source]} in {panel.regions[region]}" for region, source in wild)
        warn(
            f"set aside {counted(len(wild), 'forecast')} over five times, or under a fifth of, "
            f"what the other sources and the latest actual suggest: {listed(cells, 4)}"
        )
    warn_about_radius(planner, step.allocation)


_RANGE = {"demand_p05": 0.05, "demand_median": 0.5, "demand_p95": 0.95}


def labels(names: Sequence[str], positions: Iterable[int]) -> pl.Series:
    """The names at some positions."""
    return pl.Series(names, dtype=pl.String).gather(np.asarray(positions, dtype=np.intp))


def plan_columns(step: EventPlan) -> dict[str, Floats]:
    """One event's rows of the plan table, with positions in place of labels."""
    fused, allocation = step.fused, step.allocation
    ranges = fused.scenarios.quantiles(list(_RANGE.values()))
    return {
        "event": np.full(len(fused.regions), fused.event),
        "region": fused.regions,
        "allocation": allocation.amounts,
        **dict(zip(_RANGE, ranges, strict=True)),
        "shortfall_chance": allocation.shortfall_chance,
        "expected_shortfall": allocation.expected_shortfall,
    }


def plan_table(panel: Panel, events: Sequence[dict[str, Floats]], whole: bool) -> pl.DataFrame:
    """Stack events' columns into one labelled table."""
    columns = {name: np.concatenate([event[name] for event in events]) for name in events[0]}
    table = pl.DataFrame(columns, nan_to_null=True).with_columns(
        event=labels(panel.events, columns["event"]),
        region=labels(panel.regions, columns["region"]),
    )
    return table.cast({"allocation": pl.Int64}) if whole else table


def mean_trust(fused: Fused) -> Floats:
    """(n_sources,) each source's weight at one event, averaged over the regions."""
    return fused.trust[fused.regions].mean(axis=0)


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
        "budget": None if terms.budget == np.inf else terms.budget,
        **planner.method.describe(panel),
        "radius": "auto" if planner.auto_radius else terms.radius,
    }
    if planner.auto_radius or terms.radius:
        settings["order"] = terms.order
    for name, usual in (("lower", 0), ("upper", np.inf), ("minimum", 0), ("maximum", np.inf)):
        if (getattr(terms, name) != usual).any():
            settings[name] = _one_or_range(getattr(terms, name))
    if planner.risk_aversion:
        settings |= {"risk_aversion": planner.risk_aversion, "tail": planner.tail}
    if len(terms.rows):
        settings["caps"] = len(terms.rows)
    return settings | changed_settings(PlanOptions, planner.options) | settings


def _one_or_range(values: Floats) -> float | str:
    low, high = float(values.min()), float(values.max())
    return low if low == high else f"{low:g} to {high:g}, by region"
