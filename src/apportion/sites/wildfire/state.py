"""What is burning, and where the crews are."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, whole_number
from apportion.core.errors import InputError
from apportion.sites.simulator import Codes, Counts, within


class Cell(IntEnum):
    """A cell's status, numbered as in Scaglione and Karakoç. Unburnable cells stay at 0."""

    VULNERABLE = 0
    BURNING = 1
    BURNT = 2
    EXTINGUISHED = 3


class Timing(NamedTuple):
    """How far the physical fire and its crews are within their cells: a row of a ``Batch``."""

    lit: Floats
    tasks: Floats


@dataclass(frozen=True, eq=False, init=False)
class WildfireState:
    """All that can be observed of a fire. The future depends on nothing else.

    Attributes:
        status: A ``Cell`` code for each cell, (rows, columns). Row 0 is the northern edge.
        crews: The row and column of each crew in the field, (crews, 2). When the site is given
            more crews the new ones start at its base; when fewer, the last ones leave.
        step: The clock, which selects the random numbers.
        timing: In a state that the physical fire returned, when each cell caught and what each
            crew is doing. Leave it out of a state that you build.

    Example:
        >>> WildfireState([[0, 1], [2, 1]]).counts["burning"]
        2
    """

    status: Codes
    crews: Counts
    step: int
    timing: Timing | None

    def __init__(
        self,
        status: ArrayLike,
        *,
        crews: ArrayLike = (),
        step: int = 0,
        timing: Timing | None = None,
    ) -> None:
        codes = within(status, "status", 0, max(Cell), whole=True).astype(np.int8)
        if codes.ndim != 2:
            raise InputError(f"status has shape {codes.shape}; it must be rows by columns")
        places = grid_places(crews, "crews", codes.shape)
        vars(self).update(
            status=codes, crews=places, step=whole_number(step, "step"), timing=timing
        )

    @property
    def counts(self) -> dict[str, int]:
        """How many cells are vulnerable (or unburnable), burning, burnt and extinguished."""
        totals = np.bincount(self.status.ravel(), minlength=len(Cell))
        return {code.name.lower(): int(totals[code]) for code in Cell}


def grid_places(value: ArrayLike, name: str, shape: tuple[int, ...]) -> Counts:
    """Check that rows and columns lie on a grid; return them with shape (places, 2)."""
    places = within(value, name, 0, np.inf, whole=True)
    if places.size and places.shape[-1:] != (2,):
        raise InputError(f"{name} has shape {places.shape}; give a row and a column")
    places = places.reshape(-1, 2)
    if (outside := places[(places >= shape).any(axis=1)]).size:
        raise InputError(
            f"{name} has row {outside[0, 0]:g}, column {outside[0, 1]:g}, which is off the grid "
            f"of {shape[0]} rows and {shape[1]} columns; both count from 0"
        )
    return places.astype(np.int32)
