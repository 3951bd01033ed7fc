"""Read a wildfire's terrain and observed state from ESRI ASCII grids and a fuel table."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from apportion.core.arrays import Bools, Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import counted
from apportion.sites.wildfire.grid import Grid, read_grid
from apportion.sites.wildfire.state import Cell, WildfireState
from apportion.sites.wildfire.terrain import Terrain
from apportion.tables.read import Field, InputTable, TableSource, read_table

_FUELS = (
    Field("code", "number", synonyms=("fuel", "fuel_code", "value", "grid_value", "id")),
    Field("vegetation", "number", blank=True),
    Field("density", "number", required=False, blank=True),
    Field("burnable", "label", required=False),
)
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_FACTOR_RULE = "it must be at least -1, as fire spreads 1 + that times as readily"


def read_terrain(
    fuel: str | Path,
    fuel_table: TableSource,
    *,
    elevation: str | Path | None = None,
    density: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
) -> Terrain:
    """Read the land that a ``Wildfire`` burns on.

    Args:
        fuel: A grid of fuel codes. A cell with no data cannot burn.
        fuel_table: code and vegetation; optionally density, and burnable (yes or no).
        elevation: A grid of heights, in the unit of the cell size. Without it the land is flat.
        density: A grid of each cell's density, in place of the table's.
        columns: {our name: the table's header}, for headers that are not recognised.
    """
    codes = read_grid(fuel)
    table = read_table(fuel_table, _FUELS, name="fuel_table", columns=columns)
    table = table.without_duplicates(["code"])
    listed, mapped = table.numbers["code"], ~np.isnan(codes.values)
    if not len(listed):
        raise InputError(f"{table.name} lists no fuels")
    codes.refuse(mapped & ~np.isin(codes.values, listed), f"that code is not in {table.name}")
    order = np.argsort(listed)
    row = order[np.searchsorted(listed[order], np.where(mapped, codes.values, listed[0]))]
    burns = _burnable(table)
    burnable = mapped & burns[row]

    thickness, height = _factor(table, "density", burns)[row], np.zeros(row.shape)
    if density is not None:
        grid = _layer(density, codes, burnable)
        grid.refuse(grid.values < -1, _FACTOR_RULE)
        thickness = np.nan_to_num(grid.values)
    if elevation is not None:
        height = np.nan_to_num(_layer(elevation, codes, burnable).values)
        if codes.cell_size < 0.1:
            warn(
                f"{codes.name}: the cell size is {codes.cell_size:g}, which looks like degrees. "
                "Slopes are right only if it is in the unit of the heights"
            )
    return Terrain(
        _factor(table, "vegetation", burns)[row],
        density=thickness,
        elevation=height,
        burnable=burnable,
        cell_size=codes.cell_size,
    )


def read_wildfire_state(path: str | Path, terrain: Terrain) -> WildfireState:
    """Read a grid of 0 (or no data) vulnerable, 1 burning, 2 burnt and 3 extinguished."""
    grid = read_grid(path)
    grid.require_shape(terrain.shape, "the terrain")
    status = np.nan_to_num(grid.values)
    grid.refuse(
        ~np.isin(status, list(Cell)), "use 0 vulnerable, 1 burning, 2 burnt or 3 extinguished"
    )
    burning = status == Cell.BURNING
    if not burning.any():
        warn(f"{grid.name}: no cell is burning, so nothing will happen")
    if odd := int((burning & ~terrain.burnable).sum()):
        warn(f"{grid.name}: fire is seen in {counted(odd, 'unburnable cell')}; it was kept")
    return WildfireState(status)


def _layer(path: str | Path, codes: Grid, burnable: Bools) -> Grid:
    grid = read_grid(path)
    grid.require_same_cells(codes)
    grid.refuse(np.isnan(grid.values) & burnable, "a cell that can burn needs a value")
    return grid


def _burnable(table: InputTable) -> Bools:
    if "burnable" not in table.coded:
        return np.ones(table.frame.height, dtype=bool)
    answers = table.coded["burnable"]
    if (unclear := answers.where(lambda word: word.lower() not in _ANSWERS)).any():
        row = int(unclear.argmax())
        raise table.error(row, f"burnable is {answers[row]!r}; write yes or no")
    return answers.where(lambda word: _ANSWERS.get(word.lower(), False))


def _factor(table: InputTable, column: str, burns: Bools) -> Floats:
    values = table.numbers.get(column, np.zeros(len(burns)))
    table.refuse(values < -1, column, _FACTOR_RULE)
    if (blank := np.isnan(values) & burns).any():
        raise table.error(int(blank.argmax()), f"the {column} is missing, and this fuel can burn")
    return np.nan_to_num(values)
