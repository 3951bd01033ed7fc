"""What commands print: results on standard output, warnings and notices on standard error."""

import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apportion.core.errors import ApportionWarning
from apportion.core.text import format_cell, printable
from apportion.tables.reserved import replaces_input, reserve, reserving_outputs, same_file

if TYPE_CHECKING:
    import polars as pl

    from apportion.pages.content import Page

_shown: list[str] = []


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Run a command: track its outputs, and print and keep each of our warnings once."""
    _shown.clear()
    with warnings.catch_warnings(), reserving_outputs():
        warnings.simplefilter("always", ApportionWarning)
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
            if not issubclass(category, ApportionWarning):
                usual(message, category, *more, **named)
            elif str(message) not in _shown:
                _shown.append(str(message))
                print(f"Warning: {printable(str(message))}", file=sys.stderr)

        warnings.showwarning = show
        yield


def warnings_so_far() -> list[str]:
    """The warnings that this command has shown, for its report."""
    return list(_shown)


def announce(path: Path) -> None:
    """Say that a file was written."""
    print(f"Wrote {path}", file=sys.stderr)


def print_json(document: Mapping[str, Any]) -> None:
    """Print strict JSON: frames become lists of records, and NaN or infinity becomes null."""
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "to_dicts"):
        value = value.to_dicts()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def print_table(frame: "pl.DataFrame", title: str = "", *, limit: int = 100) -> None:
    """Print aligned columns. No cell is ever cut short; rows beyond ``limit`` are counted."""
    from rich.cells import cell_len

    columns = []
    for series in frame.head(limit):
        cells = [printable(text) for text in (series.name, *map(format_cell, series))]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        padded = [(" " * (width - cell_len(cell)), cell) for cell in cells]
        right = series.dtype.is_numeric()
        columns.append([pad + cell if right else cell + pad for pad, cell in padded])
    if title:
        print(printable(title))
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())
    if frame.height > limit:
        print(f"... and {frame.height - limit:,} more rows; --out or --json gives them all")
    print()


def print_text(*paragraphs: str) -> None:
    """Print sentences, each paragraph wrapped to the terminal."""
    import shutil
    import textwrap

    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    for paragraph in paragraphs:
        print(textwrap.fill(printable(paragraph), width, break_on_hyphens=False))


def check_outputs(out: Path | None, report: Path | None, inputs: Collection[object] = ()) -> None:
    """Refuse a path that cannot be written, or that would replace an input or another output."""
    from apportion.tables.write import check_output

    if out is not None:
        check_output(out)
    if report is not None:
        check_output(report, (".html", ".htm"))
    for path in (out, report):
        refuse_overwriting(path, inputs)


def refuse_overwriting(path: Path | None, inputs: Collection[object]) -> None:
    """Refuse an output that is an input, a file within an input folder, or another output.

    From here on the command also refuses to read it, so an input that is not listed is safe too.
    """
    if path is None:
        return
    target = Path(os.path.realpath(path))
    read = [each for each in inputs if isinstance(each, str | Path)]
    # An input folder is read through its subfolders, so results may be kept at its top.
    places = [target, *(target.parents[1:] if target.is_file() else ())]
    if any(same_file(place, each) for place in places for each in read):
        raise replaces_input(path)
    reserve(path)


def write_outputs(
    out: Path | None,
    table: "pl.DataFrame",
    report: Path | None = None,
    page: Callable[[], "Page"] | None = None,
) -> None:
    """Write what was asked for. The page is built only if it is wanted."""
    if out is not None:
        from apportion.tables.write import write_table

        write_table(table, out)
        announce(out)
    if page is not None:
        write_report(report, page)


def write_report(report: Path | None, page: Callable[[], "Page"]) -> None:
    """Write the page if it is wanted, with the warnings that the command has shown."""
    if report is not None:
        from apportion.pages.html import write_page

        write_page(page(), report, warnings_so_far())
        announce(report)
