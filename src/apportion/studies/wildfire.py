"""Crews between two fires: Scaglione and Karakoç's Table II and Figures 7 to 10."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.market.page import curves_chart
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.sites.learning.mdp import EXTINGUISHED_REWARD, published_return
from apportion.sites.learning.options import DISCOUNTS
from apportion.sites.respond.charts import counts_chart, draw_fire, fire_maps, shares_chart
from apportion.sites.respond.incident import Incident
from apportion.sites.respond.page import outcome_section, shares_by_step, verdict
from apportion.sites.respond.rolling import Response, respond
from apportion.sites.wildfire.generate import (
    LOCATIONS,
    STRONGEST_WIND,
    generate_terrain,
    wildfire_location,
)
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.state import Cell, WildfireState
from apportion.studies import disasters
from apportion.studies.options import StudyOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from apportion.market.clearing import Clearing

_CREWS = 8

# Episodes, runs, the planner's episodes and a run's steps: by whether the study is quick, and
# whether the sites follow a trained policy, which is far slower to simulate.
_SIZES = {
    (False, False): (2000, 400, 60, 50),
    (False, True): (1000, 20, 20, 50),
    (True, False): (100, 10, 20, 50),
    (True, True): (30, 2, 4, 12),
}


def run(options: StudyOptions) -> Page:
    """Compare the local policies, then share eight crews by the rolling market."""
    sites = {f"Loc. {number}": wildfire_location(number, seed=options.seed) for number in LOCATIONS}
    trained = disasters.trained_policies(sites, options)
    episodes, runs, planning, steps = _SIZES[options.quick, bool(trained)]
    incident = Incident(
        disasters.following(sites, trained),
        _CREWS,
        steps=steps,
        period=10,
        horizon=24,
        episodes=planning,
        discount=DISCOUNTS["wildfire"],
        method="iterate",
    )
    losses = disasters.policy_losses(sites, trained, _CREWS // 2, episodes, options)
    opening = disasters.opening_market(incident, _CREWS, episodes, options)
    response = respond(incident, runs=runs, seed=options.seed, executor=options.executor)
    policies = Table(
        "Mean cells burned", disasters.losses_frame(losses), f"{_CREWS // 2} crews for 50 steps."
    )
    sections = [
        Section("The locations", [_locations(sites), _free_fire(sites["Loc. 1"], options.seed)]),
        Section(
            "Local policies", [policies, *disasters.standing_blocks(losses, trained, "wildfire")]
        ),
        _curves(opening),
        _rewards(incident, episodes // 4, options.seed),
        disasters.iteration_section(opening),
        _example(response),
        outcome_section(response),
    ]
    lead = (
        f"The wildfire case of {disasters.SOURCE}, on synthetic land. The paper gives no "
        "constants for the fire, so only the shapes of its figures can be compared."
    )
    calm = sites["Loc. 2"]
    settings = {
        "seed": options.seed,
        "supply, horizon, period, discount (paper)": "8, 24, 10, 0.95",
        "utility (our choice)": "minus the cells burned",
        "reward for putting a cell out (our choice)": f"{EXTINGUISHED_REWARD:g}",
        "spread in calm air, burnout (our choice)": f"{calm.spread:g}, {calm.burnout:g}",
        "ignitions, crew speed (our choice)": f"{calm.ignitions}, {calm.crew_speed}",
        "strongest wind (our choice)": f"{STRONGEST_WIND:g} m/s",
        "steps of a run (our choice)": incident.steps,
        "episodes for each policy, and for the planner (our choice)": f"{episodes}, {planning}",
        "paired runs (our choice)": runs,
        **disasters.policy_settings(trained, options),
    }
    figures = disasters.headline(response, "Cells burned")
    return Page("Wildfire study", [verdict(response), lead], sections, figures, settings)


def _locations(sites: Mapping[str, Wildfire]) -> Table:
    rows = [
        (name, site.wind_speed / STRONGEST_WIND, wind, site.terrain.fuel.mean(), fuel)
        for (name, site), (wind, fuel) in zip(sites.items(), LOCATIONS.values(), strict=True)
    ]
    frame = pl.DataFrame(rows, ["site", "wind", "paper_wind", "fuel", "paper_fuel"], orient="row")
    note = "Wind blows westward, as a share of the strongest. Fuel is the paper's NAVegC."
    return Table("Table II", frame, note)


def _free_fire(like: Wildfire, seed: int) -> Chart:
    """An unfought fire on 100 by 100 cells, in a strong wind from the west."""
    status = np.zeros((100, 100))
    status[49:52, 9:12] = Cell.BURNING
    terrain = generate_terrain(100, 100, seed=seed)
    site = replace(like, terrain=terrain, wind_speed=0.6 * STRONGEST_WIND, wind_from=270.0)
    start = WildfireState(status)
    states = {steps: site.advance(start, 0, steps=steps, seed=seed)[0] for steps in (40, 80, 140)}

    def draw(figure: "Figure") -> None:
        for axes, (step, state) in zip(style.panels(figure, 3), states.items(), strict=True):
            draw_fire(axes, site, state)
            axes.set_title(f"Step {step}")
        style.legend(figure)

    caption = "100 by 100 cells, no crews, and a strong wind blowing eastward."
    return Chart("Figure 7: a fire spreading", draw, caption, (7.5, 3.0))


def _curves(opening: "Clearing") -> Section:
    windy, calm = (curve.utilities[-1] - curve.utilities[0] for curve in opening.curves.values())
    first, last = (
        np.mean([np.diff(curve.utilities)[end] for curve in opening.curves.values()])
        for end in (0, -1)
    )
    text = (
        "The paper sees diminishing returns, and more to gain from crews at Loc. 1. Here the first "
        f"crew gains {first:.1f} on average and the last {last:.1f}; all {_CREWS} gain "
        f"{windy:.1f} at Loc. 1 and {calm:.1f} at Loc. 2."
    )
    table = Table(
        "Minus discounted cells burned in 24 steps", disasters.curves_frame(opening, "crews")
    )
    chart = curves_chart(opening, "Figure 8: utility against crews", "Crews", "Minus cells burned")
    return Section("Utility curves", [text, table, chart])


def _rewards(incident: Incident, episodes: int, seed: int) -> Section:
    """Figure 8 in the paper's own terms."""
    amounts = range(0, _CREWS + 1, 2)
    rewards = {
        name: [published_return(site, crews, incident.horizon, episodes, seed) for crews in amounts]
        for name, site in incident.sites.items()
    }
    text = (
        "The paper's utility is its training's reward, which also counts the cells put out, and it "
        "is higher at Loc. 1. Our market leaves that part out, since a larger fire has more cells "
        "to put out and that is no gain."
    )
    note = f"{EXTINGUISHED_REWARD:g} for each cell put out, less 1 for each that catches fire."
    frame = pl.DataFrame({"crews": amounts, **rewards})
    return Section(
        "The paper's utility", [text, Table("Discounted reward in 24 steps", frame, note)]
    )


def _example(response: Response) -> Section:
    history, incident = response.first_run, response.incident
    moments = {step: decision.states for step, decision in history.decisions.items()}
    return Section(
        "One run",
        [
            "In the paper's run the first fire spreads more, and one crew moves to it from the "
            "second. This is our first run.",
            Table("Crews", shares_by_step(response)),
            shares_chart(response, "Figure 9: shares of 8 crews"),
            counts_chart(response, "Figure 10: cells on fire during that run", ["burning"]),
            fire_maps(incident, {**moments, incident.steps: history.final}),
        ],
    )
