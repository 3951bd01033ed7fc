"""The page for a backtest."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import polars as pl

from apportion.core.text import counted
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.planning.backtest import HELD, OFF_SCALE, SHORT, SHORTFALL, WITHIN, Backtest
from apportion.planning.page import amounts, comparison
from apportion.planning.page.drivers import driver_sections, driver_sentences
from apportion.planning.page.trust import trust_chart
from apportion.planning.page.words import (
    amount,
    as_percent,
    called,
    joined,
    percent,
    region_columns,
    rounded_alike,
    unit,
    what_loss_is,
    with_names,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@page_of.register
def backtest_page(backtest: Backtest) -> Page:
    """The verdict, then the rivals, the shortfalls, the latest plan and trust."""
    scored, table = _scored(backtest), backtest.comparison
    charts = [*comparison.ratio_charts(table), comparison.savings_chart(backtest)]
    sections = [
        Section(
            "Against baselines",
            [what_loss_is(backtest.settings), *charts, comparison.comparison_table(table)],
        ),
        Section(
            "Allocation and demand",
            [_totals_chart(scored, unit(backtest.settings)), _region_table(scored)],
        ),
        *_latest_plan(backtest),
        *driver_sections(backtest.drivers),
        Section("Whom the plans trusted", [trust_chart(backtest.trust_history)]),
    ]
    first, last = scored["event"][0], scored["event"][-1]
    title = (
        f"Backtest from {called(first, 'event')} to {last}"
        if first != last
        else f"Backtest of {called(last, 'event')}"
    )
    return Page(title, summary(backtest), sections, _figures(backtest), backtest.settings)


def summary(backtest: Backtest) -> list[str]:
    """What the plans lost, how that compares, and how often and where they fell short."""
    scored = _scored(backtest)
    events, regions = (counted(scored[name].n_unique(), name) for name in ("event", "region"))
    opening = (
        f"Over {events} and {regions}, plans made with only what was known at the time lost "
        f"{amount(_mean_loss(scored))} an event."
    )
    short = backtest.calibration["realised"][0]
    shortfalls = "No allocation fell short of demand."
    if short:
        by_region = scored.group_by("name", maintain_order=True).agg(short=SHORTFALL.sum())
        worst = by_region.sort("short", descending=True, maintain_order=True)["name"][0]
        shortfalls = (
            f"{percent(short).capitalize()} of the allocations fell short of demand, leaving "
            f"{percent(_unmet(scored))} of it unmet, most of all in {called(worst, 'region')}."
        )
    return [
        " ".join([opening, *comparison.verdicts(backtest.comparison)]),
        *comparison.unavoidable(backtest.comparison),
        shortfalls,
        *cautions(backtest),
    ]


def cautions(backtest: Backtest) -> list[str]:
    """Whether the plans kept their promises, and whether the test flatters them."""
    short, within = backtest.calibration.to_dicts()
    text = (
        f"The plans expected to fall short {percent(short['promised'])} of the time, and did "
        f"{percent(short['realised'])} of the time. Their 90% range of demand held "
        f"{percent(within['realised'])} of the actuals."
    )
    if (short["low"] or 0) > short["promised"] + 0.05 or (within["high"] or 1) < 0.85:
        text += " That is clearly worse than promised, so treat their ranges as too narrow."
    revised = (
        "These plans learned from revised actuals, since no earlier versions of some or all of "
        "them were kept. A planner at the time knew less, so the result may flatter the plans."
    )
    notes = [*_drivers_verdict(backtest), *_discounted(backtest.discounted)]
    return [text, *notes, *[revised] * backtest.revised_actuals]


def _drivers_verdict(backtest: Backtest) -> Iterator[str]:
    rows = backtest.comparison.filter(kind="undriven").drop_nulls("ratio")
    for ratio, low, high in rows["ratio", "ratio_low", "ratio_high"].rows():
        verdict = "made no clear difference"
        if low is not None and high is not None and not low <= 1 <= high:
            verdict = "helped" if high < 1 else "did harm"
        yield f"The drivers {verdict}: the plans lost {ratio:.2f} times as much as without them."
    yield from driver_sentences(backtest.drivers)


def _discounted(table: pl.DataFrame) -> Iterator[str]:
    if (doubted := table.filter(pl.col("doubted") > 0)).height:
        rows = doubted["source", "doubted", "forecasts"].rows()
        named = joined(
            (f"{name} ({n:,} of {total:,})" for name, n, total in rows), 5, "other source"
        )
        yield (
            "Forecasts far from the other sources and the recent actuals were discounted, for "
            f"{named}."
        )
    if (off := table.filter(~pl.col("scale").is_between(1 / OFF_SCALE, OFF_SCALE))).height:
        rows = off["source", "scale"].rows()
        named = joined((f"{name} ({amount(x)} times)" for name, x in rows), 5, "other source")
        yield (
            f"In total, these forecasts were far from the actuals: {named}. Check that they are of "
            "the same quantity in the same unit, or leave them out with --exclude-source."
        )


def _scored(backtest: Backtest) -> pl.DataFrame:
    return with_names(backtest.table, backtest.region_names).drop_nulls("actual")


def _mean_loss(scored: pl.DataFrame) -> float:
    return float(scored["loss"].sum()) / scored["event"].n_unique()


def _unmet(scored: pl.DataFrame) -> float:
    return scored.select(SHORTFALL.sum() / pl.col("actual").clip(0).sum()).fill_nan(0).item()


def _figures(backtest: Backtest) -> dict[str, str]:
    scored = _scored(backtest)
    figures = {"Loss an event": amount(_mean_loss(scored))}
    for kind in ("baseline", "textbook", "equal"):
        rated = backtest.comparison.filter(kind=kind).drop_nulls("ratio")
        for rival, ratio in rated["rival", "ratio"].head(1).iter_rows():
            figures[f"Loss against {rival}"] = f"{ratio - 1:+,.1%}".replace("-", "−")
    return figures | {"Demand met": percent(1 - _unmet(scored))}


def _totals_chart(scored: pl.DataFrame, units: str) -> Chart:
    totals = scored.group_by("event", maintain_order=True).agg(
        pl.col("actual").sum(), held=HELD.sum(), short=SHORTFALL.sum()
    )
    caption = "Demand can go unmet in one region while another has some to spare."
    return Chart("All regions together", partial(_draw_totals, totals, units), caption, (7.5, 3.0))


def _draw_totals(totals: pl.DataFrame, units: str, figure: "Figure") -> None:
    axes, marker = figure.subplots(), "o" if totals.height <= 12 else ""
    axes.plot(totals["held"], marker=marker, label="available")
    axes.plot(totals["actual"], marker=marker, color=style.INK, lw=1.1, label="actual demand")
    axes.bar(range(totals.height), totals["short"], color=style.ORANGE, label="unmet")
    axes.set(xlabel="event", ylabel=style.label(units))
    style.event_axis(axes, totals["event"].to_list())
    style.legend(figure)


def _region_table(scored: pl.DataFrame) -> Table:
    means = scored.group_by("region", "name", maintain_order=True).agg(
        pl.col("allocation", "actual", "loss").mean(),
        shortfall=SHORTFALL.mean(),
        short=SHORT.mean(),
        within=WITHIN.mean(),
    )
    columns = region_columns(means) | {
        "Allocation": pl.col("allocation"),
        "Demand": pl.col("actual"),
        "Shortfall": pl.col("shortfall"),
        "Loss": pl.col("loss"),
        "Events short (%)": as_percent("short"),
        "Within range (%)": as_percent("within"),
    }
    ranked = means.sort("loss", descending=True, maintain_order=True)
    frame = rounded_alike(ranked, "allocation", "actual", "shortfall", "loss").select(**columns)
    return Table("Every region", frame, "Means for an event, with the largest loss first.")


def _latest_plan(backtest: Backtest) -> list[Section]:
    event, latest = backtest.table["event"][-1], backtest.latest
    table = with_names(backtest.table.filter(event=event), backtest.region_names)
    text = (
        f"At {called(event, 'event')}, {amounts.who_gets_what(table)} {amounts.where_short(table)}"
    )
    text += f" {amounts.worth_of_more(latest, backtest.settings)}"
    plan = Section("The latest plan", [text, amounts.range_chart(table, unit(backtest.settings))])
    return [plan, amounts.budget_section(latest, table, backtest.settings)]
