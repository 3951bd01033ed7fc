import numpy as np
import pytest

from apportion.core.errors import InputError
from apportion.sites.wildfire.grid import grid_text, read_grid

HEAD = "ncols 2\nnrows 2\ncellsize 30\n"


def test_a_grid_survives_writing_and_reading(tmp_path):
    values = np.array([[1.5, np.nan, 3], [-4, 5, 6]])
    (tmp_path / "a.asc").write_text(grid_text(values, 25))
    grid = read_grid(tmp_path / "a.asc")
    np.testing.assert_array_equal(grid.values, values)
    assert grid.place.metres == (25, 25)


def test_any_case_line_breaks_and_cell_centres(tmp_path):
    header = ["NCOLS 2", "NROWS 2", "XLLCENTER 15", "YLLCENTER 5", "CELLSIZE 10", "nodata_value 0"]
    text = "\r\n".join([*header, "1 2 0", "4"])
    (tmp_path / "a.asc").write_text(text, encoding="utf-8-sig")
    grid = read_grid(tmp_path / "a.asc")
    np.testing.assert_array_equal(grid.values, [[1, 2], [np.nan, 4]])
    assert (grid.place.west, grid.place.top) == (10, 20)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no ncols"),
        ("a,b\n1,2\n", "not an ESRI ASCII grid"),
        ("ncols two\nnrows 1", "ncols is 'two'"),
        (HEAD.replace("30", "0") + "1 2 3 4", "cellsize cannot be 0"),
        (HEAD, "has 0 cells"),
        (HEAD + "1 2 3", "has 3 cells, but its header says 2 rows of 2"),
        (HEAD + "1 2 x 4", "row 1, column 0 .* has 'x'"),
        (HEAD + "1 inf 3 4", "row 0, column 1 .* has inf"),
        ("ncols 2\nnrows 2\ndx 30\n1 2 3 4", "no dy"),
    ],
)
def test_bad_grids_are_named(tmp_path, text, message):
    (tmp_path / "a.asc").write_text(text)
    with pytest.raises(InputError, match=f"a.asc.*{message}"):
        read_grid(tmp_path / "a.asc")
