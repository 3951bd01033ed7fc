"""The land, and the paper's chance that fire crosses from each cell to each neighbour."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apportion.core.arrays import Bools, Floats, number
from apportion.core.errors import InputError
from apportion.sites.simulator import Counts, within
from apportion.sites.wildfire.fuels import CODES, KNOWN_CODES, UNBURNABLE
from apportion.sites.wildfire.georeference import Georeference

DIRECTIONS = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)])
"""The (row, column) offsets of the eight neighbours."""

# Alexandridis and others (2008): per m/s of wind, per m/s off its direction, per degree uphill.
_WIND, _OFF_WIND, _SLOPE = 0.045, 0.131, 0.078


@dataclass(frozen=True, eq=False, init=False)
class Terrain:
    """A grid of cells, each array (rows, columns) with row 0 to the north.

    For standard fuel models, build it with ``Terrain.from_fuel_models``.

    Attributes:
        vegetation: v, at least −1: a cell catches fire 1 + v times as readily for its type.
        density: d, at least −1: likewise for how thickly it grows.
        elevation: Height, in metres.
        burnable: False for water, rock and roads.
        cell_size: The width of a cell, in metres.
        fuel_models: Each cell's standard fuel model, by number, if they are known.
        values: What is lost if each cell burns, in any one unit, if that is known.
        georeference: Where the grid lies, if it was read from a file.

    Example:
        >>> Terrain.from_fuel_models([[102, 102, 98]], cell_size=30).burnable
        array([[ True,  True, False]])
    """

    vegetation: Floats
    density: Floats
    elevation: Floats
    burnable: Bools
    cell_size: float
    fuel_models: NDArray[np.int16] | None
    values: Floats | None
    georeference: Georeference

    def __init__(
        self,
        vegetation: ArrayLike,
        *,
        density: ArrayLike = 0.0,
        elevation: ArrayLike = 0.0,
        burnable: ArrayLike = True,
        cell_size: float = 30.0,
        fuel_models: ArrayLike | None = None,
        values: ArrayLike | None = None,
        georeference: Georeference | None = None,
    ) -> None:
        vars(self).update(fuel_models=None, values=None)
        grids: dict[str, NDArray[Any]] = {
            "vegetation": within(vegetation, "vegetation", -1, np.inf),
            "density": within(density, "density", -1, np.inf),
            "elevation": within(elevation, "elevation", -np.inf, np.inf),
            "burnable": within(burnable, "burnable", 0, 1, whole=True).astype(bool),
        }
        if values is not None:
            grids["values"] = within(values, "values", 0, np.inf)
        if fuel_models is not None:
            grids["fuel_models"] = _known_models(fuel_models)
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
        vars(self)["georeference"] = georeference or Georeference.plain(shape[0], self.cell_size)
        if self.fuel_models is not None:
            vars(self)["burnable"] = self.burnable & ~np.isin(self.fuel_models, list(UNBURNABLE))

    @classmethod
    def from_fuel_models(
        cls,
        fuel_models: ArrayLike,
        *,
        elevation: ArrayLike = 0.0,
        cell_size: float = 30.0,
        values: ArrayLike | None = None,
    ) -> "Terrain":
        """Land whose cells hold the numbers of Anderson's or Scott and Burgan's fuel models."""
        codes = _known_models(fuel_models)
        return cls(
            np.zeros(codes.shape),
            elevation=elevation,
            cell_size=cell_size,
            fuel_models=codes,
            values=values,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns."""
        return self.vegetation.shape

    @property
    def fuel(self) -> Floats:
        """(1 + v)(1 + d) for each cell, and 0 where nothing burns."""
        return (1 + self.vegetation) * (1 + self.density) * self.burnable


def map_places(terrain: Terrain, coordinates: ArrayLike, name: str) -> Counts:
    """The rows and columns at map coordinates (x, y), with shape (places, 2)."""
    points = within(coordinates, name, -np.inf, np.inf)
    if not points.size or points.shape[-1:] != (2,):
        raise InputError(f"{name} has shape {points.shape}; give an x and a y")
    cell_at = terrain.georeference.cell_at
    return np.array(
        [cell_at(x, y, terrain.shape, name) for x, y in points.reshape(-1, 2)], np.int32
    )


def _known_models(fuel_models: ArrayLike) -> NDArray[np.int16]:
    codes = within(fuel_models, "fuel_models", -np.inf, np.inf)
    if (unknown := codes[~np.isin(codes, list(CODES.values()))]).size:
        raise InputError(f"there is no fuel model {unknown[0]:g}; they are {KNOWN_CODES}")
    return codes.astype(np.int16)


def wind_factors(wind_speed: float, wind_from: float) -> Floats:
    """exp(0.045V + 0.131V(cos θ − 1)) at V m/s for each direction, θ from the wind's, (8,)."""
    angle = np.arctan2(DIRECTIONS[:, 1], -DIRECTIONS[:, 0]) - np.radians(wind_from + 180)
    return np.exp(wind_speed * (_WIND + _OFF_WIND * (np.cos(angle) - 1)))


def ignition_chances(
    terrain: Terrain, spread: float, wind_speed: float, wind_from: float
) -> NDArray[np.float32]:
    """The chance in a step that each burning cell lights each neighbour, (rows, columns, 8).

    It is min(1, κ(1 + v)(1 + d)·wind·slope) (Scaglione and Karakoç, equation 32), and 0 off the
    grid or between two unburnable cells that touch at a corner.
    Slope is exp(0.078 × degrees uphill).
    """
    rows, columns = terrain.shape
    fuel, height = np.pad(terrain.fuel, 1), np.pad(terrain.elevation, 1, mode="edge")
    run = terrain.cell_size / terrain.georeference.unit
    wind = wind_factors(wind_speed, wind_from)
    chances = np.empty((rows, columns, len(DIRECTIONS)), dtype=np.float32)
    for index, (down, right) in enumerate(DIRECTIONS):
        beside = np.s_[1 + down : 1 + down + rows, 1 + right : 1 + right + columns]
        grade = (height[beside] - terrain.elevation) / (run * np.hypot(down, right))
        factor = wind[index] * np.exp(_SLOPE * np.degrees(np.arctan(grade)))
        chances[:, :, index] = np.minimum(spread * fuel[beside] * factor, 1)
        if down and right:
            chances[:, :, index] *= (fuel[beside[0], 1:-1] > 0) | (fuel[1:-1, beside[1]] > 0)
    return chances
