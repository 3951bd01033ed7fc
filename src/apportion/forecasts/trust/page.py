"""The page for where trust has settled."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.text import counted
from apportion.forecasts.trust.settling import Settling
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 40


@page_of.register
def settling_page(found: Settling) -> Page:
    """Each source's interval of trust, in the regions where there is one."""
    at = regions, sources = np.nonzero(~np.isnan(found.mean))
    columns = {"region": regions, "source": sources, "from_event": found.start[regions]}
    table = pl.DataFrame(
        columns | {end: getattr(found, end)[at] for end in ("low", "mean", "high")}
    )
    shown = table.head(_MOST_ROWS)

    def draw(figure: "Figure") -> None:
        axes, rows = figure.subplots(), np.arange(shown.height)
        axes.hlines(rows, shown["low"], shown["high"], color=style.MID_BLUE, lw=6)
        axes.plot(shown["mean"], rows, "o", clip_on=False)
        names = [f"region {k}, source {h}" for k, h in shown["region", "source"].rows()]
        style.row_axis(axes, names)
        axes.set(xlim=(0, 1), xlabel="Trust")

    lead = (
        f"Trust has settled in {found.settled.sum():,} of {counted(len(found.settled), 'region')}."
    )
    caption = "A bar is the interval in which trust stays, and a dot is its mean."
    if shown.height < table.height:
        caption += f" These are the table's first {shown.height} rows."
    chart = Chart("Settled trust", draw, caption, style.rows_size(shown.height))
    note = "Regions, sources and events are counted from 0."
    sections = [Section("Intervals", [chart, Table("Each source", table, note)])]
    return Page("Where trust has settled", [lead], sections if table.height else [])
