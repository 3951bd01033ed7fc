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
_file = partial(Option, metavar="FILE")


def _parse_base(text: str) -> tuple[int, int]:
    try:
        row, column = map(int, text.split(","))
    except ValueError:
        raise InputError(f"--base {text!r} must be ROW,COLUMN, as in 15,8") from None
    return row, column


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


class WildfireOptions(TypedDict, total=False):
    """What describes a wildfire. A location keeps its own value of any that is not given."""

    fuel: Annotated[Path, _file("An ESRI ASCII grid of fuel codes.")]
    fuel_table: Annotated[Path, _file("code, vegetation; optionally density and burnable.")]
    location: Annotated[int, Option(_LOCATION, "1..2")]
    elevation: Annotated[Path, _file("A grid of heights, in the unit of the cell size.")]
    density: Annotated[Path, _file("A grid of densities, in place of the table's.")]
    state: Annotated[
        Path, _file("Start from this grid: 0 vulnerable, 1 burning, 2 burnt, 3 extinguished.")
    ]
    spread: Annotated[
        float, Option("The chance that fire crosses to a plain cell in a step.", "P", 0.08)
    ]
    burnout: Annotated[float, Option("The chance that a cell burns out in a step.", "P", 0.1)]
    wind_speed: Annotated[float, Option("The speed of the wind.", "M/S", 0.0)]
    wind_from: Annotated[float, Option("Where it comes from, clockwise from north.", "DEGREES")]
    crew_speed: Annotated[int, Option("Cells a crew moves in a step.", "N", 1)]
    base: Annotated[
        tuple[int, int],
        Option(
            "Where crews arrive, from 0,0 in the north-west; by default the middle.",
            "ROW,COLUMN",
            typed=str,
            parse=_parse_base,
        ),
    ]
    ignitions: Annotated[int, Option("Cells burning at the start, without --state.", "N", 5)]
    columns: Annotated[Mapping[str, str], COLUMNS]


class SimulateOptions(TypedDict, total=False):
    """The keywords of ``simulate_site``."""

    steps: Annotated[int, STEPS]
    episodes: Annotated[int, Option("How many times to run it.", "N", 1000, parse=_parse_episodes)]
    seed: Annotated[int, SEED]


class TrainOptions(TypedDict, total=False):
    """The keywords of ``train_policy``. A resumed run takes units, steps and seed from its file."""

    seconds: Annotated[float, Option("Train for this long, without --timesteps.", "S", 60.0)]
    timesteps: Annotated[int, Option("Train on this many actions; a seed then repeats.", "N")]
    units: Annotated[
        list[int], Option("Doses a step, or crews, to practise with. Repeat it.", "N", (1, 2, 4))
    ]
    steps: Annotated[int, STEPS]
    seed: Annotated[int, SEED]
    imitate: Annotated[
        bool,
        Option("Start by copying the default policy.", default=True, flag="--imitate/--no-imitate"),
    ]
    resume: Annotated[bool, Option("Go on from the --out file, for this much more.", default=False)]
    episodes: Annotated[
        int, Option("For the closing comparison; by default fewer on a large site.", "N", 2000)
    ]


class RespondOptions(TypedDict, total=False):
    """The keywords of ``respond``, and what replaces a scenario's own settings."""

    supply: Annotated[int, Option("Units a step, in place of the scenario's.", "N")]
    runs: Annotated[int, Option("How many times to play it out.", "N", 100)]
    episodes: Annotated[
        int, Option("Simulations for each site and amount, in place of the scenario's.", "N")
    ]
    seed: Annotated[int, SEED]


EPIDEMIC, WILDFIRE = defaults(EpidemicOptions), defaults(WildfireOptions)
SIMULATE, TRAIN, RESPOND = map(defaults, (SimulateOptions, TrainOptions, RespondOptions))
