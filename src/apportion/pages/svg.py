"""Draw a chart as inline SVG, once for a desk or a printer and once for a phone."""

import io
import re
import warnings
from contextlib import AbstractContextManager
from dataclasses import dataclass

import matplotlib.style
from matplotlib import ticker
from matplotlib.axis import Axis, XAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from apportion.core.text import format_number
from apportion.pages.cells import NOISE
from apportion.pages.content import Chart
from apportion.pages.style import PHONE_WIDTH, RC

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


@dataclass(frozen=True)
class Drawing:
    """A chart's markup. ``narrow`` is empty when its panels cannot fit a phone's width."""

    wide: str
    narrow: str


def draw(chart: Chart, key: str) -> Drawing:
    """Render a chart. ``key`` keeps its identifiers apart from others on the same page."""
    with _house_style(), warnings.catch_warnings():
        # The browser sets the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        width, height = chart.size
        wide = _markup(_figure(chart, width, height), f"{key}w")
        phone = _figure(chart, PHONE_WIDTH, height if height > 4 else min(height, 3.2))
        return Drawing(wide, _markup(phone, f"{key}n") if _one_column(phone) else "")


def figure_of(chart: Chart) -> Figure:
    """A chart as a figure that keeps the house style wherever it is shown or saved."""
    with _house_style():
        return _figure(chart, *chart.size)


def _house_style() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", RC])


class _StyledFigure(Figure):
    def draw(self, renderer: RendererBase) -> None:
        # Matplotlib makes most ticks only now.
        with matplotlib.style.context(RC):
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """Notebooks show a figure by themselves only once pyplot is in use."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def _figure(chart: Chart, width: float, height: float) -> Figure:
    figure = _StyledFigure((width, height), layout="constrained")
    chart.draw(figure)
    for axes in figure.axes:
        _plain_numbers(axes.xaxis)
        _plain_numbers(axes.yaxis)
    return figure


def _one_column(figure: Figure) -> bool:
    cells = [axes.get_subplotspec() for axes in figure.axes]
    return all(cell is None or cell.get_gridspec().ncols == 1 for cell in cells)


def _plain_numbers(axis: Axis) -> None:
    """Write ticks as the tables do. Logarithmic ones would otherwise need mathtext."""
    automatic = ticker.ScalarFormatter | ticker.LogFormatter
    if not isinstance(axis.get_major_formatter(), automatic):
        return
    low, high = sorted(axis.get_view_interval())
    logarithmic = axis.get_scale() != "linear"
    if not logarithmic and max(-low, high) < NOISE:
        # Left alone, the axis would magnify rounding error until it filled the chart.
        low, high = -1.0, 1.0
        axis.axes.set(**{"xlim" if isinstance(axis, XAxis) else "ylim": (low, high)})
    dust = 0 if logarithmic else 1e-9 * (high - low)

    def write(value: float, _: object) -> str:
        return format_number(value, 6 if abs(value) > 1e-5 else 2) if abs(value) > dust else "0"

    axis.set_major_formatter(write)
    if logarithmic:
        axis.set_minor_formatter(ticker.NullFormatter())
    if isinstance(axis.get_major_locator(), ticker.LogLocator) and high < 30 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    if isinstance(axis.get_major_locator(), ticker.AutoLocator) and isinstance(axis, XAxis):
        characters = len(format_number(max(abs(low), abs(high)), 3))
        if characters > 5:
            bins = max(axis.get_tick_space() * 4 // characters, 2)
            axis.set_major_locator(ticker.MaxNLocator(min(bins, 8), steps=[1, 2, 2.5, 5, 10]))


def _markup(figure: Figure, key: str) -> str:
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": key}):
        figure.savefig(buffer, format="svg", metadata=_NO_METADATA)
    body = buffer.getvalue().partition("<svg")[2].partition(">")[2]
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r"<style.*?</style>", "", body, flags=re.DOTALL)
    body = re.sub(r">\s*\n\s*<", "><", body).strip()
    width, height = figure.get_size_inches() * 72
    return f'<svg viewBox="0 0 {width:g} {height:g}">{body}'
