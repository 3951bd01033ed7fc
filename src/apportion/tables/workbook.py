"""Read the table in an xlsx workbook."""

import io
import re
import zipfile
import zlib

import polars as pl

from apportion.core.errors import InputError, warn
from apportion.core.text import listed
from apportion.tables.limits import check_limit
from apportion.tables.sheet import (
    HEAD_ROWS,
    NO_VALUE,
    RECALCULATE,
    Origin,
    Sheet,
    Wanted,
    find_header,
)

_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{1,7})\d""")
_ROW = re.compile(rb"""\sr=["'][A-Za-z]*(\d{4,10})""")
_ERROR_CELL = b' t="e"'
_FORMULA = re.compile(
    rb"<(?P<prefix>\w+:)?c(?P<attributes>(?:\s[^<>]*)?)>\s*"
    rb"<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[\w:]+>)\s*"
    rb"(?:<(?:\w+:)?v\b[^<>]*>(?P<value>[^<]*)(?:</(?:\w+:)?v>)?\s*)?</(?:\w+:)?c>"
)
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def read_workbook(data: bytes, name: str, wanted: Wanted) -> Sheet:
    """Read the visible sheet whose header has the most known names."""
    import fastexcel

    try:
        _check_size(data, name)
        book = fastexcel.read_excel(_with_faults_as_text(data))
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
    formulas = _warn_of_formulas(cells.slice(above), label)
    return Sheet(Origin(label, above + 2), headers, cells.slice(above + 1), formulas=formulas)


def _in_full(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """Restore the digits that are lost when a number cell is read as text."""
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, text).alias(text.name)


def _with_faults_as_text(data: bytes) -> bytes:
    """An error such as #DIV/0!, or a formula with no value, would otherwise pass for a gap."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    # Some writers store 0 for every formula, and ask the spreadsheet to work them out on opening.
    pending = bool(_RECALCULATE.search(parts.get("xl/workbook.xml", b"")))
    changed = {
        name: _marked(part, pending).replace(_ERROR_CELL, b' t="str"')
        if "sheets/" in name
        else part
        for name, part in parts.items()
    }
    if changed == parts:
        return data
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, part in changed.items():
            archive.writestr(name, part)
    return buffer.getvalue()


def _marked(xml: bytes, pending: bool) -> bytes:
    """Put a mark and the cell's name in place of each formula that was never worked out."""
    if not re.search(rb"<(?:\w+:)?f[\s>]", xml):
        return xml
    zeros = pending and all(cell["value"] in (None, b"", b"0") for cell in _FORMULA.finditer(xml))

    def mark(cell: re.Match[bytes]) -> bytes:
        empty_text = cell["value"] == b"" and b'"str"' in cell["attributes"]
        if empty_text or (cell["value"] and not zeros):
            return cell[0]
        found = re.search(rb"""\sr=["'](\w+)["']""", cell["attributes"])
        place, name = (found[0], found[1]) if found else (b"", b"?")
        prefix, text = cell["prefix"] or b"", NO_VALUE.encode() + name
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, place, prefix, text, prefix, prefix)

    return _FORMULA.sub(mark, xml)


def _warn_of_formulas(cells: pl.DataFrame, name: str) -> bool:
    """Name the formulas that have no value, and say whether there are any."""
    marked = [cell for column in cells for cell in column.filter(column.str.starts_with(NO_VALUE))]
    if marked:
        names = listed(cell.removeprefix(NO_VALUE) for cell in marked)
        warn(f"{name}: the formula in {names} has no stored value. {RECALCULATE}")
    return bool(marked)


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
