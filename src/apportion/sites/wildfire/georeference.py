"""Where a grid lies on the map, and how large its cells are on the ground."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from types import ModuleType

from apportion.core.errors import InputError, missing_extra, warn

_DEGREE = 111_195.0  # Metres, on a sphere of the Earth's mean radius.
_SMALLEST, _LARGEST = 0.1, 10_000.0  # The cells, in metres, that a fire can be run on.
_FOOT = 0.3048
_VERTICAL = re.compile(r"VERT(?:_?CS|CRS)\[")


@dataclass(frozen=True)
class Georeference:
    """A grid's place on its map.

    Attributes:
        west, top: The map coordinates of its north-western corner.
        dx, dy: A cell's width and height in map units.
        metres: A cell's height and width on the ground.
        crs: The coordinate system as well-known text, if it is known.
        north: The bearing of true north, in degrees clockwise from the top of the grid.
        unit: Metres in a unit of height.
    """

    west: float
    top: float
    dx: float
    dy: float
    metres: tuple[float, float]
    crs: str = ""
    north: float = 0.0
    unit: float = 1.0

    @classmethod
    def plain(cls, rows: int, cell_size: float) -> "Georeference":
        """Square cells in metres, with the south-western corner at the origin."""
        return cls(0.0, rows * cell_size, cell_size, cell_size, (cell_size, cell_size))

    @property
    def hectares(self) -> float:
        """The area of a cell."""
        return math.prod(self.metres) / 10_000

    @property
    def stated_height_unit(self) -> float | None:
        """Metres in a unit of height, if the coordinate system has a vertical part."""
        _, *vertical = _VERTICAL.split(self.crs)
        found = re.search(r'UNIT\["[^"]*",\s*([\d.]+)', "".join(vertical))
        return float(found[1]) if found else None

    @property
    def on_earth(self) -> bool:
        """Whether the coordinate system says where on the Earth the grid lies."""
        return bool(re.search(r"(GEOG|PROJ)CR?S\[", self.crs))

    def matches(self, other: "Georeference") -> bool:
        """Whether two grids of one shape cover the same ground, to within half a cell."""
        x, y = [self.west], [self.top]
        if self.on_earth and other.on_earth and self.crs != other.crs:
            with suppress(ImportError):
                x, y = _transform(self.crs, other.crs, x, y)
        close = math.dist((*x, *y), (other.west, other.top)) <= other.dx / 2
        sizes = ((self.dx, other.dx), (self.dy, other.dy))
        return close and all(math.isclose(*pair, rel_tol=1e-3) for pair in sizes)

    def cell_at(self, x: float, y: float, shape: tuple[int, ...], name: str) -> tuple[int, int]:
        """The row and column at a map coordinate, or else at a longitude and latitude."""
        east, bottom = self.west + shape[1] * self.dx, self.top - shape[0] * self.dy

        def inside(x: float, y: float) -> bool:
            return self.west <= x <= east and bottom <= y <= self.top

        given = f"{x:.10g}, {y:.10g}"
        if not inside(x, y) and self.on_earth and abs(x) <= 180 and abs(y) <= 90:
            (x,), (y,) = _transform("EPSG:4326", self.crs, [x], [y])
        if not inside(x, y):
            raise InputError(
                f"{name} {given} is off the map, where x runs from {self.west:.10g} to "
                f"{east:.10g} and y from {bottom:.10g} to {self.top:.10g}. "
                "Give x or longitude first"
            )
        row, column = int((self.top - y) / self.dy), int((x - self.west) / self.dx)
        return min(row, shape[0] - 1), min(column, shape[1] - 1)


def import_rasterio(feature: str) -> ModuleType:
    """The ``rasterio`` package with its ``warp`` module, or advice on installing it."""
    try:
        import rasterio.warp
    except ImportError:
        raise missing_extra(feature, "geo") from None
    return rasterio


def on_the_ground(place: Georeference, shape: tuple[int, ...], name: str) -> Georeference:
    """Measure a grid's cells in metres, saying what was assumed, and refuse absurd ones."""
    x, y = place.west + place.dx * shape[1] / 2, place.top - place.dy * shape[0] / 2
    projected = re.search(r"PROJCR?S\[", place.crs)
    in_degrees = not projected and (place.on_earth or place.dx < _SMALLEST)
    if in_degrees and abs(y) < 90 and abs(x) <= 360:
        metres = place.dy * _DEGREE, place.dx * _DEGREE * math.cos(math.radians(y))
        place = replace(place, metres=metres)
        warn(
            f"{name}: the cell size is {place.dx:g}, which was read as degrees: {metres[1]:.3g} m "
            f"wide and {metres[0]:.3g} m high"
        )
    else:
        # Local systems, and the .prj files of ArcInfo, are read by their words alone.
        if re.search("(?i)foot|feet", _VERTICAL.split(place.crs)[0]):
            place = replace(place, metres=(_FOOT * place.dy, _FOOT * place.dx), unit=_FOOT)
        if projected:
            place = _projected(place, x, y, name)
    if place.unit != 1:
        warn(
            f"{name}: its map unit is {place.unit:.4g} m, and so is that of any heights whose "
            "grid does not state its own"
        )
    if not _SMALLEST <= min(place.metres) <= max(place.metres) <= _LARGEST:
        raise InputError(
            f"{name}: the cell size is {place.metres[1]:g} by {place.metres[0]:g} m; it must be "
            f"from {_SMALLEST:g} to {_LARGEST:,.0f} m"
        )
    return place


def _projected(place: Georeference, x: float, y: float, name: str) -> Georeference:
    """Allow for the projection's unit, its scale and its north, at the grid's middle."""
    try:
        rasterio = import_rasterio("Reading a coordinate system")
    except ImportError as error:
        warn(f"{name}: the map is taken as true to scale, and its top as north. {error}")
        return place
    try:
        unit = rasterio.crs.CRS.from_wkt(place.crs).linear_units_factor[1]
    except ValueError as error:
        raise InputError(f"{name}: its coordinate system cannot be read: {error}") from None
    lon, lat = _transform(place.crs, "EPSG:4326", [x, x, x + place.dx], [y, y + place.dy, y])
    if not all(map(math.isfinite, lon + lat)):
        raise InputError(f"{name} lies off the Earth in its own coordinate system")
    shrink = math.cos(math.radians(lat[0]))
    up, across = (
        (_DEGREE * shrink * ((lon[at] - lon[0] + 180) % 360 - 180), _DEGREE * (lat[at] - lat[0]))
        for at in (1, 2)
    )
    metres, true = (unit * place.dy, unit * place.dx), (math.hypot(*up), math.hypot(*across))
    if abs(math.prod(true) / math.prod(metres) - 1) > 0.03:
        metres = true
    return replace(place, metres=metres, north=-math.degrees(math.atan2(*up)), unit=unit)


def _transform(
    source: str, target: str, xs: list[float], ys: list[float]
) -> tuple[list[float], list[float]]:
    """Convert coordinates. Those that have no counterpart become infinite."""
    rasterio = import_rasterio("A longitude and latitude")
    try:
        return rasterio.warp.transform(source, target, xs, ys)
    except (ValueError, rasterio._err.CPLE_BaseError):
        return [math.inf] * len(xs), [math.inf] * len(ys)
