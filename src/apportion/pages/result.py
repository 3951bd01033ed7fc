"""What every result can do: describe itself briefly, in words, as a chart and in a notebook."""

import reprlib
from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from apportion.core.errors import InputError
from apportion.core.text import format_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The base of result dataclasses. Declare them with ``repr=False``, and register a page."""

    def summary(self) -> str:
        """The answer in plain words, as the result's report begins."""
        from apportion.pages.report import build_page

        return "\n".join(build_page(self).lead)

    def plot(self) -> "Figure":
        """The first chart of the result's report, as a Matplotlib figure to show or ``savefig``."""
        from apportion.pages.content import Chart
        from apportion.pages.report import build_page
        from apportion.pages.svg import figure_of

        if (chart := next(build_page(self).blocks(Chart), None)) is None:
            raise InputError(f"this {type(self).__name__} has nothing to draw")
        return figure_of(chart)

    def _repr_html_(self) -> str:
        from apportion.pages.html import render_preview
        from apportion.pages.report import build_page

        return render_preview(build_page(self))

    def __repr__(self) -> str:
        values = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}  # type: ignore[arg-type]
        shown = [f"{name}={text}" for name, value in values.items() if (text := _brief(value))]
        return f"<{type(self).__name__} {', '.join(shown[:6])}>"


def _brief(value: Any) -> str:
    from apportion.pages.cells import figure_text

    if isinstance(value, float):
        return figure_text(format_number(value))
    if isinstance(value, str | int):
        return reprlib.repr(value)
    shape = (len(value),) if isinstance(value, Mapping) else getattr(value, "shape", ())
    return f"[{'×'.join(map(str, shape))}]" if shape else ""
