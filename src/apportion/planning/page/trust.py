"""The page for the sources' record."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.text import counted
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.planning.page.words import (
    amount,
    as_percent,
    joined,
    percent,
    region_columns,
    rounded_alike,
    with_names,
)
from apportion.planning.review import TrustReview

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 70
_MOST_PAIRED = 10


@page_of.register
def trust_page(review: TrustReview) -> Page:
    """Who is trusted and why: trust over time, errors, dominance, and where trust has settled."""
    regions = _leaders(review)
    sections = [
        Section("Trust", [trust_chart(review.trust_history, _MOST_ROWS)]),
        Section("Errors", [_error_chart(review.sources), _source_table(review.sources)]),
        *([_dominance_section(review)] if review.dominance.height else []),
        Section("By region", [_region_table(regions)]),
    ]
    figures = {
        "Sources": f"{review.sources.height:,}",
        "Events": f"{review.trust_history['event'].n_unique():,}",
        "Highest trust": percent(review.sources["trust"][0]),
        "Regions settled": f"{regions['settled'].sum():,} of {regions.height:,}",
    }
    return Page("Which sources to trust", summary(review), sections, figures, review.settings)


def summary(review: TrustReview) -> list[str]:
    """Who is trusted now, whether one source dominates, and whether trust has settled."""
    trusted = review.sources.filter(pl.col("trust") > 0)["source", "trust"]
    leaders = joined(f"{source} ({percent(trust)})" for source, trust in trusted.iter_rows())
    regions = _leaders(review)
    if review.dominant is not None:
        verdict = (
            f"The dominant source is {review.dominant}: as given, it is usually closer than each "
            "rival. Trust may go to another whose errors are steadier once its bias is taken out."
        )
    else:
        verdict = "No source dominates: none is clearly closer than every other most of the time."
        if local := review.regions["dominant"].sum():
            verdict += f" Region by region, one does in {local:,} of {regions.height:,}."
    count, among = regions["settled"].sum(), counted(regions.height, "region")
    settled = f"settled in {count:,} of {among}" if count else "not settled in any region"
    return [
        f"At the latest event, trust goes to {leaders}. It has {settled}.",
        *([verdict] if review.dominance.height else []),
    ]


def _leaders(review: TrustReview) -> pl.DataFrame:
    """A row for each region's most trusted source, with the name of its dominant one."""
    dominant = pl.col("source").filter(pl.col("dominant")).first().over("region")
    table = with_names(review.regions, review.region_names).with_columns(dominant=dominant)
    return table.filter(
        pl.int_range(pl.len()).over("region") == pl.col("trust").arg_max().over("region")
    )


def _error_chart(sources: pl.DataFrame) -> Chart:
    shown = sources.head(_MOST_ROWS)
    caption = (
        "A bias above zero means forecasts that run high. Each source is scored where it gave a "
        "forecast, so one that skipped the hard events looks better than it is."
    )
    draw = partial(_draw_errors, shown)
    return Chart("Error and bias, most trusted first", draw, caption, style.rows_size(shown.height))


def _draw_errors(sources: pl.DataFrame, figure: "Figure") -> None:
    axes, rows = figure.subplots(), np.arange(sources.height)
    errors, bias = sources["error"].to_numpy(), sources["bias"].to_numpy()
    axes.barh(rows, errors, 0.62, color=style.MID_BLUE, label="mean absolute error")
    axes.plot(bias, rows, "o", color=style.ORANGE, label="bias")
    axes.axvline(0, color=style.INK, linewidth=0.9)
    axes.use_sticky_edges = False
    axes.set_xlabel("units")
    typical = np.nanmedian(errors)
    if np.nanmax(errors) > 10 * typical > 0:
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(typical)))
        axes.set_xlabel(f"units; logarithmic beyond {amount(10 ** np.ceil(np.log10(typical)))}")
    style.row_axis(axes, sources["source"].to_list())
    style.legend(figure)


def _source_table(sources: pl.DataFrame) -> Table:
    columns = {
        "Source": pl.col("source"),
        "Trust now (%)": as_percent("trust"),
        "Mean trust (%)": as_percent("mean_trust"),
        "Cells covered (%)": as_percent("covered"),
        "Bias": pl.col("bias"),
        "Error": pl.col("error"),
    }
    note = "A cell is one region at one event."
    if sources["coverage_90"].is_not_null().any():
        columns |= {f"In its {n}% range (%)": as_percent(f"coverage_{n}") for n in (50, 90)}
        note += " A source's 90% range should hold the actual 90% of the time; less is too sure."
    return Table("Every source", rounded_alike(sources, "bias", "error").select(**columns), note)


def _dominance_section(review: TrustReview) -> Section:
    names = review.sources["source"].head(_MOST_PAIRED).to_list()
    rank = {name: index for index, name in enumerate(names)}
    pairs = review.dominance.filter(pl.col("source").is_in(names), pl.col("rival").is_in(names))
    pairs = pairs.with_columns(
        row=pl.col("source").replace_strict(rank, return_dtype=pl.Int64),
        column=pl.col("rival").replace_strict(rank, return_dtype=pl.Int64),
    ).sort("row", "column")
    caption = (
        "How often the row's error was smaller than the column's, in percent of the cells that "
        "both covered. Bold figures are clearly above a half."
    )
    if review.sources.height > len(names):
        caption += f" These are the {len(names)} most trusted sources; --json gives every pair."
    size = (7.5, 0.9 + 0.3 * len(names))
    chart = Chart("Who is closer more often", partial(_draw_pairs, pairs, names), caption, size)
    return Section("Dominance", [chart, _pair_table(pairs)])


def _draw_pairs(pairs: pl.DataFrame, names: list[str], figure: "Figure") -> None:
    axes, chances = figure.subplots(), np.full((len(names), len(names)), np.nan)
    size = 7.5 if style.is_narrow(figure) and len(names) > 8 else 9
    for row, column, chance, low in pairs["row", "column", "probability", "low"].iter_rows():
        chances[row, column] = chance
        weight = "bold" if low > 0.5 else "normal"
        axes.text(
            column, row, f"{100 * chance:.0f}", ha="center", va="center", weight=weight, size=size
        )
    # The wide limits keep the shades pale enough to read figures on.
    axes.imshow(chances, "RdBu", vmin=-0.4, vmax=1.4, aspect="auto", interpolation="none")
    style.row_axis(axes, [f"{name}  {index}" for index, name in enumerate(names, 1)])
    axes.set_xticks(range(len(names)), [str(index + 1) for index in range(len(names))])
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    axes.grid(visible=False)


def _pair_table(pairs: pl.DataFrame) -> Table:
    ahead = pl.col("probability") == pl.col("probability").max().over(
        pl.min_horizontal("row", "column"), pl.max_horizontal("row", "column")
    )
    columns = {
        "Source": pl.col("source"),
        "Rival": pl.col("rival"),
        "Cells": pl.col("cells"),
        "Closer (%)": as_percent("probability"),
        "Low (%)": as_percent("low"),
        "High (%)": as_percent("high"),
        "First order": pl.col("first_order"),
    }
    note = (
        "Each pair is given from the side that is ahead. Low and high bound a 95% interval. First "
        "order is the stronger claim that, for any size of error, the source exceeds it less often."
    )
    return Table(
        "Pair by pair", pairs.filter(ahead | pl.col("first_order")).select(**columns), note
    )


def _region_table(regions: pl.DataFrame) -> Table:
    columns = {
        **region_columns(regions),
        "Most trusted": pl.col("source"),
        "Trust (%)": as_percent("trust"),
        "Settled from": pl.col("settled_from").fill_null("not settled"),
    }
    if regions["settled"].any():
        columns |= {f"{n.capitalize()} (%)": as_percent(n) for n in ("low", "mean", "high")}
    columns["Dominant source"] = pl.col("dominant").fill_null("none")
    note = "Trust has settled once it stays within a narrow band and no longer drifts."
    return Table("Where trust has settled", regions.select(**columns), note)


_MOST_LINES = 6


def trust_chart(history: pl.DataFrame, most: int = 20) -> Chart:
    """Draw a table of event, source and trust, which has every source at every event."""
    events, sources = (history[name].unique(maintain_order=True) for name in ("event", "source"))
    trust = history["trust"].to_numpy().reshape(len(events), len(sources)).T
    order = np.argsort(-(trust.mean(axis=1) + trust[:, -1]), kind="stable")[:most]
    shown = (trust[order], sources.gather(order).to_list(), events.to_list())
    caption = (
        "A source's trust is its weight in the fused forecast, averaged over the regions where "
        "sources compete. It is zero when the source gave no forecast."
    )
    if len(sources) <= _MOST_LINES:
        return Chart("Trust over time", partial(_draw_lines, *shown), caption, (7.5, 3.0))
    if len(sources) > most:
        caption += f" These are the {most} most trusted of {len(sources):,} sources."
    width, height = style.rows_size(len(order))
    return Chart("Trust over time", partial(_draw_rows, *shown), caption, (width, height + 0.2))


def _draw_lines(trust: Floats, sources: list[str], events: list[str], figure: "Figure") -> None:
    axes = figure.subplots()
    for path, source in zip(trust, sources, strict=True):
        marker = "o" if len(events) <= 12 else ""
        axes.plot(100 * path, marker=marker, label=style.label(source), clip_on=False)
    axes.set(xlabel="event", ylabel="trust (%)")
    axes.set_ylim(bottom=0)
    style.event_axis(axes, events)
    style.legend(figure)


def _draw_rows(trust: Floats, sources: list[str], events: list[str], figure: "Figure") -> None:
    from matplotlib.colors import PowerNorm

    axes = figure.subplots()
    # One event with a single source would otherwise wash out all the others.
    top = 100 * float(np.quantile(trust[trust > 0], 0.99))
    shades = np.where(trust > 0, 100 * trust, np.nan)
    image = axes.imshow(
        shades, "Blues", PowerNorm(0.6, 0, top), aspect="auto", interpolation="none"
    )
    style.row_axis(axes, sources)
    style.event_axis(axes, events, share=0.6)
    axes.grid(visible=False)
    style.colour_key(figure, image, "trust (%)", extend="max")
