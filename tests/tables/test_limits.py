import openpyxl
import pytest

from apportion.core.errors import InputError
from apportion.inputs.forecasts.quantiles import PANEL_LIMITS
from apportion.inputs.forecasts.read import read_panel
from apportion.tables.limits import LIMITS
from tests.tables.helpers import gzipped, quantiles, save


@pytest.mark.parametrize(
    ("what", "size"),
    [
        *(("rows", 72), ("columns", 5), ("cells", 360), ("events", 4), ("regions", 3)),
        *(("sources", 2), ("quantile levels", 3), ("forecasts", 24)),
        ("pairs of event and region", 12),
    ],
)
def test_each_limit_is_exact(tmp_path, monkeypatch, what, size):
    limits = LIMITS if what in LIMITS else PANEL_LIMITS
    quantiles().write_parquet(tmp_path / "table.parquet")
    for path in (save(tmp_path, quantiles()), tmp_path / "table.parquet"):
        monkeypatch.setitem(limits, what, size)
        assert len(read_panel(path).events) == 4
        monkeypatch.setitem(limits, what, size - 1)
        with pytest.raises(InputError, match=f"too large: the limit is {size - 1} {what}"):
            read_panel(path)


def test_size_counts_once_decompressed_whatever_the_file_claims(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 50_000)
    book = openpyxl.Workbook()
    for _ in range(2000):
        book.active.append([1])
    book.save(tmp_path / "a.xlsx")
    zipped = gzipped(b"1,a,b,1\n" * 999_999) + gzipped(b"\n")
    for path in (save(tmp_path, zipped, "a.gz"), tmp_path / "a.xlsx", save(tmp_path, "a" * 50_001)):
        with pytest.raises(InputError, match="50,000 bytes, once decompressed"):
            read_panel(path)


def test_small_files_cannot_ask_for_huge_rectangles(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "event", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="spreadsheet cells"):
        read_panel(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="far fewer cells"):
        read_panel(save(tmp_path, "event,region" + ",a" * 5000 + "\n" * 50_000))


def test_what_would_not_fit_in_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("apportion.tables.limits.machine_memory", lambda: 1000)
    for table in (quantiles(), save(tmp_path, quantiles())):
        with pytest.raises(InputError, match="too large for this machine"):
            read_panel(table)
