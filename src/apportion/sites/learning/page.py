"""How a training went: sentences, and the page of ``apportion train``."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from apportion.core.text import counted, format_number, listed
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.sites.learning.options import DISCOUNTS
from apportion.sites.learning.result import LEARNED, PLAIN_RULES, Training
from apportion.sites.simulate.page import SiteLabels, rounded_comparison, site_labels
from apportion.sites.simulator import ACTIVE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PUBLISHED_REWARDS = {
    "epidemic": "minus the {} as the reward",
    "wildfire": "a reward for putting cells out and a penalty for spread",
}


def _words(training: Training) -> SiteLabels:
    return site_labels(training._site)


def comparison_table(training: Training) -> Table:
    """The closing comparison, with how to read it."""
    return Table(
        f"Mean {_words(training).losses} in {training.episodes:,} fresh episodes",
        rounded_comparison(training.comparison),
        "Low and high bound a 95% interval. Excess is over the learned policy in the same "
        "episodes, so a negative excess is a better policy than it.",
    )


def standings(training: Training) -> pl.DataFrame:
    """For each amount and built-in policy, whether the learned one is better, worse or level."""
    learned = (
        pl.when(pl.col("excess_low") > 0)
        .then(pl.lit("better"))
        .when(pl.col("excess_high") < 0)
        .then(pl.lit("worse"))
        .otherwise(pl.lit("level"))
    )
    rivals = training.comparison.filter(pl.col("policy") != LEARNED)
    return rivals.select("units", "policy", learned.alias("learned"))


def verdicts(training: Training) -> list[str]:
    """A sentence for each amount, with the bad news first."""
    words, sentences = _words(training), []
    phrases = {"worse": "is WORSE than", "level": "cannot be told from", "better": "beats"}
    for (units,), rows in standings(training).group_by("units", maintain_order=True):
        clauses = [
            f"{phrase} {_joined(names.to_list())}"
            for standing, phrase in phrases.items()
            if len(names := rows.filter(learned=standing)["policy"])
        ]
        amount = counted(units, words.unit, words.unit_plural)
        sentences.append(f"With {amount}, the learned policy {'; it '.join(clauses)}.")
    if "worse" in standings(training)["learned"]:
        sentences.append("Use the better built-in policy, or train for longer with --resume.")
    return sentences + _credit(training)


def _credit(training: Training) -> list[str]:
    """How much of our training's gain on the plain rule the default policy has without it."""
    plain = PLAIN_RULES[training.policy.kind]
    excess = training.comparison.filter(policy=plain)
    default = training.comparison.filter(policy="default")["excess"].sum()
    gain = excess["excess"].sum()
    if training._progress.as_published or not (excess["excess_low"] > 0).all():
        return []
    share = 1 - float(default) / float(gain)
    if share <= 0:
        return []
    part = "all" if share >= 1 else f"{share:.0%}"
    return [f"The hand-written default policy has {part} of the gain on {plain}, with no training."]


def method(training: Training) -> str:
    """Which aids the training used."""
    progress = training._progress
    start = "imitating the default policy" if progress.imitated else "random weights"
    opening = f"Training took {format_number(progress.seconds, 3)} s. It started from {start}"
    if not progress.timesteps:
        return f"{opening}, and the budget ended before PPO had learned anything.{_start(training)}"
    kind = training.policy.kind
    aids = ", each rewarded by what it saves over the default policy's action in paired rollouts"
    if progress.as_published:
        rewards = _PUBLISHED_REWARDS[kind].format(_words(training).losses)
        aids = (
            f", as published: on the raw state, with {rewards}, a discount of "
            f"{DISCOUNTS[kind]} a step, and nothing from the default policy"
        )
    ppo = f"then ran masked PPO on {progress.timesteps:,} actions"
    return f"{opening}, {ppo}{aids}.{_start(training)}"


def fixed_cases(training: Training) -> list[str]:
    """The people who are ill, or the cells that burn as ROW,COLUMN, at a fixed start."""
    site: Any = training._site
    if not training._progress.fixed_start:
        return []
    places = np.argwhere(site.observed.status == ACTIVE)
    if site.kind == "wildfire":
        return [f"{row},{column}" for row, column in places]
    labels = site.labels
    return [labels[person] for (person,) in places]


def _start(training: Training) -> str:
    if not (cases := fixed_cases(training)):
        return ""
    return (
        " Every episode, in the comparison too, began with the same "
        f"{_words(training).active}: {listed(cases, 10)}."
    )


def settings(training: Training) -> dict[str, Any]:
    """What was run."""
    names: tuple[str, ...] = ("units", "steps", "seed", "imitated", "as_published", "fixed_start")
    names += ("seconds", "timesteps")
    chosen = {name: getattr(training._progress, name) for name in names}
    return {"kind": training.policy.kind, **chosen, "episodes": training.episodes}


@page_of.register
def training_page(training: Training) -> Page:
    """The verdict, the comparison and the learning curve."""
    curve = Chart(
        "Learning curve",
        partial(_draw_curve, training),
        "The mean in a small, fixed set of episodes, so differences of a few percent may be noise. "
        "The first point is the untrained network.",
    )
    bars = Chart(
        "The learned policy beside the built-in ones",
        partial(_draw_comparison, training),
        "Means in the same fresh episodes, with 95% intervals. Lower is better.",
    )
    return Page(
        f"Trained {training.policy.kind} policy",
        [*verdicts(training), method(training)],
        [Section("Comparison", [bars, comparison_table(training)]), Section("Training", [curve])],
        settings=settings(training),
    )


def _joined(names: list[str]) -> str:
    names = ["doing nothing" if name == "none" else name for name in names]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _draw_comparison(training: Training, figure: "Figure") -> None:
    axes, words = figure.subplots(), _words(training)
    amounts = [counted(units, words.unit, words.unit_plural) for units in training._progress.units]
    policies = training.comparison.partition_by("policy")
    places, width = np.arange(len(amounts)), 0.8 / len(policies)
    for index, rows in enumerate(policies):
        middles, margins = places - 0.4 + (index + 0.5) * width, rows["high"] - rows["mean"]
        axes.bar(middles, rows["mean"], width, yerr=margins.to_numpy(), label=rows["policy"][0])
    axes.set_xticks(places, amounts)
    axes.set_ylabel(f"Mean {words.losses}")
    axes.grid(visible=False, axis="x")
    style.legend(figure)


def _draw_curve(training: Training, figure: "Figure") -> None:
    axes, words = figure.subplots(), _words(training)
    for (units,), points in training.curve.group_by("units", maintain_order=True):
        label = counted(units, words.unit, words.unit_plural)
        axes.plot(points["timesteps"], points["losses"], marker="o", label=label)
    axes.set(xlabel="Actions learned from", ylabel=f"Mean {words.losses}", ylim=(0, None))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    style.legend(figure)
