"""What the epidemic and wildfire studies share (Scaglione and Karakoç, section IV)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.text import format_number
from apportion.market.clearing import Clearing, clear_market
from apportion.market.page import gap_sentence, trace_chart
from apportion.pages.content import Section, Table
from apportion.sites.estimate import estimate_curve
from apportion.sites.learning.result import LEARNED
from apportion.sites.learning.store import read_policy
from apportion.sites.respond.incident import Incident
from apportion.sites.respond.rolling import Response
from apportion.sites.simulate.model import simulate_site
from apportion.sites.simulator import Simulator
from apportion.studies.options import StudyOptions

SOURCE = (
    "Scaglione and Karakoç, Stochastic Dynamic Network Utility Maximization with Application to "
    "Disaster Response"
)

Losses = dict[str, dict[str, Floats]]
"""Each episode's losses, by site and then by policy."""


def policy_losses(
    sites: Mapping[str, Simulator[Any]], units: int, episodes: int, options: StudyOptions
) -> Losses:
    """Run the built-in policies, and any trained one, on common random numbers."""
    first = next(iter(sites.values()))
    policies: dict[str, Any] = {name: name for name in first.policies}
    if options.policy is not None:
        policies[LEARNED] = read_policy(options.policy, first.kind)
    shared: dict[str, Any] = {"seed": options.seed, "executor": options.executor}
    return {
        name: {
            label: simulate_site(
                site.with_policy(policy), units, episodes=episodes, **shared
            ).losses
            for label, policy in policies.items()
        }
        for name, site in sites.items()
    }


def losses_frame(losses: Losses, relative_to: str | None = None) -> pl.DataFrame:
    """Mean losses: a row a site, a column a policy."""
    rows = []
    for site, runs in losses.items():
        scale = runs[relative_to].mean() if relative_to else 1.0
        rows.append({"site": site, **{policy: runs[policy].mean() / scale for policy in runs}})
    return pl.DataFrame(rows)


def opening_market(incident: Incident, top: int, episodes: int, options: StudyOptions) -> Clearing:
    """Clear on curves from 0 to ``top`` units, averaged over random starts."""
    curves = {
        name: estimate_curve(
            site,
            np.arange(top + 1),
            steps=incident.horizon,
            episodes=episodes,
            discount=incident.discount,
            seed=options.seed,
            executor=options.executor,
        )
        for name, site in incident.sites.items()
    }
    return clear_market(curves, incident.supply, whole=True)


def curves_frame(clearing: Clearing, unit: str) -> pl.DataFrame:
    """The sampled utilities: a row an amount, a column a site."""
    amounts = next(iter(clearing.curves.values())).amounts.astype(np.int64)
    return pl.DataFrame({unit: amounts, **{s: c.utilities for s, c in clearing.curves.items()}})


def iteration_section(exact: Clearing) -> Section:
    """The paper's price iteration on the same curves as an exact clearing."""
    iterated = clear_market(exact.fits, exact.supply, whole=True, method="iterate", rounds=400)
    rows = [
        {"method": clearing.method, **clearing.allocation}
        | {"price": clearing.price, "utility": clearing.utility}
        for clearing in (exact, iterated)
    ]
    table = Table("Exact clearing and the paper's iteration", pl.DataFrame(rows))
    chart = trace_chart(iterated, "Equation 12, round by round")
    return Section("Finding the price", [table, chart, f"Theorem 1: {gap_sentence(exact)}"])


def headline(response: Response, losses: str) -> dict[str, str]:
    """The rolling market beside equal shares."""
    market, equal = response.outcome("market").mean, response.outcome("equal").mean
    return {
        f"{losses}, rolling market": format_number(-market),
        f"{losses}, equal shares": format_number(-equal),
        "Saved by the market": f"{1 - market / equal:.1%}",
    }
