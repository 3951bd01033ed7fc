"""The page of ``apportion simulate``."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from apportion.core.text import counted, format_number
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.state import Health
from apportion.sites.simulate.model import Simulation, paired_table
from apportion.sites.wildfire.model import Wildfire, crew_base
from apportion.sites.wildfire.state import Cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AnySimulator = Epidemic | Wildfire


class SiteLabels(NamedTuple):
    """What one kind of site calls its losses (in JSON, then in prose), cases and units."""

    key: str
    losses: str
    active: str
    unit: str
    unit_plural: str


SITE_LABELS = {
    "epidemic": SiteLabels("deaths", "deaths", "people ill", "dose a step", "doses a step"),
    "wildfire": SiteLabels("burned", "cells burned", "cells burning", "crew", "crews"),
}


def rounded_comparison(table: pl.DataFrame) -> pl.DataFrame:
    """A ``paired_table`` with every figure to the precision of four digits in the largest mean."""
    largest = max(table["mean"]) or 1.0
    return table.with_columns(pl.col(pl.Float64).round(max(3 - math.floor(math.log10(largest)), 0)))


@dataclass(frozen=True, eq=False)
class PolicyRuns:
    """Runs of one site by policy. The first is the policy that was asked for."""

    site: AnySimulator
    units: int
    seed: int
    runs: Mapping[str, Simulation]

    @property
    def policy(self) -> str:
        """The name of the policy that was asked for."""
        return next(iter(self.runs))

    @property
    def run(self) -> Simulation:
        """Its simulation."""
        return self.runs[self.policy]

    @property
    def words(self) -> SiteLabels:
        """The vocabulary of this kind of site."""
        return SITE_LABELS[self.site.kind]

    def settings(self) -> dict[str, Any]:
        """What was run."""
        steps, episodes = len(self.run.active), len(self.run.losses)
        sizes = {"units": self.units, "steps": steps, "episodes": episodes}
        return {"policy": self.policy, **sizes, "seed": self.seed}

    def document(self) -> dict[str, Any]:
        """The result for JSON."""
        return {
            f"mean_{self.words.key}": self.run.mean,
            "standard_error": self.run.standard_error,
            **self.settings(),
            "at_end": self.breakdown(),
        }

    def headline(self) -> str:
        """The result in words."""
        run, words = self.run, self.words
        text = (
            f"With {counted(self.units, words.unit, words.unit_plural)} under the policy "
            f"{self.policy!r}, the {words.losses} in {counted(len(run.active), 'step')} "
            f"come to {format_number(run.mean)}"
        )
        if math.isnan(run.standard_error):
            return f"{text}, in one episode."
        low, high = np.quantile(run.losses, [0.05, 0.95], method="inverted_cdf")
        return (
            f"{text} on average (standard error {format_number(run.standard_error, 2)}, over "
            f"{len(run.losses):,} episodes). Nine episodes in ten have from {low:,.0f} to "
            f"{high:,.0f}."
        )

    def endings(self) -> pl.DataFrame:
        """Each person's or cell's chance of ending with each status."""
        site = self.site
        labels: dict[str, Any]
        if isinstance(site, Epidemic):
            labels, codes = {"node": site.labels, "group": list(site.groups)}, Health.__members__
        else:
            row, column = np.indices(site.terrain.shape).reshape(2, -1)
            labels = {"row": row, "column": column, "burnable": site.terrain.burnable.ravel()}
            codes = Cell.__members__  # type: ignore[assignment]
        chances = dict(zip(map(str.lower, codes), self.run.endings.T, strict=True))
        return pl.DataFrame(labels | chances)

    def breakdown(self) -> pl.DataFrame:
        """The mean number with each status at the end: people by group, or burnable cells."""
        endings, shares = self.endings(), pl.col(pl.Float64).sum().round(9)
        if isinstance(self.site, Epidemic):
            return endings.group_by("group", maintain_order=True).agg(
                pl.len().alias("people"), shares
            )
        at_stake = endings.filter(pl.col("burnable") | (pl.col("vulnerable") < 1))
        return at_stake.select(pl.len().alias("cells"), shares)


def simulation_page(outcome: PolicyRuns) -> Page:
    """The chosen policy's outcome, beside the other policies in the same episodes."""
    site, words, run = outcome.site, outcome.words, outcome.run
    detail: list[Table | Chart] = [Table("At the end, on average", outcome.breakdown())]
    if isinstance(site, Wildfire):
        caption = "North is up. Grey cells cannot burn; the triangle is where crews arrive."
        detail.append(Chart("Chance of burning", partial(_draw_map, site, outcome), caption))
    else:
        people = outcome.endings().sort("vaccinated", descending=True, maintain_order=True)
        note = "Each number is the share of episodes in which the person ends with that status."
        detail.append(Table("The people most often vaccinated", people.head(10), note))
    comparison = Table(
        f"Mean {words.losses} under each policy",
        rounded_comparison(
            paired_table({name: each.losses for name, each in outcome.runs.items()})
        ),
        f"Low and high bound a 95% interval. Excess is over {outcome.policy!r} in the same "
        "episodes, so a negative excess is a better policy.",
    )
    course = Chart(
        "Over time", partial(_draw_course, outcome), "Means over the episodes, for each policy."
    )
    return Page(
        title=f"Simulated {site.kind}",
        lead=[outcome.headline()],
        figures={
            f"Mean {words.losses}": format_number(run.mean),
            "With no response": format_number(outcome.runs["none"].mean),
            f"Peak of mean {words.active}": format_number(float(run.active.max())),
        },
        sections=[Section("Policies", [course, comparison]), Section("Where it strikes", detail)],
        settings=outcome.settings() | _parameters(site),
    )


def _parameters(site: Epidemic | Wildfire) -> dict[str, Any]:
    observed = site.observed is not None
    if isinstance(site, Wildfire):
        names = ("spread", "burnout", "wind_speed", "wind_from", "crew_speed")
        start = "observed" if observed else f"{site.ignitions} random ignitions"
        return {"start": start} | {name.replace("_", " "): getattr(site, name) for name in names}
    chances = pl.Series(np.ravel(site.transmission))
    return {
        "start": "observed" if observed else f"{site.first_cases} random cases",
        "mean transmission": chances.mean(),
    } | {
        f"rates of {group}": f"mortality {rate.mortality:g}, recovery {rate.recovery:g}"
        for group, rate in list(site.rates.items())[:20]
    }


def _draw_course(outcome: PolicyRuns, figure: "Figure") -> None:
    left, right = style.panels(figure, 2)
    for index, (name, run) in enumerate(outcome.runs.items()):
        steps = np.arange(1, len(run.active) + 1)
        look: dict[str, Any] = {"color": style.colour(index), "linewidth": 1.2 if index else 2.4}
        left.plot(steps, run.active, label=style.label(name), **look)
        right.plot(steps, run.cumulative, **look)
    for axes, title in ((left, outcome.words.active), (right, f"{outcome.words.losses} so far")):
        axes.set(title=title.capitalize(), xlabel="Step", ylim=(0, None))
    style.legend(figure)


def _draw_map(site: Wildfire, outcome: PolicyRuns, figure: "Figure") -> None:
    from matplotlib import colormaps

    names = list(dict.fromkeys([outcome.policy, "none"]))
    grid = style.panels(figure, len(names))
    colours = colormaps["YlOrRd"].with_extremes(bad=style.GREY)
    row, column = crew_base(site)
    for axes, name in zip(grid, names, strict=True):
        chance = 1 - outcome.runs[name].endings[:, Cell.VULNERABLE].reshape(site.terrain.shape)
        shown = np.where(site.terrain.burnable | (chance > 0), chance, np.nan)
        image = axes.imshow(shown, cmap=colours, vmin=0, vmax=1, interpolation="nearest")
        axes.plot(column, row, "^", color=style.BLUE, markersize=8, clip_on=False)
        axes.set(title=f"Policy {style.label(name)}", xlabel="Column", ylabel="Row")
        axes.locator_params(integer=True)
        axes.grid(visible=False)
    figure.colorbar(image, ax=grid, shrink=0.8, label="Share of episodes")
