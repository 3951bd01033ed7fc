"""Two synthetic towns that share a vaccine, and two synthetic fires that share crews."""

import numpy as np
import polars as pl

from apportion.console.example import Example
from apportion.sites.epidemic.generate import generate_epidemic
from apportion.sites.epidemic.read import epidemic_tables
from apportion.sites.wildfire.grid import grid_text

_TOWNS = """\
# Synthetic data. Paths are relative to this file.
version = 1
kind = "epidemic"
supply = 4      # doses a step, for all the sites together
steps = 40      # how long the outbreak is followed
period = 5      # steps between decisions
horizon = 10    # steps that the planner looks ahead
episodes = 100  # the planner's simulations for each site and amount

[sites.North]
people = "north-people.csv"
contacts = "north-contacts.csv"
first_cases = 8

[sites.South]
people = "south-people.csv"
contacts = "south-contacts.csv"
first_cases = 1
"""

_FIRES = """\
# Synthetic data. A state is a grid of 0 vulnerable, 1 burning, 2 burnt and 3 extinguished.
version = 1
kind = "wildfire"
supply = 4
steps = 30
period = 5
horizon = 15
episodes = 50

[sites.Ridge]
fuel = "ridge-fuel.asc"
fuel_table = "fuel-codes.csv"
state = "ridge-today.asc"
wind_speed = 2.0   # metres a second
wind_from = 270.0  # degrees clockwise from north
base = [25, 16]    # the row and column at which crews arrive, from 0 at the top left
crews = [[22, 15]] # crews that are already in the field

[sites.Valley]
fuel = "valley-fuel.asc"
fuel_table = "fuel-codes.csv"
state = "valley-today.asc"
"""

_DISTRICTS = """\
# Synthetic data. A step is a day.
version = 1
kind = "epidemic"
supply = 6000
horizon = 28
episodes = 500
objective = "infections"
travel = "district-travel.csv"

[districts]
population = "districts.csv"
fit = "district-cases.csv"
rates = "district-rates.csv"
reported = 0.25
latency = 2
efficacy = 0.7
vaccine_delay = 7
"""

_FUELS = """\
code,name,vegetation,density,burnable
1,grass,-0.3,0,yes
2,shrub,0,0,yes
3,pine,0.4,0.3,yes
9,water,,,no
"""

_TODAY = {
    "north": "3,infected,2\n24,infected,6\n31,infected,1\n47,infected,0\n66,infected,3\n"
    "72,infected,1\n12,recovered,\n80,dead,\n85,vaccinated,\n86,vaccinated,\n",
    "south": "5,infected,9\n40,infected,4\n41,infected,1\n18,recovered,\n92,vaccinated,\n",
}


def respond() -> Example:
    """Scenario files, the tables and grids that they name, and today's observed states."""
    files: dict[str, pl.DataFrame | str] = {"towns.toml": _TOWNS}
    for town, elderly in (("north", 35), ("south", 10)):
        site = generate_epidemic(teens=20, adults=80 - elderly, elderly=elderly, seed=elderly)
        files |= {f"{town}-{name}.csv": table for name, table in epidemic_tables(site).items()}
        files[f"{town}-today.csv"] = f"node,status,steps_ill\n{_TODAY[town]}"
    files |= {"fires.toml": _FIRES, "fuel-codes.csv": _FUELS}
    files |= _fire("ridge", (0.1, 0.3, 0.6), 4) | _fire("valley", (0.9, 0.1, 0.0), 2)
    return Example(
        files | _districts(),
        [
            "respond towns.toml --runs 20 --report demo-towns.html",
            "respond towns.toml --live --state North=north-today.csv --state South=south-today.csv",
            "respond fires.toml --runs 20 --report demo-fires.html",
            "respond fires.toml --live",
            "respond districts.toml --live",
        ],
    )


def _districts() -> dict[str, pl.DataFrame | str]:
    """Ten weeks of a wave that has passed, one that is rising, and one that has hardly begun."""
    weeks, rng = np.arange(1, 11), np.random.default_rng(0)
    waves = {"Harbour": (4, 2500), "Hills": (14, 3000), "Plain": (16, 4000)}
    cases = [
        (name, week, rng.poisson(top * np.exp(-((week - peak) ** 2) / 30) + 2))
        for name, (peak, top) in waves.items()
        for week in weeks
    ]
    return {
        "districts.toml": _DISTRICTS,
        "district-cases.csv": pl.DataFrame(cases, ["district", "week", "cases"], orient="row"),
        "districts.csv": "district,population,vaccinated\n"
        "Harbour,600000,50000\nHills,250000,0\nPlain,400000,20000\n",
        "district-rates.csv": "group,mortality,recovery\nall,0.0005,6\n",
        "district-travel.csv": "from,to,travellers\nHills,Harbour,4000\nPlain,Hills,2000\n",
    }


def _fire(name: str, mix: tuple[float, ...], width: int) -> dict[str, str]:
    """Patches of grass, shrub and pine beside a lake, with a square of fire."""
    patches = np.random.default_rng(width).choice([1, 2, 3], (20, 24), p=mix)
    fuel = np.kron(patches, np.ones((2, 2)))
    fuel[8:14, 20:28] = 9
    state = np.zeros_like(fuel)
    state[18 : 18 + width, 12 : 12 + width] = 1
    state[18, 12] = 2
    return {f"{name}-fuel.asc": grid_text(fuel, 30), f"{name}-today.asc": grid_text(state, 30)}
