"""Read a wildfire's terrain and observed state."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from apportion.core.arrays import Bools, Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import counted
from apportion.sites.wildfire.fuels import BARE, CODES, KNOWN_CODES, UNBURNABLE
from apportion.sites.wildfire.georeference import Georeference, on_the_ground
from apportion.sites.wildfire.grid import Grid, read_grid
from apportion.sites.wildfire.state import Cell, WildfireState
from apportion.sites.wildfire.terrain import Terrain
from apportion.tables.read import Field, InputTable, TableSource, read_table

_FUELS = (
    Field("code", "number", synonyms=("fuel", "fuel_code", "value", "grid_value", "id")),
    Field("vegetation", "number", required=False, blank=True),
    Field("density", "number", required=False, blank=True),
    Field("burnable", "label", required=False),
    Field("name", "label", required=False, synonyms=("description",), blank=True),
    Field(
        "fuel_model", "label", required=False, synonyms=("model", "fbfm40", "fbfm13"), blank=True
    ),
)
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_FACTOR_RULE = "it must be at least -1, as fire spreads 1 + that times as readily"
_LOWEST, _HIGHEST = -500, 9000  # Metres of dry land.
_MOST_CLIFFS = 0.1  # The share of burnable land that can plausibly be steeper than 45°.
_NEEDED = "a cell that can burn needs a value"
_MOST_VOIDS, _WIDEST_VOID = 0.05, 5  # A share of the burnable land; cells from a known height.
_HEIGHT_UNITS = {
    r"m|met(er|re)s?": 1.0,
    r"ft|f(oo|ee)t|international f(oo|ee)t": 0.3048,
    r"us[ _-]?(survey[ _-])?(ft|f(oo|ee)t)|ftus|foot_us": 1200 / 3937,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
}


def read_terrain(
    fuel: str | Path,
    fuel_table: TableSource | None = None,
    *,
    elevation: str | Path | None = None,
    density: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
    values: str | Path | None = None,
) -> Terrain:
    """Read the land that a ``Wildfire`` burns on, from GeoTIFF or ESRI grids.

    Args:
        fuel: A grid of standard fuel models' numbers, as LANDFIRE gives; or of the codes in
            ``fuel_table``. A cell with no data, or a standard grid's 0, cannot burn. In any
            grid with several bands, the layer's own is found by its name.
        fuel_table: code, and either fuel_model (a number, or a name such as GR2) or vegetation;
            with vegetation, optionally density and burnable (yes or no).
        elevation: A grid of heights, in the unit that it states, or else in metres (in feet on
            a map in feet). A small void is filled. Without it the land is flat.
        density: A grid of each cell's density, in place of the table's.
        columns: {our name: the table's header}, for headers that are not recognised.
        values: A grid of what is lost if each cell burns. No data counts as 0.

    Returns:
        The terrain, with its place on the map.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     grid = Path(folder, "fuel.asc")
        ...     _ = grid.write_text("ncols 3 nrows 1 cellsize 30 102 165 98")
        ...     read_terrain(grid).burnable
        array([[ True,  True, False]])
    """
    codes = read_grid(fuel, "fuel")
    place = on_the_ground(codes.place, codes.values.shape, codes.name)
    land = _standard_fuels(codes) if fuel_table is None else _own_fuels(codes, fuel_table, columns)
    burnable = land["burnable"]
    if density is not None:
        grid = _layer(density, "density", codes)
        grid.refuse(np.isnan(grid.values) & burnable, _NEEDED)
        grid.refuse(grid.values < -1, _FACTOR_RULE)
        land["density"] = np.nan_to_num(grid.values)
    if elevation is not None:
        land["elevation"] = _heights(
            _filled(_layer(elevation, "elevation", codes), burnable), place, burnable
        )
    if values is not None:
        grid = _layer(values, "values", codes)
        grid.refuse(grid.values < 0, "a value at risk cannot be negative")
        land["values"] = np.nan_to_num(grid.values)
        if not land["values"][burnable].any():
            raise InputError(f"{grid.name}: no cell that can burn has any value")
    return Terrain(**land, cell_size=math.sqrt(math.prod(place.metres)), georeference=place)


def _heights(grid: Grid, place: Georeference, burnable: Bools) -> Floats:
    """Checked heights, in the unit of ``place``."""
    unit = _band_unit(grid) or grid.place.stated_height_unit or place.unit
    metres = unit * np.where(burnable, grid.values, np.nan)
    grid.refuse(
        (metres < _LOWEST) | (metres > _HIGHEST),
        f"a height must be from {_LOWEST} to {_HIGHEST:,} m. Is that the mark for no data, "
        "or are the heights in feet?",
    )
    south = np.diff(metres, axis=0, append=np.nan) / place.metres[0]
    east = np.diff(metres, axis=1, append=np.nan) / place.metres[1]
    if (cliffs := (np.hypot(south, east) > 1).sum()) > _MOST_CLIFFS * burnable.sum():
        warn(
            f"{grid.name}: {cliffs / burnable.sum():.0%} of the land that can burn is steeper than "
            "45°. If the heights are in feet, convert them to metres"
        )
    return np.nan_to_num(grid.values) * (unit / place.unit)


def _band_unit(grid: Grid) -> float | None:
    """Metres in the unit that a band of heights states."""
    if not (stated := grid.unit.strip().lower()):
        return None
    for spellings, metres in _HEIGHT_UNITS.items():
        if re.fullmatch(spellings, stated):
            return metres
    raise InputError(f"{grid.name}: its unit is {grid.unit!r}; heights must be in metres or feet")


def _filled(grid: Grid, burnable: Bools) -> Grid:
    """Give each cell of a small void the nearest known height."""
    from scipy.ndimage import distance_transform_edt

    unknown = np.isnan(grid.values)
    if not (voids := unknown & burnable).any():
        return grid
    gaps, nearest = distance_transform_edt(unknown, return_indices=True)
    large = voids.sum() > _MOST_VOIDS * burnable.sum()
    grid.refuse(voids & (large | (gaps > _WIDEST_VOID)), f"{_NEEDED}; only a small void is filled")
    cells = counted(int(voids.sum()), "cell")
    warn(f"{grid.name}: the nearest height was used for {cells} with none")
    grid.values[voids] = grid.values[tuple(nearest)][voids]
    return grid


def _standard_fuels(codes: Grid) -> dict[str, Any]:
    models = np.nan_to_num(codes.values, nan=BARE)
    zeros = models == 0
    codes.refuse(
        ~np.isin(models, [*CODES.values(), *([] if zeros.all() else [0])]),
        f"the standard fuel models are {KNOWN_CODES}. For codes of your own, give a fuel table",
    )
    if zeros.any():
        warn(f"{codes.name}: code 0 is taken as unburnable, in {counted(int(zeros.sum()), 'cell')}")
    return _modelled(np.where(zeros, BARE, models))


def _modelled(models: Floats) -> dict[str, Any]:
    burnable = ~np.isin(models, list(UNBURNABLE))
    return {"vegetation": np.zeros(models.shape), "fuel_models": models, "burnable": burnable}


def _own_fuels(
    codes: Grid, source: TableSource, columns: Mapping[str, str] | None
) -> dict[str, Any]:
    table = read_table(source, _FUELS, name="fuel_table", columns=columns, settings=True)
    table = table.without_duplicates(["code"])
    listed, mapped = table.numbers["code"], ~np.isnan(codes.values)
    if not len(listed):
        raise InputError(f"{table.name} lists no fuels")
    codes.refuse(mapped & ~np.isin(codes.values, listed), f"that code is not in {table.name}")
    order = np.argsort(listed)
    row = order[np.searchsorted(listed[order], np.where(mapped, codes.values, listed[0]))]
    burns = _burnable(table)
    if "vegetation" in table.numbers:
        if "fuel_model" in table.coded:
            warn(f"{table.name}: the fuel models were not used, as it has a vegetation column")
        factors = {name: _factor(table, name, burns)[row] for name in ("vegetation", "density")}
        return {**factors, "burnable": mapped & burns[row]}
    if "fuel_model" not in table.coded:
        raise InputError(f"{table.name} needs a column fuel_model, or a column vegetation")
    return _modelled(np.where(mapped, _model_numbers(table, burns)[row], BARE))


def _model_numbers(table: InputTable, burns: Bools) -> Floats:
    known = CODES | {f"{prefix}{code}": code for code in CODES.values() for prefix in ("", "FBFM")}
    numbers = np.full(len(burns), float(BARE))
    for row in map(int, np.flatnonzero(burns)):
        name = table.frame["fuel_model"][row] or ""
        if name.upper() not in known:
            cause = f"there is no fuel model {name!r}; give a name such as GR2, or {KNOWN_CODES}"
            raise table.error(row, cause)
        numbers[row] = known[name.upper()]
    return numbers


def read_wildfire_state(path: str | Path, terrain: Terrain) -> WildfireState:
    """Read an observed fire.

    Args:
        path: A grid of 0 (or no data) vulnerable, 1 burning, 2 burnt and 3 extinguished.
        terrain: The land, whose cells the grid must have.

    Returns:
        The state, to give a ``Wildfire`` as ``observed``.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     grid = Path(folder, "fire.asc")
        ...     _ = grid.write_text("ncols 3 nrows 1 cellsize 30 2 1 0")
        ...     read_wildfire_state(grid, Terrain([[0, 0, 0]])).counts["burning"]
        1
    """
    grid = read_grid(path, "state")
    grid.require_cells(terrain.shape, terrain.georeference, "the terrain")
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


def _layer(path: str | Path, layer: str, codes: Grid) -> Grid:
    grid = read_grid(path, layer)
    grid.require_cells(codes.values.shape, codes.place, codes.name)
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
