"""The options of ``simulate``, ``train`` and ``respond``."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypedDict

from apportion.core.errors import InputError
from apportion.core.options import COLUMNS, SEED, Option, defaults

Given = Mapping[str, Any]

STEPS = Option("The length of an episode.", "N", 50)
_LOCATION = "One of the paper's locations, in place of files."
_MOST_EPISODES = 10**8
_SUBSTEPS = Option("In the paper's model, the parts of a step in which it spreads.", "N", 1)
_file = partial(Option, metavar="FILE")


def _parse_base(text: str) -> tuple[int, int]:
    try:
        row, column = map(int, text.split(","))
    except ValueError:
        raise InputError(f"--base {text!r} must be ROW,COLUMN, as in 15,8") from None
    return row, column


def _parse_numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} {text!r} must be numbers with commas between them") from None


def _parse_points(words: list[str]) -> list[list[float]]:
    return [_parse_numbers("--ignition", word) for word in words]


def _parse_episodes(episodes: int) -> int:
    if episodes > _MOST_EPISODES:
        raise InputError(f"--episodes is {episodes:,}; it must be at most {_MOST_EPISODES:,}")
    return episodes


class EpidemicOptions(TypedDict, total=False):
    """What describes an epidemic."""

    contacts: Annotated[Path, _file("source, target; optionally weight or transmission.")]
    people: Annotated[Path, _file("node, group (teen, adult, elderly, or any in --rates).")]
    location: Annotated[int, Option(_LOCATION, "1..5")]
    rates: Annotated[Path, _file("group, mortality (a step); optionally recovery (steps).")]
    state: Annotated[Path, _file("Start from this: node, status; optionally steps_ill.")]
    transmission: Annotated[float, Option("The chance of infection a contact a step.", "P", 0.02)]
    first_cases: Annotated[int, Option("Random people ill at the start, without --state.", "N", 5)]
    columns: Annotated[Mapping[str, str], COLUMNS]
    reproduction_number: Annotated[
        float, Option("Set the transmission so that a case causes this many.", "R")
    ]
    fit: Annotated[Path, _file("Fit to these new cases, and start where they end: date, cases.")]
    reported: Annotated[float, Option("The share of cases that are in --fit.", "SHARE")]
    latency: Annotated[int, Option("Steps that a case waits before it is infectious.", "N", 0)]
    efficacy: Annotated[float, Option("The share of doses that protect.", "E", 1.0)]
    vaccine_delay: Annotated[int, Option("Steps before a dose protects.", "N", 0)]
    objective: Annotated[str, Option("What to keep low: deaths or infections.", "NAME", "deaths")]
    substeps: Annotated[int, _SUBSTEPS]


class WildfireOptions(TypedDict, total=False):
    """What describes a wildfire. A location keeps its own value of any that is not given."""

    fuel: Annotated[Path, _file("A GeoTIFF or ESRI grid of standard fuel models.")]
    fuel_table: Annotated[Path, _file("For codes of your own: code, and fuel_model or vegetation.")]
    location: Annotated[int, Option(_LOCATION, "1..2")]
    elevation: Annotated[Path, _file("A grid of heights, in metres.")]
    density: Annotated[Path, _file("A grid of densities, in place of the table's.")]
    state: Annotated[
        Path, _file("Start from this grid: 0 vulnerable, 1 burning, 2 burnt, 3 extinguished.")
    ]
    spread: Annotated[
        float,
        Option("Without fuel models: how readily fire crosses to a cell.", "P", 0.08),
    ]
    burnout: Annotated[
        float, Option("Without fuel models: how readily a cell burns out.", "P", 0.1)
    ]
    wind_speed: Annotated[float, Option("The wind at 10 m.", "M/S", 0.0)]
    wind_from: Annotated[float, Option("Where it comes from, clockwise from north.", "DEGREES")]
    crew_speed: Annotated[int, Option("Multiplies crews' speed and rate of work.", "N", 1)]
    base: Annotated[
        tuple[int, int],
        Option(
            "Where crews arrive, from 0,0 in the north-west; by default at the fire.",
            "ROW,COLUMN",
            typed=str,
            parse=_parse_base,
        ),
    ]
    ignitions: Annotated[int, Option("Cells burning at the start, without --state.", "N", 5)]
    columns: Annotated[Mapping[str, str], COLUMNS]
    ignition: Annotated[
        list[list[float]],
        Option(
            "Start here, in map coordinates or longitude,latitude. May be repeated.",
            "X,Y",
            typed=list[str],
            parse=_parse_points,
        ),
    ]
    base_at: Annotated[
        list[float],
        Option(
            "The base as a coordinate.",
            "X,Y",
            typed=str,
            parse=partial(_parse_numbers, "--base-at"),
        ),
    ]
    values: Annotated[Path, _file("A grid of what is lost if each cell burns.")]
    moisture: Annotated[
        list[float],
        Option(
            "Fuel moisture: 1-hour alone, or 1-hour,10-hour,100-hour,herb,woody.",
            "PERCENT",
            typed=str,
            parse=partial(_parse_numbers, "--moisture"),
        ),
    ]
    wind: Annotated[Path, _file("A changing wind: hour, speed (m/s unless stated), direction.")]
    wind_adjustment: Annotated[
        float,
        Option("The wind at the flames over that at 10 m; by default as in the open.", "SHARE"),
    ]
    step_minutes: Annotated[float, Option("The length of a step.", "MINUTES", 10.0)]
    travel_speed: Annotated[float, Option("How fast a crew travels.", "KM/H", 2.0)]
    line_rate: Annotated[float, Option("The fire's edge that a crew puts out.", "M/H", 180.0)]
    rate_sd: Annotated[float, Option("The error in the log of the rate of spread.", "SD", 0.2)]
    direction_sd: Annotated[float, Option("The error in the wind's direction.", "DEGREES", 5.0)]
    objective: Annotated[
        str, Option("What to keep low: hectares, or value (the default with --values).", "NAME")
    ]
    model: Annotated[str, Option("physical, or paper (the default for a location).", "NAME")]
    substeps: Annotated[int, _SUBSTEPS]


class SimulateOptions(TypedDict, total=False):
    """The keywords of ``simulate_site``."""

    steps: Annotated[int, STEPS]
    episodes: Annotated[int, Option("How many times to run it.", "N", 1000, parse=_parse_episodes)]
    seed: Annotated[int, SEED]


class RespondOptions(TypedDict, total=False):
    """The keywords of ``respond``, and what replaces a scenario's own settings."""

    supply: Annotated[int, Option("Units a step, in place of the scenario's.", "N")]
    runs: Annotated[int, Option("How many times to play it out.", "N", 100)]
    episodes: Annotated[
        int, Option("Simulations for each site and amount, in place of the scenario's.", "N")
    ]
    seed: Annotated[int, SEED]


EPIDEMIC, WILDFIRE = defaults(EpidemicOptions), defaults(WildfireOptions)
SIMULATE, RESPOND = defaults(SimulateOptions), defaults(RespondOptions)
