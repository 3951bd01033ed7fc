"""From any result to its page. Each feature's ``page`` module registers its own result types."""

from collections.abc import Iterable
from functools import singledispatch
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from apportion.core.errors import InputError
from apportion.pages.content import Page


@singledispatch
def page_of(result: object) -> Page:
    """The page of a result whose type is registered."""
    raise InputError(f"{type(result).__name__} has no report; give the result of a plan or a run")


def build_page(result: object) -> Page:
    """Load the pages of the result's own feature alone, and build the right one."""
    for kind in type(result).__mro__:
        feature = kind.__module__.rpartition(".")[0]
        if feature.startswith("apportion.") and find_spec(f"{feature}.page"):
            import_module(f"{feature}.page")
    return page_of(result)


def write_report(result: object, path: str | Path, *, warnings: Iterable[object] = ()) -> None:
    """Write a result as one self-contained HTML page, atomically.

    Args:
        result: What a planning, market, stage, response or training function returned.
        path: The page's file, ending in .html.
        warnings: To list on the page: text, or what ``warnings.catch_warnings(record=True)`` caught
            while the result was made.

    Raises:
        InputError: The result has no page, or the file cannot be written.

    Example:
        >>> import pathlib, tempfile
        >>> shares = allocate([[10, 40], [20, 50], [30, 60]], under=5, over=1, budget=70)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_report(shares, pathlib.Path(folder, "shares.html"))
        ...     [file.name for file in pathlib.Path(folder).iterdir()]
        ['shares.html']
    """
    from apportion.pages.html import write_page
    from apportion.tables.write import check_output

    check_output(path, (".html", ".htm"))
    write_page(build_page(result), path, [str(getattr(each, "message", each)) for each in warnings])
