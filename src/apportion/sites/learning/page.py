"""How a training went: sentences, and the page of ``apportion train``."""

from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from apportion.core.text import counted, format_number
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.sites.learning.result import LEARNED, Training
from apportion.sites.simulate.page import SITE_LABELS, rounded_comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def comparison_table(training: Training) -> Table:
    """The closing comparison, with how to read it."""
    return Table(
        f"Mean {SITE_LABELS[training.policy.kind].losses} in {training.episodes:,} fresh episodes",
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
    words, sentences = SITE_LABELS[training.policy.kind], []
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
    return sentences


def method(training: Training) -> str:
    """Which aids the training used."""
    progress = training._progress
    start = "imitating the default policy" if progress.imitated else "random weights"
    opening = f"Training took {format_number(progress.seconds, 3)} s. It started from {start}"
    if not progress.timesteps:
        return f"{opening}, and the budget ended before PPO had learned anything."
    return (
        f"{opening}, then ran masked PPO on {progress.timesteps:,} actions, each rewarded by what "
        "it saves over the default policy's action in paired rollouts."
    )


def settings(training: Training) -> dict[str, Any]:
    """What was run."""
    names = ("units", "steps", "seed", "imitated", "seconds", "timesteps")
    chosen = {name: getattr(training._progress, name) for name in names}
    return {"kind": training.policy.kind, **chosen, "episodes": training.episodes}


@page_of.register
def training_page(training: Training) -> Page:
    """The verdict, the learning curve and the comparison."""
    curve = Chart(
        "Learning curve",
        partial(_draw_curve, training),
        "The mean in a small, fixed set of episodes, so differences of a few percent may be noise. "
        "The first point is the untrained network.",
    )
    return Page(
        f"Trained {training.policy.kind} policy",
        [*verdicts(training), method(training)],
        [Section("Training", [curve]), Section("Comparison", [comparison_table(training)])],
        settings=settings(training),
    )


def _joined(names: list[str]) -> str:
    names = ["doing nothing" if name == "none" else name for name in names]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _draw_curve(training: Training, figure: "Figure") -> None:
    axes, words = figure.subplots(), SITE_LABELS[training.policy.kind]
    for (units,), points in training.curve.group_by("units", maintain_order=True):
        label = counted(units, words.unit, words.unit_plural)
        axes.plot(points["seconds"], points["losses"], marker="o", label=label)
    axes.set(xlabel="Seconds of training", ylabel=f"Mean {words.losses}", ylim=(0, None))
    style.legend(figure)
