"""Judge a policy on episodes that its training never met."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from apportion.sites.learning.checkpoint import Progress
from apportion.sites.learning.policy import LearnedPolicy
from apportion.sites.simulate.model import paired_table, simulate_site
from apportion.sites.simulator import Simulator

PRACTICE, CHECK, FINAL = range(3)
"""The uses of episodes: to learn from, to draw the curve, and to compare at the end."""

LEARNED = "learned"


def stream_seed(seed: int, use: int, offset: int = 0) -> int:
    """A seed for one use, apart from the other uses and from any that a user would type."""
    return 2**32 + int(np.random.SeedSequence([seed, use, offset]).generate_state(1)[0])


def usual_episodes(site: Simulator[Any], most: int = 2000) -> int:
    """``most``, or on a site of over 256 people or cells about as much work."""
    return int(np.clip(most * 256 // site._nodes, most // 100, most))


def mean_losses(
    site: Simulator[Any], units: Sequence[int], steps: int, seed: int
) -> tuple[float, ...]:
    """A quick estimate for each amount."""
    episodes = range(usual_episodes(site, 200))
    return tuple(
        0.0 - float(site.utilities(None, amount, steps=steps, seed=seed, episodes=episodes).mean())
        for amount in units
    )


def compare(
    site: Simulator[Any], policy: LearnedPolicy, progress: Progress, episodes: int
) -> pl.DataFrame:
    """``paired_table`` for each amount, with the learned policy first."""
    policies: dict[str, Any] = {LEARNED: policy} | {name: name for name in site.policies[::-1]}
    seed, tables = stream_seed(progress.seed, FINAL), []
    for units in progress.units:
        losses = {
            name: simulate_site(
                site.with_policy(each), units, steps=progress.steps, episodes=episodes, seed=seed
            ).losses
            for name, each in policies.items()
        }
        tables.append(paired_table(losses).select(pl.lit(units).alias("units"), pl.all()))
    return pl.concat(tables)
