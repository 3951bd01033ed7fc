import openpyxl
import pytest
import xlsxwriter

from apportion.core.errors import ApportionWarning, InputError
from apportion.tables.read import Field, read_table

FIELDS = [Field("region", "label"), Field("minimum", "number", blank=True)]
ROWS = [["region", "minimum", "note"], ["a", 4, None], ["b", "=B2*2", None]]


def by_xlsxwriter(path, value=0, cell="B3"):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([*ROWS[:2], ["b", 1]]):
            sheet.write_row(at, 0, row)
        sheet.write_formula(cell, "=B2*2", None, value)


def by_openpyxl(path):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save(path)


@pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")
@pytest.mark.parametrize("write", [by_openpyxl, by_xlsxwriter])
def test_a_formula_that_was_never_worked_out_is_named(tmp_path, write):
    write(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="row 3: the formula in B3 has no stored value"):
        read_table(tmp_path / "t.xlsx", FIELDS, name="t")


def test_a_stored_value_is_read_and_an_unused_formula_only_warns(tmp_path):
    by_xlsxwriter(tmp_path / "t.xlsx", value=8)
    assert read_table(tmp_path / "t.xlsx", FIELDS, name="t").numbers["minimum"].tolist() == [4, 8]
    by_xlsxwriter(tmp_path / "t.xlsx", cell="C3")
    with pytest.warns(ApportionWarning, match="'C3' has no stored value"):
        read_table(tmp_path / "t.xlsx", FIELDS, name="t")
