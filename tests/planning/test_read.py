import numpy as np
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.planning.read import read_region_names, read_regions
from tests.tables.helpers import quietly, save


def test_settings_follow_the_order_of_the_regions(tmp_path):
    text = "Location;Under cost;max;population;name\nUS;9;9;9;All\n6;2,5;inf;7;West\n1;;40;8;\n"
    path = save(tmp_path, text)
    settings = quietly(read_regions, path, ["01", "06"])
    np.testing.assert_equal(settings, {"under": [np.nan, 2.5], "maximum": [40, np.nan]})
    assert read_region_names(path, ["01", "06"]) == {"06": "West"}


def test_unlisted_regions_and_near_miss_headers_are_named(tmp_path):
    with pytest.warns(ApportionWarning, match="no row for 'b'"):
        settings = read_regions(save(tmp_path, "region,over\na,1"), ["a", "b"])
    np.testing.assert_equal(settings["over"], [1, np.nan])
    for header in ("maximun", "undr", "Under penalty"):
        with pytest.warns(ApportionWarning, match=f"'{header}'.*--column"):
            read_regions(save(tmp_path, f"region,{header}\na,1"), ["a"])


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
        ("region,scale\nEast,0", "row 2: scale is 0"),
        ("region,over\nEast,1\neast,2", "row 3: conflicting duplicate"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_regions(save(tmp_path, text), ["East", "North"])


def test_the_flu_regions(real_data):
    path = real_data / "flu" / "regions.csv"
    assert quietly(read_regions, path, ["01", "06"]) == {}
    assert read_region_names(path, ["06"]) == {"06": "California"}
