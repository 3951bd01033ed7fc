"""Render a page as one HTML file that fetches nothing, and reads without its script."""

import base64
import hashlib
import itertools
import uuid
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

import apportion
from apportion.core.files import write_atomically
from apportion.pages.cells import Column, columns_of, figure_text, visible
from apportion.pages.content import Chart, Page, Table, setting_text
from apportion.pages.svg import draw

SHOWN_ROWS = 200
"""A longer table keeps its other rows in a ``noscript`` element. A browser that runs scripts takes
that as mere text, which is quick, and the script shows this many rows of it at a time."""

PRINTED_ROWS = 5000
_NOTEBOOK_ROWS = 10


def write_page(page: Page, path: str | Path, warnings: Sequence[str] = ()) -> None:
    """Write a self-contained, printable page, ending with its settings and these warnings."""
    write_atomically(Path(path), render_page(page, warnings))


def render_page(page: Page, warnings: Sequence[str] = ()) -> str:
    """The page's HTML. The same page always gives the same text."""
    script, keys = _script(page), itertools.count()
    return _template("page.html").render(
        page=page,
        warnings=list(dict.fromkeys(warnings)),
        settings={name: setting_text(value) for name, value in page.settings.items()},
        version=apportion.__version__,
        shown_rows=SHOWN_ROWS,
        printed_rows=PRINTED_ROWS,
        draw=lambda chart: draw(chart, str(next(keys))),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def render_preview(page: Page) -> str:
    """For a notebook: the lead, the first chart and the top of the first table, with no script."""
    # All of a notebook's outputs share one document, so a chart's identifiers must be new.
    charts = itertools.islice(page.blocks(Chart), 1)
    drawings = [draw(chart, uuid.uuid4().hex).wide for chart in charts]
    return _template("preview.html").render(
        page=page,
        drawings=drawings,
        tables=itertools.islice(page.blocks(Table), 1),
        shown_rows=_NOTEBOOK_ROWS,
    )


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("apportion.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: visible(value) if type(value) is str else value,
    )
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["chart"] = lambda block: isinstance(block, Chart)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals |= {"columns_of": columns_of, "rows": _rows, "figure_text": figure_text}
    return environment.get_template(name)


def _rows(columns: Sequence[Column], start: int, stop: int | None = None) -> Markup:
    """Rows without the end tags that HTML makes optional. ``tables.js`` reads this very form."""
    cells = [
        column.cells[start:stop]
        if column.kind == "number"
        else [str(escape(visible(cell))) for cell in column.cells[start:stop]]
        for column in columns
    ]
    return Markup("".join(f"<tr><td>{'<td>'.join(row)}" for row in zip(*cells, strict=True)))


def _script(page: Page) -> str:
    widgets = {part.widget.name: part.widget.script for part in page.sections if part.widget}
    tables = files("apportion.pages").joinpath("templates/tables.js").read_text("utf-8")
    return "\n".join([tables, *widgets.values(), f"await start({{{', '.join(widgets)}}});"])
