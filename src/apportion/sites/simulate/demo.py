"""A synthetic town and a synthetic forest to simulate."""

import numpy as np
import polars as pl

from apportion.console.example import Example
from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.epidemic.read import epidemic_tables
from apportion.sites.wildfire.generate import generate_terrain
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


def simulate() -> Example:
    """Both sites, with a command for each from a random and from an observed start."""
    return Example(
        town_files() | forest_files(),
        [
            f"simulate epidemic {TOWN} --units 2",
            f"simulate epidemic {TOWN} --rates rates.csv --state cases.csv "
            "--report demo-epidemic.html",
            f"simulate wildfire {FOREST} --elevation elevation.asc --state fire.asc "
            "--wind-speed 4 --wind-from 90 --units 2 --report demo-wildfire.html",
        ],
    )
