"""The page of an allocation from arrays."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.text import counted, format_number
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.robust.allocation import Allocation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_NAMED = 25, 6


def without_noise(values: Floats) -> Floats:
    """Zero for each value that is only a solver's rounding error beside the largest."""
    return np.where(np.abs(values) > 1e-9 * np.abs(values).max(), values, 0.0)


@page_of.register
def allocation_page(plan: Allocation) -> Page:
    """Who gets what, against the range of each region's demand."""
    terms, amounts = plan._problem.terms, without_noise(plan.amounts)
    names = list(terms.names or (f"Region {k}" for k in range(len(amounts))))
    largest = np.argsort(-amounts, kind="stable")[:_MOST_ROWS].tolist()
    shares = ", ".join(
        f"{names[k]} gets {format_number(amounts[k])}" for k in largest[:_MOST_NAMED]
    )
    if len(names) > _MOST_NAMED:
        shares += f"; the table has {counted(len(names) - _MOST_NAMED, 'more region')}"
    of = f" of {format_number(terms.budget)}" if terms.budget < np.inf else ""
    total = f"That gives out {format_number(amounts.sum())}{of}."
    if plan.shadow_price > 0:
        total += f" One more unit of budget would save {format_number(plan.shadow_price)}."

    def draw(figure: "Figure") -> None:
        low, high = plan._problem.scenarios.quantiles([0.05, 0.95])[:, largest]
        axes, rows = figure.subplots(), np.arange(len(largest))
        axes.barh(rows, amounts[largest], 0.6, color=style.BLUE, label="Allocation")
        axes.hlines(rows, low, high, color=style.INK, label="Demand, 5% to 95%")
        style.row_axis(axes, [names[k] for k in largest])
        axes.set(xlabel="Amount")
        style.legend(figure)

    caption = "A region can fall short where its line reaches past its bar."
    if len(largest) < len(names):
        caption += f" These are the {len(largest)} regions that get most."
    table = pl.DataFrame(
        {
            "region": names,
            "allocation": amounts,
            "shortfall_chance": plan.shortfall_chance,
            "expected_shortfall": without_noise(plan.expected_shortfall),
        }
    )
    figures = {"Expected loss": format_number(plan.nominal_loss)}
    if terms.radius:
        figures["Worst case"] = format_number(plan.objective)
    chart = Chart("Allocation and demand", draw, caption, style.rows_size(len(largest)))
    sections = [Section("Who gets what", [chart, Table("Each region", table)])]
    return Page("Allocation", [f"{shares}.", total, *plan.notes], sections, figures)
