"""What a training gives back, and how it is judged on episodes that it never met."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from apportion.pages.result import Result
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.learning.options import TRAIN
from apportion.sites.learning.policy import LearnedPolicy
from apportion.sites.learning.store import Progress
from apportion.sites.simulate.model import paired_table, simulate_site
from apportion.sites.simulator import Simulator, engine
from apportion.sites.wildfire.model import Wildfire

TRAINING, VALIDATION, TEST = range(3)
"""The uses of episodes: to learn from, to draw the curve, and to compare at the end."""

LEARNED = "learned"

PLAIN_RULES = {"epidemic": "oldest-first", "wildfire": "nearest-fire"}
"""What a planner might do with no model at all."""


def stream_seed(seed: int, use: int, offset: int = 0) -> int:
    """A seed for one use, apart from the other uses and from any that a user would type."""
    return 2**32 + int(np.random.SeedSequence([seed, use, offset]).generate_state(1)[0])


def usual_episodes(site: Simulator[Any], most: int = TRAIN["episodes"]) -> int:
    """``most``, or on a site of over 256 people or cells about as much work."""
    return int(np.clip(most * 256 // engine(site).nodes, most // 100, most))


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
    seed, tables = stream_seed(progress.seed, TEST), []
    for units in progress.units:
        losses = {
            name: simulate_site(
                site.with_policy(each), units, steps=progress.steps, episodes=episodes, seed=seed
            ).losses
            for name, each in policies.items()
        }
        tables.append(paired_table(losses).select(pl.lit(units).alias("units"), pl.all()))
    return pl.concat(tables)


@dataclass(frozen=True, eq=False, repr=False)
class Training(Result):
    """A trained policy, and how it fares.

    Attributes:
        policy: Give it to a site as its ``policy``.
        comparison: For each amount and policy, the mean losses in fresh episodes and the excess
            over the learned policy's, with 95% intervals. A negative excess beats the learned one.
        episodes: How many episodes that is.
    """

    policy: LearnedPolicy
    comparison: pl.DataFrame
    episodes: int
    _progress: Progress = field(repr=False)
    _site: Epidemic | Wildfire = field(repr=False)

    @property
    def curve(self) -> pl.DataFrame:
        """The learning curve: seconds, timesteps, units, and mean losses in a few set episodes."""
        rows = [
            (point.seconds, point.timesteps, units, losses)
            for point in self._progress.curve
            for units, losses in zip(self._progress.units, point.losses, strict=False)
        ]
        return pl.DataFrame(rows, ["seconds", "timesteps", "units", "losses"], orient="row")
