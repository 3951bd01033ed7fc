"""Build the site that the flags of ``simulate`` or ``train``, or a scenario's keys, describe."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from apportion.core.errors import InputError
from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.read import epidemic_tables, read_epidemic
from apportion.sites.options import Given
from apportion.sites.wildfire.generate import wildfire_location
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.read import read_terrain, read_wildfire_state
from apportion.sites.wildfire.state import WildfireState
from apportion.sites.wildfire.terrain import map_places
from apportion.sites.wildfire.wind import read_wind

_LAYERS = ("fuel", "fuel_table", "elevation", "density", "values")


def open_site(kind: str, options: Given) -> Epidemic | Wildfire:
    """Build a site from the ``EpidemicOptions`` or ``WildfireOptions`` that were given as flags."""
    files = ("contacts", "people") if kind == "epidemic" else ("fuel",)
    flags = " and ".join(f"--{name}" for name in files)
    missing = [name for name in files if name not in options]
    if "location" not in options:
        if missing:
            raise InputError(f"--{missing[0]} is missing; give {flags}, or --location 1")
        if options.get("wind_speed") and "wind_from" not in options:
            raise InputError("--wind-speed needs --wind-from, in degrees clockwise from north")
    elif len(missing) < len(files):
        raise InputError(f"give either --location or {flags}, not both")
    elif layers := [name.replace("_", "-") for name in _LAYERS if name in options]:
        raise InputError(f"--{layers[0]} goes with --fuel, not with --location")
    return build_site(kind, options)


def build_site(kind: str, options: Given) -> Epidemic | Wildfire:
    """Build a site from options that hold either a location or its files."""
    given = dict(options)
    location = given.pop("location", None)
    if kind == "wildfire":
        return _build_wildfire(location, given)
    if (
        len(ways := [way for way in ("transmission", "reproduction_number", "fit") if way in given])
        > 1
    ):
        raise InputError(f"{ways[0]} and {ways[1]} both set the transmission; give one")
    if location is not None:
        given |= epidemic_tables(epidemic_location(location))
    return read_epidemic(**given)


def _build_wildfire(location: int | None, given: dict[str, Any]) -> Wildfire:
    columns = given.pop("columns", None)
    if location is not None:
        site = wildfire_location(location)
        terrain, build = site.terrain, partial(replace, site)
    else:
        layers = {name: given.pop(name) for name in _LAYERS if name in given}
        terrain = read_terrain(**layers, columns=columns)
        build = partial(Wildfire, terrain)
    if "wind" in given:
        given["wind"] = read_wind(given["wind"], columns)
    if "base_at" in given:
        if "base" in given:
            raise InputError("give either base or base_at, not both")
        given["base"] = tuple(map_places(terrain, given.pop("base_at"), "the base")[0].tolist())
    crews = given.pop("crews", ())
    if state := given.pop("state", None):
        given["observed"] = WildfireState(read_wildfire_state(state, terrain).status, crews=crews)
    elif crews:
        raise InputError("crews are part of an observed state, so give a state too")
    return build(**given)


def input_files(options: Given) -> list[Path]:
    """The files that a site is read from, which no output may replace."""
    return [value for value in options.values() if isinstance(value, Path)]
