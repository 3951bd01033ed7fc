"""A table as it was saved: its headers, uncleaned cells and row numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from apportion.core.arrays import Bools, Ints
from apportion.core.errors import InputError

HEAD_ROWS = 100
NO_VALUE = "#NO VALUE IN "
"""Stands, before the cell's name, for a formula that was never worked out."""
RECALCULATE = "Open the workbook in a spreadsheet and save it, or type the value"


@dataclass(frozen=True)
class Wanted:
    """What a reader looks for.

    Attributes:
        is_header: Whether a cell is a header that the reader knows.
        numbers: The headers that surely head numbers.
        mapping: {field: the user's header, or several with commas between}.
        events: The fields that hold an event which a year may stand beside.
        totals: Whether a last row of totals is left out.
    """

    is_header: Callable[[str], bool]
    numbers: frozenset[str]
    mapping: Mapping[str, str] = field(default_factory=dict)
    events: tuple[str, ...] = ()
    totals: bool = False


@dataclass(frozen=True, eq=False)
class Origin:
    """Turns a position among the rows that were kept into a file and a row number.

    ``differences`` gives, for two row numbers, a sentence on the unused columns that differ.
    """

    name: str
    first_row: int = 1
    kept: Ints | None = None
    differences: Callable[[int, int], str] | None = None

    def row(self, index: int) -> int:
        """The row's number as a spreadsheet or an editor shows it."""
        return self.first_row + int(index if self.kept is None else self.kept[index])

    def index(self, row: int) -> int:
        """The position of the row that has this number."""
        at = row - self.first_row
        return at if self.kept is None else int((self.kept == at).argmax())

    def place(self, index: int) -> str:
        """The file and the row, for a message."""
        return f"{self.name}, row {self.row(index)}"

    def error(self, index: int, cause: str) -> InputError:
        """The refusal of one row."""
        return InputError(f"{self.place(index)}: {cause}")

    def tell_apart(self, index: int, other: int) -> str:
        """The end of a message on two rows that conflict; empty if nothing tells them apart."""
        return self.differences(self.row(index), self.row(other)) if self.differences else ""

    def take(self, rows: Ints) -> "Origin":
        """The origin of a selection of the rows."""
        return replace(self, kept=rows if self.kept is None else self.kept[rows])


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells below the header, a column for each of ``headers``; ``separator`` if it was text.

    With ``formulas``, some cells hold ``NO_VALUE``.
    """

    origin: Origin
    headers: tuple[str, ...]
    cells: pl.DataFrame
    separator: str | None = None
    formulas: bool = False

    def column(self, place: int) -> pl.Series:
        """One column, named by its header."""
        return self.cells.to_series(place).alias(self.headers[place])

    def filter(self, keep: Bools) -> "Sheet":
        """Keep some rows, and their numbers."""
        if keep.all():
            return self
        origin = self.origin.take(np.flatnonzero(keep))
        return replace(self, origin=origin, cells=self.cells.filter(pl.Series(keep)))


def find_header(rows: Sequence[Sequence[str]], wanted: Wanted) -> tuple[int, tuple[int, int]]:
    """Find the header among the first rows, below any title.

    It is the row with the most known names, or failing that the first as wide as the table.
    Returns its position, and a rank by which to compare other readings of the same file.
    """
    filled = [[i for i, cell in enumerate(row) if cell.strip()] for row in rows]
    widths = sorted(places[-1] + 1 for places in filled if places)
    if not widths:
        return 0, (-1, 0)
    usual = widths[len(widths) // 2]
    wide = [bool(p) and p[-1] + 1 >= usual and 2 * len(p) >= usual - p[0] for p in filled]
    known = [
        sum(wanted.is_header(row[i]) for i in p[:50]) for row, p in zip(rows, filled, strict=True)
    ]
    scores = [n if n > 1 or fits else 0 for n, fits in zip(known, wide, strict=True)]
    best = max(range(len(rows)), key=lambda i: (scores[i], wide[i]))
    return best, (scores[best], min(usual, len(filled[best])))
