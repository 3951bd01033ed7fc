"""A synthetic town and a synthetic forest to simulate."""

import numpy as np
import polars as pl

from apportion.console.example import Example
from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.epidemic.read import epidemic_tables
from apportion.sites.wildfire.generate import generate_terrain
from apportion.sites.wildfire.georeference import Georeference
from apportion.sites.wildfire.grid import grid_text
from apportion.sites.wildfire.state import Cell

TOWN = "--contacts contacts.csv --people people.csv"
FOREST = "--fuel fuel.asc --fuel-table fuels.csv"


def town_files() -> dict[str, pl.DataFrame | str]:
    """A hundred people, their contacts, the rates of their groups, and today's cases."""
    tables = epidemic_tables(epidemic_location(1))
    rates = {
        "group": ["teen", "adult", "elderly"],
        "mortality": [0.0005, 0.005, 0.08],
        "recovery": [10, 14, 18],
    }
    cases = {
        "node": [3, 27, 41, 64, 88],
        "status": ["infected", "infected", "infected", "recovered", "vaccinated"],
        "steps_ill": [6, 2, 0, None, None],
    }
    return {
        "contacts.csv": tables["contacts"],
        "people.csv": tables["people"],
        "rates.csv": pl.DataFrame(rates),
        "cases.csv": pl.DataFrame(cases),
        "onsets.csv": pl.DataFrame({"day": range(1, 11), "cases": [0, 0, 1, 2, 1, 1, 3, 2, 4, 3]}),
    }


def forest_files() -> dict[str, pl.DataFrame | str]:
    """A hilly grid of four fuels, with a fire in its east."""
    terrain = generate_terrain(24, 32, unburnable=0.08, relief=8.0, seed=1)
    codes = np.where(terrain.burnable, 1 + np.digitize(terrain.fuel, [0.8, 1.2]), 9)
    fire = np.zeros(terrain.shape)
    fire[8:12, 24:28] = Cell.BURNING
    fire[9:11, 25:27] = Cell.BURNT
    fuels = {
        "code": [1, 2, 3, 9],
        "name": ["farmland", "scrub", "pine", "water"],
        "vegetation": [-0.3, 0.0, 0.4, None],
        "density": [0.0, 0.0, 0.3, None],
        "burnable": ["yes", "yes", "yes", "no"],
    }
    return {
        "fuel.asc": grid_text(codes, terrain.cell_size),
        "fuels.csv": pl.DataFrame(fuels),
        "elevation.asc": grid_text(terrain.elevation.round(1), terrain.cell_size),
        "fire.asc": grid_text(fire * terrain.burnable, terrain.cell_size),
    }


def landscape_files() -> dict[str, pl.DataFrame | str]:
    """Grass, shrub and timber on hills, with a village and a wind that turns."""
    terrain = generate_terrain(70, 100, unburnable=0.04, relief=15.0, seed=4)
    models = np.array([102, 122, 165])[np.digitize(terrain.fuel, [0.9, 1.4])]
    values = np.ones(terrain.shape)
    values[40:46, 50:58] = 200
    place = Georeference(500_000, 4_202_100, 30, 30, (30, 30))
    wind = {"hour": range(6), "speed (m/s)": [3, 4, 5, 5, 4, 3], "direction": [270] * 3 + [315] * 3}
    return {
        "landfire.asc": grid_text(np.where(terrain.burnable, models, 99), place),
        "heights.asc": grid_text(terrain.elevation.round(1) + 400, place),
        "values.asc": grid_text(values, place),
        "wind.csv": pl.DataFrame(wind),
    }


def simulate() -> Example:
    """Both kinds of site, from random and from observed starts."""
    return Example(
        town_files() | forest_files() | landscape_files(),
        [
            f"simulate epidemic {TOWN} --units 2",
            f"simulate epidemic {TOWN} --rates rates.csv --state cases.csv "
            "--report demo-epidemic.html",
            f"simulate epidemic {TOWN} --fit onsets.csv --latency 2 --efficacy 0.7",
            f"simulate wildfire {FOREST} --elevation elevation.asc --state fire.asc --units 2",
            "simulate wildfire --fuel landfire.asc --elevation heights.asc --wind wind.csv "
            "--ignition 500600,4201300 --steps 36 --episodes 100 --units 2 "
            "--report demo-wildfire.html",
        ],
    )
