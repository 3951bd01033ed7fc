"""Who is ill, and the rates at which each group dies and recovers."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import number, whole_number
from apportion.core.errors import InputError
from apportion.sites.simulator import Codes, Counts, within

LONGEST_ILLNESS = 10_000


class Health(IntEnum):
    """A person's status, numbered as in Scaglione and Karakoç."""

    SUSCEPTIBLE = 0
    INFECTED = 1
    DEAD = 2
    VACCINATED = 3
    RECOVERED = 4


@dataclass(frozen=True)
class GroupRates:
    """How an illness goes for one group of people.

    Attributes:
        mortality: The chance that an infected person dies in one step.
        recovery: An illness that does not kill lasts max(1, Poisson(recovery)) steps.

    Example:
        >>> GroupRates(mortality=0.002, recovery=7)
        GroupRates(mortality=0.002, recovery=7)
    """

    mortality: float
    recovery: float = 14.0

    def __post_init__(self) -> None:
        number(self.mortality, "mortality", 0, 1)
        number(self.recovery, "recovery", 0, LONGEST_ILLNESS)


PAPER_RATES: Mapping[str, GroupRates] = {
    "teen": GroupRates(0.001),
    "adult": GroupRates(0.01),
    "elderly": GroupRates(0.1),
}


@dataclass(frozen=True, eq=False, init=False)
class EpidemicState:
    """All that can be observed of an epidemic. The future depends on nothing else.

    Attributes:
        status: A ``Health`` code for each person, (people,).
        steps_ill: How many steps each infected person has been ill, (people,); by default 0.
        step: The clock, which selects the random numbers.
        waiting: The steps until each infected person is infectious, or each vaccinated person's
            dose takes effect, (people,); by default 0.
        pace: The hazard of infection over the site's own. By default 1, or at a fitted site a draw
            from the rates that fit.

    Example:
        >>> EpidemicState([0, 1, 1, 4], steps_ill=[0, 2, 5, 0]).counts["infected"]
        2
    """

    status: Codes
    steps_ill: Counts
    step: int
    waiting: Counts
    pace: float | None

    def __init__(
        self,
        status: ArrayLike,
        *,
        steps_ill: ArrayLike = 0,
        step: int = 0,
        waiting: ArrayLike = 0,
        pace: float | None = None,
    ) -> None:
        codes = within(status, "status", 0, max(Health), whole=True).astype(np.int8)
        ill = within(steps_ill, "steps_ill", 0, 10**9, whole=True)
        if codes.ndim != 1 or ill.shape not in ((), codes.shape):
            raise InputError(
                f"status has shape {codes.shape} and steps_ill {ill.shape}; "
                "give one of each for every person"
            )
        wait = within(waiting, "waiting", 0, LONGEST_ILLNESS, whole=True)
        if wait.shape not in ((), codes.shape):
            raise InputError(f"waiting has shape {wait.shape}; give one for every person")
        vars(self)["waiting"] = np.broadcast_to(wait, codes.shape).astype(np.int32)
        vars(self)["pace"] = None if pace is None else number(pace, "pace", 0)
        ill_now = np.where(codes == Health.INFECTED, ill, 0).astype(np.int32)
        vars(self).update(status=codes, steps_ill=ill_now, step=whole_number(step, "step"))

    @property
    def counts(self) -> dict[str, int]:
        """How many people are susceptible, infected, dead, vaccinated and recovered."""
        totals = np.bincount(self.status, minlength=len(Health))
        return {code.name.lower(): int(totals[code]) for code in Health}
