import polars as pl
import pytest

import apportion
from tests.planning.test_api import ACTUALS, COSTS, FORECASTS

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")


def total(result, rival, column="loss"):
    return result.losses.filter(rival=rival)[column].sum()


@pytest.mark.parametrize(
    ("budget", "limits"),
    [(None, {}), (250, {}), (40, {}), (250, {"minimum": 20, "maximum": 70}), (250, {"upper": 80})],
)
def test_each_rival_loses_what_its_own_backtest_does(budget, limits):
    options = {"budget": budget, **limits, **COSTS}
    result = apportion.backtest(FORECASTS, ACTUALS, **options)
    equal = apportion.backtest(FORECASTS, ACTUALS, trust="equal", **options)
    alone = apportion.backtest(
        FORECASTS.filter(source="satellite"), ACTUALS, fusion="quantile", **options
    )
    assert total(result, "equal trust") == pytest.approx(equal.table["loss"].sum())
    assert total(result, "satellite") == pytest.approx(alone.table["loss"].sum())
    demand = ACTUALS.group_by("event").agg(pl.col("actual").sum())["actual"]
    unmet = (demand - budget).clip(0).sum() if budget else 0
    assert limits or total(result, "perfect foresight") == pytest.approx(5 * unmet)


REGIONS = {"region": ["Canyon", "Coast", "Foothills", "Lakes", "Ridge", "Valley"]}
HELD, PRICES = {"on_hand": [150, 0, 20, 0, 30, 5]}, {"price": [1.5, 2, 3, 1, 2, 0.5]}


@pytest.mark.parametrize(
    ("columns", "limits"),
    [
        (HELD, {}),
        (HELD | {"price": 2}, {"budget": 200}),
        (HELD, {"budget": 100, "whole": True}),
        (HELD | PRICES | {"pack": 6}, {"budget": 200}),
        (HELD | {"product": list("aaabbb")}, {"supplies": {"a": 0, "b": 60}, "move_cost": 1}),
    ],
)
def test_rivals_and_losses_count_the_stock(columns, limits):
    forecasts = FORECASTS.filter(pl.col("event") < "2026-04-05")
    options = {"regions": pl.DataFrame(REGIONS | columns), "fusion": "quantile", **limits, **COSTS}
    result = apportion.backtest(forecasts, ACTUALS, **options)
    alone = apportion.backtest(forecasts.filter(source="satellite"), ACTUALS, **options)
    # A plan in whole units rounds its scenarios where demand is counted; a rival is taken as it is.
    close = 1e-2 if limits.get("whole") else 2e-3
    assert total(result, "satellite") == pytest.approx(alone.table["loss"].sum(), rel=close)
    known = ACTUALS.join(forecasts, on="event", how="semi")
    seer = apportion.backtest(
        known.rename({"actual": "forecast"}).with_columns(source=pl.lit("s"), sd=1e-9),
        known,
        **options,
    )
    assert total(result, "perfect foresight") == pytest.approx(seer.table["loss"].sum())
    table = result.table.with_columns(
        gap=pl.col("actual") - pl.col("on_hand") - pl.col("allocation")
    )
    by_hand = 5 * table["gap"].clip(0) + (-table["gap"]).clip(0) + (-table["allocation"]).clip(0)
    assert table["loss"].to_list() == pytest.approx(by_hand.to_list())
    assert result.calibration["realised"][0] == pytest.approx((table["gap"] > 1e-7).mean())


def test_a_source_with_gaps_is_compared_on_its_own_cells():
    result = apportion.backtest(FORECASTS, ACTUALS, baseline="drones", **COSTS)
    cells = result.table.drop_nulls().join(
        FORECASTS.filter(source="drones"), on=["event", "region"]
    )
    row = result.comparison.filter(rival="drones").row(0, named=True)
    assert (row["kind"], row["cells"]) == ("baseline", cells.height)
    assert row["ratio"] == pytest.approx(cells["loss"].sum() / total(result, "drones"))
    assert row["ratio_low"] < row["ratio"] < row["ratio_high"]


def test_one_wild_source_does_not_handicap_the_other_rivals():
    points = FORECASTS.drop("sd")
    wild = points.filter(source="satellite").with_columns(
        pl.col("forecast") * 100, source=pl.lit("wild")
    )
    usual = apportion.backtest(points, ACTUALS, **COSTS)
    spoilt = apportion.backtest(pl.concat([points, wild]), ACTUALS, **COSTS)
    assert total(spoilt, "drones") == pytest.approx(total(usual, "drones"), rel=0.25)


def test_it_needs_actuals():
    with pytest.raises(apportion.InputError, match="needs actuals"):
        apportion.backtest(FORECASTS, **COSTS)


@pytest.mark.parametrize(
    ("file", "budget", "most"),
    [
        ("quantiles.csv.gz", None, 0.93),
        ("quantiles.csv.gz", 16_400, 0.93),
        ("medians.csv", None, 1),
    ],
)
def test_the_default_beats_the_flu_hubs_ensemble(real_data, file, budget, most):
    flu, name = real_data / "flu", "FluSight-ensemble"
    files = [flu / file, flu / "ensemble.csv.gz"]
    result = apportion.backtest(
        files, flu / "actuals.csv", lag=2, baseline=name, budget=budget, **COSTS
    )
    assert result.comparison.filter(rival=name)["regret_ratio"].item() <= most
