"""What the fusion studies share: run methods on a synthetic setting, compare and chart them."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats
from apportion.core.intervals import standard_error
from apportion.forecasts.method import Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import fuse_events
from apportion.forecasts.trust.rules import Exponential, MinMax, VariableShare
from apportion.pages import style
from apportion.pages.content import Chart
from apportion.robust.allocation import optimise
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.problem import Terms
from apportion.studies.options import StudyOptions
from apportion.studies.synthetic import Setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

THOUSAND = 1000.0
DEFAULT = "default (auto)"
ERROR_RULES = {
    "min-max": Method(fusion="residual", trust=MinMax(step=0.01)),
    "exponential": Method(fusion="residual", trust=Exponential(rate=0.5)),
    "variable-share": Method(fusion="residual", trust=VariableShare(rate=0.5, share=0.01)),
}


@dataclass(frozen=True, eq=False)
class MethodRecord:
    """One method's record, with a row for each event that was planned.

    Attributes:
        losses: The realised loss, in thousands.
        objectives: The worst expected loss that the plan foresaw, in thousands.
        trust: (n_events, n_regions, n_sources) the trust that the plan was made with.
        seconds: The time from the start to the end of each event.
    """

    losses: Floats
    objectives: Floats
    trust: Floats
    seconds: Floats


Trial = Mapping[str, MethodRecord]
"""Each method's record on one panel."""


def evaluate(
    setting: Setting, panel: Panel, method: Method, events: range | None = None
) -> MethodRecord:
    """Plan the events, by default all, each with what was known before it."""
    terms = Terms.checked(
        setting.n_regions,
        under=setting.under,
        over=setting.over,
        budget=setting.budget,
        radius=setting.radius,
    )
    rows, started = [], time.perf_counter()
    for fused in fuse_events(panel, method, events=events, terms=terms):
        best = optimise(EmpiricalCDF.of(fused.scenarios), terms)
        loss = terms.loss(best.amounts, panel.actuals[fused.event]).sum()
        elapsed = time.perf_counter() - started
        rows.append((loss / THOUSAND, best.objective / THOUSAND, fused.trust, elapsed))
    return MethodRecord(*map(np.array, zip(*rows, strict=True)))


def frozen(panel: Panel, n_events: int) -> Panel:
    """Hide the actuals after the first ``n_events`` from learning, but not from scoring."""
    reported = panel.actuals.copy()
    reported[n_events:] = np.nan
    return replace(panel, reported=reported)


def fixed(method: Method, trust: ArrayLike) -> Method:
    """The same fusion, with a trust that never changes."""
    return replace(method, trust="equal", start=trust)


def mean_losses(trials: Sequence[Trial], events: slice = slice(None)) -> dict[str, Floats]:
    """Each method's mean loss over these rows of its record, with an entry for each trial."""
    return {
        name: np.array([trial[name].losses[events].mean() for trial in trials])
        for name in trials[0]
    }


def loss_frame(losses: Mapping[str, Floats]) -> pl.DataFrame:
    """The mean over trials of each method's loss, and its standard error."""
    return pl.DataFrame(
        {
            "method": list(losses),
            "loss": [values.mean() for values in losses.values()],
            "standard_error": [standard_error(values) for values in losses.values()],
        }
    ).with_columns(pl.exclude("method").round(3))


def best_of(losses: Mapping[str, Floats], names: Sequence[str]) -> str:
    """The one of these methods with the least mean loss."""
    return min(names, key=lambda name: losses[name].mean())


def trial_seeds(options: StudyOptions, *, quick: int, full: int) -> range:
    """One seed for each trial."""
    return range(options.seed, options.seed + (quick if options.quick else full))


LOSS_LABEL = "mean loss, thousands"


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
    axes.set_xlabel(LOSS_LABEL)
    style.row_axis(axes, names)
