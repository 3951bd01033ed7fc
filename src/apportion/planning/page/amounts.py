"""One event's allocation: who gets what against the demand, and what the budget buys."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.text import counted
from apportion.pages import style
from apportion.pages.content import Chart, Section
from apportion.planning.page.words import amount, called, joined, percent, what_loss_is
from apportion.robust.allocation import Allocation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LIKELY = 0.5
"""A shortfall is called likely above this chance."""

_MOST_NAMED = 6
_MOST_ROWS = 60
_UNEVEN = 25  # Demands that differ by more than this factor go on a logarithmic scale.


def who_gets_what(table: pl.DataFrame) -> str:
    """Name the largest amounts in a plan's table, which has a ``name`` column."""
    ranked = table.sort("allocation", descending=True, maintain_order=True)
    named = table.height if table.height <= _MOST_NAMED else _MOST_NAMED - 2
    # Without its verb, a name that ends in a digit would run into the amount.
    terse = not ranked["name"].str.contains(r"\d$").any()
    shares = [
        f"{called(name, 'region')} {'' if index and terse else 'gets '}{amount(given)}"
        for index, (name, given) in enumerate(ranked["name", "allocation"].head(named).iter_rows())
    ]
    if rest := ranked["allocation"][named:].to_list():
        shares.append(f"the other {len(rest):,} regions share {amount(sum(rest))}")
    return f"{joined(shares, _MOST_NAMED)}."


def where_short(table: pl.DataFrame) -> str:
    """Say where demand is likely to be above the allocation, largest expected shortfall first."""
    ranked = table.sort("expected_shortfall", descending=True, maintain_order=True)
    likely = ranked.filter(pl.col("shortfall_chance") > LIKELY + 1e-9)
    worst, most = ranked["name", "expected_shortfall"].row(0)
    if not most > 0:
        return "No shortfall is expected in any region."
    total = f"In all, expect to be {amount(sum(ranked['expected_shortfall']))} short"
    total += (
        f", most of all in {called(worst, 'region')} ({amount(most)})." if table.height > 1 else "."
    )
    if likely.is_empty():
        highest = percent(max(ranked["shortfall_chance"]))
        return (
            f"A shortfall is not likely in any one region: the highest chance is {highest}. {total}"
        )
    low, high = (percent(end(likely["shortfall_chance"])) for end in (min, max))
    where = joined((called(name, "region") for name in likely["name"]), noun="other region")
    if likely.height == table.height > 1:
        where = "every region"
    chance = low if low == high else f"{low} to {high}"
    return f"A shortfall is likely in {where}, with a chance of {chance}. {total}"


def scarcity(table: pl.DataFrame, settings: Mapping[str, object]) -> list[str]:
    """Warn when the budget is so short that the loss cannot tell one split from another."""
    scarce = (table["allocation"] < table["demand_p05"]) | (table["allocation"] == 0)
    alike = isinstance(settings["under"], float) and table.height > 1
    budget = settings["budget"]
    spent = isinstance(budget, float) and 0 < budget < sum(table["allocation"]) * (1 + 1e-9)
    if not (alike and spent and scarce.all()):
        return []
    return [
        "The budget is so far below demand that a unit is almost sure to be used wherever it goes, "
        "so many other splits would lose about as much. To guarantee a region a share, give it a "
        "minimum."
    ]


def worth_of_more(allocation: Allocation, settings: Mapping[str, object]) -> str:
    """Say what one more unit of budget is worth."""
    price, loss = allocation.shadow_price, loss_name(allocation, settings)
    if settings["budget"] is None:
        return "No budget was set, so nothing is held back for want of one."
    if price == 0:
        return f"One more unit of budget is worth nothing: it would not lower the {loss}."
    if price < 0:
        return (
            f"The budget must be spent in full, even where it is not needed: one more unit would "
            f"raise the {loss} by {amount(-price)}."
        )
    return (
        f"One more unit of budget is worth {amount(price)}: it would take that much off the "
        f"{loss} of {amount(allocation.objective)}."
    )


def loss_name(allocation: Allocation, settings: Mapping[str, object]) -> str:
    """What the objective measures."""
    if settings.get("risk_aversion"):
        return "risk-adjusted loss"
    robust = allocation.objective > allocation.nominal_loss * (1 + 1e-9)
    return "worst-case expected loss" if robust else "expected loss"


def range_chart(table: pl.DataFrame) -> Chart:
    """Each region's allocation against its range of demand, and the actual if the table has it."""
    ranked = table.sort("demand_median", "allocation", descending=True, maintain_order=True)
    shown = ranked.head(_MOST_ROWS)
    tops = shown["demand_p95"].to_numpy()
    uneven = tops.max() > _UNEVEN * tops[tops > 0].min(initial=np.inf)
    caption = "Demand has a 90% chance of falling within the bar."
    if uneven:
        caption += " The scale is logarithmic, so that small regions can be read too."
    if shown.height < table.height:
        caption += f" These are the {shown.height} largest of {counted(table.height, 'region')}."
    draw = partial(_draw_ranges, shown, uneven)
    return Chart("Allocation against demand", draw, caption, style.rows_size(shown.height))


def _draw_ranges(table: pl.DataFrame, uneven: bool, figure: "Figure") -> None:
    axes, rows = figure.subplots(), np.arange(table.height)
    low, high, given = (table[n].to_numpy() for n in ("demand_p05", "demand_p95", "allocation"))
    axes.barh(rows, high - low, 0.62, low, color=style.PALE_BLUE, label="range of demand")
    axes.plot(table["demand_median"], rows, "|", color=style.MUTED, ms=7, label="median")
    likely = table["shortfall_chance"].to_numpy() > LIKELY + 1e-9
    for chosen, mark, colour, name in (
        (~likely, "o", style.BLUE, "allocation"),
        (likely, "D", style.ORANGE, "allocation, shortfall likely"),
    ):
        if chosen.any():
            axes.plot(given[chosen], rows[chosen], mark, color=colour, label=name, clip_on=False)
    if "actual" in table.columns and table["actual"].is_not_null().any():
        axes.plot(table["actual"], rows, "x", color=style.INK, label="actual", clip_on=False)
    if uneven:
        decade = 10 ** np.floor(np.log10(high[high > 0].min()))
        axes.set_xscale("symlog", linthresh=max(decade, 10 ** np.floor(np.log10(high.max()) - 3)))
    if not (uneven and min(low.min(), given.min()) > 0):
        axes.set_xlim(left=min(low.min(), 0))
    axes.set_xlabel("units")
    axes.tick_params(axis="x", labeltop=table.height > 20)
    style.row_axis(axes, table["name"].to_list())
    style.legend(figure)


def budget_section(
    allocation: Allocation, table: pl.DataFrame, settings: Mapping[str, object]
) -> Section:
    """The least loss at each budget, on either side of what the plan gives out."""
    given, loss = float(allocation.amounts.sum()), loss_name(allocation, settings)
    low = 0.6 * min(given, float(table["demand_median"].sum()))
    high = 1.15 * max(given, float(table["demand_p95"].sum())) or 1.0
    # A risk-averse plan is a linear program for each budget.
    budgets = np.append(np.linspace(low, high, 7 if settings.get("risk_aversion") else 33), given)
    budgets = np.unique(budgets.round() if settings.get("whole") else budgets)
    losses = allocation.loss_curve(budgets)
    feasible = np.isfinite(losses)
    draw = partial(_draw_curve, budgets[feasible], losses[feasible], allocation, loss)
    caption = "The slope is what one more unit is worth; where the curve is flat, more is no help."
    if not feasible.all():
        caption += " Budgets at which the limits cannot be met are left out."
    chart = Chart(f"{loss.capitalize()} against budget", draw, caption, (7.5, 3.0))
    return Section("What the budget buys", [what_loss_is(settings), chart])


def _draw_curve(
    budgets: Floats, losses: Floats, allocation: Allocation, loss: str, figure: "Figure"
) -> None:
    axes, given = figure.subplots(), float(allocation.amounts.sum())
    axes.plot(budgets, losses, label="the best plan at each budget")
    name = f"this plan: {amount(given)} units"
    axes.plot(given, allocation.objective, "o", color=style.ORANGE, ms=7, label=name)
    axes.set(xlabel="budget", ylabel=loss)
    axes.set_ylim(bottom=0)
    style.legend(figure)
