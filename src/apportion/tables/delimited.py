"""Split text into cells: find the separator and the header, then read what is below."""

import csv
import io
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import polars as pl

from apportion.core.errors import InputError
from apportion.tables.decode import count_byte
from apportion.tables.limits import check_limit
from apportion.tables.sheet import HEAD_ROWS, Origin, Sheet, Wanted, find_header

_SEPARATORS = "\t;,|"
_HEAD_BYTES = 1 << 20
_BATCH = 100_000
_UNWRITTEN_CELLS = 20_000_000
_END = "\uffff"


@dataclass(frozen=True)
class _Dialect:
    """``skip`` counts the lines above the data; ``numbers`` are columns to try as plain numbers."""

    origin: Origin
    headers: tuple[str, ...]
    separator: str
    skip: int
    numbers: frozenset[int]

    def schema(self, *, typed: bool = False) -> dict[str, pl.DataType]:
        return {
            str(place): pl.Float64() if typed and place in self.numbers else pl.String()
            for place in range(len(self.headers))
        }

    def sheet(self, cells: pl.DataFrame) -> Sheet:
        return Sheet(self.origin, self.headers, cells, self.separator)


def read_delimited(data: bytes, name: str, wanted: Wanted) -> Sheet:
    """Read UTF-8 text whose cells are separated by commas, semicolons, tabs or bars."""
    data = data.removesuffix(b"\x1a")
    if _has_bare_returns(data):
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    dialect = _dialect(data, name, wanted)
    rows, width = count_byte(data, b"\n") - dialect.skip, len(dialect.headers)
    check_limit(name, rows, "rows")
    check_limit(name, rows * width, "cells")
    if rows * width > len(data) + _UNWRITTEN_CELLS:
        raise InputError(f"{name} has {width:,} headers, but most rows have far fewer cells")
    cells = _read_quickly(data, dialect, dialect.skip, typed=True) if dialect.numbers else None
    if cells is None:
        cells = _read_quickly(data, dialect, dialect.skip, typed=False)
    return dialect.sheet(_read_carefully(data, dialect) if cells is None else cells)


def read_stream(pieces: Iterator[bytes], name: str, wanted: Wanted) -> Sheet | None:
    """Parse each piece of whole lines while the next is produced. None unless all is regular."""
    first = next(pieces, b"")
    if len(first) < _HEAD_BYTES or not _is_plain(first):
        return None
    dialect = _dialect(first, name, wanted)
    jobs: list[Future[pl.DataFrame | None]] = []
    with ThreadPoolExecutor(2) as pool:
        for piece in chain([first], pieces):
            if not _is_plain(piece) or count_byte(piece, b"\n") * (len(dialect.headers) + 4) > len(
                piece
            ):
                pool.shutdown(cancel_futures=True)
                return None
            jobs.append(
                pool.submit(_read_quickly, piece, dialect, 0 if jobs else dialect.skip, True)
            )
    parts = [part for job in jobs if (part := job.result()) is not None]
    return dialect.sheet(pl.concat(parts, rechunk=False)) if len(parts) == len(jobs) else None


def _is_plain(piece: bytes) -> bool:
    """Whether a piece is ASCII that can be parsed apart from its neighbours."""
    ends_in_quotes = b'"' in piece and count_byte(piece, b'"') % 2 == 1
    odd = b"\0" in piece or b"\x1a" in piece or ends_in_quotes or _has_bare_returns(piece)
    return piece.isascii() and not odd


def _has_bare_returns(data: bytes) -> bool:
    return b"\r" in data and count_byte(data, b"\r") != data.count(b"\r\n")


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(_reader([line], separator), [])
    except csv.Error:
        return line.split(separator)


def _dialect(data: bytes, name: str, wanted: Wanted) -> _Dialect:
    head = islice(io.BytesIO(data[:_HEAD_BYTES]), HEAD_ROWS)
    lines = [line.decode(errors="ignore") for line in head]
    separator, above = _separator_and_title(lines, name, wanted)
    if _has_row_names(lines, separator):
        lines, above = [separator + lines[0], *lines[1:]], 0
    try:
        headers = tuple(next(_reader(lines[above:], separator)))
    except csv.Error:
        raise InputError(f"{name}, row {above + 1}: the header cannot be read") from None
    check_limit(name, len(headers), "columns")
    # With another separator, 1.234 may have a thousands separator, so its text is needed.
    numbers = [i for i, h in enumerate(headers) if h in wanted.numbers and separator == ","]
    origin = Origin(name, above + 2)
    skip = above + 1 + "".join(headers).count("\n")
    return _Dialect(origin, headers, separator, skip, frozenset(numbers))


def _has_row_names(lines: list[str], separator: str) -> bool:
    """Whether R's write.table wrote it: quoted headers, but none above the quoted row names."""
    if len(lines) < 2 or not all(line.startswith('"') for line in lines):
        return False
    header, *rows = (_split(line, separator) for line in lines)
    quoted = lines[0].rstrip() == separator.join(f'"{cell}"' for cell in header)
    longer = all(len(row) == len(header) + 1 and row[-1] for row in rows)
    return quoted and longer and len(header) > 1 and len({row[0] for row in rows}) == len(rows)


def _separator_and_title(lines: list[str], name: str, wanted: Wanted) -> tuple[str, int]:
    """The separator, and the number of lines above the header."""
    if lines and lines[0].strip('"').lower().startswith("sep="):
        lines = ["", *lines[1:]]
    if not any(line.strip(_SEPARATORS + ' "\r\n') for line in lines):
        raise InputError(f"{name} is empty")
    present = [mark for mark in _SEPARATORS if any(mark in line for line in lines)] or [","]
    readings = {m: find_header([_split(line, m) for line in lines], wanted) for m in present}
    separator = max(present, key=lambda mark: readings[mark][1])
    return separator, readings[separator][0]


def _read_quickly(data: bytes, dialect: _Dialect, skip: int, typed: bool) -> pl.DataFrame | None:
    """Read a regular file with Polars; None if it is not regular."""
    if b'"' in data and not _is_quoted_strictly(data, dialect.separator):
        return None
    with suppress(pl.exceptions.PolarsError, OSError):
        return pl.read_csv(
            data,
            has_header=False,
            separator=dialect.separator,
            skip_lines=skip,
            schema=dialect.schema(typed=typed),
        )
    return None


def _is_quoted_strictly(data: bytes, separator: str) -> bool:
    """Whether quotation marks come in pairs, each of which opens and closes a cell."""
    view = np.frombuffer(data, np.uint8)
    edge = np.zeros(256, dtype=bool)
    edge[list(f'{separator}\r\n"'.encode())] = True
    seen, step = 0, 1 << 22
    for start in range(0, len(view), step):
        marks = np.flatnonzero(view[start : start + step] == ord('"')) + start
        beside = np.concatenate([marks[seen % 2 :: 2] - 1, marks[1 - seen % 2 :: 2] + 1])
        if not edge[view.take(beside, mode="clip")].all():
            return False
        seen += len(marks)
    return seen % 2 == 0


def _read_carefully(data: bytes, dialect: _Dialect) -> pl.DataFrame:
    """Allow stray quotes and rows of uneven length, and name the row that cannot be read."""
    rows, parts = _even_rows(data, dialect), [pl.DataFrame(schema=dialect.schema())]
    while batch := list(islice(rows, _BATCH)):
        parts.append(pl.DataFrame(batch, schema=dialect.schema(), orient="row"))
    return pl.concat(parts)


def _even_rows(data: bytes, dialect: _Dialect) -> Iterator[list[str | None]]:
    lines = (line.decode() for line in islice(io.BytesIO(data), dialect.skip, None))
    index, width = 0, len(dialect.headers)
    with suppress(csv.Error):
        # A quotation mark that is left open swallows the last line, which is ours.
        for row in _reader(chain(lines, [_END]), dialect.separator):
            if row == [_END]:
                return
            if row and row[-1].endswith(_END):
                break
            if any(cell.strip() for cell in row[width:]):
                raise dialect.origin.error(
                    index,
                    f"it has {len(row)} cells, but the header has {width}. "
                    f"Put quotes around any cell that holds {dialect.separator!r}",
                )
            yield [*(cell or None for cell in row[:width]), *[None] * (width - len(row))]
            index += 1
    raise dialect.origin.error(index, "a quotation mark is never closed, or a cell is far too long")
