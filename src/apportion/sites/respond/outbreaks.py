"""The fitted sites in a report: where each outbreak stands, its fit, and its outlook."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.pages import style
from apportion.pages.content import Chart, Deferred, Section, Table
from apportion.sites.district.travel import foreseen
from apportion.sites.epidemic.tracking import LEVELS, Present
from apportion.sites.respond.fitted import fitted_sites
from apportion.sites.respond.incident import Decision, Incident

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "The outbreaks now, with 90% intervals"
_PANELS, _MOST_CHARTS, _EPISODES = 12, 5, 200


def _presents(incident: Incident) -> dict[str, Present]:
    return {
        name: site.present for name, site in fitted_sites(incident.sites).items() if site.present
    }


def outbreak_frame(incident: Incident) -> pl.DataFrame:
    """A row a fitted site: its reproduction number, its people ill, and whether the model fits."""
    rows = []
    for name, present in _presents(incident).items():
        low, middle, high = np.quantile(present.reproduction, LEVELS).round(2).tolist()
        few, some, many = map(round, np.quantile(present.ill, LEVELS).tolist())
        fit = "poor" if any(present.doubts()) else "good"
        rows.append((name, middle, low, high, some, few, many, present.series.share, fit))
    names = ["site", "reproduction", "low", "high", "ill", "ill_low", "ill_high", "reported", "fit"]
    return pl.DataFrame(rows, names, orient="row")


def outbreak_sections(decision: Decision) -> list[Section]:
    """The table, and a panel for each fit; nothing if no site is fitted."""
    incident = decision.incident
    if not (presents := _presents(incident)):
        return []

    def blocks() -> list[Table | Chart]:
        note = (
            "Above a reproduction number of 1, an outbreak grows. The ill include the unreported."
        )
        found: list[Table | Chart] = [Table(TITLE, outbreak_frame(incident), note)]
        shares, steps = decision.allocation, incident.horizon
        sites = foreseen(incident.sites, dict.fromkeys(shares), incident.supply, steps)
        names = sorted(presents, key=lambda name: (not any(presents[name].doubts()), -shares[name]))
        caption = (
            "Reported cases a step, with 90% bands. Each count is set against what the counts "
            "before it foretold. The outlook keeps today's share throughout, or gives no doses."
        )
        if len(names) > (most := _PANELS * _MOST_CHARTS):
            caption += f" Of {len(names)} sites, {most} are drawn: poor fits, then large shares."
        for first in range(0, min(len(names), most), _PANELS):
            outlooks = {
                name: [
                    sites[name]._onsets(y, steps, 0, range(_EPISODES)) for y in (0, shares[name])
                ]
                for name in names[first : first + _PANELS]
            }
            title = "Fit and outlook" + f", from site {first + 1}" * bool(first)
            size = (7.5, 0.8 + 2.1 * -(-len(outlooks) // 3))
            found.append(Chart(title, partial(_draw, presents, outlooks), caption, size))
        return found

    return [Section("The outbreaks", Deferred(blocks))]


def _draw(
    presents: Mapping[str, Present], outlooks: Mapping[str, list[Floats]], figure: "Figure"
) -> None:
    looks = (("Without doses", style.RED), ("With its doses", style.GREEN))
    for axes, name in zip(style.panels(figure, len(outlooks)), outlooks, strict=True):
        series, (low, _, high) = presents[name].series, presents[name].band
        days = series.ends - series.ends[-1] - (series.spans - 1) / 2
        low, high, seen = (each / series.spans for each in (low, high, series.counts))
        axes.fill_between(days, low, high, color=style.PALE_BLUE, label="Fit")
        axes.plot(days, seen, "o", color=style.INK, markersize=2, label="Counts")
        for onsets, (label, colour) in zip(outlooks[name], looks, strict=True):
            low, middle, high = series.share * np.quantile(onsets, LEVELS, axis=0)
            ahead = np.arange(1, len(middle) + 1)
            axes.fill_between(ahead, low, high, color=colour, alpha=0.13, linewidth=0)
            axes.plot(ahead, middle, color=colour, label=label)
        title = style.label(name, 16) + ": poor fit" * any(presents[name].doubts())
        axes.set(title=title, xlabel="Steps from today", ylabel="Cases a step", ylim=(0, None))
    style.legend(figure)
