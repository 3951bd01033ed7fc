"""The house style of charts, and helpers for drawing in it.

Each chart is drawn twice: at its own size, and at the width of a phone. ``panels`` and ``legend``
suit both. Pass any label that came from a user through ``label``.
"""

import math
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from apportion.core.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

INK = "#1c2630"
MUTED = "#5b6773"
GREY = "#a9b2bb"
FAINT = "#e3e7eb"
BLUE = "#1f5f99"
MID_BLUE = "#85b1d6"
PALE_BLUE = "#d2e3f1"
ORANGE = "#d1600f"
GREEN = "#17876b"
RED = "#b3312c"
COLOURS = (BLUE, ORANGE, GREEN, "#a8569a", "#d9a514", "#56b4e9", "#6b4a2f", MUTED)
"""For series, in order. The first six follow Okabe and Ito's colour-blind-safe hues."""

PHONE_WIDTH = 3.8
"""Inches."""

RC: dict[str, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "text.color": INK,
    "axes.prop_cycle": f"cycler('color', {list(COLOURS)})",
    "axes.edgecolor": GREY,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.columnspacing": 1.2,
}


def colour(index: int) -> str:
    """The colour of the series at this position."""
    return COLOURS[index % len(COLOURS)]


def label(text: object, most: int = 28) -> str:
    """Make a user's label fit a chart: on one line, and shortened in the middle if it is long."""
    line = printable(" ".join(str(text).split()))
    if any(unicodedata.east_asian_width(character) in "WF" for character in line):
        most = most * 3 // 5
    if len(line) > most:
        tail = (most - 1) // 2
        line = f"{line[: most - 1 - tail]}…{line[-tail:]}"
    # Matplotlib leaves a label that starts with an underscore out of legends.
    return f"\N{ZERO WIDTH SPACE}{line}" if line.startswith("_") else line


def is_narrow(figure: "Figure") -> bool:
    """Whether this is the drawing for a phone."""
    return figure.get_figwidth() <= PHONE_WIDTH


def panels(figure: "Figure", count: int, columns: int = 3, **shared: Any) -> list["Axes"]:
    """Make ``count`` axes in rows of ``columns``, or stacked on a phone.

    ``shared`` goes to ``Figure.subplots``, as in ``sharey=True``.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    if is_narrow(figure) and columns > 1:
        figure.set_figheight(count * min(figure.get_figheight() / rows, 2.1) + 0.5)
        rows, columns = count, 1
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in grid[count:]:
        spare.remove()
    return grid[:count]


def legend(figure: "Figure") -> None:
    """Put one legend for all the axes under the figure, in as many columns as fit."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(text, handle)
    if not entries:
        return
    entry_width = 0.5 + 0.07 * max(map(len, entries))
    rows = math.ceil(len(entries) / max(int(figure.get_figwidth() / entry_width), 1))
    figure.set_figheight(figure.get_figheight() + 0.19 * (rows - 1))
    columns = math.ceil(len(entries) / rows)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def colour_key(figure: "Figure", image: "ScalarMappable", title: str, **options: Any) -> None:
    """Put a small colour bar under the figure. ``options`` go to ``Figure.colorbar``."""
    key = figure.colorbar(
        image, location="bottom", shrink=0.6, aspect=25, pad=0.01, label=title, **options
    )
    key.ax.spines[:].set_visible(False)


def event_axis(axes: "Axes", events: Sequence[str], *, share: float = 1.0) -> None:
    """Label positions 0, 1, ... along the bottom with as many of the events as fit.

    ``share`` is the part of its width that the axes has left beside long labels on its left.
    """
    figure, cell = axes.get_figure(root=True), axes.get_subplotspec()
    assert figure is not None
    width = share * (figure.get_figwidth() / (cell.get_gridspec().ncols if cell else 1) - 0.7)
    names = [label(event, 16) for event in events]
    room = max(int(width / (0.3 + 0.08 * max(map(len, names), default=1))), 2)
    step = max(math.ceil(len(names) / room), 1)
    first = step // 2 if room == 2 else 0
    axes.set_xticks(range(first, len(names), step), names[first::step])


def row_axis(axes: "Axes", names: Sequence[str]) -> None:
    """Label positions 0, 1, ... from the top down, for a chart with a row for each name."""
    figure = axes.get_figure(root=True)
    most = 20 if figure is not None and is_narrow(figure) else 32
    axes.set_yticks(range(len(names)), [label(name, most) for name in names], color=INK)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, pad=6)
    axes.grid(visible=False, axis="y")


def rows_size(count: int) -> tuple[float, float]:
    """The size of a chart with ``count`` rows, a labelled axis and a legend."""
    return 7.5, 1.1 + count * (0.27 if count <= 16 else 0.155)
