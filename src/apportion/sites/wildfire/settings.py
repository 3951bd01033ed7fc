"""A fire's settings, and what follows from them without a simulation."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Ints
from apportion.core.errors import InputError
from apportion.core.text import choose
from apportion.sites.options import WILDFIRE
from apportion.sites.simulator import BatchPolicy, Counts, Simulator
from apportion.sites.wildfire.state import WildfireState, grid_places
from apportion.sites.wildfire.terrain import Terrain

CrewRule = Callable[[Any, WildfireState, int, np.random.Generator], tuple[int, int]]
WildfirePolicy = str | CrewRule | BatchPolicy

_OBJECTIVES = ("hectares", "value", "cells")


@dataclass(frozen=True, eq=False, repr=False)
class FireSettings(Simulator[WildfireState]):
    """The fields of ``Wildfire``, which says what they mean."""

    terrain: Terrain
    _: KW_ONLY
    spread: float = WILDFIRE["spread"]
    burnout: float = WILDFIRE["burnout"]
    wind_speed: float = WILDFIRE["wind_speed"]
    wind_from: float = 0.0
    crew_speed: int = WILDFIRE["crew_speed"]
    base: tuple[int, int] | None = None
    ignitions: int = WILDFIRE["ignitions"]
    observed: WildfireState | None = None
    policy: WildfirePolicy = "default"
    model: str = "physical"
    step_minutes: float = WILDFIRE["step_minutes"]
    moisture: ArrayLike | None = None
    wind: ArrayLike | None = None
    wind_adjustment: float | None = None
    travel_speed: float = WILDFIRE["travel_speed"]
    line_rate: float = WILDFIRE["line_rate"]
    rate_sd: float = WILDFIRE["rate_sd"]
    direction_sd: float = WILDFIRE["direction_sd"]
    ignition: ArrayLike | None = None
    objective: str | None = None
    substeps: int = WILDFIRE["substeps"]

    @property
    def loss_unit(self) -> str:
        """What its losses count: "hectares", "value" or "cells"."""
        if self.objective is not None:
            return _OBJECTIVES[choose(self.objective, _OBJECTIVES, "objective")]
        if self.terrain.values is not None:
            return "value"
        return "hectares" if self._physical else "cells"

    @property
    def _physical(self) -> bool:
        return self.model == "physical"

    @property
    def _cell_loss(self) -> float:
        return self.terrain.georeference.hectares if self.loss_unit == "hectares" else 1.0

    @cached_property
    def _burnable(self) -> Ints:
        return np.flatnonzero(self.terrain.burnable)

    @cached_property
    def _base(self) -> int | None:
        """The cell at which crews arrive, unless that is wherever the fire is."""
        if self.base is None and self._physical:
            return None
        rows, columns = self.terrain.shape
        place = (rows // 2, columns // 2) if self.base is None else self.base
        return int(self._cells(one_place(place, "base", self.terrain.shape))[0])

    def _cells(self, places: Counts) -> Counts:
        return places[:, 0] * self.terrain.shape[1] + places[:, 1]


def one_place(place: tuple[int, int], name: str, shape: tuple[int, ...]) -> Counts:
    places = grid_places(place, name, shape)
    if len(places) != 1:
        raise InputError(f"{name} is {place!r}; give one row and one column")
    return places
