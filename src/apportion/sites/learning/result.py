"""What a training gives back."""

from dataclasses import dataclass

import polars as pl

from apportion.sites.learning.checkpoint import Progress
from apportion.sites.learning.policy import LearnedPolicy


@dataclass(frozen=True, eq=False)
class Training:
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
    _progress: Progress

    @property
    def curve(self) -> pl.DataFrame:
        """The learning curve: seconds, timesteps, units, and mean losses in a few set episodes."""
        rows = [
            (point.seconds, point.timesteps, units, losses)
            for point in self._progress.curve
            for units, losses in zip(self._progress.units, point.losses, strict=False)
        ]
        return pl.DataFrame(rows, ["seconds", "timesteps", "units", "losses"], orient="row")
