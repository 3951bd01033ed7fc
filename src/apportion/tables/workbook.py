"""Read the table in an xlsx workbook."""

import io
import re
import zipfile
import zlib

import polars as pl

from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.tables.sheet import HEAD_ROWS, Origin, Sheet, Wanted, check_limit, find_header

_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{1,7})\d""")
_ROW = re.compile(rb"""\sr=["'][A-Za-z]*(\d{4,10})""")
_ERROR_CELL = b' t="e"'
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def read_workbook(data: bytes, name: str, wanted: Wanted) -> Sheet:
    """Read the visible sheet whose header has the most known names."""
    import fastexcel

    try:
        _check_size(data, name)
        book = fastexcel.read_excel(_with_errors_as_text(data))
        texts, ranks = {}, {}
        for title in book.sheet_names:
            tab = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            if tab.visible == "visible" and tab.width:
                texts[title] = tab.to_polars()
                ranks[title] = find_header(
                    texts[title].head(HEAD_ROWS).fill_null("").rows(), wanted
                )
        if not texts:
            raise InputError(f"{name} is empty")
        title = max(texts, key=lambda each: ranks[each][1][0])
        numbers = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="float").to_polars()
    except InputError:
        raise
    except (fastexcel.FastExcelError, *_DAMAGE):
        raise InputError(f"{name} is damaged, or is not an xlsx workbook") from None
    above, (known, _) = ranks[title]
    if rivals := [other for other in texts if other != title and ranks[other][1][0] == known]:
        warn(f"{name}: only the sheet {title!r} was read, not {listed(rivals)}")
    cells = pl.DataFrame([_in_full(*pair) for pair in zip(texts[title], numbers, strict=True)])
    headers = tuple(cell or "" for cell in cells.row(above))
    label = name if len(texts) == 1 else f"{name}, sheet {title!r}"
    return Sheet(Origin(label, above + 2), headers, cells.slice(above + 1))


def _in_full(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """Restore the digits that are lost when a number cell is read as text."""
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, text).alias(text.name)


def _with_errors_as_text(data: bytes) -> bytes:
    """A cell that shows #DIV/0! would be read as empty, and so pass for a gap in the data."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    if not any(_ERROR_CELL in part for part in parts.values()):
        return data
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(_ERROR_CELL, b' t="str"'))
    return buffer.getvalue()


def _check_size(data: bytes, name: str) -> None:
    """A sheet is held as a full rectangle, so one distant cell counts as much as a full sheet."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_limit(name, sum(member.file_size for member in members), "bytes")
        for member in members:
            if "sheets/" in member.filename and member.filename.endswith(".xml"):
                xml = archive.read(member)
                width = max(map(_column_number, set(_COLUMN.findall(xml))), default=1)
                height = max(map(int, set(_ROW.findall(xml))), default=1000)
                check_limit(name, width * height, "spreadsheet cells")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1]))
