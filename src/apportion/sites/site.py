"""What the price layer needs from a disaster site, whatever its dynamics."""

from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from apportion.core.arrays import Floats

State = TypeVar("State")


@runtime_checkable
class Site(Protocol[State]):
    """A place that turns so many units of a resource a step into utility, under its own policy.

    To write one, subclass ``Site`` and give it ``size``, ``start`` and ``advance``. Three rules
    make runs comparable and let them be spread over workers:

    * All chance comes from ``seed``, ``episode`` and the state's own clock, as in
      ``np.random.default_rng([seed, episode, step])``, and never from ``units``. Then amounts
      have common random numbers, and advancing 2 steps then 3 is the same as advancing 5.
    * A state is never changed in place.
    * The site and its states can be pickled.
    """

    @property
    def size(self) -> float:
        """How large the site is, for shares in proportion: its people, or its burnable cells."""
        ...

    def start(self, *, seed: int, episode: int) -> State:
        """The state in which an episode begins: the observed one, or else a random one."""
        ...

    def advance(
        self, state: State, units: int, *, steps: int, seed: int, episode: int
    ) -> tuple[State, float]:
        """Run one episode on from ``state``; return the new state and the utility gained."""
        ...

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
        """Each episode's utility Σₜ discountᵗ·uₜ over ``steps`` steps, shape (len(episodes),).

        Every episode branches from ``state``, or from its own ``start`` when that is None.
        An episode's result does not depend on the others in the batch. Override this to run
        many episodes at once.
        """
        totals = np.zeros(len(episodes))
        for row, episode in enumerate(episodes):
            now = self.start(seed=seed, episode=episode) if state is None else state
            for step in range(steps):
                now, gained = self.advance(now, units, steps=1, seed=seed, episode=episode)
                totals[row] += discount**step * gained
        return totals
