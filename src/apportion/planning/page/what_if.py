"""The plan's sliders: the same forecast of demand under another budget or cost of a shortage.

Where buying segments in order of gain is the whole solution, the page carries the scenarios and
``templates/solve.js`` solves afresh. Elsewhere it carries a few plans that are solved here.
"""

import base64
import zlib
from dataclasses import replace
from functools import partial
from importlib.resources import files
from itertools import product

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError, SolverError
from apportion.pages.cells import visible
from apportion.pages.content import Section, Widget
from apportion.planning.page.words import joined, unit, what_loss_is
from apportion.planning.plan import Plan
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.stock.solve import StockAllocation

MOST_LIVE_VALUES = 400_000
"""Scenarios times regions. This many add about 4 MB to the file."""

_FEW_REGIONS, _MANY_REGIONS = 60, 1000
_ROUND_COSTS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9)


def what_if_section(plan: Plan) -> Section:
    """Sliders for the budget and the cost of a shortage, over a sentence, a chart and a table."""
    markup, *scripts = (
        files("apportion.planning.page").joinpath("templates", name).read_text("utf-8")
        for name in ("what_if.html", "solve.js", "what_if.js")
    )
    fallback = (
        "In a browser that runs scripts, sliders here change the budget and the cost of a "
        "shortage. The chart under “What the budget buys” shows the loss at other budgets."
    )
    widget = Widget("whatIf", markup, "\n".join(scripts), partial(_data, plan), fallback)
    costs = [what_loss_is(plan.settings)] if "service_level" in plan.settings else []
    return Section("What if", costs, widget)


def _data(plan: Plan) -> dict[str, object]:
    terms, regions = plan._terms, plan.table["region"]
    obstacles = _obstacles(plan)
    sliders = _solved(plan, obstacles) if obstacles else _live(plan)
    labels = plan.table.select(pl.col(pl.String)).drop("name", strict=False).fill_null("")
    return sliders | {
        "labels": labels.to_dict(as_series=False) | {"event": plan.event},
        "names": [visible(plan.region_names.get(region, region)) for region in regions],
        "unit": visible(unit(plan.settings)),
        "priced": terms.priced,
        "whole": terms.in_units,
        "budget": _finite(_stated_budget(plan)),
        "cost": _stated_cost(plan),
        "oneCost": np.allclose(terms.under, _stated_cost(plan), 1e-11, 0),
        "plan": _outcome(plan, plan.allocation),
    }


def _obstacles(plan: Plan) -> list[str]:
    """What the plan has that the page's own solver does not."""
    terms, planner = plan._terms, plan._planner
    present = {
        "caps": len(terms.rows),
        "packs": (terms.pack != 1).any(),
        "prices": (terms.price != 1).any(),
        "supplies": np.isfinite(terms.supplies).any(),
        "transfers": terms.movable.any(),
        "fair shares": terms.fair_share,
        "risk aversion": planner.risk_aversion,
        "a radius": terms.radius,
        "the linear program": planner.solver == "lp",
        "so many scenarios and regions": (
            plan.allocation._problem.scenarios.values.size > MOST_LIVE_VALUES
        ),
    }
    return [name for name, found in present.items() if found]


def _live(plan: Plan) -> dict[str, object]:
    terms, cdf = plan._terms, EmpiricalCDF.of(plan.allocation._problem.scenarios)
    share, fixed = _reserve(plan)
    top = 1.5 * max(_spending(plan), _ample(plan))
    budgets = _round_numbers(plan, np.linspace(0, top, 101), top / 100)
    cost = _stated_cost(plan)
    decades = 10.0 ** (np.floor(np.log10(cost)) + np.arange(-1, 2))
    costs = [float(f"{each:.2g}") for each in np.outer(decades, _ROUND_COSTS).ravel()]
    by_region = ("under", "over", "minimum", "maximum", "on_hand")
    return {
        "note": "Each answer is solved exactly, here in the page.",
        "budgets": list(map(_finite, budgets)),
        "costs": sorted({cost, *(each for each in costs if cost / 10 <= each <= cost * 10)}),
        "problem": {
            "arrays": {name: _packed(getattr(terms, name)) for name in by_region}
            | {"values": _packed(cdf.values), "below": _packed(cdf.below)},
            "whole": terms.whole,
            "spendAll": terms.spend_all,
            "reserveShare": share,
            "reserve": fixed,
        },
    }


def _solved(plan: Plan, obstacles: list[str]) -> dict[str, object]:
    """Solve a grid of settings; for a plan that is slow to solve, one slider at a time."""
    regions, planner = plan.table.height, plan._planner
    size = regions * (10 if planner.risk_aversion or planner.solver == "lp" else 1)
    if size <= _FEW_REGIONS:
        steps, factors = [0.5, 0.75, 0.9, 1.1, 1.25, 1.5, 2], [0.5, 1, 2, 4]
    elif size <= _MANY_REGIONS:
        steps, factors = [0.75, 0.9, 1.1, 1.25], [0.5, 1, 2]
    else:
        steps, factors = [0.9, 1.1], [1, 2]
    budget, cost = _stated_budget(plan), _stated_cost(plan)
    middle = (budget if budget < np.inf else _spending(plan)) or _ample(plan) / 2
    budgets = _round_numbers(plan, middle * np.array(steps), middle / 100)
    costs = [cost * factor for factor in factors]
    grid = size <= _FEW_REGIONS
    points = {
        f"{i},{j}": _solve(plan, each, factor)
        for (i, each), (j, factor) in product(enumerate(budgets), enumerate(factors))
        if (each, factor) != (budget, 1) and (grid or each == budget or factor == 1)
    }
    note = (
        f"With {joined(obstacles, len(obstacles))}, the page cannot solve a plan by itself, so the "
        f"sliders step through {len(points) + 1} plans that were solved beforehand"
    )
    return {
        "note": note + ("." if grid else ", one slider at a time."),
        "budgets": list(map(_finite, budgets)),
        "costs": costs,
        "points": points,
    }


def _solve(plan: Plan, budget: float, factor: float) -> dict[str, object]:
    share, fixed = _reserve(plan)
    left = budget * (1 - share) - fixed if budget < np.inf else budget
    if left < 0:
        return {"refusal": "the reserve is above the budget"}
    try:
        terms = replace(plan._terms, under=factor * plan._terms.under).with_budget(left)
        return _outcome(plan, plan._planner.solve(plan.allocation._problem.scenarios, terms))
    except (InfeasibleError, SolverError) as error:
        return {"refusal": visible(str(error))}


def _outcome(plan: Plan, allocation: StockAllocation) -> dict[str, object]:
    amounts = allocation.amounts
    return {
        "arrays": {
            "amounts": _packed(np.where(abs(amounts) > 1e-9 * abs(amounts).max(), amounts, 0.0)),
            "met": _packed((100 * allocation.need_met).round(1)),
            "chance": _packed((100 * allocation.shortfall_chance).round(1)),
        },
        "spent": float(plan._terms.price @ amounts),
        "shortfall": float(allocation.expected_shortfall.sum()),
        "loss": allocation.nominal_loss,
    }


def _stated_budget(plan: Plan) -> float:
    """The budget as the user gave it, with its reserve."""
    budget = plan._planner.limits.budget
    return np.inf if budget is None else float(budget)


def _stated_cost(plan: Plan) -> float:
    """The cost of a shortage; or 1, for a multiple of them, if the regions' costs differ."""
    under = plan._terms.under
    return float(f"{under[0]:.12g}") if np.ptp(under) == 0 and under[0] else 1.0


def _reserve(plan: Plan) -> tuple[float, float]:
    """The share of any budget that is held back, and the fixed amount."""
    stated = str(plan._planner.limits.reserve).strip()
    return (float(stated[:-1]) / 100, 0.0) if stated.endswith("%") else (0.0, plan._terms.reserve)


def _spending(plan: Plan) -> float:
    return max(float(plan._terms.price @ plan.allocation.amounts), 0.0) + plan._terms.reserve


def _ample(plan: Plan) -> float:
    """A budget that would meet high demand everywhere."""
    terms = plan._terms
    wanted = np.maximum(plan.table["demand_p95"].to_numpy() - terms.on_hand, 0.0)
    return float(terms.price @ wanted) + terms.reserve or 1.0


def _round_numbers(plan: Plan, budgets: Floats, precision: float) -> list[float]:
    """Round some budgets to a power of ten, and add the plan's own."""
    places = -int(np.floor(np.log10(precision)))
    if plan._terms.whole and not plan._terms.priced:
        places = min(places, 0)
    return sorted({_stated_budget(plan), *(round(each, places) for each in budgets.tolist())})


def _finite(budget: float) -> float | None:
    return budget if budget < np.inf else None


def _packed(values: ArrayLike) -> str:
    """Doubles, compressed, as text."""
    return base64.b64encode(zlib.compress(np.asarray(values, "<f8").tobytes(), 1)).decode()
