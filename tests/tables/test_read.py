import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.tables.read import Field, read_table
from tests.tables.helpers import quietly, save

FIELDS = [Field("region", "label"), Field("amount", "number", required=False, synonyms=("qty",))]


@pytest.fixture
def read(tmp_path):
    return lambda text, **more: read_table(save(tmp_path, text), FIELDS, name="t", **more)


@pytest.mark.parametrize("header", [" REGION , Amount", "Location,QTY", "region_id,Amount (beds)"])
def test_headers_in_any_case_or_synonym(read, header):
    assert quietly(read, f"{header}\na,1").frame.to_dicts() == [{"region": "a", "amount": 1}]


def test_a_mapping_beats_our_own_names(read):
    table = read("region,Landkreis,amount\n1,x,2", columns={"region": "landkreis"})
    assert table.frame.rows() == [("x", 2)]


def test_a_missing_header_suggests_the_flag(read):
    with pytest.raises(InputError, match=r"no column 'region'.*--column region=Regoin"):
        read("Regoin,amount\na,1")


def test_doubts_about_headers_are_voiced(read):
    with pytest.warns(ApportionWarning, match="'amuont' was ignored"):
        assert read("region,amuont\na,1").frame.columns == ["region"]
    with pytest.warns(ApportionWarning, match="'state' was read as the region, not 'county'"):
        read("county,state\na,b")
    with pytest.raises(InputError, match="columns 2 and 3 are both called"):
        read("region,amount,Amount\na,1,2")


def test_the_rest_keep_their_headers(read):
    table = read("Title\n,region,Oil,Gas\n0,a,1,NA", rest="number")
    assert table.frame.to_dicts() == [{"region": "a", "Oil": 1, "Gas": None}]
    with pytest.raises(InputError, match="two columns are called 'oil'"):
        read("region,Oil,oil\na,1,2", rest="number")


def test_a_header_with_no_known_name_is_found_below_a_title(tmp_path):
    path = save(tmp_path, "Returns, weekly\n\nA;B;C\n0,1;0,2;0,3\n1;2;3\n")
    assert read_table(path, [], name="t", rest="number").frame["C"].to_list() == [0.3, 3]


def test_labels_merge_to_their_commonest_spelling(read):
    text = "region\nNORTH  east\n North East\nNorth East\u200b\nCo\u0302te\ncôte\nNA\n06"
    labels = read(text).frame["region"].to_list()
    assert labels == ["North East"] * 3 + ["Côte"] * 2 + ["NA", "06"]


def test_long_columns_are_coded_by_runs():
    labels = ["b"] * 900 + ["A", "B", "a"] + ["a"] * 900
    frame = read_table(pl.DataFrame({"region": labels}), FIELDS, name="t").frame
    assert frame["region"].to_list() == [label.lower() for label in labels]


def test_duplicates(read):
    with pytest.warns(ApportionWarning, match=r"2 identical duplicate rows \(the first is row 3"):
        table = read("region,amount\na,1\nA,1\na,1.0\nb,2").without_duplicates(["region"])
    assert str(table.error(1, "cause")).endswith("table.csv, row 5: cause")
    with pytest.raises(
        InputError, match="row 4: conflicting duplicate: region 'a' is also in row 2"
    ):
        read("region,amount\na,1\nb,1\na,2").without_duplicates(["region"])


def test_a_blank_is_refused_unless_allowed(read):
    with pytest.raises(InputError, match="row 2: the amount is missing"):
        read("region,amount\na,NA")


@pytest.mark.parametrize(
    "labels", [["z", "z", "a"], ["z", "a", "z"], ["z", "Z ", "a"], ["é", "'=1"]]
)
def test_labels_in_no_order_are_cleaned_all_the_same(labels):
    def read(ordered):
        field = Field("site", "label", ordered=ordered)
        return read_table(pl.DataFrame({"site": labels}), [field], name="t")

    assert read(False).frame.equals(read(True).frame)
    assert sorted(read(False).coded["site"].labels) == sorted(read(True).coded["site"].labels)


@pytest.mark.parametrize("cells", [["b", "a", "b"], [7, 3, 7], ["b", None, "b"], ["b", "B", " a"]])
def test_labels_in_no_order_read_as_ordered_ones_do(cells):
    def read(ordered):
        field = Field("site", "label", blank=True, ordered=ordered)
        return read_table(pl.DataFrame({"site": cells, "x": 1}), [field], name="t").frame

    assert read(False).equals(read(True))
