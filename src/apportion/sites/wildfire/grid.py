"""Grid files: ESRI ASCII, which is a short header and then rows from the north, and GeoTIFF."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats
from apportion.core.errors import InputError, warn
from apportion.core.files import write_atomically
from apportion.core.text import counted
from apportion.sites.wildfire.georeference import Georeference, import_rasterio
from apportion.sites.wildfire.geotiff import geotiff_bytes, read_raster
from apportion.tables.decode import read_raw, read_text
from apportion.tables.write import check_output

_KEYS = (
    *("ncols", "nrows", "cellsize", "dx", "dy", "nodata_value"),
    *("xllcorner", "yllcorner", "xllcenter", "yllcenter"),
)
_NO_DATA = -9999.0
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ESRI_BINARY = (".bil", ".flt")


@dataclass(frozen=True, eq=False)
class Grid:
    """A file's cells (rows, columns), NaN where it has no data, their place, and any unit."""

    name: str
    values: Floats
    place: Georeference
    unit: str = ""

    def refuse(self, bad: Bools, cause: str) -> None:
        """Refuse the first of the ``bad`` cells, if any, quoting its value."""
        if bad.any():
            row, column = np.argwhere(bad)[0]
            value = self.values[row, column]
            found = "no data" if np.isnan(value) else f"{value:g}"
            raise InputError(f"{_place(self.name, row, column)} has {found}; {cause}")

    def require_cells(self, shape: tuple[int, ...], place: Georeference, other: str) -> None:
        """Refuse cells unlike those of ``other``; only warn if their maps are unknown."""
        east, south = place.west + shape[1] * place.dx, place.top - shape[0] * place.dy
        advice = (
            "Resample it to the fuel's cells and coordinate system, as with gdalwarp -t_srs SYSTEM "
            f"-te {place.west:.12g} {south:.12g} {east:.12g} {place.top:.12g} "
            f"-ts {shape[1]} {shape[0]}"
        )
        if self.values.shape != shape:
            mine, theirs = (
                f"{counted(rows, 'row')} and {counted(columns, 'column')}"
                for rows, columns in (self.values.shape, shape)
            )
            raise InputError(f"{self.name} has {mine}, but {other} has {theirs}. {advice}")
        if self.place.matches(place):
            return
        if self.place.on_earth and place.on_earth:
            raise InputError(f"{self.name} does not cover the same ground as {other}. {advice}")
        warn(
            f"{self.name} and {other} differ in their corner or cell size; "
            "their cells were matched by row and column"
        )


def read_grid(path: str | Path, layer: str = "") -> Grid:
    """Read an ESRI ASCII grid, an ESRI .bil or .flt beside its .hdr, or a GeoTIFF.

    Of several bands, that which is named for the ``layer`` is read.
    """
    if read_raw(path).startswith(_TIFF):
        grid = Grid(str(path), *read_raster(path, "GTiff", layer))
    elif Path(path).suffix.lower() in _ESRI_BINARY:
        grid = Grid(str(path), *read_raster(path, "EHdr", layer))
    else:
        grid = _read_ascii(Path(path))
    grid.refuse(np.isinf(grid.values), "a cell must be a finite number")
    # The extreme single floats mark no data, and headers round them to any number of digits.
    # LANDFIRE fills with -9999 even where the file names another mark.
    grid.values[(np.abs(grid.values) > 3.4e38) | (grid.values == _NO_DATA)] = np.nan
    if not math.isclose(dx := grid.place.dx, dy := grid.place.dy, rel_tol=1e-6):
        warn(f"{path}: the cells are not square, but {dx:g} wide and {dy:g} high")
    return grid


def _read_ascii(path: Path) -> Grid:
    """The cells may be broken over lines in any way. A .prj beside the file names its map."""
    name, words = str(path), read_text(path).split()
    header: dict[str, float] = {}
    while (at := 2 * len(header)) + 1 < len(words) and words[at].lower() in set(_KEYS) - {*header}:
        if not _is_number(words[at + 1]):
            raise InputError(f"{name}: {words[at]} is {words[at + 1][:40]!r}, not a number")
        header[words[at].lower()] = float(words[at + 1])
    sizes = ("dx", "dy") if "dx" in header else ("cellsize", "cellsize")
    for key in ("ncols", "nrows", *sizes):
        if key not in header:
            raise InputError(
                f"{name} is not an ESRI ASCII grid or a GeoTIFF: its header has no {key}"
            )
        if not 0 < header[key] < math.inf or (key not in sizes and header[key] % 1):
            raise InputError(f"{name}: {key} cannot be {header[key]:g}")
    values = _cells(name, words[at:], int(header["nrows"]), int(header["ncols"]))
    values[np.isclose(values, header.get("nodata_value", _NO_DATA), rtol=1e-7, atol=0)] = np.nan
    dx, dy = (header[key] for key in sizes)
    west, south = (
        header.get(f"{axis}llcorner", header.get(f"{axis}llcenter", size / 2) - size / 2)
        for axis, size in (("x", dx), ("y", dy))
    )
    if not math.isfinite(west + south):
        raise InputError(f"{name}: its corner is {west:g}, {south:g}; both must be finite")
    system = path.with_suffix(".prj")
    crs = read_text(system).strip() if system.is_file() else ""
    return Grid(name, values, Georeference(west, south + dy * len(values), dx, dy, (dy, dx), crs))


def grid_text(values: ArrayLike, place: float | Georeference) -> str:
    """Write cells (rows, columns) as an ESRI ASCII grid, given its place or its cell size."""
    cells = np.nan_to_num(np.asarray(values, dtype=np.float64), nan=_NO_DATA)
    if not isinstance(place, Georeference):
        place = Georeference.plain(len(cells), place)
    header = {
        "ncols": cells.shape[1],
        "nrows": cells.shape[0],
        "xllcorner": place.west,
        "yllcorner": place.top - place.dy * len(cells),
        **({"cellsize": place.dx} if place.dx == place.dy else {"dx": place.dx, "dy": place.dy}),
        "NODATA_value": _NO_DATA,
    }
    lines = [f"{key} {value:.15g}" for key, value in header.items()]
    return "\n".join([*lines, *(" ".join(f"{cell:g}" for cell in row) for row in cells), ""])


def check_grid_output(path: str | Path) -> None:
    """Refuse a path that no grid can be written to."""
    check_output(path, (".tif", ".tiff", ".asc"))
    if Path(path).suffix.lower() != ".asc":
        import_rasterio("Writing a GeoTIFF")


def write_grid(values: Floats, place: Georeference, path: str | Path) -> None:
    """Write a GeoTIFF, or an ESRI ASCII grid with a .prj if its coordinate system is known."""
    check_grid_output(path)
    if Path(path).suffix.lower() != ".asc":
        write_atomically(path, geotiff_bytes(values, place))
        return
    write_atomically(path, grid_text(values, place))
    if place.crs:
        write_atomically(Path(path).with_suffix(".prj"), place.crs)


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
