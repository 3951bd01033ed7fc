"""Read a table of wind, as weather services write it."""

import re
from collections.abc import Mapping

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import warn
from apportion.sites.times import elapsed, header_of
from apportion.sites.wildfire.physics import FASTEST_WIND
from apportion.tables.read import Field, InputTable, TableSource, read_table

_WIND = (
    Field("hour", "event", synonyms=("hours", "time", "datetime", "timestamp", "date")),
    Field("speed", "number", synonyms=("wind_speed",)),
    Field("direction", "label", synonyms=("wind_from", "from", "wind_direction"), blank=True),
    Field("unit", "label", required=False, synonyms=("units", "speed_unit")),
)
_UNITS = {
    "m/s": (r"m/s|mps|ms|m s|met(er|re)s", 1.0),
    "km/h": (r"km|kmh|kmph|kph|kilomet(er|re)s", 1 / 3.6),
    "mph": (r"mph|mi|miles", 0.44704),
    "knots": (r"kn|kts?|knots?", 1852 / 3600),
}
_GALE = 17.0
_COMPASS = [
    *("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE"),
    *("S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"),
]


def read_wind(source: TableSource, columns: Mapping[str, str] | None = None) -> Floats:
    """Read hour, speed and direction as the rows of ``Wildfire.wind``. The first is the start.

    Speeds are in metres a second, unless their header or a column ``unit`` names another unit.
    """
    table = read_table(source, _WIND, name="wind", columns=columns, settings=True)
    table = table.without_duplicates(["hour"])
    hours = elapsed(table, "hour", np.timedelta64(1, "h"))
    header = header_of(source, _WIND, "speed", columns)
    units = _units(table, header)
    if others := sorted(set(units) - {"m/s"}):
        warn(f"{table.name}: speeds were converted from {' and '.join(others)} to metres a second")
    speed = table.numbers["speed"] * [_UNITS[unit][1] for unit in units]
    rule = f"it must be from 0 to {FASTEST_WIND:g} metres a second"
    table.refuse((speed < 0) | (speed > FASTEST_WIND), "speed", rule)
    if "unit" not in table.coded and not _unit_in(header) and speed.any():
        fastest = speed.max()
        doubt = f" That makes the fastest {3.6 * fastest:.0f} km/h, a gale: is it so?"
        warn(
            f"{table.name}: the speeds have no unit, and are taken as metres a second."
            f"{doubt * bool(fastest >= _GALE)} Name the unit in the header, as in 'speed (km/h)'"
        )
    bearings = [_bearing(table, row) for row in range(len(speed))]
    return np.column_stack([hours, speed, bearings])[np.argsort(hours)]


def _unit_in(text: str) -> str | None:
    for unit, (words, _) in _UNITS.items():
        if re.search(rf"(?<![a-z])({words})(?![a-z])", text.lower()):
            return unit
    return None


def _units(table: InputTable, header: str) -> list[str]:
    if "unit" not in table.coded:
        return [_unit_in(header) or "m/s"] * table.frame.height
    units = []
    for row, text in enumerate(table.frame["unit"]):
        if not (unit := _unit_in(text)):
            raise table.error(row, f"the unit is {text!r}; use {', '.join(_UNITS)}")
        units.append(unit)
    return units


def _bearing(table: InputTable, row: int) -> float:
    text = table.frame["direction"][row]
    if not table.numbers["speed"][row] and (text or "calm").lower() in ("calm", "vrb", "variable"):
        return 0.0
    if not text:
        raise table.error(row, "the direction is missing; only a calm needs none")
    if text.upper() in _COMPASS:
        return 22.5 * _COMPASS.index(text.upper())
    degrees = text.removesuffix("°").replace(",", ".")
    if not re.fullmatch(r"\d+(\.\d*)?", degrees) or float(degrees) > 360:
        raise table.error(row, f"direction is {text}; it must be from 0 to 360, or such as NNW")
    return float(degrees)
