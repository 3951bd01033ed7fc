import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.tables.read import Field, read_table
from tests.tables.helpers import quietly, save

FIELDS = [Field("x", "number", blank=True), Field("y", "number")]


def read(folder, cells, separator=",", other="1"):
    rows = [f"x{separator}y", *(f'"{cell}"{separator}"{other}"' for cell in cells)]
    return read_table(save(folder, "\n".join(rows)), FIELDS, name="t").frame["x"].to_list()


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1.234,5", "1.234", "12"], [1234.5, 1234, 12]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["0.125", "1.234"], [0.125, 1.234]),
        (["1 234,5", "1\u00a0234", "1\u202f234"], [1234.5, 1234, 1234]),
        (["1'234.5", "1’234", "1,23,456"], [1234.5, 1234, 123456]),
        (["−2", "(3.5)", "4-", "+5", " 6 "], [-2, -3.5, -4, 5, 6]),
        (["$1,200.50", "-$3", "7 €", "12.5%"], [1200.5, -3, 7, 0.125]),
        (["1,5E+3", ",5"], [1500, 0.5]),
        (["NA", "n/a", "#N/A", "NaN", "NULL", "None", "-", ".", "", " "], [None] * 10),
    ],
)
def test_spellings(tmp_path, cells, values, separator):
    assert quietly(read, tmp_path, cells, separator) == values


@pytest.mark.parametrize(
    ("cell", "other", "value"),
    [
        ("1,234", "0,5", 1.234),
        ("1,234", "0.5", 1234),
        ("1.234", "0,5", 1234),
        ("1.234", "0.5", 1.234),
    ],
)
def test_another_column_settles_a_doubt(tmp_path, cell, other, value):
    assert quietly(read, tmp_path, [cell], ";", other) == [value]


@pytest.mark.parametrize(
    ("cells", "separator", "value"),
    [
        (["1,234", "987"], ",", 1234),
        (["1,234"], ",", 1234),
        (["1,234"], ";", 1.234),
        (["1.234", "987"], ";", 1234),
        (["1.234"], ";", 1.234),
    ],
)
def test_a_convention_is_followed_aloud(tmp_path, cells, separator, value):
    with pytest.warns(ApportionWarning, match=f"row 2: .* 1.234 or 1234; it was read as {value}"):
        assert read(tmp_path, cells, separator)[0] == value


@pytest.mark.parametrize(
    ("cells", "separator", "cause"),
    [
        (["987", "1,234"], ";", "could be 1.234 or 1234"),
        (["5000", "1,234"], ",", "could be 1.234 or 1234"),
        (["1.5", "2,5", "3.5"], ",", "mixes decimal points and decimal commas"),
        (["1", "12 beds"], ",", "is not a number"),
        (["1", "<5"], ",", "is not a number"),
        (["1", "1 2"], ",", "is not a number"),
        (["1", "1,2,3"], ",", "is not a number"),
        (["1", "#DIV/0!"], ",", "is not a number"),
        (["1", "inf"], ",", "not a finite number"),
        (["1,5", "-Inf"], ";", "not a finite number"),
        (["1", "1e300"], ",", "too large"),
    ],
)
def test_refusals(tmp_path, cells, separator, cause):
    with pytest.raises(InputError, match=f"table.csv, row 3: .*{cause}"):
        read(tmp_path, cells, separator)
