"""The page of ``apportion simulate``."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.intervals import standard_error
from apportion.core.text import counted, format_number
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.state import Health
from apportion.sites.simulate.model import Simulation, paired_table
from apportion.sites.simulator import LOSS_WORDS
from apportion.sites.times import duration, step_label, step_minutes
from apportion.sites.wildfire.advice import cautions, spotting
from apportion.sites.wildfire.maps import draw_chances
from apportion.sites.wildfire.model import Wildfire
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


_EPIDEMIC_SETTINGS: tuple[str, ...] = ("mean_transmission", "latency", "efficacy", "vaccine_delay")
_FIRE_SETTINGS = {
    "paper": ("spread", "burnout", "crew_speed"),
    "physical": (
        *("step_minutes", "moisture", "wind_adjustment", "travel_speed", "line_rate"),
        *("crew_speed", "rate_sd", "direction_sd"),
    ),
}
_OTHER_OUTCOME = {
    "deaths": ("infected", "new infections"),
    "infections": ("deaths", "deaths"),
    "value": ("hectares", "hectares burned"),
}


def site_labels(site: AnySimulator) -> SiteLabels:
    """The words for a site, with its losses in their own unit."""
    return SITE_LABELS[site.kind]._replace(losses=LOSS_WORDS[site.loss_unit])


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
        return site_labels(self.site)

    def settings(self) -> dict[str, Any]:
        """What was run."""
        steps, episodes = len(self.run.active), len(self.run.losses)
        sizes = {"units": self.units, "steps": steps, "episodes": episodes}
        return {"policy": self.policy, **sizes, "seed": self.seed}

    def document(self) -> dict[str, Any]:
        """The result for JSON. ``standard_error`` is that of the first mean."""
        site, outcomes = self.site, self.run.outcomes
        errors = {f"mean_{name}": standard_error(values) for name, values in outcomes.items()}
        document = {
            **{f"mean_{name}": float(values.mean()) for name, values in outcomes.items()},
            "standard_error": errors[f"mean_{self.words.key}"],
            "standard_errors": errors,
            **self.settings(),
            "at_end": self.breakdown(),
            "notes": self.notes(),
        }
        if isinstance(site, Wildfire):
            return document | {"step_minutes": step_minutes(site)}
        return document | {
            "transmission": site.mean_transmission,
            "transmission_interval": site.transmission_interval,
            "reproduction_number": site.reproduction_number,
        }

    def headline(self) -> str:
        """The result in words."""
        run, words = self.run, self.words
        text = (
            f"With {counted(self.units, words.unit, words.unit_plural)} under the policy "
            f"{self.policy!r}, the {words.losses} in {duration(self.site, len(run.active))} "
            f"{'comes' if self.site.loss_unit == 'value' else 'come'} to {format_number(run.mean)}"
        )
        if math.isnan(run.standard_error):
            return f"{text}, in one episode."
        low, high = np.quantile(run.losses, [0.05, 0.95], method="inverted_cdf")
        text += (
            f" on average (standard error {format_number(run.standard_error, 2)}, over "
            f"{len(run.losses):,} episodes). Nine episodes in ten have from "
            f"{format_number(low, 3)} to {format_number(high, 3)}."
        )
        if other := _OTHER_OUTCOME.get(self.site.loss_unit):
            text += f" The {other[1]} come to {format_number(run.outcomes[other[0]].mean())}."
        return text

    def notes(self) -> list[str]:
        """What was assumed, and what limits the result."""
        notes = list(self.site.notes)
        if isinstance(self.site, Wildfire) and step_minutes(self.site):
            notes += cautions(self.run.endings, self.site.terrain.shape)
            minutes = len(self.run.cumulative) * self.site.step_minutes
            chances = self.burn_probability()
            notes += spotting(self.site, chances >= max(chances.max(), 1e-9) / 4, minutes)
        return notes

    def burn_probability(self, policy: str | None = None) -> Floats:
        """The share of episodes in which each cell has burned by the end, (rows, columns)."""
        assert isinstance(self.site, Wildfire)
        unburnt = self.runs[policy or self.policy].endings[:, Cell.VULNERABLE]
        return 1 - unburnt.reshape(self.site.terrain.shape)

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


@page_of.register
def _page_of_one(run: Simulation) -> Page:
    assert isinstance(run.site, Epidemic | Wildfire)
    name = run.site.policy if isinstance(run.site.policy, str) else "own"
    return simulation_page(PolicyRuns(run.site, run.units, run.seed, {name: run}))


def simulation_page(outcome: PolicyRuns) -> Page:
    """The chosen policy's outcome, beside the other policies in the same episodes."""
    site, words, run = outcome.site, outcome.words, outcome.run
    detail: list[Table | Chart] = []
    if isinstance(site, Wildfire):
        caption = "North is up. The arrow shows where the wind blows to at the start."
        detail.append(
            Chart("Chance of burning", partial(_draw_map, site, outcome), caption, (7.5, 3.5))
        )
    else:
        people = outcome.endings().sort("vaccinated", descending=True, maintain_order=True)
        note = "Each number is the share of episodes in which the person ends with that status."
        detail.append(Table("The people most often vaccinated", people.head(10), note))
    detail.append(Table("At the end, on average", outcome.breakdown()))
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
    figures = {f"Mean {words.losses}": format_number(run.mean)}
    if "none" in outcome.runs:
        figures["With no response"] = format_number(outcome.runs["none"].mean)
    figures[f"Peak of mean {words.active}"] = format_number(float(run.active.max()))
    sections = [
        Section("Where it strikes", detail),
        Section("Policies", [course, comparison] if len(outcome.runs) > 1 else [course]),
    ]
    return Page(
        title=f"Simulated {site.kind}",
        lead=[outcome.headline(), " ".join(outcome.notes())],
        figures=figures,
        sections=sections if isinstance(site, Wildfire) else sections[::-1],
        settings=outcome.settings() | _parameters(site),
    )


def _parameters(site: Epidemic | Wildfire) -> dict[str, Any]:
    if isinstance(site, Epidemic):
        start, names = f"{site.first_cases} random cases", _EPIDEMIC_SETTINGS
        more = {
            f"rates of {group}": f"mortality {rate.mortality:g}, recovery {rate.recovery:g}"
            for group, rate in list(site.rates.items())[:20]
        }
    else:
        start, names, more = f"{site.ignitions} random ignitions", _FIRE_SETTINGS[site.model], {}
        if site.ignition is not None:
            start = f"ignition at {np.ravel(site.ignition).tolist()}"
        winds = ("wind_speed", "wind_from") if site.wind is None else ()
        names = ("model", *winds, *names)
    values = {name.replace("_", " "): getattr(site, name) for name in names}
    given = {name: value for name, value in values.items() if value is not None}
    return {"start": start if site.observed is None else "observed"} | given | more


def _draw_course(outcome: PolicyRuns, figure: "Figure") -> None:
    left, right = style.panels(figure, 2)
    for index, (name, run) in enumerate(outcome.runs.items()):
        steps = np.arange(1, len(run.active) + 1)
        look: dict[str, Any] = {"color": style.colour(index), "linewidth": 1.2 if index else 2.4}
        left.plot(steps, run.active, label=style.label(name), **look)
        right.plot(steps, run.cumulative, **look)
    for axes, title in ((left, outcome.words.active), (right, f"{outcome.words.losses} so far")):
        axes.set(title=title.capitalize(), xlabel=step_label(outcome.site), ylim=(0, None))
    style.legend(figure)


def _draw_map(site: Wildfire, outcome: PolicyRuns, figure: "Figure") -> None:
    names = [name for name in outcome.runs if name in (outcome.policy, "none")]
    chances = [outcome.burn_probability(name) for name in names]
    grid = style.panels(figure, len(names))
    if style.is_narrow(figure):
        figure.set_figheight(3.0 * len(names) + 0.6)
    for axes, name, chance in zip(grid, names, chances, strict=True):
        image = draw_chances(axes, site, chance, np.max(chances, axis=0) > 0)
        crews = counted(outcome.units, "crew")
        axes.set_title("No response" if name == "none" else f"{crews}, policy {style.label(name)}")
    figure.colorbar(image, ax=grid, shrink=0.6, label="Share of episodes", panchor=False)
    style.legend(figure)
