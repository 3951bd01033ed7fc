"""A cleared market in words, as a table, and as a page."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.text import counted, format_number
from apportion.market.clearing import Clearing
from apportion.market.stack import StackedCurves
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 12


def shares_frame(clearing: Clearing) -> pl.DataFrame:
    """A row a site: its allocation (a column a resource, if there are several) and its utility."""
    amounts = clearing.amounts.reshape(len(clearing.sites), -1)
    names = clearing.resources if len(clearing.resources) > 1 else ("allocation",)
    shares = dict(zip(names, amounts.T.astype(np.int64 if clearing.whole else float), strict=True))
    worth = {"utility": clearing.utilities, "sampled_utility": clearing.sampled_utilities}
    return pl.DataFrame({"site": clearing.sites, **shares, **worth}, nan_to_null=True)


def shown_frame(clearing: Clearing) -> pl.DataFrame:
    """The shares for a reader, who takes "utility" to be the figure in their own table."""
    frame = shares_frame(clearing)
    if np.allclose(clearing.utilities, clearing.sampled_utilities, 1e-6, 0, equal_nan=True):
        return frame.drop("sampled_utility")
    sampled = [pl.col("sampled_utility").alias("utility")] if len(clearing.resources) == 1 else []
    fitted = pl.col("utility").alias("fitted_utility")
    return frame.select(*frame.columns[:-2], *sampled, fitted)


def _total(utilities: Floats) -> str:
    """A sum, without the rounding error that is left where its terms cancel."""
    total = float(utilities.sum())
    return format_number(0 if abs(total) < 1e-12 * np.abs(utilities).sum() else total, 6)


def _utility_sentence(clearing: Clearing) -> str:
    fitted, sampled = _total(clearing.utilities), _total(clearing.sampled_utilities)
    if not fitted:
        return "The total utility is unknown, as a site does not tell its own."
    if fitted == sampled:
        return f"The total utility is {fitted}."
    given = f"{sampled} on the curves as given, and " if sampled else ""
    return f"The total utility is {given}{fitted} on the concave fits."


def _who_gets_what(clearing: Clearing, most: int = 6) -> str:
    amounts = clearing.amounts.reshape(len(clearing.sites), -1)
    units = ["" if name == "amount" else f" {name}" for name in clearing.resources]
    shares = [
        f"{clearing.sites[site]} gets "
        + " and ".join(
            format_number(x) + unit for x, unit in zip(amounts[site], units, strict=True)
        )
        for site in np.argsort(-amounts[:, 0], kind="stable")[:most]
    ]
    rest = len(amounts) - most
    others = f"; the table has {counted(rest, 'more site')}" if rest > 0 else ""
    return f"{', '.join(shares)}{others}."


def trace_frame(clearing: Clearing) -> pl.DataFrame:
    """A row a round: the price called and the total demand, for each resource."""
    assert clearing.trace is not None
    columns: dict[str, Any] = {"round": np.arange(1, len(clearing.trace.prices) + 1)}
    for index, resource in enumerate(clearing.resources):
        suffix = f"_{resource}" if len(clearing.resources) > 1 else ""
        columns[f"price{suffix}"] = clearing.trace.prices[:, index]
        columns[f"demand{suffix}"] = clearing.trace.demands[:, index]
    return pl.DataFrame(columns)


def summary(clearing: Clearing) -> list[str]:
    """What was given out and at what price, then the utility."""
    given = np.atleast_1d(clearing.amounts.sum(axis=0))
    supplies, prices = np.atleast_1d(clearing.supply), np.atleast_1d(clearing.price)
    caveat = " on the concave fits" if clearing.method == "samples" else ""
    if clearing.whole and len(clearing.resources) > 1:
        caveat = ", were units divisible"
    sentences = []
    for resource, used, supply, price in zip(
        clearing.resources, given, supplies, prices, strict=True
    ):
        what = "" if resource == "amount" else f" {resource}"
        worth = "The price is 0: no curve shows a gain from more."
        if price > 0:
            worth = f"The price is {format_number(price)}: the utility of one more unit{caveat}."
        sentences.append(
            f"Gave out {format_number(used)} of {format_number(supply)}{what}. {worth}"
        )
    sentences.append(_utility_sentence(clearing))
    if clearing.method == "iterate" and clearing.trace is not None:
        sentences.append(
            f"This averages the second half of {counted(len(clearing.trace.prices), 'round')} of "
            "the price iteration, so it is close to the optimum rather than exact."
        )
    return sentences


@page_of.register
def market_page(clearing: Clearing, settings: Mapping[str, object] | None = None) -> Page:
    """The page of ``apportion market``."""
    one = len(clearing.resources) == 1
    sections = [Section("Shares", [Table("What each site gets", shown_frame(clearing))])]
    sections.append(Section("Largest shares", [_shares_chart(clearing)]))
    if one and clearing.curves:
        sections.append(Section("Curves", [curves_chart(clearing), demand_chart(clearing)]))
    if clearing.trace is not None:
        sections.append(Section("Rounds", [trace_chart(clearing)]))
    if clearing.method == "exact" and clearing.curves:
        sections.append(Section("How much the fit can cost", [gap_sentence(clearing)]))
    figures = {"Sites": f"{len(clearing.sites):,}"}
    if total := _total(clearing.sampled_utilities):
        figures["Utility"] = total
    for resource, price in zip(clearing.resources, np.atleast_1d(clearing.price), strict=True):
        figures["Price" if one else f"Price of {resource}"] = format_number(price)
    lead = [_who_gets_what(clearing), " ".join(summary(clearing))]
    return Page("Shares by price", lead, sections, figures, settings or {})


def _shares_chart(clearing: Clearing) -> Chart:
    amounts = clearing.amounts.reshape(len(clearing.sites), -1)
    shown = np.argsort(-amounts[:, 0], kind="stable")[:MOST_PANELS].tolist()

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(1, amounts.shape[1], sharey=True, squeeze=False)[0]
        for axes, resource, column in zip(panels, clearing.resources, amounts.T, strict=True):
            axes.barh(range(len(shown)), column[shown], 0.6, color=style.BLUE)
            axes.set(xlabel=style.label(resource))
            axes.locator_params(axis="x", integer=clearing.whole)
        style.row_axis(panels[0], [str(clearing.sites[site]) for site in shown])

    caption = "The sites that get most." if len(shown) < len(amounts) else "Each site's share."
    return Chart("Who gets what", draw, caption, style.rows_size(len(shown)))


def gap_sentence(clearing: Clearing) -> str:
    """The paper's bounds on the optimality gap, in words."""
    gap = clearing.gap_bounds()
    one = len(clearing.resources) == 1
    where, best = ("if that is concave", "one") if one else ("at the samples", "mixture of them")
    text = (
        f"Allowing each sample two standard errors, the fits are within {format_number(gap.error)} "
        f"of the true total utility {where}. So at worst this allocation is "
        f"{format_number(gap.utility)} short of the best {best}."
    )
    if np.isfinite(gap.distance):
        text += f" It lies within a distance of {format_number(gap.distance)} of the best one."
    return text


def curves_chart(
    clearing: Clearing, title: str = "Utility curves", unit: str = "Amount", worth: str = "Utility"
) -> Chart:
    """Samples, fit and share, in a panel for each of the sites that get most."""
    shares = clearing.allocation
    chosen = set(sorted(clearing.curves, key=lambda site: -shares[site])[:MOST_PANELS])
    sites = [site for site in clearing.curves if site in chosen]
    caption = "Each site takes more for as long as its curve is steeper than the price."
    if len(sites) < len(clearing.curves):
        caption += f" These are the {len(sites)} sites that get most."
    draw = partial(_draw_curves, clearing, sites, unit, worth)
    return Chart(title, draw, caption, (7.5, 0.6 + 2.0 * -(-len(sites) // 3)))


def _draw_curves(
    clearing: Clearing, sites: Sequence[str], unit: str, worth: str, figure: "Figure"
) -> None:
    shares = clearing.allocation
    for axes, site in zip(style.panels(figure, len(sites)), sites, strict=True):
        curve, fit = clearing.curves[site], clearing.fits[site]
        axes.plot(fit.amounts, fit.utilities, color=style.BLUE, label="Concave fit")
        if len(curve.amounts) <= 40:
            noisy = curve.standard_errors.any()
            axes.errorbar(
                curve.amounts,
                curve.utilities,
                2 * curve.standard_errors if noisy else None,
                fmt="o",
                color=style.MUTED,
                markersize=3,
                linewidth=0.9,
                label="Samples ± 2 standard errors" if noisy else "Samples",
            )
        elif not np.array_equal(fit.utilities, curve.utilities):
            axes.plot(curve.amounts, curve.utilities, color=style.GREY, zorder=1, label="Samples")
        axes.axvline(shares[site], color=style.ORANGE, linestyle="--", linewidth=1.2, label="Share")
        axes.set(title=style.label(site), xlabel=unit, ylabel=worth)
        axes.locator_params(axis="x", integer=clearing.whole, nbins=6)
    style.legend(figure)


def demand_chart(clearing: Clearing) -> Chart:
    """The staircase of total demand against the supply."""

    def draw(figure: "Figure") -> None:
        stack = StackedCurves.of(clearing.fits)
        pieces = stack.segments.without_empty()
        shares = clearing.amounts[[site in clearing.fits for site in clearing.sites]]
        # What a site gets although its slope is below the price is its minimum.
        held = np.clip(shares[pieces.sites] - pieces.starts, 0, pieces.lengths)
        held[pieces.slopes >= clearing.price * (1 - 1e-9)] = 0
        if clearing.method != "exact":
            held[:] = 0
        order = np.argsort(-pieces.slopes)
        least = stack.amounts[stack.firsts].sum() + held.sum()
        totals = least + np.r_[0, (pieces.lengths - held)[order].cumsum()]
        keep = np.unique(np.linspace(0, len(order), 2000).astype(int))
        prices = np.r_[pieces.slopes[order], 0.0]
        axes = figure.subplots()
        axes.step(totals[keep], prices[keep], where="post", label="Demand")
        axes.axvline(clearing.supply, color=style.ORANGE, linestyle="--", label="Supply")
        axes.plot(clearing.supply, clearing.price, "o", color=style.INK, label="Clearing price")
        axes.set(xlabel="Total amount", ylabel="Price", ylim=(0, None))
        style.legend(figure)

    caption = "How much the sites together ask for at each price. The market clears where that "
    return Chart("Demand and supply", draw, caption + "meets the supply.", (7.5, 3.0))


def trace_chart(clearing: Clearing, title: str = "Prices and demand by round") -> Chart:
    """Each resource's price and total demand over the rounds."""

    def draw(figure: "Figure") -> None:
        assert clearing.trace is not None
        # The exact methods open with a free and a prohibitive price, which would hide the rest.
        first = 0 if clearing.method == "iterate" else 2
        prices, demands = clearing.trace.prices[first:], clearing.trace.demands[first:]
        rounds = first + 1 + np.arange(len(prices))
        panels = style.panels(figure, 2 * len(clearing.resources), 2)
        for index, resource in enumerate(clearing.resources):
            left, right = panels[2 * index : 2 * index + 2]
            of = f" of {style.label(resource)}" if len(clearing.resources) > 1 else ""
            price, supply = np.ravel(clearing.price)[index], np.ravel(clearing.supply)[index]
            left.plot(rounds, prices[:, index], linewidth=0.9, label="In the round")
            left.axhline(price, color=style.INK, linestyle=":", label="Final price")
            left.set(title=f"Price{of}", xlabel="Round")
            if clearing.method != "iterate" and price > 0:
                left.set_ylim(0, 3 * price)
            right.plot(rounds, demands[:, index], linewidth=0.9)
            right.axhline(supply, color=style.ORANGE, linestyle="--", label="Supply")
            right.set(title=f"Total demand{of}", xlabel="Round")
        style.legend(figure)

    caption = "No single round need meet the supply; the allocation is a mixture of rounds."
    return Chart(title, draw, caption, (7.5, 0.5 + 2.3 * len(clearing.resources)))
