import numpy as np
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.regions import read_regions
from tests.tables.helpers import quietly, save


def test_settings_follow_the_order_of_the_regions(tmp_path):
    text = "Location;Under cost;max;name\nUS;9;9;All\n6;2,5;inf;West\n1;;40;\n"
    path = save(tmp_path, text)
    settings = quietly(read_regions, path, ["01", "06"])
    np.testing.assert_equal(settings.numbers, {"under": [np.nan, 2.5], "maximum": [40, np.nan]})
    assert settings.names == {"06": "West"}


def test_unlisted_regions_and_near_miss_headers_are_named(tmp_path):
    with pytest.warns(ApportionWarning, match="no row for 'b'"):
        settings = read_regions(save(tmp_path, "region,over\na,1"), ["a", "b"])
    np.testing.assert_equal(settings.numbers["over"], [1, np.nan])
    for header in ("maximun", "undr", "Under penalty"):
        with pytest.warns(ApportionWarning, match=f"'{header}'.*--column"):
            read_regions(save(tmp_path, f"region,name,{header}\na,A,1"), ["a"])


def test_an_excluded_region_is_no_slip(tmp_path):
    path = save(tmp_path, "region,over\nSouth Dakota,1")
    with pytest.warns(ApportionWarning, match="no row for"):
        read_regions(path, ["North Dakota"], exclude_regions=["south dakota"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("region,under\nEast,1\nNrth,2", "row 3: region 'Nrth'.*Did you mean 'North'"),
        ("region,under\n1,1\n2,2", "row 2: region '1' matches no region"),
        ("region,under\nEast,1\nNorth,-2", "row 3: under is -2"),
        ("region,min,max\nEast,5,4", "row 2: minimum is 5; it cannot be above the maximum"),
        ("region,pack\nEast,6\nNorth,0", "row 3: pack is 0"),
        ("region,on_hand\nEast,-1", "row 2: on_hand is -1"),
        ("region,service_level\nEast,95", "row 2: service_level is 95"),
        ("region,scale\nEast,0", "row 2: scale is 0"),
        ("region,over\nEast,1\neast,2", "row 3: conflicting duplicate"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_regions(save(tmp_path, text), ["East", "North"])


def test_the_flu_regions(real_data):
    path = real_data / "flu" / "regions.csv"
    with pytest.warns(ApportionWarning, match="ignored .*'population'"):
        table = read_regions(path, ["06"])
    assert table.names == {"06": "California"}
