"""Whether a table of actuals is on the scale of the forecasts."""

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.inputs.forecasts.quantiles import ForecastRows
from apportion.inputs.hubverse.observations import CELL, Observations, region_keys


def forecast_sizes(tables: list[ForecastRows]) -> pl.DataFrame:
    """By cell, the least and the greatest size between the quartiles of the median model."""
    quartiles = [
        np.concatenate([t.values[:, np.abs(t.slots - level).argmin()] for t in tables])
        for level in (0.25, 0.75)
    ]
    names = {
        name: pl.concat([table.keys[name].series(name) for table in tables])
        for name in ("event", "region")
    }
    rows = pl.DataFrame({**names, "low": quartiles[0], "high": quartiles[1]}).drop_nans()
    low, high = pl.col("low").median(), pl.col("high").median()
    return rows.group_by("event", key=region_keys(names["region"])).agg(
        least=pl.max_horizontal(low, -high, 0), most=pl.max_horizontal(low.abs(), high.abs())
    )


def scale_ratios(observations: Observations, sizes: pl.DataFrame) -> Floats:
    """Total actuals over total forecasts, as each event came out; 1 between the quartiles.

    The actuals are taken as first published. A table may be trusted once any of these ratios is
    near 1, so that nothing published later can change the choice.
    """
    rows = observations.rows.drop_nulls("actual").sort("as_of", nulls_last=True)
    cells = rows.unique(CELL, keep="first").join(sizes, CELL)
    order = ["as_of", "event"]
    totals = cells.group_by(order).agg(pl.col("actual").abs().sum(), pl.sum("least", "most"))
    actual, least, most = totals.sort(order, nulls_last=True).drop(order).to_numpy().cumsum(0).T
    nearest = np.clip(actual, least, most)
    ratios: Floats = actual[actual * nearest > 0] / nearest[actual * nearest > 0]
    return ratios


def disagree(one: Observations, other: Observations) -> bool:
    """Whether most cells that both have differ by over a fifth, which revisions seldom do."""
    both = one.newest.join(other.newest, CELL).select("actual", "actual_right").to_numpy()
    both = both[both.any(axis=1)]
    apart = np.abs(both[:, 0] - both[:, 1]) > 0.2 * np.abs(both).max(axis=1)
    return bool(2 * apart.sum() > len(apart))


def within(ratios: Floats, factor: float) -> bool:
    """Whether some ratio is within a factor of 1, or there is none to judge by."""
    return not len(ratios) or bool((np.abs(np.log(ratios)) <= np.log(factor)).any())


def describe_scale(ratios: Floats) -> str:
    """The last ratio in words."""
    ratio = float(ratios[-1])
    size = f"{max(ratio, 1 / ratio):,.0f} times {'larger' if ratio > 1 else 'smaller'}"
    return f"its values are about {size} than the forecasts"
