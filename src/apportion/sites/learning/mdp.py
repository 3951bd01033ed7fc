"""The simulators as decision problems: many episodes, each taking one small action at a time.

An action is one dose, or one crew's move by one cell. When the step's last action has been taken,
the simulator's own kernel advances the world.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, whole_number
from apportion.core.errors import InputError
from apportion.sites.compiled import map_threads, thread_count
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.state import Health
from apportion.sites.learning import crews, people, raw
from apportion.sites.learning.options import DISCOUNTS
from apportion.sites.simulator import Batch, Losses, Simulator, Singles, engine
from apportion.sites.streams import episode_keys
from apportion.sites.wildfire.kernel import new_fires
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.state import Cell

_NONE = 0

EXTINGUISHED_REWARD = 10.0
"""For putting a cell out, where each cell that catches fire costs 1. The paper gives no weights."""


class Observation(NamedTuple):
    """What each episode shows before an action.

    Attributes:
        features: The network's input, (episodes, ...).
        masks: The actions that are allowed, (episodes, actions).
        expert: Logits that favour the default policy's action, (episodes, actions). The paper's
            problems have none.
    """

    features: Singles
    masks: Bools
    expert: Singles = np.zeros(0, np.float32)


class SiteMDP(ABC):
    """Episodes of one site with one amount of resource, all at the same turn within a step.

    The reward is minus the step's losses. With ``rollouts``, it is instead the loss that the
    action saves over the default policy's action, if the default policy then takes over: the mean
    over that many simulated futures, the same for both actions. Summed over an episode, that
    estimates the saving over the default policy, with little noise.
    """

    lookahead: int

    def __init__(self, site: Any, units: int, episodes: int, steps: int, rollouts: int) -> None:
        self.site, self._engine = site, engine(site)
        self.units = whole_number(units, "units", 1)
        self.episodes = whole_number(episodes, "the number of environments", 1)
        self.steps = whole_number(steps, "steps", 1)
        self.rollouts = whole_number(rollouts, "rollouts")
        self._default = site.policies.index("default")
        self.reset(0)

    @property
    @abstractmethod
    def turns(self) -> int:
        """The actions in one step."""

    @abstractmethod
    def _observe(self) -> Observation: ...

    @abstractmethod
    def _apply(self, batch: Batch, actions: Ints) -> None:
        """Take this turn's action in each episode."""

    @abstractmethod
    def _finish_step(self, batch: Batch, turn: int) -> Losses:
        """Let the default policy act from this turn on, advance by a step, and give its losses."""

    @abstractmethod
    def _total_losses(self, batch: Batch, lost: Floats) -> Floats:
        """What rollouts have cost, up to a constant, given what they have ``lost`` so far."""

    def reset(self, seed: int) -> None:
        """Begin the simulator's episodes 0, 1, ... of a seed. Later ones follow as these end."""
        self._seed, self._begun, self._turn = seed, 0, 0
        self._rng = np.random.default_rng(seed)
        self.batch = self._fresh(self.episodes)
        self._last_step = self.batch.clock[0] + self.steps
        self.observation = self._observe()

    def step(self, actions: Ints) -> tuple[Floats, Bools, Bools]:
        """Act; give the rewards, and the episodes that are terminated and truncated."""
        savings = self._savings(actions) if self.rollouts else None
        rewards, terminated, truncated = self._act(actions)
        return rewards if savings is None else savings, terminated, truncated

    def _act(self, actions: Ints) -> tuple[Floats, Bools, Bools]:
        rewards = np.zeros(self.episodes)
        self._apply(self.batch, actions)
        self._turn = (self._turn + 1) % self.turns
        terminated, truncated = np.zeros((2, self.episodes), dtype=bool)
        if self._turn == 0:
            losses, active = self._engine.run(self.batch, _NONE, self.units, 1)
            rewards -= losses[:, 0]
            terminated = active[:, 0] == 0
            truncated = ~terminated & (self.batch.clock >= self._last_step)
        self.observation = self._observe()
        return rewards, terminated, truncated

    def restart(self, ended: Bools) -> None:
        """Put new episodes in the place of those that have ended."""
        if ended.any():
            self.batch.put(np.flatnonzero(ended), self._fresh(int(ended.sum())))
            self.observation = self._observe()

    def play(self, actions: Ints) -> None:
        """Act, and replace the episodes that end, when no reward is wanted."""
        _, terminated, truncated = self._act(actions)
        self.restart(terminated | truncated)

    def _fresh(self, count: int) -> Batch:
        keys = episode_keys(self._seed, range(self._begun, self._begun + count))
        self._begun += count
        return self._engine.begin(self.site.observed, keys, self.units)

    def _savings(self, actions: Ints) -> Floats:
        experts = self.observation.expert.argmax(axis=1)
        differ = np.flatnonzero(actions != experts)
        rows = differ.repeat(self.rollouts)
        keys = self._rng.integers(2**64, size=len(rows), dtype=np.uint64)

        def roll_out(choices: Ints) -> Floats:
            futures = self.batch.take(rows)._replace(keys=keys)
            self._apply(futures, choices[rows])
            first = self._finish_step(futures, self._turn + 1)
            steps = min(self.lookahead, self.steps) - 1
            later, _ = self._engine.run(futures, self._default, self.units, steps)
            lost = first[:, 0] + later.sum(axis=1, dtype=np.float64)
            return self._total_losses(futures, lost).reshape(-1, self.rollouts).mean(axis=1)

        savings = np.zeros(self.episodes)
        theirs, ours = map_threads(roll_out, [experts, actions], thread_count())
        savings[differ] = theirs - ours
        return savings


class Vaccination(SiteMDP):
    """Action i gives a dose to person i. It is wasted on anybody who is not susceptible."""

    site: Epidemic
    lookahead = 35

    @property
    def turns(self) -> int:
        return self.units

    def _observe(self) -> Observation:
        candidates = people.describe_people(self.site, self.batch, self.units)
        shape = self.batch.status.shape
        features = np.zeros((*shape, people.FEATURES), np.float32)
        features.reshape(-1, people.FEATURES)[candidates.places] = candidates.features.T
        masks = features[:, :, people.ONE] > 0
        masks[~masks.any(axis=1)] = True
        expert = np.where(masks, 0, -np.inf).astype(np.float32)
        expert.flat[candidates.places] = 3 * np.log(candidates.priority + 1e-6)
        return Observation(features, masks, expert)

    def _apply(self, batch: Batch, actions: Ints) -> None:
        rows = np.flatnonzero(batch.status[np.arange(len(actions)), actions] == Health.SUSCEPTIBLE)
        batch.status[rows, actions[rows]] = Health.VACCINATED

    def _finish_step(self, batch: Batch, turn: int) -> Losses:
        return self._engine.run(batch, self._default, self.units - turn, 1)[0]

    def _total_losses(self, batch: Batch, lost: Floats) -> Floats:
        """Each case counts its chance of dying, which is less noisy than whether it died."""
        caught = (batch.status != Health.SUSCEPTIBLE) & (batch.status != Health.VACCINATED)
        return np.einsum("ij,j->i", caught, self._engine.arrays.fatality)


class Firefighting(SiteMDP):
    """Action m moves the crew whose turn it is m // 3 − 1 rows south and m % 3 − 1 columns east."""

    site: Wildfire
    lookahead = 20

    @property
    def turns(self) -> int:
        return self.units * self._engine.arrays.speed

    def _observe(self) -> Observation:
        crew = self._turn % self.units
        if crew == 0:
            self._claims = np.zeros_like(self.batch.detail)
        view = crews.describe_window(self.site, self.batch, self._claims, crew)
        expert = np.where(view.feasible, 0, -np.inf).astype(np.float32)
        expert[np.arange(self.episodes), view.default] = 3
        return Observation(view.window.transpose(3, 0, 1, 2), view.feasible, expert)

    def _apply(self, batch: Batch, actions: Ints) -> None:
        crews.make_moves(self._engine.arrays, batch, self._turn % self.units, actions)

    def _finish_step(self, batch: Batch, turn: int) -> Losses:
        crews.finish_moves(self._engine.arrays, batch, new_fires(self._engine.nodes), turn)
        return self._engine.run(batch, _NONE, self.units, 1)[0]

    def _total_losses(self, batch: Batch, lost: Floats) -> Floats:
        return lost


class RawVaccination(Vaccination):
    """The paper's problem: the raw state, and minus the deaths as the reward."""

    def _observe(self) -> Observation:
        masks = self.batch.status == Health.SUSCEPTIBLE
        masks[~masks.any(axis=1)] = True
        return Observation(raw.people_state(self.site, self.batch.status), masks)


class RawFirefighting(Firefighting):
    """The paper's problem: the raw state, a reward for putting cells out, a penalty for spread."""

    def _observe(self) -> Observation:
        where = self.site, self.batch, self._turn % self.units
        return Observation(raw.grid_state(*where), crews.feasible_moves(*where))

    def _act(self, actions: Ints) -> tuple[Floats, Bools, Bools]:
        before = _extinguished(self.batch)
        rewards, terminated, truncated = super()._act(actions)
        rewards += EXTINGUISHED_REWARD * (_extinguished(self.batch) - before)
        return rewards, terminated, truncated


def _extinguished(batch: Batch) -> Ints:
    return np.count_nonzero(batch.status == Cell.EXTINGUISHED, axis=1)


def published_return(site: Any, crews: int, steps: int, episodes: int, seed: int) -> float:
    """The mean discounted sum of the paper's rewards at a fire, under the site's policy."""
    world, named = engine(site), isinstance(site.policy, str)
    batch, total = world.begin(site.observed, episode_keys(seed, range(episodes)), crews), 0.0
    for step in range(steps):
        before = _extinguished(batch)
        if not named:
            site.policy.act(site, batch, crews)
        lit, _ = world.run(batch, site.policies.index(site.policy) if named else _NONE, crews, 1)
        rewards = EXTINGUISHED_REWARD * (_extinguished(batch) - before) - lit[:, 0]
        total += DISCOUNTS["wildfire"] ** step * float(rewards.mean())
    return total


def make_mdp(
    site: Simulator[Any],
    units: int,
    episodes: int,
    steps: int,
    rollouts: int,
    as_published: bool = False,
) -> SiteMDP:
    """The decision problem of an epidemic or a wildfire."""
    if not isinstance(site, Epidemic | Wildfire):
        raise InputError(f"site must be an Epidemic or a Wildfire, not {type(site).__name__}")
    if as_published and rollouts:
        raise InputError("rollouts follow the default policy, so they cannot go with as_published")
    if isinstance(site, Epidemic):
        return (RawVaccination if as_published else Vaccination)(
            site, units, episodes, steps, rollouts
        )
    if as_published and (engine(site).extensions or site.loss_unit != "cells"):
        raise InputError(
            "the paper's training needs the paper's fire, with cells as its losses. Add --model "
            "paper and leave out --values and --objective, or train without --as-published"
        )
    return (RawFirefighting if as_published else Firefighting)(
        site, units, episodes, steps, rollouts
    )
