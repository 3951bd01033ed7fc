"""From keywords and the columns of a table of regions to the terms of an allocation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, number
from apportion.core.errors import InputError, warn
from apportion.core.options import as_labels
from apportion.core.text import choose, listed
from apportion.inputs.regions import RegionTable, products_in_keys
from apportion.robust.newsvendor.problem import Constraint
from apportion.robust.stock.terms import StockTerms


@dataclass(frozen=True, eq=False, kw_only=True)
class Limits:
    """The keywords that give costs, limits and the ball. ``PlanOptions`` says what they mean."""

    under: float | None = None
    over: float | None = None
    service_level: float | None = None
    budget: float | None = None
    minimum: float | None = 0.0
    maximum: float | None = None
    lower: float | None = 0.0
    upper: float | None = None
    move_cost: float | None = None
    whole: bool = False
    spend_all: bool = False
    caps: Mapping[tuple[str, ...], float] | None = None
    constraints: Sequence[Constraint] | None = None
    supplies: Mapping[str, float] | None = None
    reserve: float | str | None = None
    fair_share: float | None = None
    radius: float | str = 0.0
    order: int | None = None

    def products(
        self, regions: Sequence[str], table: RegionTable, columns: Mapping[str, str]
    ) -> list[str] | None:
        """Each region's product, from its table or else from its key."""
        moves = self.move_cost is not None or "move_cost" in table.numbers
        return table.products or products_in_keys(regions, columns, self.supplies or (), moves)


def make_terms(
    regions: Sequence[str],
    by_region: Mapping[str, Floats],
    limits: Limits,
    products: Sequence[str] | None = None,
) -> StockTerms:
    """Check the keywords, with a table's values in their place where those are not NaN.

    A radius that is not a number is left at 0, for the planner to set at each event.
    """
    given = {name: values for name, values in by_region.items() if not np.isnan(values).all()}

    def merged(name: str, keyword: float | None, usual: float) -> Any:
        if name not in given:
            return keyword
        return np.where(np.isnan(given[name]), usual if keyword is None else keyword, given[name])

    def require(values: Any, what: str, advice: str) -> None:
        lacking = np.array(regions, dtype=object)[np.isnan(np.zeros(len(regions)) + values)]
        if len(lacking):
            some = f" for {listed(lacking)}" if len(lacking) < len(regions) else ""
            raise InputError(f"{what} is missing{some}: {advice}")

    # The table's costs or service level replace the keywords' in either form.
    costs = _costs(limits.under, limits.over, limits.service_level)
    for name, own in _costs(*map(given.get, ("under", "over", "service_level"))).items():
        if not np.isnan(own).all():
            costs[name] = np.where(np.isnan(own), costs[name], own)
    for name, what in (("under", "short"), ("over", "spare")):
        advice = f"give --{name}, a column '{name}' in the table of regions, or --service-level"
        require(costs[name], f"the cost of a unit {what}", advice)
    require(given.get("price", 0), "the price", "with prices, every region needs one")
    if products is not None and limits.supplies and not all(products):
        blank = listed(region for region, name in zip(regions, products, strict=True) if not name)
        raise InputError(f"the product is missing for {blank}, so no supply would limit it")
    bounds = {
        "minimum": merged("minimum", limits.minimum, 0.0),
        "maximum": merged("maximum", limits.maximum, np.inf),
        "upper": merged("upper", limits.upper, np.inf),
        "on_hand": merged("on_hand", None, 0.0),
        "pack": merged("pack", None, 1.0),
        "move_cost": merged("move_cost", limits.move_cost, np.inf),
    }
    terms = StockTerms.checked(
        len(regions),
        **costs,
        **{name: values for name, values in bounds.items() if values is not None},
        lower=merged("lower", limits.lower, 0.0),
        budget=limits.budget,
        whole=limits.whole,
        spend_all=limits.spend_all,
        supplies=limits.supplies,
        reserve=limits.reserve or 0.0,
        fair_share=limits.fair_share or 0.0,
        price=given.get("price"),
        products=products,
        radius=0.0 if is_auto(limits.radius) else limits.radius,
        order=1 if limits.order is None else limits.order,
        constraints=[
            *_by_position(regions, limits.constraints),
            *_caps(regions, limits.caps or {}),
        ],
        names=regions,
    )
    _say_what_is_idle(terms)
    return terms


def is_auto(radius: object) -> bool:
    """Whether the radius is to be chosen from the past."""
    return isinstance(radius, str) and radius.strip().lower() == "auto"


def _costs(under: Any, over: Any, level: Any) -> dict[str, Any]:
    """The costs, or for a service level s the pair that stocks to it: s / (1 − s) and 1."""
    under, over = (np.nan if each is None else each for each in (under, over))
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


def _by_position(
    regions: Sequence[str], given: Sequence[Constraint] | None
) -> Iterator[Constraint]:
    """The constraints, with any {region: coefficient} as a row."""
    for each in [given] if isinstance(given, Constraint) else given or ():
        if not isinstance(each, Constraint):
            raise InputError(f"constraints must be Constraint objects, not {type(each).__name__}")
        if isinstance(each.coefficients, Mapping):
            row = np.zeros(len(regions))
            for region, value in each.coefficients.items():
                row[choose(str(region), regions, "region")] = number(
                    value, f"{region}'s coefficient"
                )
            each = replace(each, coefficients=row)
        yield each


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
