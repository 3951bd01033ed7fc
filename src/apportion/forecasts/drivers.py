"""What is known of an event before it comes: prices, promotions, holidays and closures."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Term:
    """One column of numbers that a driver gives. A driver of words gives one for each word.

    Attributes:
        driver: The driver's name.
        label: What to call this term.
        values: (n_events, n_regions or 1) from the history's first event on; NaN where unknown.
        kind: A "flag" is 0 at an ordinary event. A "detail" is a flag that refines another, as
            Christmas does a holiday. A "number" acts by how far it is from its usual value, and
            a "ratio" is the logarithm of one.
    """

    driver: str
    label: str
    values: Floats
    kind: Literal["flag", "detail", "number", "ratio"] = "flag"

    def at(self, event: int) -> Floats:
        """One event's values."""
        return self.values[event] if 0 <= event < len(self.values) else np.full(1, np.nan)


@dataclass(frozen=True, eq=False)
class Drivers:
    """All the terms, and like their values, when each region is ``shut``."""

    terms: tuple[Term, ...] = ()
    shut: Bools | None = None

    def shut_at(self, event: int, regions: int) -> Bools:
        """Mark the regions that are shut at an event."""
        if self.shut is None or event >= len(self.shut):
            return np.zeros(regions, dtype=bool)
        return np.broadcast_to(self.shut[event], regions)


@dataclass(frozen=True, eq=False)
class Occasion:
    """What the fusion must know of an event besides its forecasts. Arrays are (n_regions,).

    Attributes:
        shut: Marks the regions that will need nothing.
        unsure: The relative error that the drivers add.
        renewed: The sources have just learned the yearly season, so their past errors mislead.
    """

    shut: Bools
    unsure: Floats
    renewed: bool

    def part(self, regions: slice | Ints) -> "Occasion":
        """The same for some of the regions."""
        return Occasion(self.shut[regions], self.unsure[regions], self.renewed)


@dataclass(frozen=True)
class Effect:
    """What a driver did: ``change`` in it multiplied demand by ``factor``, with a 95% interval."""

    driver: str
    change: str
    factor: float
    low: float
    high: float
