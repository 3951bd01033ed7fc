"""GeoTIFF and ESRI's binary grids, through rasterio."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.sites.wildfire.georeference import Georeference, import_rasterio

_MOST_CELLS = 10**8
_BANDS = {
    "fuel": (r"fbfm_?40|f40", r"fbfm_?13|f13", r"fuel[ _]?model|^fuels?$|fbfm"),
    "elevation": (r"elev|^dem$|altitude", r"^heights?$"),
    "density": (r"^density$",),
    "values": (r"^values?\b",),
    "state": (r"^(state|status)\b",),
}
"""What each layer's band may be called, best first."""
_OTHER_BANDS = r"^(slope|aspect|canopy)|(?<![a-z])(slp[dp]?|asp|cc|ch|cbh|cbd|evt)(?![a-z])"


def read_raster(path: str | Path, driver: str, layer: str) -> tuple[Floats, Georeference, str]:
    """A layer's band, north up and NaN where it has no data; its place on the map; and its unit."""
    rasterio = import_rasterio(f"Reading {path}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(Path(path).resolve(), driver=driver) as source:
                at = _band(source, path, layer)
                if source.width * source.height > _MOST_CELLS:
                    raise InputError(f"{path} has over {_MOST_CELLS:,} cells; crop it to the fire")
                band = source.read(at + 1, masked=True).astype(np.float64).filled(np.nan)
                values = band * source.scales[at] + source.offsets[at]
                tags = {key.lower(): text for key, text in source.tags(at + 1).items()}
                unit = source.units[at] or tags.get("units") or tags.get("unit") or ""
                transform, crs = source.transform, source.crs.to_wkt() if source.crs else ""
    except rasterio.errors.RasterioError as error:
        kind = "GeoTIFF" if driver == "GTiff" else "binary grid with a .hdr"
        raise InputError(f"{path} is not a sound {kind}: {error.__cause__ or error}") from None
    if transform.is_identity:
        raise InputError(f"{path} has no georeference, so the size of its cells is unknown")
    dx, skew, west, shear, dy, top = transform[:6]
    if skew or shear or dx < 0:
        raise InputError(f"{path} is rotated or mirrored; turn it north up, as with gdalwarp")
    if dy > 0:
        values, top = values[::-1], top + dy * len(values)
    return values, Georeference(west, top, dx, abs(dy), (abs(dy), dx), crs), unit


def _band(source: Any, path: str | Path, layer: str) -> int:
    """The position of the band that is named for a layer, or of the only one."""
    names = [name or "" for name in source.descriptions]
    for pattern in _BANDS.get(layer, ()):
        found = [at for at, name in enumerate(names) if re.search(pattern, name.lower())]
        if len(found) == 1:
            return found[0]
        if found:
            break
    if source.count == 1:
        others = "|".join([_OTHER_BANDS, *_BANDS["fuel"], _BANDS["elevation"][0]])
        if layer and re.search(others, names[0].lower()):
            warn(f"{path}: its band is named {names[0]!r}, but it was read as the {layer}")
        return 0
    bands = listed((f"{at}: {name or 'no name'}" for at, name in enumerate(names, 1)), 12)
    raise InputError(
        f"{path} has {source.count} bands ({bands}), and their names do not tell which is the "
        f"{layer or 'one to read'}. Take it out, as with gdal_translate -b NUMBER"
    )


def geotiff_bytes(values: Floats, place: Georeference) -> bytes:
    """Cells (rows, columns) as a compressed GeoTIFF of single floats."""
    rasterio = import_rasterio("Writing a GeoTIFF")
    transform = rasterio.Affine(place.dx, 0, place.west, 0, -place.dy, place.top)
    (rows, columns), crs = values.shape, place.crs if "[" in place.crs else None
    with rasterio.MemoryFile() as memory:
        with memory.open(
            "GTiff", columns, rows, 1, crs, transform, "float32", compress="deflate"
        ) as target:
            target.write(values.astype(np.float32), 1)
        return bytes(memory.read())
