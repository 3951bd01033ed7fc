"""Render a page as one HTML file, with no script and nothing to fetch."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import polars as pl

import apportion
from apportion.core.files import write_atomically
from apportion.core.text import format_cell, printable
from apportion.pages.content import Chart, Page, Table, setting_text
from apportion.pages.svg import draw

MOST_ROWS = 5000
"""A longer table is cut, and says so."""

_HIDDEN = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class _Column:
    header: str
    cells: list[str]
    kind: str


def write_page(page: Page, path: str | Path, warnings: Sequence[str] = ()) -> None:
    """Write a self-contained, printable page, ending with its settings and these warnings."""
    write_atomically(Path(path), render_page(page, warnings))


def render_page(page: Page, warnings: Sequence[str] = ()) -> str:
    """The page's HTML. The same page always gives the same text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("apportion.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_visible,
    )
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["chart"] = lambda block: isinstance(block, Chart)
    keys = itertools.count()
    return environment.get_template("page.html").render(
        page=page,
        warnings=list(dict.fromkeys(warnings)),
        settings={name: setting_text(value) for name, value in page.settings.items()},
        version=apportion.__version__,
        most_rows=MOST_ROWS,
        columns_of=_columns,
        draw=lambda chart: draw(chart, str(next(keys))),
    )


def _visible(value: object) -> object:
    """Spell out the characters that would be invalid in the file, or would reorder its text."""
    if type(value) is not str:
        return value
    return _HIDDEN.sub(lambda found: printable(found[0]), value)


def _columns(frame: pl.DataFrame) -> list[_Column]:
    # Headers that are all identifiers are ours; any others may be a user's, and stay as written.
    ours = all(re.fullmatch(r"[a-z][a-z0-9_]*", name) for name in frame.columns)
    columns = []
    for series in frame.head(MOST_ROWS):
        cells = _decimals(series) if series.dtype.is_float() else list(map(format_cell, series))
        long = max(map(len, cells), default=0) > 32
        kind = "number" if series.dtype.is_numeric() else "prose" if long else "label"
        columns.append(_Column(series.name.replace("_", " ") if ours else series.name, cells, kind))
    return columns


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
        f"{value + 0.0:,.{places}f}" if value is not None and math.isfinite(value) else text
        for value, text in zip(series, map(format_cell, series), strict=True)
    ]
