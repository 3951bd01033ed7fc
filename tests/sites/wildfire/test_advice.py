import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.sites.simulator import engine
from apportion.sites.wildfire.advice import spotting
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.read import read_terrain
from apportion.sites.wildfire.terrain import Terrain
from apportion.sites.wildfire.wind import read_wind

GRASS = np.full((20, 20), 102)


def fire(fuel, **settings):
    return Wildfire(Terrain.from_fuel_models(fuel), ignition=(165, 435), **settings)


def test_an_ignition_that_is_cut_off_is_named_with_the_nearest_fuel():
    fuel = GRASS.copy()
    fuel[3:7, 3:8], fuel[5, 5] = 91, 102
    shut, free = fire(fuel), fire(GRASS)
    (doubt,) = engine(shut).doubts(shut.start(), 0, 6)
    assert "60 m away, at 165,375 (row 7, column 5)" in doubt
    assert not engine(free).doubts(free.start(), 0, 6)


@pytest.mark.parametrize(
    ("speed", "source", "said"), [(12, 0, True), (2, 0, False), (12, 180, False)]
)
def test_a_strong_wind_at_a_break_rests_on_no_spotting(speed, source, said):
    fuel, burned = GRASS.copy(), np.zeros(GRASS.shape, bool)
    fuel[10:12], burned[5:10, 4:7] = 98, True
    assert any(spotting(fire(fuel, wind_speed=speed, wind_from=source), burned, 60)) == said


def test_the_winds_unit_and_shelter_are_named():
    timber = np.full((20, 20), 186)
    notes = " ".join(fire(timber, wind_speed=5).notes)
    assert "5 m/s (18 km/h)" in notes
    assert "100% of the fuel is timber" in notes
    assert "shelter" not in " ".join(fire(timber, wind_speed=5, wind_adjustment=0.2).notes)
    table = pl.DataFrame({"hour": [0, 1], "speed": [0, 30], "direction": [None, 90]})
    with pytest.warns(ApportionWarning, match="no unit.*108 km/h"):
        assert read_wind(table).tolist() == [[0, 0, 0], [1, 30, 90]]
    with pytest.raises(InputError, match="only a calm"):
        read_wind(table.with_columns(speed=3).rename({"speed": "speed (m/s)"}))


def bands(path, layers, unit=""):
    rasterio = pytest.importorskip("rasterio")
    place = rasterio.Affine(30, 0, 5e5, 0, -30, 42e5)
    with rasterio.open(
        path, "w", "GTiff", 20, 20, len(layers), "EPSG:32610", place, "float32"
    ) as file:
        for band, (name, values) in enumerate(layers.items(), 1):
            file.write(np.float32(values), band)
            file.set_band_description(band, name)
            file.set_band_unit(band, unit)
    return path


def test_bands_are_found_by_name_and_heights_by_their_unit(tmp_path):
    layers = {"US_ELEV2020": GRASS * 0 + 1000, "US_240FBFM13": GRASS * 0 + 1, "US_240FBFM40": GRASS}
    path = bands(tmp_path / "a.tif", layers, "ft")
    land = read_terrain(path, elevation=path)
    assert (land.fuel_models == 102).all()
    assert land.elevation == pytest.approx(304.8)
    with pytest.raises(InputError, match=r"1: a.*2: b"):
        read_terrain(bands(tmp_path / "b.tif", {"a": GRASS, "b": GRASS}))
    with pytest.raises(InputError, match="its unit is 'degrees'"):
        read_terrain(path, elevation=bands(tmp_path / "c.tif", {"x": GRASS}, "degrees"))


def test_code_zero_and_a_small_void_are_taken_with_a_warning(tmp_path):
    fuel, heights = GRASS.copy(), np.full(GRASS.shape, 70.0)
    fuel[0, 0], heights[9, 9] = 0, -9999
    path = bands(tmp_path / "a.tif", {"fuel": fuel, "elevation": heights})
    with pytest.warns(ApportionWarning) as said:
        land = read_terrain(path, elevation=path)
    assert (len(said), land.burnable.sum(), land.elevation[9, 9]) == (2, 399, 70)
    heights[:5] = -9999
    with pytest.raises(InputError, match="only a small void"):
        read_terrain(bands(path, {"fuel": GRASS, "elevation": heights}), elevation=path)
