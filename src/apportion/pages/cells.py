"""A table's values as the text of its cells."""

import math
import re
from dataclasses import dataclass

import polars as pl

from apportion.core.text import format_cell, printable

NOISE = 1e-10
"""A number below this, with nothing to compare it with, is taken for rounding error."""

_HIDDEN = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Column:
    """``kind`` is "number", "label", or "prose" for text that is long enough to wrap."""

    header: str
    cells: list[str]
    kind: str


def visible(text: str) -> str:
    """Spell out the characters that would be invalid in the file, or would reorder its text."""
    return _HIDDEN.sub(lambda found: printable(found[0]), text)


def figure_text(text: str) -> str:
    """A headline figure, with 0 for one that is only rounding error."""
    return "0" if re.fullmatch(r"-?[\d.]+e-\d+", text) and abs(float(text)) < NOISE else text


def columns_of(frame: pl.DataFrame) -> list[Column]:
    """Write every cell of a table."""
    # Headers that are all identifiers are ours; any others may be a user's, and stay as written.
    ours = all(re.fullmatch(r"[a-z][a-z0-9_]*", name) for name in frame.columns)
    columns = []
    for series in _without_noise(frame):
        cells = _decimals(series) if series.dtype.is_float() else list(map(format_cell, series))
        long = max(map(len, cells), default=0) > 32
        kind = "number" if series.dtype.is_numeric() else "prose" if long else "label"
        columns.append(Column(series.name.replace("_", " ") if ours else series.name, cells, kind))
    return columns


def _without_noise(frame: pl.DataFrame) -> list[pl.Series]:
    """Set to 0 what would need an exponent, and is nothing beside the table's largest number."""
    sizes = [series.cast(pl.Float64).abs() for series in frame if series.dtype.is_numeric()]
    largest = max(
        (each.filter(each.is_finite()).to_numpy().max(initial=0) for each in sizes), default=0
    )
    noise = min(1e-8 * largest, 1e-5) if largest >= NOISE else NOISE
    return [
        series.set((series.abs() < noise).fill_null(False), 0.0)
        if series.dtype.is_float()
        else series
        for series in frame
    ]


def _decimals(series: pl.Series) -> list[str]:
    """Give a column one number of decimals, unless its sizes differ too much for that."""
    sizes = sorted(abs(value) for value in series if value and math.isfinite(value))
    if not sizes or sizes[-1] >= 1e15:
        return list(map(format_cell, series))
    for_largest = 3 - math.floor(math.log10(sizes[-1]))
    for_smallest = (2 if sizes[0] >= 1 else 1) - math.floor(math.log10(sizes[0]))
    if for_smallest > min(max(for_largest, 0) + 2, 6):
        return list(map(format_cell, series))
    places = max(for_largest, for_smallest, 0)
    while places and all(round(size, places) == round(size, places - 1) for size in sizes):
        places -= 1
    return [
        f"{value + 0.0:,.{places}f}"
        if value is not None and math.isfinite(value)
        else format_cell(value)
        for value in series
    ]
