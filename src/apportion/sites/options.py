"""The flags that describe one site, shared by ``simulate`` and ``train``."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from apportion.console.flags import Columns
from apportion.core.errors import InputError
from apportion.core.options import column_map

if TYPE_CHECKING:
    from apportion.sites.epidemic.model import Epidemic
    from apportion.sites.wildfire.model import Wildfire


def _file(text: str) -> Any:
    return Option(metavar="FILE", help=text)


Contacts = Annotated[Path | None, _file("source, target; optionally weight or transmission.")]
People = Annotated[Path | None, _file("node, group (teen, adult, elderly, or any in --rates).")]
Rates = Annotated[Path | None, _file("group, mortality (a step); optionally recovery (steps).")]
Cases = Annotated[Path | None, _file("Start from this: node, status; optionally steps_ill.")]
Town = Annotated[
    int | None, Option(metavar="1..5", help="One of the paper's locations, in place of files.")
]
Transmission = Annotated[
    float, Option(metavar="P", help="The chance of infection over a contact in a step.")
]
FirstCases = Annotated[
    int, Option(metavar="N", help="People ill at the start, at random, without --state.")
]

Fuel = Annotated[Path | None, _file("An ESRI ASCII grid of fuel codes.")]
FuelTable = Annotated[Path | None, _file("code, vegetation; optionally density and burnable.")]
Elevation = Annotated[Path | None, _file("A grid of heights, in the unit of the cell size.")]
Density = Annotated[Path | None, _file("A grid of densities, in place of the table's.")]
Fire = Annotated[
    Path | None, _file("Start from this grid: 0 vulnerable, 1 burning, 2 burnt, 3 extinguished.")
]
Forest = Annotated[
    int | None, Option(metavar="1..2", help="One of the paper's locations, in place of files.")
]
Spread = Annotated[
    float | None,
    Option(metavar="P", help="The chance that fire crosses to a plain cell in a step [0.08]."),
]
Burnout = Annotated[
    float | None, Option(metavar="P", help="The chance that a cell burns out in a step [0.1].")
]
WindSpeed = Annotated[float | None, Option(metavar="M/S", help="The speed of the wind [0].")]
WindFrom = Annotated[
    float | None,
    Option(metavar="DEGREES", help="Where the wind comes from, clockwise from north."),
]
CrewSpeed = Annotated[int | None, Option(metavar="N", help="Cells a crew moves in a step [1].")]
Base = Annotated[
    str | None,
    Option(metavar="ROW,COLUMN", help="Where crews arrive, from 0,0 in the north-west [middle]."),
]
Ignitions = Annotated[
    int | None, Option(metavar="N", help="Cells burning at the start, without --state [5].")
]


@dataclass(frozen=True)
class EpidemicFlags:
    """What describes an epidemic."""

    contacts: Contacts = None
    people: People = None
    location: Town = None
    rates: Rates = None
    state: Cases = None
    transmission: Transmission = 0.02
    first_cases: FirstCases = 5
    column: Columns = None

    def open(self) -> "Epidemic":
        """Build the site."""
        from apportion.sites.epidemic.read import epidemic_tables, read_epidemic

        sources: dict[str, Any] = {"contacts": self.contacts, "people": self.people}
        _require_one_origin(self.location, sources)
        if self.location is not None:
            from apportion.sites.epidemic.generate import epidemic_location

            sources = epidemic_tables(epidemic_location(self.location))
        return read_epidemic(
            **sources,
            rates=self.rates,
            state=self.state,
            transmission=self.transmission,
            first_cases=self.first_cases,
            columns=column_map(self.column),
        )


@dataclass(frozen=True)
class WildfireFlags:
    """What describes a wildfire. A setting of None keeps the site's own."""

    fuel: Fuel = None
    fuel_table: FuelTable = None
    location: Forest = None
    elevation: Elevation = None
    density: Density = None
    state: Fire = None
    spread: Spread = None
    burnout: Burnout = None
    wind_speed: WindSpeed = None
    wind_from: WindFrom = None
    crew_speed: CrewSpeed = None
    base: Base = None
    ignitions: Ignitions = None
    column: Columns = None

    def open(self) -> "Wildfire":
        """Build the site."""
        from apportion.sites.wildfire.generate import wildfire_location
        from apportion.sites.wildfire.model import Wildfire
        from apportion.sites.wildfire.read import read_terrain, read_wildfire_state

        _require_one_origin(self.location, {"fuel": self.fuel, "fuel-table": self.fuel_table})
        names = ("spread", "burnout", "wind_speed", "wind_from", "crew_speed", "ignitions")
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        if self.base is not None:
            given["base"] = _place(self.base)
        if self.fuel is None or self.fuel_table is None:
            if self.elevation or self.density:
                raise InputError("--elevation and --density go with --fuel, not with --location")
            site = wildfire_location(self.location or 0)
            terrain, build = site.terrain, partial(replace, site)
        else:
            if self.wind_speed and self.wind_from is None:
                raise InputError("--wind-speed needs --wind-from, in degrees clockwise from north")
            terrain = read_terrain(
                self.fuel,
                self.fuel_table,
                elevation=self.elevation,
                density=self.density,
                columns=column_map(self.column),
            )
            build = partial(Wildfire, terrain)
        observed = None if self.state is None else read_wildfire_state(self.state, terrain)
        return build(observed=observed, **given)


def input_files(flags: EpidemicFlags | WildfireFlags) -> list[Path]:
    """The files that a site is read from, which no output may replace."""
    return [value for value in vars(flags).values() if isinstance(value, Path)]


def _require_one_origin(location: int | None, files: dict[str, Any]) -> None:
    flags = " and ".join(f"--{name}" for name in files)
    missing = [name for name, path in files.items() if path is None]
    if location is None and missing:
        raise InputError(f"--{missing[0]} is missing; give {flags}, or --location 1")
    if location is not None and len(missing) < len(files):
        raise InputError(f"give either --location or {flags}, not both")


def _place(text: str) -> tuple[int, int]:
    try:
        row, column = map(int, text.split(","))
    except ValueError:
        raise InputError(f"--base {text!r} must be ROW,COLUMN, as in 15,8") from None
    return row, column
