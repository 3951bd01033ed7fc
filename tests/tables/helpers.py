"""A small clean data set, and ways to save and compare it."""

import gzip
import warnings

import numpy as np
import polars as pl

from apportion.core.errors import ApportionWarning
from apportion.inputs.forecasts.read import read_panel

EVENTS = ("2023-12-30", "2024-01-06", "2024-01-13", "2024-02-03")
REGIONS = ("Côte", "North", "São Tomé")
SOURCES = ("alpha", "Beta")


def forecasts():
    rows = [
        (event, region, source, 700.25 * (r + 1) + 31 * e + 3.5 * s)
        for e, event in enumerate(EVENTS)
        for r, region in enumerate(REGIONS)
        for s, source in enumerate(SOURCES)
    ]
    return pl.DataFrame(rows, ["event", "region", "source", "forecast"], orient="row")


def quantiles(levels=(0.1, 0.5, 0.9)):
    crossed = forecasts().join(
        pl.DataFrame({"quantile": levels}), how="cross", maintain_order="left"
    )
    value = pl.col("forecast") + 100 * (pl.col("quantile") - 0.5)
    return crossed.with_columns(value=value).drop("forecast")


def actuals():
    first = forecasts().filter(source="alpha")
    return first.select("event", "region", actual=(pl.col("forecast") / 2 + 500).round())


def save(folder, content, name="table.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    content = content.write_csv() if isinstance(content, pl.DataFrame) else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def gzipped(data):
    """Compress with no time stamp, so that the bytes are the same on every run."""
    return gzip.compress(data, mtime=0)


def quietly(function, *arguments, **options):
    """Call, failing on any warning of ours."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ApportionWarning)
        return function(*arguments, **options)


def clean():
    return quietly(read_panel, forecasts(), actuals())


def assert_same(panel, expected):
    for name in ("events", "regions", "sources"):
        assert getattr(panel, name) == getattr(expected, name)
    for name in ("event_index", "region_index", "source_index", "quantiles", "actuals"):
        np.testing.assert_allclose(getattr(panel, name), getattr(expected, name), rtol=1e-12)
