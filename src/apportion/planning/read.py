"""From a user's files and keywords to a panel and a planner."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, number
from apportion.core.errors import InputError, warn
from apportion.core.options import as_labels, with_defaults
from apportion.core.text import choose, listed
from apportion.forecasts.load import Forecasts, load_panel
from apportion.forecasts.panel import Panel
from apportion.forecasts.read.regions import match_rows
from apportion.forecasts.read.trust import make_method
from apportion.planning.options import PlanOptions
from apportion.planning.planner import Planner
from apportion.robust.allocation import METHODS, radius_matters
from apportion.robust.newsvendor.problem import Constraint, Terms
from apportion.tables.labels import match_labels
from apportion.tables.read import Field, InputTable, TableSource, read_table

_BY_REGION = {
    "under": np.nan,
    "over": np.nan,
    "minimum": 0.0,
    "maximum": np.inf,
    "lower": 0.0,
    "upper": np.inf,
}


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that the planning layer needs."""

    panel: Panel
    by_region: dict[str, Floats]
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
    by_region: dict[str, Floats] = {}
    if (table := options.get("regions")) is not None:
        columns, excluded = options.get("columns"), as_labels(options.get("exclude_regions"))
        by_region = read_regions(table, panel.regions, columns=columns, exclude_regions=excluded)
        names |= read_region_names(table, panel.regions, columns=columns)
    planner = replace(make_planner(panel, by_region, options), executor=executor)
    return Inputs(panel, by_region, planner, names)


def make_planner(panel: Panel, by_region: dict[str, Floats], options: PlanOptions) -> Planner:
    """Check the keywords against a panel and the columns of its table of regions."""
    options = with_defaults(PlanOptions, options)
    radius, order = options["radius"], options["order"]
    auto_radius = isinstance(radius, str) and radius.strip().lower() == "auto"
    risk_aversion = number(options["risk_aversion"], "risk_aversion", 0)
    caps = _caps(panel, options.get("caps") or {})
    planner = Planner(
        make_method(panel, options),
        Terms.checked(
            len(panel.regions),
            **{name: _merged(panel, name, by_region, options) for name in _BY_REGION},
            budget=options.get("budget"),
            radius=0.0 if auto_radius else number(radius, "radius", 0),
            order=1 if order is None else order,
            whole=options["whole"],
            spend_all=options["spend_all"],
            constraints=caps,
            names=panel.regions,
        ),
        options,
        auto_radius,
        risk_aversion=risk_aversion,
        tail=number(options["tail"], "tail", 1e-9, 1),
        solver=METHODS[choose(options["method"], METHODS, "method")],
    )
    needs_lp = bool(caps) or risk_aversion > 0 or planner.solver == "lp"
    if auto_radius and order is None and not needs_lp and not radius_matters(planner.terms):
        planner = replace(planner, terms=replace(planner.terms, order=2))
    if planner.terms.order == 1:
        return planner
    if "scale" not in by_region:
        return replace(planner, auto_scale=True)
    scale = by_region["scale"]
    if not (scale > 0).all():
        lacking = listed(np.array(panel.regions)[~(scale > 0)])
        raise InputError(f"the table of regions needs a scale above 0 for {lacking}")
    return replace(planner, terms=replace(planner.terms, scale=scale))


def _merged(panel: Panel, name: str, by_region: dict[str, Floats], options: PlanOptions) -> Any:
    """A keyword's value, with the table's in its place where there is one."""
    keyword: Any = options.get(name)
    if keyword is not None and name not in by_region:
        return keyword
    usual = _BY_REGION[name] if keyword is None else keyword
    listed_values = by_region.get(name, np.full(len(panel.regions), np.nan))
    values = np.where(np.isnan(listed_values), usual, listed_values)
    if keyword is None and np.isnan(values).any():
        what = "a unit short" if name == "under" else "a unit spare"
        some = (
            f" for {listed(np.array(panel.regions)[np.isnan(values)])}" if name in by_region else ""
        )
        raise InputError(
            f"the cost of {what} is missing{some}: give --{name}, "
            f"or a column '{name}' in the table of regions"
        )
    return values


def _caps(panel: Panel, caps: Mapping[tuple[str, ...], float]) -> list[Constraint]:
    constraints = []
    for group, most in caps.items():
        members = np.zeros(len(panel.regions))
        members[[choose(region, panel.regions, "region") for region in as_labels(group)]] = 1
        constraints.append(
            Constraint(members, number(most, f"the cap on {listed(as_labels(group))}", 0))
        )
    return constraints


_REGION = Field("region", "label", synonyms=("code", "id"))
_NAME = Field("name", "label", False, ("location_name", "region_name", "label"), blank=True)
_SYNONYMS = {
    "under": "under_cost cost_under underage underage_cost shortage_cost shortfall_cost",
    "over": "over_cost cost_over overage overage_cost surplus_cost excess_cost holding_cost",
    "minimum": "min min_allocation minimum_allocation floor",
    "maximum": "max max_allocation maximum_allocation cap capacity ceiling",
    "lower": "lower_bound min_demand",
    "upper": "upper_bound max_demand",
    "scale": "",
}
_SETTINGS = [
    Field(name, "number", False, others.split(), blank=True, infinite=name in ("maximum", "upper"))
    for name, others in _SYNONYMS.items()
]


def read_regions(
    source: TableSource,
    regions: Sequence[str],
    *,
    columns: Mapping[str, str] | None = None,
    exclude_regions: Iterable[str] = (),
) -> dict[str, Floats]:
    """The columns that the table has, of under, over, minimum, maximum, lower, upper and scale.

    Each is (n_regions,) in the order of ``regions``, NaN where blank or unlisted. Rows for other
    regions are ignored, unless they look like a slip and are not in ``exclude_regions``.
    """
    table = read_table(source, [_REGION, *_SETTINGS], name="regions", columns=columns)
    table = match_rows(table, "region", regions, exclude_regions).without_duplicates(["region"])
    _check(table)
    places = table.coded["region"].codes
    settings = {name: np.full(len(regions), np.nan) for name in table.numbers}
    for name, values in table.numbers.items():
        settings[name][places] = np.where(np.isinf(values), np.nan, values)
    unlisted = np.setdiff1d(np.arange(len(regions)), places)
    if settings and len(unlisted):
        warn(f"{table.name} has no row for {listed(regions[i] for i in unlisted)}; defaults apply")
    return settings


def _check(table: InputTable) -> None:
    numbers = table.numbers
    for name, values in numbers.items():
        if name == "scale":
            table.refuse(values <= 0, name, "it must be above 0")
        elif name != "lower":
            table.refuse(values < 0, name, "it cannot be negative")
    for low, high in (("minimum", "maximum"), ("lower", "upper")):
        if low in numbers and high in numbers:
            table.refuse(numbers[low] > numbers[high], low, f"it cannot be above the {high}")


def read_region_names(
    source: TableSource, regions: Sequence[str], *, columns: Mapping[str, str] | None = None
) -> dict[str, str]:
    """{region: name} for those of ``regions`` that the table's name column covers."""
    table = read_table(source, [_REGION, _NAME], name="regions", columns=columns)
    if "name" not in table.coded:
        return {}
    codes, names = table.coded["region"], table.coded["name"]
    places = match_labels(codes.labels, regions)[codes.codes]
    return {regions[at]: names[row] for row, at in enumerate(places) if at >= 0 and names[row]}
