"""One event's allocation: who gets what against the demand, and what the budget buys."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.text import counted
from apportion.pages import style
from apportion.pages.content import Chart, Deferred, Section
from apportion.planning.backtest import HELD
from apportion.planning.page.words import amount, called, joined, percent, unit, what_loss_is
from apportion.robust.allocation import Allocation
from apportion.robust.stock.terms import StockTerms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LIKELY = 0.5
"""A shortfall is called likely above this chance."""

VERY_MANY = 10_000
"""Above this many regions, the page solves as few other plans as it can."""

_MOST_NAMED = 6
_MOST_ROWS = 60
_MANY = 1000
_UNEVEN = 25  # Demands that differ by more than this factor go on a logarithmic scale.


def who_gets_what(table: pl.DataFrame) -> str:
    """Name the largest amounts in a plan's table, which has a ``name`` column."""
    ranked = table.filter(pl.col("allocation") > 0).sort(
        "allocation", descending=True, maintain_order=True
    )
    if ranked.is_empty():
        return "no region gets anything."
    named = ranked.height if ranked.height <= _MOST_NAMED else _MOST_NAMED - 2
    # Without its verb, a name that ends in a digit would run into the amount.
    terse = not ranked["name"].str.contains(r"\d$").any()
    shares = [
        f"{called(name, 'region')} {'' if index and terse else 'gets '}{amount(given)}"
        for index, (name, given) in enumerate(ranked["name", "allocation"].head(named).iter_rows())
    ]
    if rest := ranked["allocation"][named:].to_list():
        shares.append(f"{len(rest):,} other regions share {amount(sum(rest))}")
    text = f"{joined(shares, _MOST_NAMED)}."
    givers = table.filter(pl.col("allocation") < 0).sort("allocation")["name", "allocation"]
    if givers.height:
        each = (f"{called(name, 'region')} ({amount(-given)})" for name, given in givers.rows())
        text += f" Stock is taken from {joined(each, noun='other region')}."
    if none := table.filter(pl.col("allocation") == 0)["name"].to_list():
        names = joined((called(name, "region") for name in none), noun="other region")
        text += f" Nothing goes to {names}."
    return text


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
        chances = ranked["shortfall_chance"].to_list()
        low, high = percent(min(chances)), percent(max(chances))
        text = f"The chance of a shortfall is {low if low == high else f'up to {high}'}"
        if table.height > 1:
            text += " in each region" if low == high else " in a region"
        if table.height > 1 and (count := round(sum(chances))):
            text += f", so about {count:,} of the {table.height:,} will run short"
        return f"{text}. {total}"
    low, high = (percent(end(likely["shortfall_chance"])) for end in (min, max))
    where = joined((called(name, "region") for name in likely["name"]), noun="other region")
    if likely.height == table.height > 1:
        where = "every region"
    chance = low if low == high else f"{low} to {high}"
    return f"A shortfall is likely in {where}, with a chance of {chance}. {total}"


def scarcity(table: pl.DataFrame, settings: Mapping[str, object]) -> list[str]:
    """Warn when the budget is so short that the loss cannot tell one split from another."""
    scarce = (table.select(HELD).to_series() < table["demand_p05"]) | (table["allocation"] == 0)
    alike = isinstance(settings["under"], float) and table.height > 1
    alike &= "price" not in settings and "fair_share" not in settings
    budget = settings["budget"]
    spent = isinstance(budget, float) and 0 < budget < sum(table["allocation"]) * (1 + 1e-9)
    if not (alike and spent and scarce.all()):
        return []
    return [
        "The budget is so far below demand that a unit is almost sure to be used wherever it goes, "
        "so many other splits would lose about as much. To guarantee a region a share, give it a "
        "minimum, or set a fair share."
    ]


def worth_of_more(allocation: Allocation, settings: Mapping[str, object]) -> str:
    """Say what one more unit of budget is worth."""
    price, loss = allocation.shadow_price, loss_name(allocation, settings)
    if settings["budget"] is None:
        return "No budget was set" + (", beyond the supplies." if "supplies" in settings else ".")
    more = "One more unit of money" if "price" in settings else "One more unit of budget"
    if abs(price) * float(allocation.amounts.sum() or 1) <= 1e-9 * allocation.objective:
        return f"{more} is worth nothing: it would not lower the {loss}."
    if price < 0:
        return (
            f"The budget must be spent in full, even where it is not needed: one more unit would "
            f"raise the {loss} by {amount(-price)}."
        )
    return (
        f"{more} is worth {amount(price)}: it would take that much off the "
        f"{loss} of {amount(allocation.objective)}."
    )


def loss_name(allocation: Allocation, settings: Mapping[str, object]) -> str:
    """What the objective measures."""
    if settings.get("risk_aversion"):
        return "risk-adjusted loss"
    robust = allocation.objective > allocation.nominal_loss * (1 + 1e-9)
    return "worst-case expected loss" if robust else "expected loss"


def range_chart(table: pl.DataFrame, units: str = "units") -> Chart:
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
    draw = partial(_draw_ranges, shown, uneven, units)
    return Chart("Allocation against demand", draw, caption, style.rows_size(shown.height))


def _draw_ranges(table: pl.DataFrame, uneven: bool, units: str, figure: "Figure") -> None:
    axes, rows = figure.subplots(), np.arange(table.height)
    low, high, given = table.select("demand_p05", "demand_p95", HELD).to_numpy().T
    held = "allocation"
    if "on_hand" in table.columns:
        held = "on hand plus allocation"
        axes.plot(
            table["on_hand"],
            rows,
            "s",
            color=style.MUTED,
            mfc="none",
            label="on hand",
            clip_on=False,
        )
    axes.barh(rows, high - low, 0.62, low, color=style.PALE_BLUE, label="range of demand")
    axes.plot(table["demand_median"], rows, "|", color=style.MUTED, ms=7, label="median")
    likely = table["shortfall_chance"].to_numpy() > LIKELY + 1e-9
    for chosen, mark, colour, name in (
        (~likely, "o", style.BLUE, held),
        (likely, "D", style.ORANGE, f"{held}, shortfall likely"),
    ):
        if chosen.any():
            axes.plot(given[chosen], rows[chosen], mark, color=colour, label=name, clip_on=False)
    if "actual" in table.columns and table["actual"].is_not_null().any():
        axes.plot(table["actual"], rows, "x", color=style.INK, label="actual", clip_on=False)
    if uneven:
        decade = 10 ** np.floor(np.log10(high[high > 0].min()))
        axes.set_xscale("symlog", linthresh=max(decade, 10 ** np.floor(np.log10(high.max()) - 3)))
    if not (uneven and min(low.min(), given.min()) > 0 and held == "allocation"):
        axes.set_xlim(left=min(low.min(), 0))
    axes.set_xlabel(units)
    axes.tick_params(axis="x", labeltop=table.height > 20)
    style.row_axis(axes, table["name"].to_list())
    style.legend(figure)


def budget_section(
    allocation: Allocation, table: pl.DataFrame, settings: Mapping[str, object]
) -> Section:
    """The least loss at each budget, on either side of what the plan gives out."""
    blocks = Deferred(lambda: [what_loss_is(settings), _budget_chart(allocation, table, settings)])
    return Section("What the budget buys", blocks)


def _budget_chart(
    allocation: Allocation, table: pl.DataFrame, settings: Mapping[str, object]
) -> Chart:
    terms, loss = allocation._problem.terms, loss_name(allocation, settings)
    assert isinstance(terms, StockTerms)
    given = max(float(terms.price @ allocation.amounts), 0.0)
    usual, most = (
        float(terms.price @ np.maximum(table[name].to_numpy() - terms.on_hand, 0.0))
        for name in ("demand_median", "demand_p95")
    )
    low, high = 0.6 * min(given, usual), 1.15 * max(given, most) or 1.0
    slow = settings.get("risk_aversion") or not terms.one_pool or table.height > _MANY
    budgets = np.linspace(low, high, 4 if table.height > VERY_MANY else 9 if slow else 33)
    if terms.whole and terms.one_pool:
        budgets = budgets.round()
    budgets = np.unique(np.append(budgets, given))
    losses = allocation.loss_curve(budgets)
    feasible = np.isfinite(losses)
    axis = ("budget, in money" if terms.priced else f"budget, in {unit(settings)}") + (
        ", after the reserve" if terms.reserve else ""
    )
    draw = partial(
        _draw_curve,
        budgets[feasible],
        losses[feasible],
        (given, allocation.objective),
        (axis, loss),
    )
    caption = "The slope is what one more unit is worth; where the curve is flat, more is no help."
    if not feasible.all():
        caption += " Budgets at which the limits cannot be met are left out."
    return Chart(f"{loss.capitalize()} against budget", draw, caption, (7.5, 3.0))


def _draw_curve(
    budgets: Floats,
    losses: Floats,
    plan: tuple[float, float],
    labels: tuple[str, str],
    figure: "Figure",
) -> None:
    axes = figure.subplots()
    axes.plot(budgets, losses, label="the best plan at each budget")
    axes.plot(*plan, "o", color=style.ORANGE, ms=7, label=f"this plan: {amount(plan[0])}")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.set_ylim(bottom=0)
    style.legend(figure)
