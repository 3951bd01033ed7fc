"""Synthetic terrain, and the two locations of Scaglione and Karakoç's Table II."""

import numpy as np
from scipy.ndimage import gaussian_filter

from apportion.core.arrays import Floats, number, whole_number
from apportion.core.errors import InputError
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.terrain import Terrain, wind_factors

# The three kinds and three densities of vegetation of Alexandridis and others (2008).
VEGETATION = np.array([-0.3, 0.0, 0.4])
DENSITY = np.array([-0.4, 0.0, 0.3])

STRONGEST_WIND = 20.0
"""Metres a second. The paper gives wind only as a share of a typical maximum."""

LOCATIONS = {1: (0.3, 1.0), 2: (0.0, 0.75)}
"""Table II: the wind, from the east, as a share of the strongest; and the mean fuel."""


def generate_terrain(
    rows: int,
    columns: int,
    *,
    fuel: float = 1.0,
    unburnable: float = 0.0,
    relief: float = 0.0,
    seed: int = 0,
) -> Terrain:
    """Synthetic land of 30 m cells, with vegetation in patches.

    Args:
        rows, columns: The size of the grid.
        fuel: The mean of (1 + v)(1 + d): the paper's normalised vegetation coefficient.
        unburnable: The share of cells that cannot burn, in patches.
        relief: The standard deviation of the height, in metres.
        seed: Selects the land.

    Returns:
        Land with relative vegetation, and no fuel models.

    Example:
        >>> generate_terrain(20, 30, relief=10).shape
        (20, 30)
    """
    shape = whole_number(rows, "rows", 1), whole_number(columns, "columns", 1)
    rng = np.random.default_rng(whole_number(seed, "seed"))
    vegetation, density = (v[(3 * _patches(shape, rng)).astype(int)] for v in (VEGETATION, DENSITY))
    scale = number(fuel, "fuel", 0) / ((1 + vegetation) * (1 + density)).mean()
    burnable = _patches(shape, rng) >= number(unburnable, "unburnable", 0, 1)
    hills = gaussian_filter(rng.normal(size=shape), 5.0)
    elevation = number(relief, "relief", 0) * (hills - hills.min()) / (hills.std() or 1.0)
    return Terrain(
        (1 + vegetation) * scale - 1, density=density, elevation=elevation, burnable=burnable
    )


def wildfire_location(location: int, *, seed: int = 0) -> Wildfire:
    """One of the paper's locations, 1 or 2: 16 by 16 synthetic cells with its wind and fuel.

    The paper gives no other constants. Here crews arrive at the middle of the southern edge, and
    κ is divided by the mean wind factor, so that the wind steers the fire without damping it.

    Args:
        location: Its number.
        seed: Selects the terrain.

    Returns:
        A fire under the paper's model.

    Example:
        >>> wildfire_location(1).size
        256
    """
    if location not in LOCATIONS:
        raise InputError(f"there is no wildfire location {location!r}; the paper has 1 and 2")
    wind, fuel = LOCATIONS[location]
    terrain = generate_terrain(16, 16, fuel=fuel, seed=2 * whole_number(seed, "seed") + location)
    speed, east = wind * STRONGEST_WIND, 90.0
    spread = Wildfire.spread / float(wind_factors(speed, east).mean())
    return Wildfire(
        terrain, spread=spread, wind_speed=speed, wind_from=east, base=(15, 8), model="paper"
    )


def _patches(shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """A smooth random field, ranked so that its values are spread evenly over [0, 1)."""
    field = gaussian_filter(rng.normal(size=shape), 1.5)
    return (field.argsort(axis=None).argsort() / field.size).reshape(shape)
