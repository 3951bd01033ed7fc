"""A training between two rounds: what is stored, and what it resumes from."""

from dataclasses import dataclass
from typing import NamedTuple

from apportion.sites.learning.policy import LearnedPolicy, Weights


@dataclass(frozen=True)
class CurvePoint:
    """A point of the learning curve. ``losses`` is the mean in the check episodes, by amount."""

    seconds: float
    timesteps: int
    losses: tuple[float, ...]


@dataclass(frozen=True)
class Progress:
    """How a policy was trained, over all its runs so far.

    Attributes:
        units: The amounts of resource that it was trained with.
        steps: The length of an episode.
        imitated: Whether it began by imitating the default policy.
        timesteps: The actions that PPO has learned from.
        finished: Whether the last run used up its budget, and was not interrupted.
        site: A fingerprint of the site, which tells whether a resumed run is on the same one.
    """

    units: tuple[int, ...]
    steps: int
    seed: int
    imitated: bool
    site: str
    seconds: float = 0.0
    timesteps: int = 0
    finished: bool = False
    curve: tuple[CurvePoint, ...] = ()


class Checkpoint(NamedTuple):
    """A policy; and if it can be trained further, its progress and its critic and optimiser."""

    policy: LearnedPolicy
    progress: Progress | None
    trainer: Weights
