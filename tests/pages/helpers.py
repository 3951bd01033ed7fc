"""Inputs and probes shared by the tests of pages."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import apportion
from apportion.pages.content import Chart

COSTS = {"under": 5, "over": 1}


def inputs(regions=("<script>", "$x_$", "South"), sources=("_good", "poor", "hub"), events=14):
    """Demand of about 100, 200, ...; each source is noisier than the one before."""
    rng = np.random.default_rng(0)
    demand = np.arange(1, len(regions) + 1) * rng.uniform(90, 110, (events, len(regions)))
    cells = [(e, k) for e in range(events) for k in range(len(regions))]
    forecasts = [
        (e + 1, regions[k], source, demand[e, k] * rng.lognormal(0, 0.01 + 0.3 * h / len(sources)))
        for e, k in cells
        for h, source in enumerate(sources)
    ]
    return (
        pl.DataFrame(forecasts, ["event", "region", "source", "forecast"], orient="row"),
        pl.DataFrame(
            [(e + 1, regions[k], demand[e, k]) for e, k in cells],
            ["event", "region", "actual"],
            orient="row",
        ),
    )


def certain(**options):
    """A plan with no history for demands of exactly 10 and 30."""
    table = {"event": 1, "region": ["A", "B"], "source": "s", "forecast": [10, 30]}
    return apportion.plan(pl.DataFrame(table), **COSTS | options)


def block(page, title):
    blocks = (each for section in page.sections for each in section.blocks)
    return next(each for each in blocks if getattr(each, "title", None) == title)


def drawn(chart):
    figure = Figure(chart.size, layout="constrained")
    chart.draw(figure)
    return figure.axes[0]


def draw_all(page):
    return [drawn(chart) for chart in page.blocks(Chart)]
