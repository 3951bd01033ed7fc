"""From a user's files and keywords to a panel and a planner."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from apportion.core.arrays import number
from apportion.core.errors import ApportionWarning, InputError
from apportion.core.options import changed_settings, settings_of, with_defaults
from apportion.core.text import choose, listed
from apportion.forecasts.panel import Panel
from apportion.inputs.load import Forecasts, load_panel
from apportion.inputs.regions import RegionTable, read_regions
from apportion.inputs.settings import Reading
from apportion.inputs.trust import make_method
from apportion.planning.options import PlanOptions
from apportion.planning.planner import Planner
from apportion.planning.terms import Limits, is_auto, make_terms
from apportion.robust.allocation import METHODS, radius_matters
from apportion.tables.read import TableSource


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that the planning layer needs."""

    panel: Panel
    by_region: RegionTable
    planner: Planner
    region_names: Mapping[str, str]


def load(
    forecasts: Forecasts | None,
    actuals: TableSource | None,
    options: PlanOptions,
    executor: Executor | None = None,
    **wanted: object,
) -> Inputs:
    """Read and check everything. ``wanted`` are the fields of ``Reading`` that name the event."""
    options = with_defaults(PlanOptions, options)
    reading = _reading(options, **wanted)

    @cache
    def table(regions: tuple[str, ...]) -> RegionTable:
        if (source := options["regions"]) is None:
            return RegionTable()
        columns, excluded = reading.columns, reading.exclude_regions
        return read_regions(source, regions, columns=columns, exclude_regions=excluded)

    reading = replace(reading, products=lambda regions: table(tuple(regions)).products)
    panel, names = load_panel(forecasts, actuals, reading)
    by_region = table(panel.regions)
    planner = replace(make_planner(panel, by_region, options), executor=executor)
    return Inputs(panel, by_region, planner, names | by_region.names)


def _reading(options: PlanOptions, **others: object) -> Reading:
    return settings_of(Reading, options, signed=(options.get("lower") or 0) < 0, **others)


def load_undriven(
    forecasts: Forecasts | None, actuals: TableSource | None, options: PlanOptions
) -> Panel | None:
    """If there are drivers, the panel that the same files give without them."""
    if not _reading(options).driven:
        return None
    reading = _reading(options, drivers=(), driver_columns=(), holidays=None, built_in=True)
    with warnings.catch_warnings(action="ignore", category=ApportionWarning):
        return load_panel(forecasts, actuals, reading)[0]


def make_planner(panel: Panel, by_region: RegionTable, options: PlanOptions) -> Planner:
    """Check the keywords against a panel and its table of regions."""
    options = with_defaults(PlanOptions, options)
    limits, reading = settings_of(Limits, options), settings_of(Reading, options)
    products = limits.products(panel.regions, by_region, reading.columns)
    planner = Planner(
        make_method(panel.regions, panel.sources, options, reading),
        make_terms(panel.regions, by_region.numbers, limits, products),
        limits,
        replace(reading, in_stock=None, models={}, drivers=()),
        changed_settings(PlanOptions, options),
        is_auto(limits.radius),
        risk_aversion=number(options["risk_aversion"], "risk_aversion", 0),
        tail=number(options["tail"], "tail", 1e-9, 1),
        solver=METHODS[choose(options["method"], METHODS, "method")],
        confidence=_confidence(options["confidence"], limits),
        by_service_level=limits.service_level is not None or "service_level" in by_region.numbers,
    )
    needs_lp = len(planner.terms.rows) or planner.risk_aversion > 0 or planner.solver == "lp"
    free = planner.sets_radius and limits.order is None and not needs_lp
    if free and not radius_matters(planner.terms):
        planner = replace(planner, terms=replace(planner.terms, order=2))
    if planner.terms.order == 1:
        return planner
    if "scale" not in by_region.numbers:
        return replace(planner, auto_scale=True)
    scale = by_region.numbers["scale"]
    if not (scale > 0).all():
        lacking = listed(np.array(panel.regions)[~(scale > 0)])
        raise InputError(f"the table of regions needs a scale above 0 for {lacking}")
    return replace(planner, terms=replace(planner.terms, scale=scale))


def _confidence(given: float | None, limits: Limits) -> float:
    if given is None:
        return 0.0
    if limits.radius:
        raise InputError("a confidence level sets the radius; give one or the other")
    confidence = number(given, "confidence")
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence:g}; it must lie between 0 and 1, as 0.9 does")
    return confidence
