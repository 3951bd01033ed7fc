import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.forecasts.read import find_event, read_panel
from apportion.tables.keys import with_region_columns
from apportion.tables.read import Field, read_table

FIELDS = [Field("region", "label"), Field("cost", "number")]
KEYS = {"region": "Shop,Item"}
TABLE = pl.DataFrame(
    {"Item": ["b/c", "c", '"q"', "c"], "shop": ["a", "a/b", "a", "07"], "cost": range(4)}
)


def test_several_keys_make_a_region_and_come_back_in_outputs():
    frame = read_table(TABLE, FIELDS, name="t", columns=KEYS).frame
    assert frame["region"].n_unique() == 4
    output = with_region_columns(frame, KEYS, {"07/c": "Cocoa"})
    assert output.columns == ["region", "Shop", "Item", "name", "cost"]
    assert output.select("Item", "Shop").rows() == TABLE.select("Item", "shop").rows()
    assert output["name"].to_list() == [None, None, None, "Cocoa"]


def test_each_key_is_matched_across_files_without_its_padding():
    forecasts = pl.DataFrame({"event": 1, "shop": "07", "item": "Tea", "forecast": 2})
    actuals = pl.DataFrame({"event": 1, "Item": "tea", "Shop": 7, "actual": 3})
    assert read_panel(forecasts, actuals, columns={"region": ["Shop", "Item"]}).actuals == 3


def test_a_key_that_is_absent_or_blank_is_named():
    with pytest.raises(InputError, match=r"no column 'Item' .given for region"):
        read_table(TABLE.drop("Item"), FIELDS, name="t", columns=KEYS)
    with pytest.raises(InputError, match="row 2: the shop is missing"):
        blank = TABLE.with_columns(pl.col("shop").replace("a/b", ""))
        read_table(blank, FIELDS, name="t", columns=KEYS)


def test_a_conflict_names_the_column_that_tells_the_rows_apart():
    table = read_table(TABLE, FIELDS, name="t", columns={"region": "shop"})
    with pytest.raises(InputError, match=r"differ in 'Item'.*--column region=shop,Item"):
        table.without_duplicates(["region"])
    forecasts = TABLE.rename({"cost": "forecast", "shop": "site"}).with_columns(event=1)
    with pytest.raises(InputError, match=r"differ in 'Item'.*--column region=site,Item"):
        read_panel(forecasts)


def test_every_missing_column_and_every_unused_setting_is_named():
    with pytest.raises(InputError, match="no column 'region' and no column 'cost'"):
        read_table(TABLE.drop("cost"), FIELDS, name="t")
    with pytest.warns(ApportionWarning, match="ignored 'Item'; the columns read are region, cost"):
        read_table(TABLE, FIELDS, name="t", columns={"region": "shop"}, settings=True)


@pytest.mark.parametrize(
    ("columns", "events"),
    [
        ({"Year": [2031, 2030], "Month": ["Jan", "Dec"]}, "2030-12 2031-01"),
        ({"": [0, 1], "year": ["2031.0", "2030.0"], "week": ["1.0", "52.0"]}, "2030-W52 2031-W01"),
        ({"iso_year": [2031, 2030], "iso_week": [1, 52]}, "2030-W52 2031-W01"),
        ({"Year": [2031, 2030], "Qtr": ["Q1", "Q4"]}, "2030-Q4 2031-Q1"),
        ({"FY": ["2030/31", "2029/30"], "Period": [1, 13]}, "FY2030-P13 FY2031-P01"),
        ({"year": [2031, 2030], "event": [1, 12]}, "2030-P12 2031-P01"),
        ({"year": [2031, 2030], "event": [13, 12]}, "12 13"),
        ({"year": [2031, 2030], "week": [1, 2], "date": [20310101, 20300109]}, None),
    ],
)
def test_a_year_beside_its_part(columns, events):
    panel = read_panel(pl.DataFrame(columns | {"region": "r", "forecast": [2, 1]}))
    assert panel.events == tuple((events or "2030-01-09 2031-01-01").split())
    assert panel.centres.tolist() == [1, 2]


def test_a_week_with_no_year_matches_the_only_one_that_has_it():
    forecasts = pl.DataFrame({"year": 2030, "week": [7, 8], "region": "r", "forecast": 1})
    panel = read_panel(forecasts, pl.DataFrame({"week": 8, "region": "r", "actual": 5}))
    assert (panel.actuals[1, 0], find_event(panel.events, 8)) == (5, 1)


def test_a_date_and_an_hour_make_an_event():
    table = pl.DataFrame({"Date": "2030-01-13", "Hour": [10, 9], "region": "r", "forecast": 1})
    assert read_panel(table, columns={"event": "Date,Hour"}).events[0] == "2030-01-13T09:00:00"
