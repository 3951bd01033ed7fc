"""Charts of a rolling response: gains, shares and prices, cases, and fire maps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.intervals import Interval
from apportion.pages import style
from apportion.pages.content import Chart
from apportion.sites.respond.incident import BUILT_IN, Incident
from apportion.sites.respond.rolling import Response
from apportion.sites.simulator import LOSS_WORDS
from apportion.sites.times import step_label
from apportion.sites.wildfire.maps import draw_fire as draw_fire

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RULES = {
    "market": "rolling market",
    "fixed": "fixed market",
    "equal": "equal shares",
    "proportional": "proportional to size",
    "by-cases": "proportional to need",
}


@dataclass(frozen=True)
class IncidentLabels:
    """The outcome that people read is ``sign`` times the utility."""

    units: str = "units"
    outcome: str = "utility"
    sign: int = 1
    active: str = "cases"
    maps: bool = False

    def shown(self, utility: Interval) -> Interval:
        """An interval of utility as one of the outcome."""
        if self.sign > 0:
            return utility
        return Interval(0.0 - utility.mean, 0.0 - utility.high, 0.0 - utility.low)


_KINDS = {
    "epidemic": IncidentLabels("doses", "deaths", -1, "infected"),
    "wildfire": IncidentLabels("crews", "cells burned", -1, "burning", maps=True),
}


def labels_for(incident: Incident) -> IncidentLabels:
    """The words of the sites' kind; plain ones if any site is of a user's own."""
    sites = [site for site in incident.sites.values() if isinstance(site, BUILT_IN)]
    if len(sites) < len(incident.sites):
        return IncidentLabels()
    return replace(_KINDS[sites[0].kind], outcome=LOSS_WORDS[sites[0].loss_unit])


def first_site(incident: Incident) -> object:
    """A site whose step is as long as all the others'."""
    return next(iter(incident.sites.values()))


_MOST_MAPS = 4


def gains_chart(response: Response) -> Chart:
    """The market's paired gain over each other rule."""
    rules = [rule for rule in response.utilities if rule != "market"]
    words = labels_for(response.incident)

    def draw(figure: "Figure") -> None:
        axes, gains = figure.subplots(), [response.gain(rule) for rule in rules]
        margins = np.nan_to_num([gain.high - gain.mean for gain in gains])
        axes.errorbar([gain.mean for gain in gains], range(len(rules)), xerr=margins, fmt="o")
        axes.axvline(0, color=style.INK, linewidth=0.9)
        axes.set_xlabel(f"{'More' if words.sign > 0 else 'Fewer'} {words.outcome}")
        style.row_axis(axes, [RULES[rule] for rule in rules])

    caption = "Means with 95% intervals. To the right of zero, the rolling market does better."
    return Chart("What the rolling market gains over each rule", draw, caption, (7.5, 1.9))


def _series(names: Sequence[str], values: Floats) -> list[tuple[str, Floats]]:
    """A column for each site, with the smallest added up when the colours would run out."""
    most = len(style.COLOURS)
    if len(names) <= most:
        return [(style.label(name), column) for name, column in zip(names, values.T, strict=True)]
    order = np.argsort(-values.sum(axis=0), kind="stable")
    top = np.sort(order[: most - 1])
    rest = (f"{len(names) - len(top)} others", values[:, order[most - 1 :]].sum(axis=1))
    return [*_series([names[site] for site in top], values[:, top]), rest]


def shares_chart(response: Response, title: str = "Shares and prices over time") -> Chart:
    """The first run's decisions."""
    incident, decisions = response.incident, response.first_run.decisions

    def draw(figure: "Figure") -> None:
        upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
        edges = np.array([*decisions, incident.steps])
        units = np.array([decision.units for decision in decisions.values()], dtype=np.float64)
        bottom = np.zeros(len(units))
        for name, shares in _series(list(incident.sites), units):
            look = {"align": "edge", "edgecolor": "white", "linewidth": 0.6, "label": name}
            upper.bar(edges[:-1], shares, np.diff(edges), bottom, **look)
            bottom = bottom + shares
        upper.set_ylabel(labels_for(incident).units.capitalize())
        upper.locator_params(axis="y", integer=True)
        prices = [decision.clearing.price for decision in decisions.values()]
        lower.stairs(prices, edges, baseline=None, color=style.INK, linewidth=1.6)
        lower.set_xlabel(step_label(first_site(incident)))
        lower.set(ylabel="Price", xlim=(0, incident.steps), ylim=(0, None))
        style.legend(figure)

    caption = "Each bar is one decision. The price is the utility of one more unit at that time."
    return Chart(title, draw, caption, (7.5, 3.9))


def counts_chart(
    response: Response, title: str = "The sites over time", statuses: Sequence[str] = ()
) -> Chart:
    """The first run's tallies, in a panel for each status."""
    counts = response.first_run.counts
    shown = statuses or [name for name in counts if name not in ("susceptible", "vulnerable")]

    def draw(figure: "Figure") -> None:
        panels = style.panels(figure, len(shown), 3 if len(shown) == 3 else 2)
        for axes, status in zip(panels, shown, strict=True):
            for name, values in _series(list(response.incident.sites), counts[status]):
                axes.plot(values, label=name)
            axes.set(title=style.label(status).capitalize(), xlabel="Step", ylim=(0, None))
            axes.locator_params(integer=True)
        style.legend(figure)

    rows = 1 if len(shown) == 3 else -(-len(shown) // 2)
    return Chart(title, draw, "Counts at each step of the first run.", (7.5, 0.7 + 2.0 * rows))


def fire_maps(incident: Incident, moments: Mapping[int, Mapping[str, Any]]) -> Chart:
    """The largest fires at a few moments, given as {step: {site: state}}."""
    steps = list(moments)
    steps = steps if len(steps) <= _MOST_MAPS else [*steps[: _MOST_MAPS - 1], steps[-1]]
    last = moments[steps[-1]]
    chosen = sorted(last, key=lambda site: -np.count_nonzero(last[site].status))[:_MOST_MAPS]
    maps = [(site, step) for site in last if site in chosen for step in steps]
    columns = len(steps) if len(steps) > 1 else len(maps)

    def draw(figure: "Figure") -> None:
        across = min(columns, 2) if style.is_narrow(figure) else columns
        rows = -(-len(maps) // across)
        figure.set_figheight(0.5 + rows * min(figure.get_figwidth() / across + 0.2, 3.2))
        panels = figure.subplots(rows, across, squeeze=False).ravel()
        for axes in panels:
            axes.set_axis_off()
        for axes, (site, step) in zip(panels, maps, strict=False):
            draw_fire(axes, incident.sites[site], moments[step][site], last[site].status > 0)
            axes.set_title(style.label(site, 14) + (f", step {step}" if len(steps) > 1 else ""))
        style.legend(figure)

    caption = (
        "North is up. Each map is cropped to its fire, and an arrow shows where the wind blows to."
    )
    if len(chosen) < len(last):
        caption += f" These are the {len(chosen)} largest of {len(last)} fires."
    return Chart("Fire maps", draw, caption)
