"""Vaccines between five towns: Scaglione and Karakoç's Table I and Figures 3 to 6."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.market.page import curves_chart
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.sites.epidemic.generate import LOCATIONS, epidemic_location
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.learning.options import DISCOUNTS
from apportion.sites.respond.charts import counts_chart, shares_chart
from apportion.sites.respond.incident import Incident
from apportion.sites.respond.page import outcome_section, shares_by_step, verdict
from apportion.sites.respond.rolling import Response, respond
from apportion.studies import disasters
from apportion.studies.options import StudyOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Episodes, runs, the planner's episodes and a run's steps: by whether the study is quick, and
# whether the sites follow a trained policy, which is far slower to simulate.
_SIZES = {
    (False, False): (10_000, 200, 100, 50),
    (False, True): (10_000, 60, 50, 50),
    (True, False): (300, 10, 40, 50),
    (True, True): (100, 2, 10, 15),
}


def run(options: StudyOptions) -> Page:
    """Compare the local policies, then share six doses a step by the rolling market."""
    sites = {f"Loc. {number}": epidemic_location(number, seed=options.seed) for number in LOCATIONS}
    trained = disasters.trained_policies(sites, options)
    episodes, runs, planning, steps = _SIZES[options.quick, bool(trained)]
    incident = Incident(
        disasters.following(sites, trained),
        6,
        steps=steps,
        period=5,
        horizon=10,
        episodes=planning,
        discount=DISCOUNTS["epidemic"],
        method="iterate",
    )
    losses = disasters.policy_losses(sites, trained, 1, episodes, options)
    opening = disasters.opening_market(incident, 5, episodes, options)
    response = respond(incident, runs=runs, seed=options.seed, executor=options.executor)
    curves: list[Table | Chart] = [
        Table("Minus discounted deaths in 10 steps", disasters.curves_frame(opening, "doses")),
        curves_chart(opening, "Figure 4: utility against doses a step", "Doses", "Minus deaths"),
    ]
    sections = [
        Section("The locations", [_locations(sites)]),
        _policies(losses, trained),
        Section("Utility curves", curves),
        disasters.iteration_section(opening),
        _example(response),
        outcome_section(response),
    ]
    lead = (
        f"The pandemic case of {disasters.SOURCE}, on synthetic graphs. The paper shows one run "
        "of its market and compares it with nothing; the paired runs here are our addition."
    )
    settings = {
        "seed": options.seed,
        "episodes for each policy (paper: 10,000)": episodes,
        "supply, horizon, period, discount (paper)": "6, 10, 5, 0.99",
        "steps of a run (our choice)": incident.steps,
        "planner's episodes (our choice)": planning,
        "paired runs (our choice)": runs,
        **disasters.policy_settings(trained, options),
    }
    figures = disasters.headline(response, "Deaths")
    return Page("Epidemic study", [verdict(response), lead], sections, figures, settings)


def _locations(sites: Mapping[str, Epidemic]) -> Table:
    rows = []
    for (name, site), paper in zip(sites.items(), LOCATIONS.values(), strict=True):
        groups = np.array(site.groups)
        degrees = np.bincount(np.ravel(site.contacts), minlength=site.size)
        rows.append(
            {"site": name}
            | {group: int((groups == group).sum()) for group in ("teen", "adult", "elderly")}
            | {"ead": degrees[groups == "elderly"].mean(), "paper_ead": paper.elderly_degree}
            | {"ad": degrees[groups != "teen"].mean(), "paper_ad": paper.degree}
        )
    note = "EAD is the mean degree of the elderly, and AD that of all but the teens."
    return Table("Table I", pl.DataFrame(rows), note)


def _policies(losses: disasters.Losses, trained: disasters.Trained) -> Section:
    deaths, relative = disasters.losses_frame(losses), disasters.losses_frame(losses, "none")
    last = next(iter(trained), "default")
    order = ("none", "random", "oldest-first", last)
    ranked = int((np.diff(deaths.select(order).to_numpy()) < 0).all(axis=1).sum())
    ratios = deaths[last].to_numpy() / deaths["oldest-first"].to_numpy()
    text = (
        "The paper finds at every location that deaths fall from no vaccination to random, to "
        f"oldest first, to its trained policy; its text gives no numbers. With '{last}' in the "
        f"last place, the means have that order at {ranked} of {len(losses)} locations, and it has "
        f"{ratios.min():.2f} to {ratios.max():.2f} times the deaths of oldest first."
    )
    caption = "One dose a step for 50 steps, from 5 random cases."
    return Section(
        "Local policies",
        [
            text,
            Table("Mean deaths", deaths, caption),
            Table("As a share of the deaths with no vaccination", relative),
            Chart("Figure 3: deaths under each policy", partial(_draw_bars, relative), caption),
            *disasters.standing_blocks(losses, trained, "epidemic"),
        ],
    )


def _draw_bars(relative: pl.DataFrame, figure: "Figure") -> None:
    axes, policies = figure.subplots(), relative.columns[1:]
    places, width = np.arange(relative.height), 0.8 / len(policies)
    for index, policy in enumerate(policies):
        axes.bar(places - 0.4 + (index + 0.5) * width, relative[policy], width, label=policy)
    axes.set_xticks(places, relative["site"])
    axes.set_ylabel("Deaths, relative to no vaccination")
    axes.grid(visible=False, axis="x")
    style.legend(figure)


def _example(response: Response) -> Section:
    shares = shares_by_step(response)
    first = np.array([decision.units[0] for decision in response.first_run.decisions.values()])
    text = (
        "In the paper's run, doses first lean to the locations with more elderly people, and "
        "Loc. 1, which has most, gets none after step 10. In our first run Loc. 1 gets "
        f"{first[:2].mean():.1f} of the {response.incident.supply} doses a step until step 10, "
        f"and {first[2:].mean():.1f} afterwards."
    )
    return Section(
        "One run",
        [
            text,
            Table("Doses a step", shares),
            shares_chart(response, "Figure 5: shares of 6 doses a step"),
            counts_chart(response, "Figure 6: the towns during that run"),
        ],
    )
