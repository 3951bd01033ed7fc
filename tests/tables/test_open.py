import subprocess
import sys
from datetime import datetime

import openpyxl
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.forecasts.read import read_panel
from tests.tables.helpers import actuals, assert_same, clean, forecasts, gzipped, quietly, save

TYPED = forecasts().with_columns(
    pl.col("event").str.to_date(), pl.col("source").cast(pl.Categorical)
)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_gzip_parquet_and_arrow(tmp_path):
    TYPED.write_parquet(tmp_path / "a.parquet")
    TYPED.write_ipc(tmp_path / "a.arrow")
    save(tmp_path, gzipped(forecasts().write_csv().encode()), "a[1].csv.gz")
    for name in ("a.parquet", "a.arrow", "a[1].csv.gz"):
        assert_same(quietly(read_panel, str(tmp_path / name), actuals()), clean())


def test_frames():
    pandas = TYPED.to_pandas()
    for frame in (
        TYPED,
        TYPED.lazy(),
        pandas,
        pandas.set_index(["event", "region"]),
        pandas.convert_dtypes(),
    ):
        assert_same(quietly(read_panel, frame, actuals().to_pandas()), clean())


def test_pandas_needs_no_pyarrow():
    code = (
        "import sys; sys.modules['pyarrow'] = None; import pandas as pd\n"
        "from apportion.inputs.forecasts.read import read_panel\n"
        "rows = dict(event=pd.to_datetime(['2024-01-06']), region=['06'], a=[1.5], b=[None])\n"
        "panel = read_panel(pd.DataFrame(rows)); print(panel.events, panel.regions, panel.sources)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "('2024-01-06',) ('06',) ('a',)\n", done.stderr


def test_a_workbook_with_a_cover_sheet_a_title_and_real_dates(tmp_path):
    rows = [[], [None, "Forecasts"], [], *([None, *row] for row in [TYPED.columns, *TYPED.rows()])]
    path = workbook(tmp_path / "a.xlsx", About=[["Read me", "first"]], Data=rows)
    assert_same(quietly(read_panel, path, actuals()), clean())


def test_workbook_cells_keep_their_digits_and_zeros(tmp_path):
    day = datetime(2024, 1, 6)
    rows = [
        TYPED.columns,
        [day, "06", 7, 1.23456789012e-7],
        [day, "NA", 7, 1.234],
        [day, "x", 7, "NA"],
    ]
    panel = quietly(read_panel, workbook(tmp_path / "a.xlsx", Data=rows))
    assert (panel.regions, panel.sources) == (("06", "NA"), ("7",))
    assert panel.quantiles[:, 0].tolist() == [1.23456789012e-7, 1.234]


def test_a_workbook_refusal_names_the_sheet_and_row(tmp_path):
    rows = [[], ["Title"], TYPED.columns, [1, "a", "s", 1], [], [2, "a", "s", "many"]]
    with pytest.raises(InputError, match=r"a\.xlsx, sheet 'Data', row 6: 'many'"):
        read_panel(workbook(tmp_path / "a.xlsx", About=[["hello"]], Data=rows))


def test_an_error_cell_is_no_gap(tmp_path):
    rows = [TYPED.columns, [1, "a", "s", "#N/A"], [2, "a", "s", "#DIV/0!"]]
    with pytest.raises(InputError, match="row 3: '#DIV/0!'"):
        read_panel(workbook(tmp_path / "a.xlsx", Data=rows))


def test_text_with_decimal_commas_among_number_cells(tmp_path):
    cells = ["1.234,5", "1.234", 2.5]
    rows = [TYPED.columns, *([event, "a", "s", cell] for event, cell in enumerate(cells))]
    with pytest.warns(ApportionWarning, match="row 3: '1.234' was read as 1234"):
        panel = read_panel(workbook(tmp_path / "a.xlsx", Data=rows))
    assert panel.quantiles[:, 0].tolist() == [1234.5, 1234, 2.5]


def test_a_second_sheet_of_data_is_named(tmp_path):
    rows = [TYPED.columns, *TYPED.rows()]
    with pytest.warns(ApportionWarning, match="only the sheet 'A' was read, not 'B'"):
        read_panel(workbook(tmp_path / "a.xlsx", A=rows, B=rows))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PAR1 cut", "Parquet"),
        (b"PK\x03\x04 cut", "xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or password"),
    ],
)
def test_damaged_files_are_refused(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read_panel(save(tmp_path, data))


def test_something_else_is_refused():
    with pytest.raises(InputError, match="a path or a data frame, not int"):
        read_panel(5)
