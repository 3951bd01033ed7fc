"""The page for one event's plan."""

import polars as pl

from apportion.core.text import counted
from apportion.pages.content import Page, Section, Table
from apportion.pages.report import page_of
from apportion.planning.backtest import track_record
from apportion.planning.page import amounts, rivals
from apportion.planning.page.trust import trust_chart
from apportion.planning.page.words import (
    amount,
    as_percent,
    called,
    joined,
    percent,
    region_columns,
    rounded_alike,
    with_names,
)
from apportion.planning.plan import Plan


@page_of.register
def plan_page(plan: Plan) -> Page:
    """The answer, then the regions, the budget, trust and the method's record so far."""
    table = with_names(plan.table, plan.region_names)
    sections = [
        Section(
            "Who gets what",
            [
                *amounts.scarcity(table, plan.settings),
                amounts.range_chart(table),
                _region_table(table),
            ],
        ),
        amounts.budget_section(plan.allocation, table, plan.settings),
        Section("Whom the plan trusts", [_trusted(plan), trust_chart(plan.trust_history)]),
        _record(plan),
    ]
    return Page(
        f"Plan for {called(plan.event, 'event')}",
        summary(plan),
        sections,
        _figures(plan),
        plan.settings,
    )


def summary(plan: Plan) -> list[str]:
    """Who gets what, where a shortfall is likely, and what one more unit is worth."""
    table, budget = with_names(plan.table, plan.region_names), plan.settings["budget"]
    given = amount(plan.allocation.amounts.sum())
    if isinstance(budget, int | float):
        given = f"all {given}" if given == amount(budget) else f"{given} of the {amount(budget)}"
    return [
        f"Give out {given} units: {amounts.who_gets_what(table)}",
        amounts.where_short(table),
        amounts.worth_of_more(plan.allocation, plan.settings),
    ]


def _figures(plan: Plan) -> dict[str, str]:
    allocation = plan.allocation
    figures = {
        f"Units for {counted(plan.table.height, 'region')}": amount(allocation.amounts.sum()),
        "Expected shortfall": amount(allocation.expected_shortfall.sum()),
        "Expected loss": amount(allocation.nominal_loss),
        amounts.loss_name(allocation, plan.settings).capitalize(): amount(allocation.objective),
    }
    if plan.settings["budget"] is not None:
        figures["Worth of one more unit"] = amount(allocation.shadow_price)
    return figures


def _region_table(table: pl.DataFrame) -> Table:
    columns = region_columns(table) | {
        "Allocation": pl.col("allocation"),
        "Low demand": pl.col("demand_p05"),
        "Median demand": pl.col("demand_median"),
        "High demand": pl.col("demand_p95"),
        "Shortfall chance (%)": as_percent("shortfall_chance"),
        "Expected shortfall": pl.col("expected_shortfall"),
    }
    rounded = rounded_alike(
        table, "demand_p05", "demand_median", "demand_p95", "expected_shortfall"
    )
    note = "Demand has a 5% chance of being below the low figure, and 5% of being above the high."
    return Table("Every region", rounded.select(**columns), note)


def _trusted(plan: Plan) -> str:
    shares = (
        plan.trust.group_by("source", maintain_order=True)
        .agg(pl.col("trust").sum() / plan.table.height)
        .sort("trust", descending=True, maintain_order=True)
    )
    leaders = joined(f"{source} ({percent(trust)})" for source, trust in shares.iter_rows())
    history = counted(plan.history, "earlier event") if plan.history else "no earlier event"
    return f"With {history} to learn from, the plan draws on {leaders}."


def _record(plan: Plan) -> Section:
    title, backtest = "How this method has done", track_record(plan)
    if not plan.history:
        return Section(title, ["No earlier event has actuals, so there is nothing to test it on."])
    if backtest is None:
        return Section(title, ["Earlier events were not replayed; apportion backtest does that."])
    events = counted(backtest.losses["event"].n_unique(), "earlier event")
    opening = f"Plans were made in the same way for {events}, each with only what was known then."
    main = rivals.main_rivals(backtest.comparison)
    text = " ".join([opening, *rivals.verdicts(backtest.comparison)])
    return Section(
        title, [text, *rivals.unavoidable(backtest.comparison), *rivals.ratio_charts(main)]
    )
