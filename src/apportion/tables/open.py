"""Open a file or a data frame as a sheet. A file's contents, not its name, say what it is."""

import io
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import polars as pl

from apportion.core.arrays import Bools
from apportion.core.errors import InputError, warn
from apportion.core.text import counted
from apportion.tables.decode import decompressed, gzip_pieces, read_raw, to_utf8
from apportion.tables.delimited import read_delimited, read_stream
from apportion.tables.keys import with_joined_keys
from apportion.tables.labels import TOTAL, fold, tidy
from apportion.tables.limits import check_limit
from apportion.tables.sheet import HEAD_ROWS, Origin, Sheet, Wanted
from apportion.tables.workbook import read_workbook

if TYPE_CHECKING:
    import pandas

TableSource: TypeAlias = Union[str, Path, pl.DataFrame, "pandas.DataFrame"]


def open_sheet(source: TableSource, name: str, wanted: Wanted) -> Sheet:
    """Read a table's cells, without its title, empty rows or footnotes.

    ``name`` is what messages call a data frame; a file is called by its path.
    """
    if isinstance(source, str | os.PathLike):
        sheet = _from_file(os.fspath(source), wanted)
    elif isinstance(source, pl.DataFrame | pl.LazyFrame):
        sheet = _from_polars(source.lazy().collect(), name)
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        sheet = _from_pandas(source, name)
    else:
        raise InputError(f"{name} must be a path or a data frame, not {type(source).__name__}")
    check_limit(sheet.origin.name, sheet.cells.height, "rows")
    check_limit(sheet.origin.name, sheet.cells.width, "columns")
    if not sheet.headers:
        raise InputError(f"{sheet.origin.name} is empty")
    sheet = _without_footnotes(sheet.filter(~_empty_rows(sheet.cells)))
    sheet = replace(sheet, headers=tuple(map(tidy, sheet.headers)))
    return with_joined_keys(_without_total(sheet) if wanted.totals else sheet, wanted)


def _from_file(path: str, wanted: Wanted) -> Sheet:
    stored = read_raw(path)
    if sheet := read_stream(gzip_pieces(stored), path, wanted):
        return sheet
    data = decompressed(stored, path)
    if data.startswith((b"PAR1", b"ARROW1")):
        return _from_columnar(data, path)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, path, wanted)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected workbook; save it as plain xlsx")
    return read_delimited(to_utf8(data, path), path, wanted)


def _from_columnar(data: bytes, name: str) -> Sheet:
    kind = "Parquet" if data.startswith(b"PAR1") else "Arrow"
    try:
        scan = (pl.scan_parquet if kind == "Parquet" else pl.scan_ipc)(io.BytesIO(data))
        rows = scan.select(pl.len()).collect().item()
        check_limit(name, rows, "rows")
        check_limit(name, rows * len(scan.collect_schema()), "cells")
        return _from_polars(scan.collect(), name)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(f"{name} is a damaged or incomplete {kind} file") from None


def _from_polars(frame: pl.DataFrame, name: str) -> Sheet:
    cells = [_plain(column).alias(str(place)) for place, column in enumerate(frame)]
    headers = tuple("" if h.startswith("__index_level_") else h for h in frame.columns)
    return Sheet(Origin(name), headers, pl.DataFrame(cells))


def _plain(column: pl.Series) -> pl.Series:
    """Keep numbers as they are, and write everything else as text."""
    if column.dtype.is_float():
        return column.fill_nan(None)
    if column.dtype.is_numeric():
        return column
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        return pl.Series([None if v is None else str(v) for v in column.to_list()], dtype=pl.String)


def _from_pandas(frame: Any, name: str) -> Sheet:
    """Convert a column at a time, which needs no pyarrow. A named index counts as columns."""
    named = [n for n in frame.index.names if n is not None and n not in frame.columns]
    columns = [(n, frame.index.get_level_values(n)) for n in named]
    if not named and (frame.index.dtype.kind == "M" or hasattr(frame.index, "to_timestamp")):
        columns.append(("" if "date" in frame.columns else "date", frame.index))
    columns += [(header, frame.iloc[:, place]) for place, header in enumerate(frame.columns)]
    cells = [_from_series(values).alias(str(place)) for place, (_, values) in enumerate(columns)]
    return Sheet(Origin(name), tuple(str(header) for header, _ in columns), pl.DataFrame(cells))


def _from_series(values: Any) -> pl.Series:
    if isinstance(values.dtype, np.dtype) and values.dtype.char in "bBhHiIlLqQfd":
        return _plain(pl.Series(values.to_numpy()))
    try:
        codes, distinct = values.factorize()
    except TypeError:
        codes, distinct = values.map(str).factorize()
    texts = pl.Series([*map(str, distinct), None], dtype=pl.String)
    return texts.gather(np.where(codes < 0, len(distinct), codes))


def _is_blank(column: pl.Series) -> Bools:
    if column.dtype != pl.String:
        return column.is_null().to_numpy()
    return (column.str.strip_chars() == "").fill_null(True).to_numpy()


def _empty_rows(cells: pl.DataFrame) -> Bools:
    first = cells.to_series(0)
    # Most cells begin with a visible ASCII character, which a comparison finds cheaply.
    doubtful = (first < "!") | (first > "~") if first.dtype == pl.String else first.is_null()
    rows = doubtful.fill_null(True).arg_true().to_numpy()
    for column in cells:
        if len(rows):
            rows = rows[_is_blank(column.gather(rows))]
    empty = np.zeros(cells.height, dtype=bool)
    empty[rows] = True
    return empty


def _without_footnotes(sheet: Sheet) -> Sheet:
    """Drop last rows that have one cell of words, if a gap or a '#' sets them off."""
    height, origin = sheet.cells.height, sheet.origin
    if sheet.cells.width < 2:
        return sheet
    start = height
    for index in range(height - 1, max(height - HEAD_ROWS, 0), -1):
        filled = [str(cell) for cell in sheet.cells.row(index) if cell is not None]
        filled = [cell for cell in filled if cell.strip()]
        if len(filled) != 1 or not (" " in filled[0].strip() or filled[0].startswith(("#", "```"))):
            break
        if filled[0].startswith(("#", "```")) or origin.row(index) > origin.row(index - 1) + 1:
            start = index
    if start < height:
        warn(f"{origin.place(start)}: ignored {counted(height - start, 'note')} below the table")
    return sheet.filter(np.arange(height) < start) if start < height else sheet


def _without_total(sheet: Sheet) -> Sheet:
    """Drop a last row that is called a total, if it adds up or cannot be a row of data."""
    height = sheet.cells.height
    if height < 3:
        return sheet
    last = [tidy(str("" if cell is None else cell)) for cell in sheet.cells.row(-1)]
    place = next((at for at, cell in enumerate(last) if cell), 0)
    if not TOTAL.fullmatch(fold(last[place]).rstrip(": ")):
        return sheet
    above = sheet.cells.head(-1)
    labels = above.to_series(place)
    if (labels.str.strip_chars() == last[place]).any():
        return sheet
    event = re.search("date|event|period|week|month|^ds$", sheet.headers[place], re.IGNORECASE)
    gaps = (above.to_series(at).cast(pl.String) for at, cell in enumerate(last) if not cell)
    unlabelled = any(column.str.contains(r"\pL|\d-\d").fill_null(False).all() for column in gaps)
    if not (event or unlabelled or any(map(_adds_up, sheet.cells))):
        return sheet
    warn(f"{sheet.origin.place(height - 1)}: ignored the last row, {last[place]!r}, as a total")
    return sheet.filter(np.arange(height) < height - 1)


def _adds_up(column: pl.Series) -> bool:
    if column.dtype == pl.String:
        column = column.str.replace_all(r"[,\s\p{Sc}]", "")
    values = np.nan_to_num(column.cast(pl.Float64, strict=False).to_numpy(), posinf=0, neginf=0)
    return bool(values[-1] and abs(values[:-1].sum() - values[-1]) <= 0.01 * abs(values[-1]))
