import json

import openpyxl
import polars as pl
import pytest

from apportion.core.errors import InputError
from apportion.tables.read import Field, read_table
from apportion.tables.write import check_output, write_table

LABELS = ["=1+1", "@x", "-a", "+b", "06", "-1", "https://example.org", 'é,"q"', "{=A1}"]
FRAME = pl.DataFrame(
    {"region": LABELS, "allocation": [1 / 3, float("nan"), *range(7)]}, strict=False
)
FIELDS = [Field("region", "label"), Field("allocation", "number", blank=True)]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet", ".XLSX"])
def test_what_is_written_reads_back(tmp_path, suffix):
    write_table(FRAME, tmp_path / f"out{suffix}")
    back = read_table(tmp_path / f"out{suffix}", FIELDS, name="out").frame
    assert back["region"].to_list() == LABELS
    assert back["allocation"].to_list() == [pytest.approx(1 / 3, rel=1e-14), None, *range(7)]


def test_json_is_strict_records(tmp_path):
    write_table(FRAME, tmp_path / "out.json")
    records = json.loads((tmp_path / "out.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert records[1] == {"region": "@x", "allocation": None}


def test_labels_stay_text_in_a_workbook(tmp_path):
    write_table(FRAME.rename({"region": "=head"}), tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert [cell.value for cell in cells] == ["=head", *LABELS]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}


def test_formulas_are_disarmed_in_csv_but_numbers_are_not(tmp_path):
    write_table(FRAME.rename({"region": "=head"}), tmp_path / "out.csv")
    firsts = [line.split(",")[0] for line in (tmp_path / "out.csv").read_text("utf-8").splitlines()]
    assert firsts[:7] == ["'=head", "'=1+1", "'@x", "'-a", "'+b", "06", "-1"]


def test_bad_paths_are_refused(tmp_path):
    (tmp_path / "file").touch()
    for path, cause in [("a.doc", "must end in .csv"), ("", "a folder"), ("file/a.csv", "not a")]:
        with pytest.raises(InputError, match=cause):
            check_output(tmp_path / path)


def test_too_many_rows_for_a_sheet_are_refused_not_cut(tmp_path):
    with pytest.raises(InputError, match="too large for a sheet"):
        write_table(pl.DataFrame({"a": range(1_048_576)}), tmp_path / "out.xlsx")
