"""The page for one event's plan."""

from functools import partial

import polars as pl

from apportion.core.text import counted
from apportion.pages.content import Chart, Deferred, Page, Section, Table
from apportion.pages.report import page_of
from apportion.planning import statements
from apportion.planning.backtest import track_record
from apportion.planning.page import amounts, comparison
from apportion.planning.page.drivers import driver_sections, driver_sentences
from apportion.planning.page.trust import trust_chart
from apportion.planning.page.what_if import what_if_section
from apportion.planning.page.words import (
    amount,
    as_percent,
    called,
    joined,
    percent,
    region_columns,
    rounded_alike,
    unit,
    with_names,
    without_dust,
)
from apportion.planning.plan import Plan


@page_of.register
def plan_page(plan: Plan) -> Page:
    """The decision, then the demand behind it, the budget, trust and the method's record."""
    table, units = _table(plan), unit(plan.settings)
    decision: list[str | Table] = [
        *amounts.scarcity(table, plan.settings),
        _decision_table(table, units),
    ]
    sections = [
        Section("Who gets what", [*decision, *_transfers(plan), *_products(plan)]),
        *_changes(plan),
        what_if_section(plan),
        Section("The demand behind it", [amounts.range_chart(table, units), _demand_table(table)]),
        *driver_sections(plan.drivers),
        amounts.budget_section(plan.allocation, table, plan.settings),
        Section("Whom the plan trusts", [_trusted(plan), trust_chart(plan.trust_history)]),
        Section("How this method has done", Deferred(partial(_record, plan))),
    ]
    title = f"Plan for {called(plan.event, 'event')}"
    return Page(title, summary(plan), sections, _figures(plan), plan.settings)


def summary(plan: Plan) -> list[str]:
    """Who gets what, for what, what has changed, the shortfalls, and what more would be worth."""
    table = _table(plan)
    paragraphs = [
        f"{_total(plan)}: {amounts.who_gets_what(table)}",
        " ".join(statements.stock_facts(plan)),
        _subject(plan),
        *driver_sentences(plan.drivers),
        statements.changes(plan),
        amounts.where_short(table),
        amounts.worth_of_more(plan.allocation, plan.settings),
    ]
    return list(filter(None, paragraphs))


def _table(plan: Plan) -> pl.DataFrame:
    return without_dust(with_names(plan.table, plan.region_names))


def _total(plan: Plan) -> str:
    terms, units, sent = plan._terms, unit(plan.settings), statements.sent(plan)
    given, limited = amount(sent), plan.settings["budget"] is not None
    if plan.transfers.height and not sent:
        return f"Move {amount(sum(plan.transfers['amount']))} {units}, and give out no new ones"
    moved = f" and move {amount(sum(plan.transfers['amount']))}" if plan.transfers.height else ""
    if terms.priced:
        cost = statements.money(float(terms.price @ plan.allocation.amounts))
        of = f" of a budget of {statements.money(terms.budget)}" if limited else ""
        return f"Give out {given} {units}{moved}, spending {cost}{of}"
    if limited:
        budget = amount(terms.budget)
        given = f"all {given}" if given == budget else f"{given} of the {budget}"
    return f"Give out {given} {units}{moved}"


def _subject(plan: Plan) -> str:
    """What was forecast, how far ahead, and what was left out."""
    settings, sentences = plan.settings, []
    about = [
        f"the {name} is {settings[name]}" for name in ("target", "horizon") if name in settings
    ]
    if about:
        sentences.append(f"T{joined(about)[1:]}.")
    if isinstance(excluded := settings.get("excluded_regions"), list):
        sentences.append(f"The plan leaves out {joined(called(x, 'region') for x in excluded)}.")
    return " ".join(sentences)


def _figures(plan: Plan) -> dict[str, str]:
    allocation, table, units = plan.allocation, _table(plan), unit(plan.settings)
    figures = {
        f"{units[:1].upper()}{units[1:]} for {counted(table.height, 'region')}": amount(
            statements.sent(plan)
        )
    }
    if plan.transfers.height:
        figures["Moved between regions"] = amount(sum(plan.transfers["amount"]))
    if plan._terms.priced:
        figures["Cost"] = statements.money(sum(table["cost"]))
    return figures | {
        "Expected shortfall": amount(sum(table["expected_shortfall"])),
        "Least share of need met": percent(min(table["need_met"])),
        "Expected loss": amount(allocation.nominal_loss),
    }


def _decision_table(table: pl.DataFrame, units: str) -> Table:
    titles = {"product": "Product", "on_hand": "On hand", "allocation": "Allocation"}
    titles |= {"packs": "Packs", "cost": "Cost"}
    columns = region_columns(table)
    columns |= {title: pl.col(name) for name, title in titles.items() if name in table.columns}
    columns |= {
        "Need met (%)": as_percent("need_met"),
        "Shortfall chance (%)": as_percent("shortfall_chance"),
    }
    note = f"Amounts are in {units}. Need met is the share of the expected demand that is covered."
    if (table["allocation"] < 0).any():
        note += " An allocation below zero is stock that the region gives up."
    return Table("Every region", rounded_alike(table, "allocation").select(**columns), note)


def _transfers(plan: Plan) -> list[Table]:
    if plan.transfers.is_empty():
        return []
    named = plan.transfers.with_columns(pl.col("from", "to").replace(dict(plan.region_names)))
    shown = rounded_alike(named, "amount", "cost").filter(pl.col("amount") > 0)
    note = "" if plan._terms.whole else "For things that cannot be split, plan in whole units."
    if shown.height < named.height:
        note += " Transfers too small to show are left out."
    return [Table("Transfers", shown.rename(str.capitalize), note.strip())]


def _products(plan: Plan) -> list[Table]:
    if plan.products is None:
        return []
    table = rounded_alike(plan.products, "allocation", "expected_shortfall")
    note = "A product with no supply of its own is limited only by the budget."
    titled = table.rename(lambda name: name.replace("_", " ").capitalize())
    return [Table("Every product", titled, note if table["supply"].has_nulls() else "")]


def _changes(plan: Plan) -> list[Section]:
    if plan.changes is None or not (plan.changes["change"] != 0).any():
        return []
    table = with_names(plan.changes.filter(pl.col("change") != 0), plan.region_names)
    columns = {
        "Before": pl.col("previous"),
        "Now": pl.col("allocation"),
        "Change": pl.col("change"),
    }
    frame = rounded_alike(table, "previous", "allocation", "change").select(
        **region_columns(table), **columns
    )
    note = "The largest changes come first. A blank means that the region was not in that plan."
    return [Section("What has changed", [Table("Since the previous plan", frame, note)])]


def _demand_table(table: pl.DataFrame) -> Table:
    titles = {"demand_p05": "Low demand", "demand_median": "Median demand"}
    titles |= {"demand_p95": "High demand", "expected_shortfall": "Expected shortfall"}
    columns = region_columns(table) | {title: pl.col(name) for name, title in titles.items()}
    note = "Demand has a 5% chance of being below the low figure, and 5% of being above the high."
    return Table("Range of demand", rounded_alike(table, *titles).select(**columns), note)


def _trusted(plan: Plan) -> str:
    shares = plan.trust_history.filter(pl.col("trust") > 0, event=plan.event)
    ranked = shares.sort("trust", descending=True, maintain_order=True)["source", "trust"]
    leaders = joined(f"{source} ({percent(trust)})" for source, trust in ranked.iter_rows())
    history = counted(plan.history, "earlier event") if plan.history else "no earlier event"
    text = f"With {history} to learn from, the plan draws on {leaders}."
    alone = with_names(plan.trust.filter(pl.len().over("region") == 1), plan.region_names)["name"]
    if 0 < len(alone) < plan.table.height:
        names = joined((called(name, "region") for name in alone), noun="other region")
        text += f" That is where sources compete; a single source decides for {names}."
    return text


def _record(plan: Plan) -> list[str | Table | Chart]:
    if not plan.history:
        return ["No earlier event has actuals, so there is nothing to test it on."]
    backtest = track_record(plan) if plan.table.height <= amounts.VERY_MANY else None
    if backtest is None:
        return ["Earlier events were not replayed; apportion backtest does that."]
    events = counted(backtest.losses["event"].n_unique(), "earlier event")
    opening = f"Plans were made in the same way for {events}, each with only what was known then."
    main = comparison.main_rivals(backtest.comparison)
    text = " ".join([opening, *comparison.verdicts(backtest.comparison)])
    return [text, *comparison.unavoidable(backtest.comparison), *comparison.ratio_charts(main)]
