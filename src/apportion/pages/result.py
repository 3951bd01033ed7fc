"""What every result can do: describe itself briefly, in words, as a chart and in a notebook."""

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
        """The first chart of the result's report, as a Matplotlib figure."""
        from matplotlib.figure import Figure

        from apportion.pages.content import Chart
        from apportion.pages.report import build_page

        for section in build_page(self).sections:
            for block in section.blocks:
                if isinstance(block, Chart):
                    figure = Figure(figsize=block.size, layout="constrained")
                    block.draw(figure)
                    return figure
        raise InputError(f"this {type(self).__name__} has nothing to draw")

    def __repr__(self) -> str:
        values = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}  # type: ignore[arg-type]
        shown = [f"{name}={text}" for name, value in values.items() if (text := _brief(value))]
        return f"<{type(self).__name__} {', '.join(shown[:6])}>"


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return format_number(value)
    if isinstance(value, str | int):
        return repr(value)
    return f"[{'×'.join(map(str, value.shape))}]" if hasattr(value, "shape") else ""
