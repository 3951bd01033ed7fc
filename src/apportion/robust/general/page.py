"""The pages of a general model's best decision, and of a decision's worst case."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.text import counted, format_number
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.robust.general.solve import RobustSolution
from apportion.robust.general.worst_case import WorstCase
from apportion.robust.page import without_noise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_PANELS = 25, 6


@page_of.register
def solution_page(best: RobustSolution) -> Page:
    """The decision, then its losses."""
    x = without_noise(best.decision)
    names = [f"x[{k}]" for k in range(len(x))]
    shown = np.sort(np.argsort(-np.abs(x), kind="stable")[:_MOST_ROWS]).tolist()

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.barh(range(len(shown)), x[shown], 0.6, color=style.BLUE)
        style.row_axis(axes, [names[k] for k in shown])
        axes.set(xlabel="Value")

    values = ", ".join(f"{names[k]} = {format_number(x[k])}" for k in range(min(len(x), 6)))
    lead = [
        f"The best decision is {values}{f', and {len(x) - 6:,} more' if len(x) > 6 else ''}.",
        f"Its expected loss is {format_number(best.nominal_loss)} on the scenarios, "
        f"and {format_number(best.objective)} in the worst case.",
    ]
    caption = "The largest parts of the decision." if len(shown) < len(x) else "The decision."
    chart = Chart("Decision", draw, caption, style.rows_size(len(shown)))
    table = Table("Each variable", pl.DataFrame({"variable": names, "value": x}))
    return Page("Robust decision", lead, [Section("The decision", [chart, table])])


@page_of.register
def worst_case_page(worst: WorstCase) -> Page:
    """The worst expected loss, and each uncertain quantity's distribution there."""
    weights = np.broadcast_to(worst.weights.reshape(len(worst.values), -1), worst.values.shape)
    width = weights.shape[1]
    count = min(width, _MOST_PANELS)

    def draw(figure: "Figure") -> None:
        for k, axes in enumerate(style.panels(figure, count)):
            axes.ecdf(worst.values[:, k], weights[:, k], color=style.BLUE)
            axes.set(xlabel=f"ξ[{k}]", ylabel="Chance of this or less")

    lead = [
        f"The worst expected loss is {format_number(worst.objective)}. It comes from moving the "
        f"scenarios a distance of {format_number(worst.distance)}."
    ]
    if not worst.attained:
        lead.append("That loss is only approached, by sending a tiny probability very far.")
    caption = "The distribution under which the decision does worst."
    if count < width:
        caption += f" These are the first {count} of {counted(width, 'column')}."
    chart = Chart("Worst distribution", draw, caption, (7.5, 0.6 + 2.2 * -(-count // 3)))
    means = without_noise((weights * worst.values).sum(axis=0))
    table = Table("Means", pl.DataFrame({"column": range(width), "worst_case_mean": means}))
    return Page("Worst case", lead, [Section("The distribution", [chart, table])])
