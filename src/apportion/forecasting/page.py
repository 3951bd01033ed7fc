"""The page for a forecast: fan charts, the table, and whom it trusted."""

import math
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.text import counted
from apportion.forecasting.api import DemandForecast
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.planning.page.drivers import driver_sections, driver_sentences
from apportion.planning.page.words import amount, as_percent, called, joined, percent, rounded_alike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN = 8
_FAN = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


@page_of.register
def forecast_page(result: DemandForecast) -> Page:
    """The total, then the largest regions' fans, every figure, and the trust."""
    trust = result.trust.with_columns(trust=as_percent("trust")).pivot(
        "horizon", index="source", values="trust"
    )
    shown = [
        name for name in trust.columns[1:] if name in ("1", "2", "3", "6", "12", trust.columns[-1])
    ]
    trust = trust.select(
        pl.col("source").alias("Source"), *(pl.col(h).alias(f"{h} ahead (%)") for h in shown)
    )
    note = "Demand stays under each figure with the chance that heads its column."
    sections = [
        Section(
            "Coming demand", [_fans(result), Table("Every forecast", wide_table(result), note)]
        ),
        *driver_sections(result.drivers),
        Section("Whom the forecast trusted", [Table("Each source's weight", trust)]),
    ]
    title = f"Forecast after {called(result.after, 'event')}"
    return Page(title, summary(result), sections, {}, result.settings)


def summary(result: DemandForecast) -> list[str]:
    """The total expected, and the sources behind it."""
    events, totals = (
        result._events,
        result.means.group_by("region", maintain_order=True).agg(pl.sum("mean")),
    )
    span = (
        f"in {called(events[0], 'event')}"
        if len(events) == 1
        else f"from {called(events[0], 'event')} to {events[-1]}"
    )
    largest = totals.sort("mean", descending=True, maintain_order=True).rows()
    parts = joined((f"{amount(mean)} for {name}" for name, mean in largest), 4, "other region")
    first = result.trust.filter(horizon=1).sort("trust", descending=True, maintain_order=True)
    leaders = joined(
        (f"{name} ({percent(x)})" for _, name, x in first.filter(pl.col("trust") > 0).rows()), 4
    )
    return [
        f"Demand of {amount(float(totals['mean'].sum()))} is expected {span}: {parts}.",
        f"After learning from {counted(len(result._history.events), 'event')}, the forecast of the "
        f"next one draws on {leaders}.",
        *driver_sentences(result.drivers),
    ]


def wide_table(result: DemandForecast) -> pl.DataFrame:
    """A row for each region and event, with the mean and a column for each quantile."""
    levels = result.table["quantile"].unique(maintain_order=True)
    values = result.table["value"].to_numpy().reshape(-1, len(levels))
    columns = {f"{100 * level:g}%": values[:, at] for at, level in enumerate(levels)}
    table = result.means.select("region", "event", "mean").with_columns(**columns)
    table = table.sort(pl.col("region").cast(pl.Enum(result._history.regions)), maintain_order=True)
    return rounded_alike(table, "mean", *columns)


def _fans(result: DemandForecast) -> Chart:
    history, ahead = result._history, len(result._events)
    items = np.argsort(-result._forecast.means().sum(axis=0), kind="stable")[:_DRAWN]
    fans = result._forecast.part(items).quantiles(_FAN)
    past = min(max(3 * ahead, 24), len(history.events))

    def draw(figure: "Figure") -> None:
        at = np.arange(past, past + ahead) if ahead > 1 else np.array([past - 0.4, past + 0.4])
        for k, axes in enumerate(style.panels(figure, len(items), 2)):
            low, lower, median, upper, high = np.broadcast_to(fans[..., k].T, (len(_FAN), len(at)))
            axes.plot(
                history.actuals[-past:, items[k]], ".-", color=style.INK, lw=1, ms=3, label="Actual"
            )
            axes.fill_between(at, low, high, color=style.PALE_BLUE, lw=0, label="90% range")
            axes.fill_between(at, lower, upper, color=style.MID_BLUE, lw=0, label="50% range")
            axes.plot(at, median, color=style.BLUE, label="Median")
            axes.set_title(style.label(history.regions[items[k]]))
            axes.set_ylim(bottom=0)
            style.event_axis(axes, [*history.events[-past:], *result._events])
        style.legend(figure)

    which = "each region" if len(items) == len(history.regions) else f"the {_DRAWN} largest regions"
    caption = f"Recent demand in {which}, and the ranges in which coming demand should fall."
    return Chart(
        "Demand and its forecast", draw, caption, (7.5, 0.6 + 1.9 * math.ceil(len(items) / 2))
    )
