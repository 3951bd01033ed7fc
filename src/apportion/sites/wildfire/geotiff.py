"""GeoTIFF and ESRI's binary grids, through rasterio."""

import warnings
from pathlib import Path

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InputError
from apportion.sites.wildfire.georeference import Georeference, import_rasterio

_MOST_CELLS = 10**8


def read_raster(path: str | Path, driver: str) -> tuple[Floats, Georeference]:
    """A local file's one band, north up and NaN where it has no data, and its place on the map."""
    rasterio = import_rasterio(f"Reading {path}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(Path(path).resolve(), driver=driver) as source:
                if source.count != 1:
                    raise InputError(
                        f"{path} has {source.count} bands; take out the one that you need, as "
                        "with gdal_translate -b 1"
                    )
                if source.width * source.height > _MOST_CELLS:
                    raise InputError(f"{path} has over {_MOST_CELLS:,} cells; crop it to the fire")
                band = source.read(1, masked=True).astype(np.float64).filled(np.nan)
                values = band * source.scales[0] + source.offsets[0]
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
    return values, Georeference(west, top, dx, abs(dy), (abs(dy), dx), crs)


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
