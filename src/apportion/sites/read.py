"""Build the site that the flags of ``simulate`` or ``train`` describe."""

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


def open_site(kind: str, options: Given) -> Epidemic | Wildfire:
    """Build a site from the ``EpidemicOptions`` or ``WildfireOptions`` that were given."""
    given = dict(options)
    location = given.pop("location", None)
    files = ("contacts", "people") if kind == "epidemic" else ("fuel", "fuel-table")
    flags = " and ".join(f"--{name}" for name in files)
    missing = [name for name in files if name.replace("-", "_") not in given]
    if location is None and missing:
        raise InputError(f"--{missing[0]} is missing; give {flags}, or --location 1")
    if location is not None and len(missing) < len(files):
        raise InputError(f"give either --location or {flags}, not both")
    if kind == "wildfire":
        return _open_wildfire(location, given)
    if location is not None:
        given |= epidemic_tables(epidemic_location(location))
    return read_epidemic(**given)


def _open_wildfire(location: int | None, given: dict[str, Any]) -> Wildfire:
    names = ("fuel", "fuel_table", "elevation", "density", "columns")
    land = {name: given.pop(name) for name in names if name in given}
    if location is not None:
        if "elevation" in land or "density" in land:
            raise InputError("--elevation and --density go with --fuel, not with --location")
        site = wildfire_location(location)
        terrain, build = site.terrain, partial(replace, site)
    else:
        if given.get("wind_speed") and "wind_from" not in given:
            raise InputError("--wind-speed needs --wind-from, in degrees clockwise from north")
        terrain = read_terrain(**land)
        build = partial(Wildfire, terrain)
    state = given.pop("state", None)
    return build(observed=state and read_wildfire_state(state, terrain), **given)


def input_files(options: Given) -> list[Path]:
    """The files that a site is read from, which no output may replace."""
    return [value for value in options.values() if isinstance(value, Path)]
