"""From a user's files and keywords to a panel and a planner."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import number
from apportion.core.errors import InputError
from apportion.core.options import as_labels, with_defaults
from apportion.core.text import choose, listed
from apportion.forecasts.panel import Panel
from apportion.inputs.load import Forecasts, load_panel
from apportion.inputs.regions import RegionTable, products_in_keys, read_regions
from apportion.inputs.trust import make_method
from apportion.planning.options import PlanOptions
from apportion.planning.planner import Planner
from apportion.planning.terms import is_auto, make_terms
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
) -> Inputs:
    """Read and check everything."""
    options = with_defaults(PlanOptions, options)
    panel, names = load_panel([] if forecasts is None else forecasts, actuals, options)
    by_region = RegionTable()
    if (table := options.get("regions")) is not None:
        columns, excluded = options.get("columns"), as_labels(options.get("exclude_regions"))
        by_region = read_regions(table, panel.regions, columns=columns, exclude_regions=excluded)
    planner = replace(make_planner(panel, by_region, options), executor=executor)
    return Inputs(panel, by_region, planner, names | by_region.names)


def make_planner(panel: Panel, by_region: RegionTable, options: PlanOptions) -> Planner:
    """Check the keywords against a panel and its table of regions."""
    options = with_defaults(PlanOptions, options)
    products = by_region.products or products_in_keys(panel.regions, by_region.numbers, options)
    planner = Planner(
        make_method(panel, options),
        make_terms(panel.regions, by_region.numbers, options, products),
        options,
        is_auto(options["radius"]),
        risk_aversion=number(options["risk_aversion"], "risk_aversion", 0),
        tail=number(options["tail"], "tail", 1e-9, 1),
        solver=METHODS[choose(options["method"], METHODS, "method")],
        confidence=_confidence(options),
        by_service_level=options["service_level"] is not None
        or "service_level" in by_region.numbers,
    )
    needs_lp = len(planner.terms.rows) or planner.risk_aversion > 0 or planner.solver == "lp"
    free = planner.sets_radius and options["order"] is None and not needs_lp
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


def _confidence(options: PlanOptions) -> float:
    if options["confidence"] is None:
        return 0.0
    if options["radius"]:
        raise InputError("a confidence level sets the radius; give one or the other")
    confidence = number(options["confidence"], "confidence")
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence:g}; it must lie between 0 and 1, as 0.9 does")
    return confidence
