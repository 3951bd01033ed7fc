"""Plans, backtests and reviews of trust in the terminal."""

import polars as pl

from apportion.console.output import print_table, print_text
from apportion.core.text import counted, format_number
from apportion.planning import statements
from apportion.planning.page.drivers import driver_sentences
from apportion.planning.plan import Plan
from apportion.planning.review import TrustReview

_SHOWN = 5  # Sources in the printed history and pairs.
_LEGEND = (
    "Losses are means an event, on the cells that the rival covers. A ratio below 1 means that the "
    "plan lost less than the rival; low and high give its 95% interval, from 8 events on. "
    "regret_ratio counts only the loss beyond that of perfect foresight, and --json gives its "
    "interval. The textbook rule is the sources' mean plus as many standard deviations of its past "
    "errors as the costs call for."
)


def print_plan(plan: Plan) -> None:
    """The table, the products and transfers, then what the plan costs and what has changed."""
    title = f"Plan for {plan.event}, after learning from {counted(plan.history, 'event')}"
    print_table(_regions(plan.table), title)
    if plan.products is not None:
        print_table(plan.products, "By product", limit=20)
    if plan.transfers.height:
        print_table(plan.transfers, "Transfers")
    lines = [_totals(plan), _worst_case(plan), _worth(plan), *driver_sentences(plan.drivers)]
    if "actuals" in plan.settings:
        lines.append(f"Actuals: {plan.settings['actuals']}.")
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


def print_comparison(table: pl.DataFrame) -> None:
    """The plans against their rivals, and how to read that."""
    shown = table.drop("regret_low", "regret_high").rename(
        {"ratio_low": "low", "ratio_high": "high"}
    )
    print_table(
        shown.with_columns(
            pl.col("ratio", "low", "high", "regret_ratio").cast(pl.Float64).round(3)
        ),
        f"The plans against their rivals, over {counted(max(table['events']), 'event')}",
    )
    print_text(_LEGEND)


def print_trust(review: TrustReview) -> None:
    """The sources' record, their trust over time, and which dominates which."""
    rounded = pl.col(pl.Float64).round(3)
    shares = pl.col("trust", "mean_trust", "covered", "coverage_50", "coverage_90").round(3)
    title = "Sources (trust is taken where they compete; bias is forecast less actual)"
    print_table(review.sources.with_columns(shares), title)
    top = review.sources["source"].head(_SHOWN).to_list()
    some = f" (the {_SHOWN} most trusted)" if review.sources.height > _SHOWN else ""
    history = review.trust_history
    wide = history.select(pl.col("event").unique(maintain_order=True)).with_columns(
        history.filter(source=name)["trust"].alias(f"{name} ")
        for name in top
        if name in history["source"]
    )
    step = -(-wide.height // 8)
    print_table(
        wide.reverse().gather_every(step).reverse().with_columns(rounded), f"Trust over time{some}"
    )
    pairs = review.dominance.filter(pl.col("source").is_in(top), pl.col("rival").is_in(top))
    print_table(
        pairs.with_columns(rounded), f"Chance of the smaller error, with a 95% interval{some}"
    )
    regions = review.regions.group_by("region").agg(pl.col("settled", "dominant").any())
    settled, count = regions["settled"].sum(), regions.height
    print_text(
        f"As given, {review.dominant} is usually closer than each other source, so it dominates. "
        "Trust may go to another whose errors are steadier once its bias is taken out."
        if review.dominant is not None
        else "No source dominates all the others.",
        f"{regions['dominant'].sum()} of {count} regions have a dominant source, and trust "
        + (f"has settled in {settled}." if settled else "is not settled in any."),
        "--json and --report give every pair, and each region's settled interval.",
    )
