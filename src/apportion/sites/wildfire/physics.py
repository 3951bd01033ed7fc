"""Lay out a terrain, its weather and its crews in real units, for the physical fire's kernels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apportion.core.arrays import Bools, Floats, as_floats, number
from apportion.core.errors import InputError
from apportion.sites.compiled import kernel
from apportion.sites.options import WILDFIRE
from apportion.sites.simulator import within
from apportion.sites.wildfire.front import SHAPE_PHIS, Ground, ellipse
from apportion.sites.wildfire.fuels import FUEL_MODELS
from apportion.sites.wildfire.rothermel import (
    USUAL_MOISTURE,
    FuelSpread,
    checked_moisture,
    surface_spread,
)
from apportion.sites.wildfire.settings import FireSettings
from apportion.sites.wildfire.terrain import DIRECTIONS

FASTEST_WIND = 60.0

_LONGEST = 8.0  # The most that an ellipse's length can be over its breadth.
_RATE_OVER_SPREAD = 10.0  # Metres a minute: about the paper's calm fire at 30 m and 10 minutes.
_STAND_IN = 10
"""The fuel model that lends its response to wind and slope to land without fuel models."""


def build_ground(site: FireSettings) -> Ground:
    """Check a site's physical settings, and lay them out."""
    land = site.terrain
    spreads, fuel, calm = _fuels(site)
    _, gain, power, slope_gain, most, shelter = np.array(spreads).T
    if site.wind_adjustment is not None:
        shelter = np.full(len(spreads), number(site.wind_adjustment, "wind_adjustment", 0, 1))
    hours, speed, source = wind_rows(site).T
    bearing = np.radians(source + 180 + land.georeference.north)
    winds = np.column_stack(
        [
            np.r_[60 * hours[1:], np.inf],
            -np.cos(bearing),
            np.sin(bearing),
            gain * np.outer(speed, shelter) ** power,
        ]
    )
    height, width = land.georeference.metres
    heights = land.elevation * land.georeference.unit
    grade = [
        _grade(heights, land.burnable, axis) / size for axis, size in ((0, height), (1, width))
    ]
    worth = land.values if site.loss_unit == "value" else None
    travel, line = crew_rates(site)
    return Ground(
        calm=calm.astype(np.float32).ravel(),
        grade=np.stack(grade, axis=-1).astype(np.float32).reshape(-1, 2),
        value=np.full(calm.size, site._cell_loss) if worth is None else worth.flatten(),
        fuel=fuel.ravel(),
        response=np.column_stack([slope_gain, most]),
        shapes=np.array([_eccentricities(spread) for spread in spreads]),
        winds=winds,
        rows=land.shape[0],
        columns=land.shape[1],
        height=height,
        width=width,
        minutes=number(site.step_minutes, "step_minutes", 0.01, 1440),
        rate_sd=number(site.rate_sd, "rate_sd", 0, 1),
        direction_sd=float(np.radians(number(site.direction_sd, "direction_sd", 0, 45))),
        travel=travel,
        line=line,
    )


def crew_rates(site: FireSettings) -> tuple[float, float]:
    """The metres that a crew travels in a minute, and those of the fire's edge that it puts out."""
    speed = number(site.crew_speed, "crew_speed", 1)
    return (
        speed * number(site.travel_speed, "travel_speed, in km/h,", 0.01, 300) / 0.06,
        speed * number(site.line_rate, "line_rate, in metres an hour,", 1, 20_000) / 60,
    )


def wind_rows(site: FireSettings) -> Floats:
    """The hour at which each wind begins, its speed, and where it comes from, (winds, 3)."""
    if site.wind is None:
        speed = number(site.wind_speed, "wind_speed, in m/s,", 0, FASTEST_WIND)
        return np.array([[0, speed, number(site.wind_from, "wind_from", 0, 360)]])
    if site.wind_speed or site.wind_from:
        raise InputError("give either a table of wind, or wind_speed and wind_from, not both")
    return _checked_wind(site.wind)


def _checked_wind(wind: ArrayLike) -> Floats:
    rows = as_floats(wind, "wind")
    if rows.ndim != 2 or rows.shape[1] != 3 or not len(rows):
        raise InputError(f"wind has shape {rows.shape}; give rows of hour, speed and direction")
    hours = within(rows[:, 0], "the wind's hour", 0, np.inf)
    if hours[0] or (np.diff(hours) <= 0).any():
        raise InputError("the wind's hours must begin at 0 and rise")
    within(rows[:, 1], "the wind's speed in m/s", 0, FASTEST_WIND)
    within(rows[:, 2], "the wind's direction", 0, 360)
    return rows


def plain_rate(site: FireSettings) -> float:
    """Without fuel models, the calm rate in metres a minute of a cell whose v and d are 0.

    It goes as the paper's κ, and as its chance that fire crosses before a cell burns out.
    """
    usual, own = (1 - (1 - site.spread) * (1 - end) for end in (WILDFIRE["burnout"], site.burnout))
    return _RATE_OVER_SPREAD * site.spread * usual / (own or 1)


def _fuels(site: FireSettings) -> tuple[list[FuelSpread], NDArray[np.uint8], Floats]:
    """The distinct fuels, each cell's position among them, and each cell's calm rate."""
    land = site.terrain
    if land.fuel_models is None:
        calm = plain_rate(site) * land.fuel
        return [surface_spread(_STAND_IN, USUAL_MOISTURE)], np.zeros(land.shape, np.uint8), calm
    moisture = checked_moisture(site.moisture)
    codes = [code for code in np.unique(land.fuel_models) if code in FUEL_MODELS] or [_STAND_IN]
    spreads = [surface_spread(code, moisture) for code in codes]
    fuel = np.searchsorted(codes, land.fuel_models).clip(max=len(codes) - 1).astype(np.uint8)
    return spreads, fuel, np.array([spread.calm for spread in spreads])[fuel] * land.fuel


def _eccentricities(spread: FuelSpread) -> Floats:
    """The shape of a fire in one fuel, at each of ``SHAPE_PHIS``.

    Length over breadth is Anderson's (1983), as adjusted for FARSITE. At light winds that would
    make the flanks slower than a calm fire, so the ellipse is never let grow so thin.
    """
    speed = np.minimum((SHAPE_PHIS / spread.wind_gain) ** (1 / spread.wind_power), FASTEST_WIND)
    slender = 0.936 * np.exp(0.2566 * speed) + 0.461 * np.exp(-0.1548 * speed) - 0.397
    eccentricity = np.sqrt(1 - 1 / slender.clip(1, _LONGEST) ** 2)
    return np.minimum(eccentricity, 1 - 2 / (1 + (1 + SHAPE_PHIS) ** 2))


def _grade(heights: Floats, known: Bools, axis: int) -> Floats:
    """The rise from one cell to the next. Cells that cannot burn may lack a height."""
    rises = np.diff(np.where(known, heights, np.nan), axis=axis, prepend=np.nan, append=np.nan)
    both = np.stack([np.delete(rises, end, axis) for end in (0, -1)])
    return np.nansum(both, axis=0) / np.maximum(np.isfinite(both).sum(axis=0), 1)


@kernel
def neighbour_chances(ground: Ground, chances: NDArray[np.float32]) -> None:
    """Fill in the share of the way to each neighbour that fire covers in a step, at most 1.

    Trained policies read it, under the first wind, as the paper's chance of ignition.
    """
    calm = ground.calm
    for cell in range(len(calm)):
        k, a, b = ellipse(ground, cell, np.int64(0), 0.0)
        row, column = divmod(cell, ground.columns)
        for way in range(len(DIRECTIONS)):
            down, right = DIRECTIONS[way, 0], DIRECTIONS[way, 1]
            inside = 0 <= row + down < ground.rows and 0 <= column + right < ground.columns
            if inside and calm[cell + down * ground.columns + right] > 0:
                south, east = down * ground.height, right * ground.width
                minutes = k * (np.hypot(south, east) - a * south - b * east)
                chances[cell, way] = ground.minutes / max(minutes, ground.minutes)
