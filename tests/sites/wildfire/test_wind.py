import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.sites.wildfire.wind import read_wind


@pytest.mark.parametrize(
    "hours",
    [("0", "1.5"), ("13:00", "14:30"), ("0900", "1030"), ("2025-08-01 23:00", "2025-08-02 00:30")],
)
def test_wind_is_timed_from_its_first_row(hours):
    table = pl.DataFrame({"hour": hours, "speed (m/s)": [3, 5], "direction": [270, 0]})
    assert read_wind(table).tolist() == [[0, 3, 270], [1.5, 5, 0]]


def test_hours_that_fall_are_refused():
    with pytest.raises(InputError, match="hour is 0, after 23"):
        read_wind(pl.DataFrame({"hour": [23, 0], "speed": [3, 5], "direction": [270, 0]}))


@pytest.mark.parametrize(
    ("cells", "columns", "expected"),
    [
        ({"Wind Speed (km/h)": 36}, None, 10),
        ({"speed (mph)": 25}, None, 11.176),
        ({"wspd_kt": 18}, {"speed": "wspd_kt"}, 9.26),
        ({"speed": 18, "Units": "kph"}, None, 5),
    ],
)
def test_a_stated_unit_is_converted(cells, columns, expected):
    with pytest.warns(ApportionWarning, match="converted from"):
        rows = read_wind(pl.DataFrame({"hour": 0, "direction": 90, **cells}), columns)
    assert rows[0, 1] == pytest.approx(expected)


def test_compass_points_and_metres_a_second():
    table = pl.DataFrame({"hour": [0, 1, 2], "speed (m/s)": 4, "from": ["nw", "ESE", "12.5"]})
    assert read_wind(table).tolist() == [[0, 4, 315], [1, 4, 112.5], [2, 4, 12.5]]


@pytest.mark.parametrize(
    ("cells", "message"),
    [({"unit": "Bft"}, "the unit is 'Bft'"), ({"direction": 400}, "direction is 400")],
)
def test_bad_wind_is_named(cells, message):
    with pytest.raises(InputError, match=message):
        read_wind(pl.DataFrame({"hour": 0, "speed": 3, "direction": 90} | cells))
