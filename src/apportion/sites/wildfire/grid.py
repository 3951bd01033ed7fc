"""ESRI ASCII grids: a short header, then the cells row by row from the north."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import counted
from apportion.tables.decode import read_text

_KEYS = (
    *("ncols", "nrows", "cellsize", "nodata_value"),
    *("xllcorner", "yllcorner", "xllcenter", "yllcenter"),
)
_NO_DATA = -9999.0


@dataclass(frozen=True, eq=False)
class Grid:
    """A file's cells (rows, columns), NaN where it has no data, and its south-western corner."""

    name: str
    values: Floats
    cell_size: float
    corner: tuple[float, float]

    def refuse(self, bad: Bools, cause: str) -> None:
        """Refuse the first of the ``bad`` cells, if any, quoting its value."""
        if bad.any():
            row, column = np.argwhere(bad)[0]
            value = self.values[row, column]
            found = "no data" if np.isnan(value) else f"{value:g}"
            raise InputError(f"{_place(self.name, row, column)} has {found}; {cause}")

    def require_shape(self, shape: tuple[int, ...], other: str) -> None:
        """Refuse this grid unless it has the shape of the one called ``other``."""
        if self.values.shape != shape:
            mine, theirs = (
                f"{counted(rows, 'row')} and {counted(columns, 'column')}"
                for rows, columns in (self.values.shape, shape)
            )
            raise InputError(f"{self.name} has {mine}, but {other} has {theirs}")

    def require_same_cells(self, other: "Grid") -> None:
        """Refuse a grid of another shape, and warn of one that lies elsewhere on the map."""
        self.require_shape(other.values.shape, other.name)
        shifted = math.dist(self.corner, other.corner) > other.cell_size / 2
        if shifted or not math.isclose(self.cell_size, other.cell_size, rel_tol=1e-3):
            warn(
                f"{self.name} and {other.name} differ in their corner or cell size; "
                "their cells were matched by row and column"
            )


def read_grid(path: str | Path) -> Grid:
    """Read a grid. Its cells may be broken over lines in any way."""
    name, words = str(path), read_text(path).split()
    header: dict[str, float] = {}
    while (at := 2 * len(header)) + 1 < len(words) and words[at].lower() in set(_KEYS) - {*header}:
        if not _is_number(words[at + 1]):
            raise InputError(f"{name}: {words[at]} is {words[at + 1][:40]!r}, not a number")
        header[words[at].lower()] = float(words[at + 1])
    for key in ("ncols", "nrows", "cellsize"):
        if key not in header:
            raise InputError(f"{name} is not an ESRI ASCII grid: its header has no {key}")
        if not 0 < header[key] < math.inf or (key != "cellsize" and header[key] % 1):
            raise InputError(f"{name}: {key} cannot be {header[key]:g}")
    values = _cells(name, words[at:], int(header["nrows"]), int(header["ncols"]))
    values[values == header.get("nodata_value", _NO_DATA)] = np.nan
    size = header["cellsize"]
    x, y = (
        header.get(f"{a}llcorner", header.get(f"{a}llcenter", size / 2) - size / 2) for a in "xy"
    )
    grid = Grid(name, values, size, (x, y))
    grid.refuse(np.isinf(values), "a cell must be a finite number")
    return grid


def grid_text(values: ArrayLike, cell_size: float) -> str:
    """Write cells (rows, columns) as the text of a grid file."""
    cells = np.nan_to_num(np.asarray(values, dtype=np.float64), nan=_NO_DATA)
    header = (
        f"ncols {cells.shape[1]}\nnrows {cells.shape[0]}\nxllcorner 0\nyllcorner 0\n"
        f"cellsize {cell_size:g}\nNODATA_value {_NO_DATA:g}\n"
    )
    return header + "".join(" ".join(f"{cell:g}" for cell in row) + "\n" for row in cells)


def _cells(name: str, words: list[str], rows: int, columns: int) -> Floats:
    try:
        values = np.array(words, dtype=np.float64)
    except ValueError:
        bad = next(index for index, word in enumerate(words) if not _is_number(word))
        place = _place(name, *divmod(bad, columns))
        raise InputError(f"{place} has {words[bad][:40]!r}, which is not a number") from None
    if len(values) != rows * columns:
        raise InputError(
            f"{name} has {len(values):,} cells, but its header says {rows:,} rows of {columns:,}"
        )
    return values.reshape(rows, columns)


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _place(name: str, row: int, column: int) -> str:
    return f"{name}: the cell at row {row}, column {column} (counting from 0)"
