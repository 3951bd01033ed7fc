"""A plan in the terminal."""

import polars as pl

from apportion.console.output import print_table, print_text
from apportion.core.text import counted, format_number
from apportion.planning import statements
from apportion.planning.plan import Plan


def print_plan(plan: Plan) -> None:
    """The table, the products and transfers, then what the plan costs and what has changed."""
    title = f"Plan for {plan.event}, after learning from {counted(plan.history, 'event')}"
    print_table(_regions(plan.table), title)
    if plan.products is not None:
        print_table(plan.products, "By product", limit=20)
    if plan.transfers.height:
        print_table(plan.transfers, "Transfers")
    lines = [_totals(plan), _worst_case(plan), _worth(plan)]
    print_text(*filter(None, [*lines, *statements.stock_facts(plan), statements.changes(plan)]))


def _regions(table: pl.DataFrame) -> pl.DataFrame:
    """What to send comes first, and the range of demand after it."""
    names = [name for name in table.select(pl.col(pl.String)).columns if name != "event"]
    wanted = ("on_hand", "allocation", "packs", "cost", "change")
    first = [*names, *(name for name in wanted if name in table.columns)]
    ordered = table.select(*first, pl.exclude("event", "previous", *first))
    return ordered.with_columns(pl.col(pl.Float64).round_sig_figs(12)).with_columns(
        pl.col("shortfall_chance", "need_met").round(2)
    )


def _totals(plan: Plan) -> str:
    terms, amounts = plan._terms, plan.allocation.amounts
    of = "" if plan.settings["budget"] is None else f" of {format_number(terms.budget)}"
    given = f"Given out: {format_number(statements.sent(plan))}"
    if terms.priced:
        cost = statements.money(float(terms.price @ amounts))
        given += f" {plan.settings.get('unit', 'units')}, costing {cost}"
    return f"{given}{of}. Expected loss: {format_number(plan.allocation.nominal_loss)}."


def _worst_case(plan: Plan) -> str:
    if not (plan.radius or "risk_aversion" in plan.settings):
        return ""
    what = "mean plus CVaR" if "risk_aversion" in plan.settings else "expected loss"
    objective = format_number(plan.allocation.objective)
    return f"Worst-case {what} at radius {format_number(plan.radius)}: {objective}."


def _worth(plan: Plan) -> str:
    if plan.settings["budget"] is None:
        return ""
    change = "save" if plan.allocation.shadow_price >= 0 else "cost"
    price = format_number(abs(plan.allocation.shadow_price), 3)
    more = "unit of money" if plan._terms.priced else "unit of budget"
    return f"One more {more} would {change} {price if price != '0' else 'nothing'}."
