"""From keywords and the columns of a table of regions to the terms of an allocation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, number
from apportion.core.errors import InputError, warn
from apportion.core.options import as_labels, defaults
from apportion.core.text import choose, listed
from apportion.planning.options import PlanOptions
from apportion.robust.newsvendor.problem import Constraint
from apportion.robust.stock.terms import StockTerms

# What a region has when neither the table nor a keyword says.
_USUAL = {
    "minimum": 0.0,
    "maximum": np.inf,
    "lower": 0.0,
    "upper": np.inf,
    "on_hand": 0.0,
    "pack": 1.0,
    "move_cost": np.inf,
}


def make_terms(
    regions: Sequence[str],
    by_region: Mapping[str, Floats],
    options: Mapping[str, Any],
    products: Sequence[str] | None = None,
) -> StockTerms:
    """Check the keywords, with a table's values in their place where those are not NaN.

    A radius that is not a number is left at 0, for the planner to set at each event.
    """
    options = defaults(PlanOptions) | dict(options)
    given = {name: values for name, values in by_region.items() if not np.isnan(values).all()}

    def merged(name: str, usual: float) -> Any:
        keyword = options.get(name)
        if name not in given:
            return keyword
        return np.where(np.isnan(given[name]), usual if keyword is None else keyword, given[name])

    def require(values: Any, what: str, advice: str) -> None:
        lacking = np.array(regions, dtype=object)[np.isnan(np.zeros(len(regions)) + values)]
        if len(lacking):
            some = f" for {listed(lacking)}" if len(lacking) < len(regions) else ""
            raise InputError(f"{what} is missing{some}: {advice}")

    # The table's costs or service level replace the keywords' in either form.
    costs = _costs(options)
    for name, own in _costs(given).items():
        if not np.isnan(own).all():
            costs[name] = np.where(np.isnan(own), costs[name], own)
    for name, what in (("under", "short"), ("over", "spare")):
        advice = f"give --{name}, a column '{name}' in the table of regions, or --service-level"
        require(costs[name], f"the cost of a unit {what}", advice)
    require(given.get("price", 0), "the price", "with prices, every region needs one")
    if products is not None and options["supplies"] and not all(products):
        blank = listed(region for region, name in zip(regions, products, strict=True) if not name)
        raise InputError(f"the product is missing for {blank}, so no supply would limit it")
    limits = {name: merged(name, usual) for name, usual in _USUAL.items()}
    radius = options["radius"]
    terms = StockTerms.checked(
        len(regions),
        **costs,
        **{name: v for name, v in limits.items() if v is not None or name == "lower"},
        **{name: options[name] for name in ("budget", "whole", "spend_all", "supplies")},
        reserve=options["reserve"] or 0.0,
        fair_share=options["fair_share"] or 0.0,
        price=given.get("price"),
        products=products,
        radius=0.0 if is_auto(radius) else radius,
        order=1 if options["order"] is None else options["order"],
        constraints=_caps(regions, options["caps"] or {}),
        names=regions,
    )
    _say_what_is_idle(terms)
    return terms


def is_auto(radius: object) -> bool:
    """Whether the radius is to be chosen from the past."""
    return isinstance(radius, str) and radius.strip().lower() == "auto"


def _costs(given: Mapping[str, Any]) -> dict[str, Any]:
    """The costs, or for a service level s the pair that stocks to it: s / (1 − s) and 1."""
    under, over = (np.nan if given.get(name) is None else given[name] for name in ("under", "over"))
    level = given.get("service_level")
    if level is None:
        return {"under": under, "over": over}
    if np.ndim(level) == 0 and not 0 < (level := number(level, "service_level")) < 1:
        raise InputError(f"service_level is {level:g}; it must lie between 0 and 1, as 0.95 does")
    stated = ~np.isnan(level)
    if (stated & ~(np.isnan(under) & np.isnan(over))).any():
        raise InputError("a service level stands in for the two costs; give one or the other")
    return {
        "under": np.where(stated, level / (1 - level), under),
        "over": np.where(stated, 1, over),
    }


def _caps(regions: Sequence[str], caps: Mapping[tuple[str, ...], float]) -> list[Constraint]:
    constraints = []
    for group, most in caps.items():
        members = np.zeros(len(regions))
        members[[choose(region, regions, "region") for region in as_labels(group)]] = 1
        constraints.append(
            Constraint(members, number(most, f"the cap on {listed(as_labels(group))}", 0))
        )
    return constraints


def _say_what_is_idle(terms: StockTerms) -> None:
    unlimited = np.isinf(terms.supplies) & (terms.budget == np.inf)
    if (terms.move_cost < np.inf).any() and not terms.movable.any():
        warn("no region with a cost of moving has stock on hand, so nothing can be moved")
    elif unlimited[terms.product[terms.movable]].any():
        warn(
            "with no budget or supply, new stock is unlimited and only a surplus is worth moving; "
            "to share out only what the regions hold, give --budget 0"
        )
    if unlimited.any() and not unlimited.all():
        names = listed(np.array(terms.products, dtype=object)[unlimited])
        warn(f"there is no supply for {names} and no budget, so the plan takes that as unlimited")
