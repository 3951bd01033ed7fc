"""What the epidemic and wildfire studies share (Scaglione and Karakoç, section IV)."""

from collections.abc import Mapping
from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.intervals import interval
from apportion.core.options import defaults
from apportion.core.parallel import fan_out
from apportion.core.text import format_number
from apportion.market.clearing import Clearing, clear_market
from apportion.market.page import gap_sentence, trace_chart
from apportion.pages.content import Section, Table
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.estimate import estimate_curve
from apportion.sites.learning.api import train_policy
from apportion.sites.learning.policy import LearnedPolicy
from apportion.sites.learning.result import LEARNED, PLAIN_RULES
from apportion.sites.learning.store import read_trained
from apportion.sites.respond.charts import RULES
from apportion.sites.respond.incident import Incident
from apportion.sites.respond.rolling import Response
from apportion.sites.simulate.model import simulate_site
from apportion.sites.simulator import Simulator
from apportion.sites.wildfire.model import Wildfire
from apportion.studies.options import StudyFlags, StudyOptions

SOURCE = (
    "Scaglione and Karakoç, Stochastic Dynamic Network Utility Maximization with Application to "
    "Disaster Response"
)

PUBLISHED, OURS = "as published", "ours"

Losses = dict[str, dict[str, Floats]]
"""Each episode's losses, by site and then by policy."""

Trained = dict[str, dict[str, LearnedPolicy]]
"""Trained policies, by label and then by site. The sites follow those of the first label."""

_QUICK_TIMESTEPS = 3000


def trained_policies(sites: Mapping[str, Epidemic | Wildfire], options: StudyOptions) -> Trained:
    """The policy that was given, and with ``train`` the two trainings of each site."""
    trained: Trained = {}
    if options.policy is not None:
        policy = read_trained(options.policy, next(iter(sites.values())).kind)
        trained[LEARNED] = dict.fromkeys(sites, policy)
    if options.train:
        for label in (PUBLISHED, OURS):
            train = partial(_train, label == PUBLISHED, _timesteps(options), options.seed)
            found = fan_out(
                train, sites.values(), options.executor, description=f"Training {label}"
            )
            trained[label] = dict(zip(sites, found, strict=True))
    return trained


def _timesteps(options: StudyOptions) -> int:
    usual = _QUICK_TIMESTEPS if options.quick else defaults(StudyFlags)["timesteps"]
    return usual if options.timesteps is None else options.timesteps


def _train(published: bool, timesteps: int, seed: int, site: Epidemic | Wildfire) -> LearnedPolicy:
    return train_policy(
        site, timesteps=timesteps, seed=seed, episodes=2, as_published=published
    ).policy


def following(sites: Mapping[str, Simulator[Any]], trained: Trained) -> dict[str, Simulator[Any]]:
    """The sites under the policy that makes the curves and plays the rolling market."""
    policies = next(iter(trained.values()), {})
    return {name: site.with_policy(policies.get(name, "default")) for name, site in sites.items()}


def policy_settings(trained: Trained, options: StudyOptions) -> dict[str, object]:
    """Which policy the sites follow, and how long any training was."""
    followed = {
        None: "default, which is hand-written; --train or --policy puts a trained one in its place",
        LEARNED: f"the one in {options.policy}",
        PUBLISHED: "trained as published, one for each location",
    }[next(iter(trained), None)]
    budget = {"actions in each training (our choice)": _timesteps(options)} if options.train else {}
    return {"policy at the sites": followed, **budget, "clearing (paper)": "price iteration"}


def policy_losses(
    sites: Mapping[str, Simulator[Any]],
    trained: Trained,
    units: int,
    episodes: int,
    options: StudyOptions,
) -> Losses:
    """Run the built-in policies and the trained ones on common random numbers."""
    shared: dict[str, Any] = {"seed": options.seed, "executor": options.executor}
    losses: Losses = {}
    for name, site in sites.items():
        policies: dict[str, Any] = {each: each for each in site.policies}
        policies |= {label: by_site[name] for label, by_site in trained.items()}
        losses[name] = {
            label: simulate_site(site.with_policy(each), units, episodes=episodes, **shared).losses
            for label, each in policies.items()
        }
    return losses


def standing_blocks(losses: Losses, trained: Trained, kind: str) -> list[str | Table]:
    """Each trained policy against chance, the plain rule and the hand-written policy."""
    rows, sentences = [], []
    for label in trained:
        tallies = []
        for rival in ("random", PLAIN_RULES[kind], "default"):
            savings = {site: interval(runs[rival] - runs[label]) for site, runs in losses.items()}
            rows += [(label, rival, site, *astuple(saved)) for site, saved in savings.items()]
            wins = sum(saved.low > 0 for saved in savings.values())
            defeats = sum(saved.high < 0 for saved in savings.values())
            tallies.append(f"beats {rival} at {wins} and loses to it at {defeats}")
        sentences.append(f"Of {len(losses)} locations, '{label}' {'; '.join(tallies)}.")
    if not rows:
        return []
    if OURS in trained:
        sentences.append(
            "Our training starts from the hand-written default, and the paper's does not."
        )
    frame = pl.DataFrame(rows, ["policy", "rival", "site", "saves", "low", "high"], orient="row")
    note = "In the same episodes, with 95% intervals. A negative saving is a loss."
    return [" ".join(sentences), Table("What each trained policy saves", frame, note)]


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
    """The rolling market beside its strongest rival."""
    rival = response.strongest_rival
    market, other = response.outcome("market").mean, response.outcome(rival).mean
    return {
        f"{losses}, rolling market": format_number(-market),
        f"{losses}, equal shares": format_number(-response.outcome("equal").mean),
        f"{losses}, {RULES[rival]}": format_number(-other),
        "Saved by the market": f"{1 - market / other:.1%}, against {RULES[rival]}",
    }
