"""The page for today's orders."""

import math
from typing import TYPE_CHECKING

import polars as pl

from apportion.core.text import counted
from apportion.ordering.api import Orders
from apportion.ordering.replay import COVER, OURS, PROPORTIONAL, TEXTBOOK, Replay
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.planning.page.drivers import driver_sections, driver_sentences
from apportion.planning.page.words import (
    amount,
    as_percent,
    called,
    joined,
    percent,
    rounded_alike,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN = 9
_PROJECTED_EVENTS = 8
_RULES = {
    COVER: "the best cover rule",
    TEXTBOOK: "the textbook order-up-to rule",
    PROPORTIONAL: "proportional rationing",
}


@page_of.register
def orders_page(orders: Orders) -> Page:
    """What to order and where stock runs out, then each item's stock, and the record."""
    table, unit = _named(orders), orders.settings.get("unit", "units")
    figures = {
        f"{unit.capitalize()} to order": _total(table["order"]),
        "Items to order": f"{(table['order'] > 0).sum():,} of {table.height:,}",
        "Items likely to run out": f"{table['runs_out'].count():,}",
    }
    if "spend" in table.columns:
        figures["Cost of the order"] = _total(table["spend"])
    moves = [Table("Stock to move", orders.transfers)] if orders.transfers.height else []
    sections = [
        Section("What to order", [_orders_table(table), *moves]),
        Section(
            "Projected stock",
            [*_run_outs(table), _stock_chart(orders, table), _stock_table(orders, table)],
        ),
        *driver_sections(orders.drivers),
        _record(orders),
    ]
    title = f"Orders after {called(orders.after, 'event')}"
    return Page(title, summary(orders), sections, figures, orders.settings)


def summary(orders: Orders) -> list[str]:
    """What to order, where stock will run out before it arrives, and what the limits cost."""
    table, unit = _named(orders), orders.settings.get("unit", "units")
    wanted = table.filter(pl.col("order") > 0).sort("order", descending=True, maintain_order=True)
    lines = ["Order nothing today."]
    if wanted.height:
        largest = joined(
            (f"{amount(n)} for {name}" for name, n in wanted["name", "order"].rows()),
            4,
            "other item",
        )
        spend = f", costing {_total(table['spend'])}" if "spend" in table.columns else ""
        lines = [f"Order {_total(wanted['order'])} {unit}{spend}: {largest}."]
    if orders.transfers.height:
        moved = _total(orders.transfers["amount"])
        lines[0] += f" Move {moved} {unit} in {counted(orders.transfers.height, 'transfer')}."
    if (short := _running_out(table)).height:
        where = joined(
            (
                f"{name} (in {called(event, 'event')})"
                for name, event in short["name", "runs_out"].rows()
            ),
            4,
            "other item",
        )
        lines.append(
            f"Stock will probably run out before the order arrives for {where}. Today's order "
            f"cannot prevent that: about {_total(short['unmet_before'])} {unit} will be lacking."
        )
    else:
        lines.append("No item is likely to run out before its order arrives.")
    if "budget" in orders.settings and orders.shadow_price > 0:
        lines.append(
            f"The budget is short: one more unit of it would save {amount(orders.shadow_price)}."
        )
    if orders.fair_share_cost > 0:
        lines.append(f"The fair shares add {amount(orders.fair_share_cost)} to the expected cost.")
    return lines + driver_sentences(orders.drivers)


def verdicts(replay: Replay) -> list[str]:
    """How our cost compared with each rule's."""
    count = replay.by_event["event"].n_unique()
    parts = []
    for rule, ratio, low, high in replay.comparison[
        "rule", "ratio", "ratio_low", "ratio_high"
    ].rows():
        if rule != OURS and ratio is not None:
            interval = "" if low is None else f" (95% interval {low:.2f} to {high:.2f})"
            parts.append(f"{ratio:.2f} times as much as {_RULES[rule]}{interval}")
    if not parts:
        return []
    multiple = f"the lead time plus {replay.cover + 1:g}"
    return [
        f"Over the last {counted(count, 'event')}, ordering in this way cost {joined(parts)}.",
        f"The cover rule orders up to the recent mean demand, times {multiple}: "
        "the multiple that proved best in hindsight.",
    ]


def _total(column: pl.Series) -> str:
    return amount(float(column.sum()))


def _named(orders: Orders) -> pl.DataFrame:
    names = ["name", "region"] if "name" in orders.table.columns else ["region"]
    return orders.table.with_columns(name=pl.coalesce(names))


def _running_out(table: pl.DataFrame) -> pl.DataFrame:
    short = table.filter(pl.col("runs_out").is_not_null())
    return short.sort("unmet_before", descending=True, maintain_order=True)


def _orders_table(table: pl.DataFrame) -> Table:
    extras = {"Cost": "spend", "Moved in": "moved"}
    columns = {
        "Item": pl.col("name"),
        "Order": pl.col("order"),
        **{title: pl.col(name) for title, name in extras.items() if name in table.columns},
        "Arrives": pl.col("arrives"),
        "On hand": pl.col("on_hand"),
        "On its way": pl.col("arriving"),
        "Demand then": pl.col("demand"),
        "Shortfall chance (%)": as_percent("shortfall_chance"),
        "Need met (%)": as_percent("need_met"),
    }
    note = "The last three columns are expectations for the event at which the order arrives."
    return Table("Every item", rounded_alike(table, "demand").select(**columns), note)


def _run_outs(table: pl.DataFrame) -> list[Table]:
    short = _running_out(table)
    if not short.height:
        return []
    frame = rounded_alike(short, "unmet_before").select(
        pl.col("name").alias("Item"),
        pl.col("runs_out").alias("Runs out in"),
        pl.col("arrives").alias("Order arrives"),
        as_percent("run_out_chance").alias("Chance (%)"),
        pl.col("unmet_before").alias("Expected shortfall"),
    )
    note = "Only an emergency delivery or a loan from elsewhere can meet this demand."
    return [Table("Likely to run out before the order arrives", frame, note)]


def _stock_chart(orders: Orders, table: pl.DataFrame) -> Chart:
    shown = table.sort("run_out_chance", "order", descending=True, maintain_order=True).head(_DRAWN)

    def draw(figure: "Figure") -> None:
        for axes, item in zip(
            style.panels(figure, shown.height), shown.rows(named=True), strict=True
        ):
            rows = orders.projection.filter(pl.col("region") == item["region"])
            low, median, high = (
                [item["on_hand"], *rows[f"stock_{name}"]] for name in ("p05", "median", "p95")
            )
            at = range(len(median))
            axes.bar(at[1:], rows["arriving"], 0.3, color=style.GREY, label="Delivery")
            axes.bar(at[-1], item["order"], 0.3, color=style.ORANGE, label="Today's order")
            axes.fill_between(
                at, low, high, color=style.MID_BLUE, alpha=0.4, lw=0, label="90% range"
            )
            axes.plot(at, median, "o-", color=style.BLUE, label="Stock left", clip_on=False)
            axes.set_title(style.label(item["name"]))
            axes.set_ylim(bottom=min(*low, 0))
            style.event_axis(axes, ["now", *rows["event"]])
        style.legend(figure)

    which = "each item" if shown.height == table.height else f"the {_DRAWN} items most at risk"
    caption = f"The stock of {which} at the end of each event, until today's order has arrived."
    return Chart(
        "Stock until the order arrives",
        draw,
        caption,
        (7.5, 0.5 + 1.8 * math.ceil(shown.height / 3)),
    )


def _stock_table(orders: Orders, table: pl.DataFrame) -> Table:
    wide = rounded_alike(orders.projection, "stock_median").pivot(
        "event", index="region", values="stock_median"
    )
    events = wide.columns[1:]
    step = math.ceil(len(events) / _PROJECTED_EVENTS)
    frame = table.select(Item="name", Now="on_hand").hstack(wide.select(events[::-step][::-1]))
    note = "The median stock at the end of each event, up to the one at which the order arrives."
    return Table("Every item's stock", frame, note)


def _record(orders: Orders) -> Section:
    leaders = orders.trust.filter(pl.col("trust") >= 0.05).rows()
    sources = f"The forecast draws on {joined(f'{name} ({percent(w)})' for name, w in leaders)}."
    title, replay = "How this method has done", orders.replay
    if replay is None:
        return Section(title, [sources, "Past events were not replayed; --replay N does that."])

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for (rule,), rows in replay.by_event.group_by("rule", maintain_order=True):
            axes.plot(rows["cost"].cum_sum(), label=rule)
        axes.set(ylabel="Cost so far", ylim=(0, None))
        style.event_axis(axes, rows["event"].to_list())
        style.legend(figure)

    chart = Chart(
        "Cost in the replay", draw, "Each rule's cost of shortage and holding; lower is better."
    )
    note = "Means an event, with 95% intervals from 8 events on."
    return Section(
        title,
        [sources, *verdicts(replay), chart, Table("Every rule", comparison_table(replay), note)],
    )


def comparison_table(replay: Replay) -> pl.DataFrame:
    """Each rule's cost, fill rate and stock, with their intervals, as text."""

    def cells(name: str, scale: float = 1.0) -> list[str]:
        return [
            amount(scale * mean)
            + ("" if low is None else f" ({amount(scale * low)} to {amount(scale * high)})")
            for mean, low, high in replay.comparison[name, f"{name}_low", f"{name}_high"].rows()
        ]

    columns = {
        "Cost": cells("cost"),
        "Fill rate (%)": cells("fill_rate", 100),
        "Stock held": cells("stock"),
    }
    return pl.DataFrame({"Rule": replay.comparison["rule"]} | columns)
