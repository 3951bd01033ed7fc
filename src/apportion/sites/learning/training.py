"""Train a policy within a budget, round by round, from nothing or from a checkpoint."""

import hashlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import as_floats, number, whole_number
from apportion.core.errors import InputError, missing_extra, warn
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.learning.mdp import make_mdp
from apportion.sites.learning.options import TRAIN
from apportion.sites.learning.policy import LearnedPolicy
from apportion.sites.learning.published import MOST_PEOPLE, PublishedPolicy, town_digest
from apportion.sites.learning.result import TRAINING, VALIDATION, mean_losses, stream_seed
from apportion.sites.learning.store import Checkpoint, CurvePoint, Progress
from apportion.sites.simulate.model import episode_length
from apportion.sites.simulator import engine
from apportion.sites.wildfire.model import Wildfire

if TYPE_CHECKING:
    from apportion.sites.learning.learner import Learner

# The episodes in play, over all amounts. With many fewer, noisy updates undo a long training.
_EPISODES = 192
_MOST_NODES = 60_000  # People or cells over those episodes; a large site has fewer of them.
_ROLLOUTS = 4
_IMITATION_ROUNDS, _IMITATION_SHARE = 300, 0.5
_POINTS = 8  # On the learning curve of one run.
_SAVE_SECONDS = 5.0


@dataclass(frozen=True)
class TrainingBudget:
    """Training stops at whichever runs out first. Timesteps alone make it repeatable."""

    seconds: float = math.inf
    timesteps: float = math.inf

    @classmethod
    def of(cls, seconds: float | None, timesteps: int | None) -> "TrainingBudget":
        """Check what a user gave."""
        if seconds is None and timesteps is None:
            return cls(TRAIN["seconds"])
        if seconds is not None and number(seconds, "seconds", 0) == 0:
            raise InputError("seconds is 0; it must be positive")
        steps = math.inf if timesteps is None else whole_number(timesteps, "timesteps", 1)
        return cls(seconds or math.inf, steps)

    def used(self, seconds: float, timesteps: int) -> float:
        """The share that is spent."""
        return max(seconds / self.seconds, timesteps / self.timesteps)


def fingerprint(site: Epidemic | Wildfire) -> str:
    """A short digest of a site's dynamics, rounded so that machines agree on it."""
    arrays = engine(site).arrays
    if isinstance(site, Epidemic):
        parts = [arrays.starts, arrays.neighbours, arrays.hazard, arrays.fatality]
    else:
        parts = [arrays.chances, arrays.burnout, arrays.speed]
    numbers = np.concatenate([np.ravel(part) for part in parts], dtype="<f8").round(5)
    extensions = "".join(engine(site).extensions)
    return hashlib.sha256(numbers.tobytes() + extensions.encode()).hexdigest()[:16]


def checked_amounts(units: ArrayLike) -> tuple[int, ...]:
    """One amount of resource or several, in rising order."""
    amounts = {whole_number(amount, "units", 1) for amount in as_floats(units, "units").flat}
    if not amounts:
        raise InputError("units is empty; give at least one amount to train with")
    return tuple(sorted(amounts))


def new_progress(
    site: Epidemic | Wildfire,
    units: tuple[int, ...] | None,
    steps: int | None,
    seed: int | None,
    *,
    imitate: bool,
    as_published: bool,
    fixed_start: bool,
) -> Progress:
    """The settings of a training that has not begun, with defaults for those that are None."""
    usual = (1,) if as_published and isinstance(site, Epidemic) else TRAIN["units"]
    return Progress(
        units or usual,
        episode_length(site.usual_steps if steps is None else steps),
        whole_number(TRAIN["seed"] if seed is None else seed, "seed"),
        imitate and not as_published,
        fingerprint(site),
        as_published=bool(as_published),
        fixed_start=bool(fixed_start),
    )


def training_site(site: Epidemic | Wildfire, progress: Progress) -> Epidemic | Wildfire:
    """The site as a training meets it. One that the training cannot serve is refused."""
    if progress.as_published and isinstance(site, Epidemic) and site.size > MOST_PEOPLE:
        raise InputError(
            f"the paper's network has weights for each person, and takes at most {MOST_PEOPLE:,}; "
            f"the site has {site.size:,}. Train without --as-published"
        )
    if not progress.fixed_start:
        return site
    start: Any = site.start(seed=progress.seed)
    return replace(site, observed=start)


class Trainer:
    """Holds a learner and its progress.

    Attributes:
        checkpoint: Always that of a whole round.
        has_learned: Whether this run has anything to save. Until then, an older file is better.
    """

    checkpoint: Checkpoint
    has_learned = False

    def __init__(
        self, site: Epidemic | Wildfire, progress: Progress, start: Checkpoint | None = None
    ) -> None:
        self._site, self.progress, self._next_mark = site, progress, 0.0
        self._learner = self._new_learner()
        if start is not None:
            self._learner.restore({**start.policy.weights, **start.trainer})
        if progress.site != fingerprint(site):
            warn("this is not the site that the policy was trained on; its curve changes site here")
        self._keep(site=fingerprint(site), finished=False)

    def run(self, budget: TrainingBudget, stopped: Callable[[], bool]) -> Iterator[bool]:
        """Train, yielding whenever a checkpoint is due: True if the curve has gained a point."""
        before = self.progress
        if not before.curve:
            self._mark()  # This also compiles the kernels, before the clock starts.
            self._next_mark = 0.0
        began = saved = time.monotonic()
        timesteps, points = 0, 0

        def used() -> float:
            return budget.used(time.monotonic() - began, timesteps)

        def keep(**changes: Any) -> None:
            seconds = before.seconds + time.monotonic() - began
            self._keep(seconds=seconds, timesteps=before.timesteps + timesteps, **changes)

        yield not before.curve
        if before.imitated and not before.timesteps:
            for _ in range(_IMITATION_ROUNDS):
                if used() > _IMITATION_SHARE or stopped():
                    break
                self._learner.imitate()
            keep()
            self.has_learned = not stopped()
            yield self.has_learned and self._mark()
        while used() < 1 and not stopped():
            timesteps += self._learner.improve(1 - used(), lambda: used() < 1 and not stopped())
            keep()
            self.has_learned |= timesteps > 0
            if 1 > used() >= (points + 1) / _POINTS and time.monotonic() > self._next_mark:
                points = int(used() * _POINTS)
                yield self._mark()
            elif time.monotonic() - saved > _SAVE_SECONDS:
                saved = time.monotonic()
                yield False
        keep(finished=not stopped())
        self.has_learned |= not stopped()
        yield not stopped() and self._mark()

    def _new_learner(self) -> "Learner":
        try:
            from apportion.sites.learning.learner import Learner
        except ImportError:
            raise missing_extra("training", "rl") from None
        site, progress = self._site, self.progress
        episodes = max(min(_MOST_NODES // engine(site).nodes, _EPISODES) // len(progress.units), 2)
        published = progress.as_published
        rollouts = 0 if published else _ROLLOUTS
        mdps = [
            make_mdp(site, units, episodes, progress.steps, rollouts, published)
            for units in progress.units
        ]
        if not any(unaided := self._losses("none")):
            raise InputError(f"nothing is lost at this {site.kind} site, so nothing can be learned")
        # A resumed run moves on to new episodes.
        seed = stream_seed(progress.seed, TRAINING, progress.timesteps)
        for index, mdp in enumerate(mdps):
            mdp.reset(seed + index)
        scales = [lost / 10 for lost in unaided] if published else self._losses("default")
        return Learner(mdps, [max(scale, 1.0) for scale in scales], seed, published)

    def _policy(self) -> LearnedPolicy:
        site, weights = self._site, self._learner.weights()
        if not self.progress.as_published:
            return LearnedPolicy(site.kind, weights)
        town = town_digest(site) if isinstance(site, Epidemic) else ""
        return PublishedPolicy(site.kind, weights, town)

    def _losses(self, policy: Any) -> tuple[float, ...]:
        seed = stream_seed(self.progress.seed, VALIDATION)
        site, progress = self._site.with_policy(policy), self.progress
        return mean_losses(site, progress.units, progress.steps, seed)

    def _mark(self) -> bool:
        """Add a point to the curve, and hold off the next so that these take little of the time."""
        now, began = self.progress, time.monotonic()
        point = CurvePoint(now.seconds, now.timesteps, self._losses(self.checkpoint.policy))
        self._keep(curve=(*now.curve, point))
        self._next_mark = began + 10 * (time.monotonic() - began)
        return True

    def _keep(self, **changes: Any) -> None:
        self.progress = replace(self.progress, **changes)
        self.checkpoint = Checkpoint(self._policy(), self.progress, self._learner.state())
