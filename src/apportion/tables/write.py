"""Write a result table in the format that its file name asks for."""

import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl

from apportion.core.errors import InputError
from apportion.core.files import write_atomically

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".json")

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384


def check_output(path: str | Path, suffixes: Sequence[str] = TABLE_SUFFIXES) -> None:
    """Refuse a path that cannot be written, or that ends in none of ``suffixes`` (if any)."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        folder = next(parent for parent in target.absolute().parents if parent.exists())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: the name must end in {' or '.join(suffixes)}")
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: {folder} is not a folder")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: no permission to write in {folder}")


def write_table(frame: pl.DataFrame, path: str | Path) -> None:
    """Write CSV, TSV, xlsx, Parquet or JSON (a list of records), atomically. NaN becomes blank.

    Args:
        frame: A Polars table, such as a result's ``table``.
        path: The file. Its ending chooses the format.

    Example:
        >>> import pathlib, tempfile
        >>> import polars as pl
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "plan.csv")
        ...     write_table(pl.DataFrame({"region": ["North"], "allocation": [12]}), path)
        ...     path.read_text().split()
        ['region,allocation', 'North,12']
    """
    check_output(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx" and (frame.height > _SHEET_ROWS or frame.width > _SHEET_COLUMNS):
        raise InputError(f"cannot write {path}: the table is too large for a sheet; use .csv")
    plain = frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String)).fill_nan(None)
    write_atomically(path, _WRITERS[suffix](plain))


def _as_text(labels: pl.Series) -> pl.Series:
    """Put an apostrophe before whatever a spreadsheet would run as a formula."""
    formula = labels.str.contains(r"^(\s*[=+\-@]|[\t\r])")
    number = labels.str.contains(r"^[+-]?[0-9]+(\.[0-9]+)?$")
    return ("'" + labels).zip_with((formula & ~number).fill_null(False), labels).alias(labels.name)


def _delimited(frame: pl.DataFrame, separator: str) -> str:
    safe = frame.with_columns(_as_text(column) for column in frame if column.dtype == pl.String)
    safe.columns = _as_text(pl.Series(frame.columns, dtype=pl.String)).to_list()
    return safe.write_csv(separator=separator)


def _xlsx(frame: pl.DataFrame) -> bytes:
    from xlsxwriter import Workbook

    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        sheet, bold = book.add_worksheet("apportion"), book.add_format({"bold": True})
        for place, column in enumerate(frame):
            sheet.write_string(0, place, column.name, bold)
            for row, value in enumerate(column, start=1):
                if isinstance(value, bool):
                    sheet.write_boolean(row, place, value)
                elif isinstance(value, int | float) and abs(value) != float("inf"):
                    sheet.write_number(row, place, value)
                elif value is not None:
                    sheet.write_string(row, place, str(value))
        sheet.freeze_panes(1, 0)
        sheet.autofit()
    return buffer.getvalue()


def _parquet(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


_WRITERS: dict[str, Callable[[pl.DataFrame], bytes | str]] = {
    ".csv": lambda frame: _delimited(frame, ","),
    ".tsv": lambda frame: _delimited(frame, "\t"),
    ".xlsx": _xlsx,
    ".parquet": _parquet,
    ".json": lambda frame: frame.write_json() + "\n",
}
