"""The land, and the chance that fire crosses from each cell to each of its neighbours."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apportion.core.arrays import Bools, Floats, number
from apportion.core.errors import InputError
from apportion.sites.simulator import within

DIRECTIONS = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)])
"""The (row, column) offsets of the eight neighbours."""

# Alexandridis and others (2008): per m/s of wind, per m/s off its direction, per degree uphill.
_WIND, _OFF_WIND, _SLOPE = 0.045, 0.131, 0.078


@dataclass(frozen=True, eq=False, init=False)
class Terrain:
    """A grid of cells, each array (rows, columns) with row 0 to the north.

    Attributes:
        vegetation: v, at least −1: a cell catches fire 1 + v times as readily for its type.
        density: d, at least −1: likewise for how thickly it grows.
        elevation: Height, in the unit of ``cell_size``.
        burnable: False for water, rock and roads.
        cell_size: The width of a cell.
    """

    vegetation: Floats
    density: Floats
    elevation: Floats
    burnable: Bools
    cell_size: float

    def __init__(
        self,
        vegetation: ArrayLike,
        *,
        density: ArrayLike = 0.0,
        elevation: ArrayLike = 0.0,
        burnable: ArrayLike = True,
        cell_size: float = 30.0,
    ) -> None:
        grids = {
            "vegetation": within(vegetation, "vegetation", -1, np.inf),
            "density": within(density, "density", -1, np.inf),
            "elevation": within(elevation, "elevation", -np.inf, np.inf),
            "burnable": within(burnable, "burnable", 0, 1, whole=True).astype(bool),
        }
        shape = grids["vegetation"].shape
        if len(shape) != 2 or 0 in shape:
            raise InputError(f"vegetation has shape {shape}; it must be rows by columns")
        for name, grid in grids.items():
            if grid.shape not in ((), shape):
                raise InputError(f"{name} has shape {grid.shape}, but vegetation has {shape}")
            vars(self)[name] = np.broadcast_to(grid.copy(), shape)
        if number(cell_size, "cell_size", 0) == 0:
            raise InputError("cell_size is 0; it must be positive")
        vars(self)["cell_size"] = float(cell_size)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns."""
        return self.vegetation.shape

    @property
    def fuel(self) -> Floats:
        """(1 + v)(1 + d) for each cell, and 0 where nothing burns."""
        return (1 + self.vegetation) * (1 + self.density) * self.burnable


def wind_factors(wind_speed: float, wind_from: float) -> Floats:
    """exp(0.045V + 0.131V(cos θ − 1)) at V m/s for each direction, θ from the wind's, (8,)."""
    angle = np.arctan2(DIRECTIONS[:, 1], -DIRECTIONS[:, 0]) - np.radians(wind_from + 180)
    return np.exp(wind_speed * (_WIND + _OFF_WIND * (np.cos(angle) - 1)))


def ignition_chances(
    terrain: Terrain, spread: float, wind_speed: float, wind_from: float
) -> NDArray[np.float32]:
    """The chance in a step that each burning cell lights each neighbour, (rows, columns, 8).

    It is min(1, κ(1 + v)(1 + d)·wind·slope) (Scaglione and Karakoç, equation 32), and 0 off the
    grid. Slope is exp(0.078 × degrees uphill).
    """
    rows, columns = terrain.shape
    fuel, height = np.pad(terrain.fuel, 1), np.pad(terrain.elevation, 1, mode="edge")
    wind = wind_factors(wind_speed, wind_from)
    chances = np.empty((rows, columns, len(DIRECTIONS)), dtype=np.float32)
    for index, (down, right) in enumerate(DIRECTIONS):
        beside = np.s_[1 + down : 1 + down + rows, 1 + right : 1 + right + columns]
        grade = (height[beside] - terrain.elevation) / (terrain.cell_size * np.hypot(down, right))
        factor = wind[index] * np.exp(_SLOPE * np.degrees(np.arctan(grade)))
        chances[:, :, index] = np.minimum(spread * fuel[beside] * factor, 1)
    return chances
