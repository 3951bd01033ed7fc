"""How fast a surface fire spreads through a fuel model, and how wind and slope speed it.

The equations are those of Rothermel, *A Mathematical Model for Predicting Fire Spread in Wildland
Fuels* (INT-115, 1972), with Albini's corrections (1976), as collected by Andrews (RMRS-GTR-371,
2018). They are worked in their own feet, pounds and minutes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, as_floats, number
from apportion.core.errors import InputError
from apportion.sites.wildfire.fuels import FIRST_DYNAMIC, FUEL_MODELS

FOOT = 0.3048
_TON_AN_ACRE = 2000 / 43560  # In pounds a square foot.
_PARTICLE_DENSITY, _MINERALS, _EFFECTIVE_MINERALS = 32.0, 0.0555, 0.01
_SIZE_CLASSES = (16, 48, 96, 192, 1200)
_TEN_METRES_TO_TWENTY_FEET = 1 / 1.15

USUAL_MOISTURE = (6.0, 7.0, 8.0, 60.0, 90.0)
"""Scott and Burgan's low dead and low live moisture, in percent."""
_MOISTURE_RANGES = {
    "1-hour": (1, 60),
    "10-hour": (1, 62),
    "100-hour": (1, 62),
    "live herb": (20, 300),
    "live woody": (20, 300),
}


class FuelSpread(NamedTuple):
    """A fire's head runs at ``calm`` × (1 + φ), where φ adds up wind and slope as vectors.

    Attributes:
        calm: Metres a minute, on the flat and in still air.
        wind_gain, wind_power: A midflame wind of U m/s gives φ = gain × U^power.
        slope_gain: A slope gives φ = gain × (rise / run)².
        most: The φ at Rothermel's wind limit.
        shelter: The midflame wind over the wind at 10 m, in the open (Albini and Baughman, 1979).
    """

    calm: float
    wind_gain: float
    wind_power: float
    slope_gain: float
    most: float
    shelter: float


def checked_moisture(moisture: ArrayLike | None) -> tuple[float, ...]:
    """Five moistures in percent, from all five, from the 1-hour fuel's alone, or from none."""
    given = as_floats(USUAL_MOISTURE if moisture is None else moisture, "moisture").ravel()
    if len(given) == 1:
        given = np.r_[given[0] + np.arange(3), USUAL_MOISTURE[3:]]
    if len(given) != len(_MOISTURE_RANGES):
        raise InputError(
            f"moisture has {len(given)} numbers; give the 1-hour fuel's alone, or all of "
            f"{', '.join(_MOISTURE_RANGES)}"
        )
    return tuple(
        number(value, f"the {name} fuel moisture, in percent,", *span)
        for value, (name, span) in zip(given, _MOISTURE_RANGES.items(), strict=True)
    )


def surface_spread(code: int, moisture: tuple[float, ...]) -> FuelSpread:
    """The spread in the fuel model of this number, at five moistures in percent."""
    model = FUEL_MODELS[code]
    fine, ten, hundred, herb, woody = model.loads
    cured = min(max((120 - moisture[3]) / 90, 0), 1) if code >= FIRST_DYNAMIC else 0
    # Four kinds of dead particle, the last being cured herbs, and then two live kinds.
    load = _TON_AN_ACRE * np.array([fine, ten, hundred, herb * cured, herb * (1 - cured), woody])
    fine_surface, herb_surface, woody_surface = model.surfaces
    surface = np.maximum([fine_surface, 109, 30, herb_surface, herb_surface, woody_surface], 1.0)
    wet = np.array([*moisture[:3], moisture[0], *moisture[3:]]) / 100
    share = load * surface / (load @ surface)

    sigma, density = float(share @ surface), float(load.sum()) / model.depth
    packing = density / _PARTICLE_DENSITY
    relative = packing / (3.348 * sigma**-0.8189)
    shape = 133 * sigma**-0.7913
    velocity = (relative * math.exp(1 - relative)) ** shape / (495 * sigma**-1.5 + 0.0594)
    burnt = _burning_load(load, surface, wet, model.extinction / 100)
    intensity = velocity * burnt * model.heat * 0.174 * _EFFECTIVE_MINERALS**-0.19
    flux = math.exp((0.792 + 0.681 * sigma**0.5) * (packing + 0.1)) / (192 + 0.2595 * sigma)
    sink = density * float(share @ (np.exp(-138 / surface) * (250 + 1116 * wet)))

    power = 0.02526 * sigma**0.54
    gain = 7.47 * math.exp(-0.133 * sigma**0.55) * relative ** (-0.715 * math.exp(-3.59e-4 * sigma))
    shelter = 1.83 / math.log((20 + 0.36 * model.depth) / (0.13 * model.depth))
    return FuelSpread(
        calm=FOOT * intensity * flux / sink,
        wind_gain=gain * (60 / FOOT) ** power,
        wind_power=power,
        slope_gain=5.275 * packing**-0.3,
        most=gain * (0.9 * intensity) ** power,
        shelter=shelter * _TEN_METRES_TO_TWENTY_FEET,
    )


def _burning_load(load: Floats, surface: Floats, wet: Floats, extinction: float) -> float:
    """The net loads of the dead and of the live fuel, each damped by its moisture, added up."""
    dead, live = np.arange(4), np.arange(4, 6)
    parts = [(dead, extinction)]
    if load[live].any():
        fine_dead = load[dead] * np.exp(-138 / surface[dead])
        fine_live = load[live] @ np.exp(-500 / surface[live])
        dryness = 1 - fine_dead @ wet[dead] / fine_dead.sum() / extinction
        parts.append((live, max(2.9 * fine_dead.sum() / fine_live * dryness - 0.226, extinction)))
    total = 0.0
    for part, limit in parts:
        share = load[part] * surface[part] / (load[part] @ surface[part])
        size = np.digitize(surface[part], _SIZE_CLASSES)
        net = float(np.bincount(size, share)[size] @ load[part]) * (1 - _MINERALS)
        if (ratio := float(share @ wet[part]) / limit) < 1:
            total += net * (1 - 2.59 * ratio + 5.11 * ratio**2 - 3.52 * ratio**3)
    return float(total)
