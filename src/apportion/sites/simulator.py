"""What the epidemic and wildfire simulators share: batches of episodes, and checks on input."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apportion.core.arrays import Floats, Ints, as_floats, number, whole_number
from apportion.core.errors import InputError
from apportion.core.text import choose
from apportion.sites.compiled import map_threads, thread_count
from apportion.sites.options import STEPS
from apportion.sites.site import Site, State
from apportion.sites.streams import Keys, episode_keys

Codes = NDArray[np.int8]
Counts = NDArray[np.int32]
Singles = NDArray[np.float32]
Losses = NDArray[Any]  # Counts of people or cells; floats for hectares and values.
Summary = TypeVar("Summary")

LOSS_WORDS = {
    "deaths": "deaths",
    "infections": "infections",
    "cells": "cells burned",
    "hectares": "hectares burned",
    "value": "value lost",
}
"""Each ``loss_unit`` in prose."""

ACTIVE = 1  # The code of an infected person, and of a burning cell.

_BATCH_NODES = 250_000  # People or cells, over all episodes of a batch: about a processor cache.
_THREAD_WORK = 1_000_000  # Node-steps below which starting a thread costs more than it saves.


class Batch(NamedTuple):
    """Episodes in progress, one a row. Kernels change these arrays in place.

    Attributes:
        status: The code of each person or cell, (episodes, nodes).
        detail: Steps since each person's infection or dose, or the cell of each crew.
        keys: Each episode's random key.
        clock: Each episode's step number.
        lit: For the physical fire, the minute at which each cell caught, and last the minute at
            which the fire was observed; infinite for never. Otherwise of width 0.
        tasks: For the physical fire, what each crew is doing, (episodes, crews, fields).
        pace: For an epidemic, each episode's hazard of infection over the site's own.
    """

    status: Codes
    detail: Counts
    keys: Keys
    clock: Ints
    lit: Floats
    tasks: Floats
    pace: Floats

    @classmethod
    def untimed(cls, status: Codes, detail: Counts, keys: Keys, step: int) -> "Batch":
        """Episodes at one step, of a model that moves in whole steps."""
        clock = np.full(len(keys), step, np.intp)
        lit, tasks = np.zeros((len(keys), 0)), np.zeros((len(keys), 0, 0))
        return cls(status, detail, keys, clock, lit, tasks, np.ones(len(keys)))

    def take(self, rows: Ints) -> "Batch":
        """A copy of some episodes."""
        return Batch._make(np.take(array, rows, axis=0) for array in self)

    def put(self, rows: Ints, episodes: "Batch") -> None:
        """Overwrite some episodes."""
        for array, new in zip(self, episodes, strict=True):
            np.asarray(array)[rows] = new


@dataclass(frozen=True, eq=False)
class Trace:
    """What happened in a batch of episodes.

    Attributes:
        losses: What was lost in each step, (episodes, steps).
        active: People infected or cells burning after each step, (episodes, steps).
        status: The codes at the end, (episodes, nodes).
        before: The codes at the start.
    """

    losses: Losses
    active: Counts
    status: Codes
    before: Codes

    def utilities(self, discount: float = 1.0) -> Floats:
        """Minus each episode's discounted losses."""
        weights = discount ** np.arange(self.losses.shape[1], dtype=np.float64)
        return 0.0 - (self.losses * weights).sum(axis=1)


class BatchPolicy:
    """A policy that acts on many episodes at once, as trained policies do."""

    kind: str
    thread_safe = True

    @abstractmethod
    def act(self, site: Any, batch: Batch, units: int) -> None:
        """Spend one step's units in every episode that is still going, in place."""


class Simulator(Site[State]):
    """A site whose utility is minus its losses, and whose episodes run in a compiled kernel.

    Attributes:
        kind: ``"epidemic"`` or ``"wildfire"``.
        policies: The names of the built-in policies.
        codes: How many statuses a person or cell can have.
        usual_steps: The length of an episode when none is given.
    """

    kind: ClassVar[str]
    policies: ClassVar[tuple[str, ...]]
    codes: ClassVar[int]
    usual_steps: ClassVar[int] = STEPS.default
    observed: State | None
    policy: Any

    def with_policy(self, policy: Any) -> Self:
        """The same site under another policy."""
        site = copy.copy(self)
        vars(site).pop("_actor", None)
        vars(site)["policy"] = policy
        _ = site._actor
        return site

    @property
    @abstractmethod
    def loss_unit(self) -> str:
        """What its losses count: "deaths", "infections", "cells", "hectares" or "value"."""

    @property
    @abstractmethod
    def _extensions(self) -> tuple[str, ...]:
        """What it uses beyond the paper's model, in plain words."""

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """Sentences on the rates that were assumed, to be shown with any result."""

    @abstractmethod
    def _outcomes(self, change: Floats, losses: Floats) -> dict[str, Floats]:
        """Name episodes' outcomes, from their rise in each status (episodes, codes) and losses."""

    def _doubts(self, state: State, units: int, steps: int) -> list[str]:
        """Reasons why so many steps from this state may not show what the units can do."""
        return []

    @property
    @abstractmethod
    def _nodes(self) -> int:
        """The width of a batch's ``status``."""

    @property
    @abstractmethod
    def _arrays(self) -> Any:
        """The site as its kernels read it."""

    @property
    @abstractmethod
    def _actor(self) -> int | BatchPolicy:
        """The kernel's code for a built-in policy, or else the object that acts."""

    @abstractmethod
    def _begin(self, state: State | None, keys: Keys, units: int | None) -> Batch:
        """Copy a state for each key, or draw random starts."""

    @abstractmethod
    def _state(self, batch: Batch, row: int) -> State:
        """Copy one episode out of a batch."""

    @abstractmethod
    def _run(self, batch: Batch, rule: int, units: int, steps: int) -> tuple[Losses, Counts]:
        """Run the kernel under a built-in policy (0 is none); give a trace's losses and active."""

    def start(self, *, seed: int = 0, episode: int = 0) -> State:
        """The observed state if there is one, or else the episode's random outbreak."""
        keys = episode_keys(seed, range(episode, episode + 1))
        return self._state(self._begin(self.observed, keys, None), 0)

    def advance(
        self, state: State, units: int, *, steps: int = 1, seed: int = 0, episode: int = 0
    ) -> tuple[State, float]:
        """Run one episode on from ``state``; return the new state and minus the losses."""
        units, steps = whole_number(units, "units"), whole_number(steps, "steps")
        batch = self._begin(state, episode_keys(seed, range(episode, episode + 1)), units)
        gained = self._trace(batch, units, steps).utilities()[0]
        return self._state(batch, 0), float(gained)

    def utilities(
        self,
        state: State | None,
        units: int,
        *,
        steps: int,
        seed: int,
        episodes: range,
        discount: float = 1.0,
    ) -> Floats:
        """Minus each episode's discounted losses, shape (len(episodes),)."""
        discount = number(discount, "discount", 0, 1)
        parts = self._summarise(
            lambda trace: trace.utilities(discount), state, units, steps, seed, episodes
        )
        return np.concatenate([np.zeros(0), *parts])

    def _summarise(
        self,
        summary: Callable[[Trace], Summary],
        state: State | None,
        units: int,
        steps: int,
        seed: int,
        episodes: range,
    ) -> list[Summary]:
        """Run the episodes in batches of bounded memory, keeping only a summary of each."""
        units, steps = whole_number(units, "units"), whole_number(steps, "steps")
        keys = episode_keys(seed, episodes)
        origin = self.observed if state is None else state
        threads = thread_count()
        if isinstance(self._actor, int):
            threads = min(threads, 1 + len(keys) * self._nodes * steps // _THREAD_WORK)
        elif not self._actor.thread_safe:
            threads = 1
        rows = max(1, min(_BATCH_NODES // (self._nodes + steps), -(-len(keys) // threads)))

        def run(first: int) -> Summary:
            batch = self._begin(origin, keys[first : first + rows], units)
            return summary(self._trace(batch, units, steps))

        return map_threads(run, range(0, len(keys), rows), threads)

    def _trace(self, batch: Batch, units: int, steps: int) -> Trace:
        actor, before = self._actor if units else 0, batch.status.copy()
        if isinstance(actor, int):
            return Trace(
                *self._run(batch, actor, units if actor else 0, steps), batch.status, before
            )
        losses = np.zeros((len(batch.keys), steps))
        active = np.zeros(losses.shape, np.int32)
        for step in range(steps):
            actor.act(self, batch, units)
            losses[:, step : step + 1], active[:, step : step + 1] = self._run(batch, 0, units, 1)
            if not active[:, step].any():
                batch.clock[:] += steps - step - 1
                break
        return Trace(losses, active, batch.status, before)


class Engine:
    """A simulator's batch interface, for this package. ``Simulator`` documents each member."""

    def __init__(self, site: Simulator[Any]) -> None:
        self._site, self.nodes, self.doubts = site, site._nodes, site._doubts
        self.outcomes, self.extensions = site._outcomes, site._extensions
        self.begin, self.run, self.summarise = site._begin, site._run, site._summarise

    @property
    def arrays(self) -> Any:
        """Built only if they are asked for: the physical fire needs them for trained policies."""
        return self._site._arrays


def engine(site: Simulator[Any]) -> Engine:
    """What learning and simulation may use of a site, beyond its public members."""
    return Engine(site)


def choose_actor(
    policy: Any, kind: str, names: Sequence[str], wrap: Callable[[Any], BatchPolicy]
) -> int | BatchPolicy:
    """Turn a policy given as a name, a trained policy or a function into what runs it."""
    if isinstance(policy, str):
        try:
            return choose(policy, names, f"{kind} policy")
        except InputError as error:
            raise InputError(f"{error}. For a trained one, give load_policy(path)") from None
    if isinstance(policy, BatchPolicy):
        if policy.kind != kind:
            raise InputError(f"this policy was trained for {policy.kind}, not for {kind}")
        return policy
    if not callable(policy):
        raise InputError(f"policy is {policy!r}; give a name, a trained policy or a function")
    return wrap(policy)


def checked_substeps(substeps: int) -> int:
    """Check the number of parts of a step."""
    return whole_number(number(substeps, "substeps", 1, 1000), "substeps")


def within(value: ArrayLike, name: str, low: float, high: float, *, whole: bool = False) -> Floats:
    """Convert to floats, all from ``low`` to ``high``, and if asked all whole."""
    array = as_floats(value, name)
    good = np.isfinite(array) & (array >= low) & (array <= high)
    if whole:
        good &= array == np.floor(array)
    if not good.all():
        kind = "a whole number" if whole else "a finite number"
        span = f" from {low:g} to {high:g}" if np.isfinite(high) else f" of at least {low:g}"
        where = tuple(int(i) for i in np.argwhere(~good)[0])
        position = f"[{', '.join(map(str, where))}]" if where else ""
        rule = f"it must be {kind}{span if np.isfinite(low) else ''}"
        raise InputError(f"{name}{position} is {array[where]:g}; {rule}")
    return array
