import numpy as np
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.sites.wildfire.grid import read_grid
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.read import read_terrain

rasterio = pytest.importorskip("rasterio")

GRASS = np.full((20, 30), 102, np.int16)
UTM = (30, 0, 499_700, 0, -30, 4_200_000)


def write(path, cells=GRASS, transform=UTM, crs="EPSG:32610", driver="GTiff", nodata=None):
    rows, columns = cells.shape
    place = rasterio.Affine(*transform)
    with rasterio.open(
        path, "w", driver, columns, rows, 1, crs, place, cells.dtype, nodata
    ) as file:
        file.write(cells, 1)
    return path


@pytest.mark.parametrize(
    ("name", "driver"), [("a.tif", "GTiff"), ("a.asc", "AAIGrid"), ("a.bil", "EHdr")]
)
@pytest.mark.parametrize("mark", [-9999, float(np.finfo(np.float32).min), np.nan])
def test_what_gdal_writes_is_read(tmp_path, name, driver, mark):
    cells = np.array([[mark, 1.5], [2, 3]], np.float32)
    oblong = (30, 0, 500_000, 0, -20, 4_200_000)
    with pytest.warns(ApportionWarning, match="not square"):
        grid = read_grid(write(tmp_path / name, cells, oblong, driver=driver, nodata=mark))
    np.testing.assert_array_equal(grid.values, [[np.nan, 1.5], [2, 3]])
    assert (grid.place.west, grid.place.top, grid.place.metres) == (500_000, 4_200_000, (20, 30))


@pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")
@pytest.mark.parametrize(
    ("crs", "transform", "metres"),
    [
        ("EPSG:4326", (0.001, 0, 10, 0, -0.001, 60.01), (111.2, 55.6)),
        ("EPSG:2227", (100, 0, 6_500_000, 0, -100, 2_000_000), (30.48, 30.48)),
        ("EPSG:2227+6360", (100, 0, 6_500_000, 0, -100, 2_000_000), (30.48, 30.48)),
        ("EPSG:32610+6360", UTM, (30, 30)),
        ("EPSG:4269+5703", (0.001, 0, -150, 0, -0.001, 60.01), (111.2, 55.6)),
        ('LOCAL_CS["site",UNIT["foot",0.3048]]', (50, 0, 0, 0, -50, 900), (15.24, 15.24)),
        ("EPSG:3857", (60, 0, 0, 0, -60, 8_400_000), (30, 30)),
    ],
)
def test_cells_are_measured_on_the_ground(tmp_path, crs, transform, metres):
    land = read_terrain(write(tmp_path / "a.tif", transform=transform, crs=crs))
    assert land.georeference.metres == pytest.approx(metres, rel=0.01)


def test_a_south_wind_blows_to_true_north(tmp_path):
    albers = (10, 0, -2_100_000, 0, -10, 2_000_000)
    land = read_terrain(write(tmp_path / "a.tif", np.tile(GRASS, (6, 4)), albers, "EPSG:5070"))
    start = (-2_099_395, 1_998_905)
    site = Wildfire(land, ignition=start, wind_speed=8, wind_from=180, direction_sd=0)
    row, column = np.argwhere(site.advance(site.start(), 0, steps=3)[0].status).mean(axis=0)
    xs, ys = [start[0], -2_099_995 + 10 * column], [start[1], 1_999_995 - 10 * row]
    lon, lat = rasterio.warp.transform("EPSG:5070", "EPSG:4326", xs, ys)
    assert abs(lon[1] - lon[0]) < 0.08 * (lat[1] - lat[0])


@pytest.mark.parametrize("name", ["burn.tif", "burn.asc"])
def test_burn_probability_lies_on_the_fuel_map(tmp_path, cli, name):
    fuel, out = write(tmp_path / "fuel.tif"), tmp_path / name
    (lon,), (lat,) = rasterio.warp.transform("EPSG:32610", "EPSG:4326", [500_015], [4_199_715])
    flags = ("--ignition", f"{lon},{lat}", "--steps", 9, "--episodes", 10, "--units", 0, "--json")
    result = cli("simulate", "wildfire", "--fuel", fuel, *flags, "--burn-probability", out).json
    with rasterio.open(out) as file:
        assert (file.transform[:6], file.crs.to_epsg()) == (UTM, 32610)
        chances = file.read(1)
        assert chances[file.index(500_015, 4_199_715)] == 1
    assert 0.09 * (chances.sum() - 1) == pytest.approx(result["mean_hectares"], rel=1e-4)


def test_unusable_files_are_named(tmp_path):
    with pytest.raises(InputError, match="rotated"):
        read_grid(write(tmp_path / "a.tif", transform=(30, 5, 0, 5, -30, 0)))
    (tmp_path / "b.tif").write_bytes(write(tmp_path / "b.tif").read_bytes()[:30])
    with pytest.raises(InputError, match=r"b\.tif is not a sound GeoTIFF"):
        read_grid(tmp_path / "b.tif")


def test_landfires_fill_and_bare_codes_cannot_burn(tmp_path):
    cells = np.array([[*range(91, 100), -9999, 32767, 102]], np.int16)
    land = read_terrain(write(tmp_path / "a.tif", cells, nodata=32767))
    assert land.burnable.tolist() == [[False] * 11 + [True]]


def test_heights_are_in_the_unit_that_their_grid_states(tmp_path):
    feet = write(tmp_path / "b.tif", np.full(GRASS.shape, 10_000.0), crs="EPSG:32610+6360")
    land = read_terrain(write(tmp_path / "a.tif"), elevation=feet)
    assert land.elevation == pytest.approx(3048, rel=1e-5)


@pytest.mark.parametrize(
    "place", [{"crs": "EPSG:32611"}, {"transform": (30, 0, 499_790, 0, -30, 4_200_000)}]
)
def test_a_layer_of_other_ground_is_refused(tmp_path, place):
    fuel = write(tmp_path / "a.tif")
    read_terrain(fuel, values=write(tmp_path / "same.asc", driver="AAIGrid"))
    with pytest.raises(InputError, match=r"same ground.* 499700 4199400 500600 4200000 -ts 30 20"):
        read_terrain(fuel, values=write(tmp_path / "b.tif", **place))
