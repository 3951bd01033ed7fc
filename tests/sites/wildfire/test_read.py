import numpy as np
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.sites.wildfire.grid import grid_text
from apportion.sites.wildfire.read import read_terrain, read_wildfire_state

FILES = {
    "fuel": [[7, 1], [9, np.nan]],
    "fuel_table": "code,vegetation,density,burnable\n7,0.4,0.5,yes\n1,-0.3,0,Yes\n9,,,no\n",
}


@pytest.fixture
def read(tmp_path):
    def run(**files):
        paths = {name: tmp_path / name for name in FILES | files}
        for name, value in (FILES | files).items():
            paths[name].write_text(value if isinstance(value, str) else grid_text(value, 30))
        state = paths.pop("state", None)
        terrain = read_terrain(**paths)
        return read_wildfire_state(state, terrain) if state else terrain

    return run


def test_codes_become_fuel_and_no_data_cannot_burn(read):
    land = read(elevation=[[5, 6], [7, np.nan]])
    assert land.fuel == pytest.approx(np.array([[1.4 * 1.5, 0.7], [0, 0]]))
    assert (land.elevation[0].tolist(), land.cell_size) == ([5, 6], 30)


def test_a_density_grid_replaces_the_tables(read):
    assert read(density=[[0, 1], [0, 0]]).fuel[0] == pytest.approx([1.4, 1.4])


def test_an_observed_fire(read):
    assert read(state=[[1, 2], [0, np.nan]]).status.tolist() == [[1, 2], [0, 0]]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"state": [[0, 0], [1, 0]]}, "1 unburnable cell"),
        ({"state": [[0, 2], [0, 0]]}, "no cell is burning"),
        ({"elevation": grid_text(np.ones((2, 2)), 90)}, "differ in their corner or cell size"),
    ],
)
def test_doubts_are_stated(read, files, message):
    with pytest.warns(ApportionWarning, match=message):
        read(**files)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"elevation": [[1, 2, 3]]}, "elevation has 1 row and 3 columns, but .*fuel has 2 rows"),
        ({"state": [[1]]}, "state has 1 row and 1 column, but the terrain has 2"),
        ({"elevation": [[1, np.nan], [1, 1]]}, "column 1 .* has no data"),
        ({"density": [[-2, 0], [0, 0]]}, "has -2"),
        ({"elevation": [[1, -32768], [1, 1]]}, "has -32768; a height must be"),
        ({"values": [[1, -2], [1, 1]]}, "has -2; a value at risk"),
        ({"state": [[1, 5], [0, 0]]}, "has 5; use 0 vulnerable"),
        ({"fuel": [[7, 4]]}, "has 4; that code is not in"),
        (
            {"fuel_table": FILES["fuel_table"].replace("no", "perhaps")},
            "row 4: burnable is 'perhaps'",
        ),
        (
            {"fuel_table": FILES["fuel_table"].replace("0.4", "")},
            "row 2: the vegetation is missing",
        ),
    ],
)
def test_bad_input_is_named(read, files, message):
    with pytest.raises(InputError, match=message):
        read(**files)


def test_a_table_may_name_standard_models(read):
    land = read(fuel_table="code,fuel_model\n7,gr2\n1,10\n9,NB8\n")
    assert land.fuel_models.tolist() == [[102, 10], [98, 99]]
    assert land.burnable.tolist() == [[True, True], [False, False]]


def test_an_unknown_standard_model_is_named(tmp_path):
    (tmp_path / "fuel.asc").write_text(grid_text([[102, 14]], 30))
    with pytest.raises(InputError, match=r"column 1 .* has 14; the standard fuel models are"):
        read_terrain(tmp_path / "fuel.asc")


def test_heights_that_make_cliffs_everywhere_are_doubted(read):
    with pytest.warns(ApportionWarning, match="steeper than 45°. If the heights are in feet"):
        read(fuel=np.ones((5, 5)), elevation=40 * np.indices((5, 5))[1])
