"""A backtest's textbook rival and its promises, against sums done by hand."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import apportion
from tests.planning.test_api import ACTUALS, COSTS, FORECASTS

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")


def test_the_textbook_rule_is_a_mean_plus_z_standard_deviations():
    cells = FORECASTS.group_by("event", "region").agg(pl.col("forecast").mean())
    cells = cells.join(ACTUALS, on=["event", "region"]).sort("event", "region")
    mean, actual = (cells[name].to_numpy().reshape(-1, 6) for name in ("forecast", "actual"))
    squares = ((actual - mean) ** 2).cumsum(axis=0) / np.arange(1, len(mean) + 1)[:, None]
    spare = mean + norm.ppf(5 / 6) * np.sqrt(np.vstack([np.zeros(6), squares[:-1]])) - actual
    losses = apportion.backtest(FORECASTS, ACTUALS, **COSTS).losses.filter(kind="textbook")["loss"]
    assert losses.to_numpy() == pytest.approx(np.maximum(spare, -5 * spare).sum(axis=1), rel=0.02)


def test_promised_and_realised_rates_are_those_of_the_table():
    result = apportion.backtest(FORECASTS, ACTUALS, budget=300, **COSTS)
    table = result.table.drop_nulls("actual")
    short, within = result.calibration.to_dicts()
    assert short["promised"] == pytest.approx(table["shortfall_chance"].mean())
    assert short["realised"] == pytest.approx((table["actual"] > table["allocation"]).mean())
    inside = table["actual"].is_between(table["demand_p05"], table["demand_p95"])
    assert within["low"] < within["realised"] == pytest.approx(inside.mean())
    row = result.comparison.filter(kind="textbook").row(0, named=True)
    assert row["regret_low"] < row["regret_ratio"] < row["regret_high"]
    assert row["regret_high"] - row["regret_low"] > row["ratio_high"] - row["ratio_low"]


def test_a_thinly_covered_rival_comes_last_however_well_it_did():
    lucky = ACTUALS.head(3).select("event", "region", source=pl.lit("lucky"), forecast="actual")
    forecasts = pl.concat([FORECASTS, lucky.with_columns(sd=0.01)], how="vertical_relaxed")
    comparison = apportion.backtest(forecasts, ACTUALS, baseline="lucky", **COSTS).comparison
    assert comparison["rival"][-1] == "lucky"
    assert comparison["ratio"][-1] > 10
