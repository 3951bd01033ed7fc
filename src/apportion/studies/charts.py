"""The charts that the fusion studies share."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from apportion.core.arrays import Floats
from apportion.pages import style
from apportion.pages.content import Chart
from apportion.studies.contenders import DEFAULT, Trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LOSS = "mean loss, thousands"


def draw_band(axes: "Axes", paths: Floats, name: str, events: Sequence[int] | None = None) -> None:
    """Draw the mean of (n_trials, n_events) paths, with a standard deviation on either side."""
    at = np.arange(1, paths.shape[1] + 1) if events is None else np.array(events) + 1
    mean, spread = paths.mean(axis=0), paths.std(axis=0)
    (line,) = axes.plot(at, mean, label=name, linewidth=1.3)
    # A few dozen points keep the file small, and the band is only a guide.
    some = np.unique(np.linspace(0, len(at) - 1, 60).round().astype(int))
    low, high = (mean - spread)[some], (mean + spread)[some]
    axes.fill_between(at[some], low, high, color=line.get_color(), alpha=0.16, linewidth=0)


def region_panels(figure: "Figure", count: int, xlabel: str, ylabel: str) -> list["Axes"]:
    """A titled panel for each region."""
    grid = style.panels(figure, count, 2 if count == 4 else 3, sharey=True)
    for region, axes in enumerate(grid, 1):
        axes.set(title=f"Region {region}", xlabel=xlabel)
        if style.is_narrow(figure) or axes.get_position().x0 == grid[0].get_position().x0:
            axes.set_ylabel(ylabel)
    return grid


def trust_chart(
    title: str,
    trials: Sequence[Trial],
    method: str,
    sources: Sequence[str],
    events: Sequence[int],
    shifts: Sequence[int] = (),
) -> Chart:
    """One method's trust in each source, by region, with a line where the errors shift."""
    trust = np.array([trial[method].trust for trial in trials])
    caption = "Lines are means over the trials, and bands one standard deviation."
    if shifts:
        caption += " The errors change at the dashed line."

    def draw(figure: "Figure") -> None:
        for region, axes in enumerate(region_panels(figure, trust.shape[2], "event", "trust")):
            for index, source in enumerate(sources):
                draw_band(axes, trust[:, :, region, index], source, events)
            if shifts:
                axes.axvline(shifts[region], color=style.MUTED, linestyle="--", linewidth=1)
            axes.set_ylim(-0.03, 1.03)
        style.legend(figure)

    return Chart(title, draw, caption, (7.5, 4.0))


def loss_chart(title: str, losses: Mapping[str, Floats], published: Mapping[str, float]) -> Chart:
    """Each method's mean loss as a bar, with a dot for each trial and the paper's figure."""
    caption = "Bars are means, and each dot is one trial."
    draw = partial(_draw_losses, losses, published)
    return Chart(title, draw, caption, style.rows_size(len(losses)))


def _draw_losses(
    losses: Mapping[str, Floats], published: Mapping[str, float], figure: "Figure"
) -> None:
    axes, names = figure.subplots(), list(losses)
    values, rows = np.array(list(losses.values())), np.arange(len(losses))
    colours = [style.BLUE if name == DEFAULT else style.MID_BLUE for name in names]
    axes.barh(rows, values.mean(axis=1), 0.62, color=colours, label="ours")
    axes.plot(values.ravel(), rows.repeat(values.shape[1]), ".", color=style.INK, ms=2.5)
    if published:
        at = [names.index(name) for name in published]
        axes.plot(list(published.values()), at, "D", color=style.ORANGE, label="published")
        style.legend(figure)
    axes.set_xlabel(LOSS)
    style.row_axis(axes, names)
