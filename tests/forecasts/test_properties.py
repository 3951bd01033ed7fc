"""What the engine must do through every command, on seeded synthetic demand."""

import warnings

import numpy as np
import polars as pl
import pytest
from scipy import stats

import apportion

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")

COSTS = {"under": 5, "over": 1}


def month(at):
    return f"{2015 + at // 12}-{at % 12 + 1:02}"


def table(values, name="actual", first=0, **more):
    values = np.asarray(values, float).reshape(len(values), -1)
    event, item = np.indices(values.shape).reshape(2, -1)
    keys = {"event": [month(first + at) for at in event], "region": [f"i{k:03}" for k in item]}
    return pl.DataFrame({**keys, name: values.ravel(), **more}).drop_nans()


def planned(demand, own=None, **options):
    options |= {"built_in": True} if own is not None else {}
    return apportion.plan(own, table(demand), **options).table["allocation"].to_numpy()


def restocked(demand, own=None, lead_time=0, **options):
    history = table(demand)
    stock = history.select("region").unique().with_columns(on_hand=0)
    return apportion.restock(history, stock, own, lead_time=lead_time, **options).table


def ordered(*given, **options):
    return restocked(*given, **options)["order"].to_numpy()


def mixed(seed, events=40, items=30):
    """Counts from next to nothing upwards, with late starts and an item that never sells."""
    rng = np.random.default_rng(seed)
    demand = rng.poisson(rng.lognormal(0.5, 1.5, items) * rng.gamma(2, 0.5, (events, items)))
    demand[: events // 2, :3] = demand[:, 3] = 0
    return demand.astype(float)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_with_no_stock_or_lead_time_plan_restock_and_forecast_agree(seed, whole):
    demand, options = mixed(seed), {"service_level": 0.9, "whole": whole}
    amounts = planned(demand, **options)
    assert ordered(demand, **options) == pytest.approx(amounts, rel=1e-6, abs=1e-9)
    quantiles = apportion.forecast(table(demand), quantiles=[0.9]).table["value"].to_numpy()
    assert quantiles == pytest.approx(amounts, rel=0.02, abs=0.6 if whole else 0.1)


def test_they_agree_under_costs_where_a_surplus_soon_sells():
    demand = np.random.default_rng(0).poisson([20, 300], (40, 2))
    assert ordered(demand, **COSTS) == pytest.approx(planned(demand, **COSTS), rel=0.005)


@pytest.mark.parametrize("where", [np.s_[5], np.s_[-1], np.s_[:]], ids=["old", "last", "all"])
@pytest.mark.parametrize("items", [slice(None), slice(1)], ids=["many", "one"])
def test_a_tiny_change_of_input_makes_a_tiny_change_of_plan(where, items):
    demand = mixed(3)[:, items]
    nudged = demand.copy()
    nudged[where] += 1e-6
    for run in (lambda d: planned(d, **COSTS), lambda d: ordered(d, lead_time=2, **COSTS)):
        assert run(nudged) == pytest.approx(run(demand), rel=0.01, abs=0.01)


def test_a_plan_has_no_edge_as_a_forecast_grows_wild():
    demand = np.random.default_rng(0).normal(100, 10, (12, 1))
    sizes = np.geomspace(100, 400, 24)
    own = [table([size], "forecast", 12, source="mine") for size in sizes]
    amounts = [planned(demand, each, service_level=0.9)[0] for each in own]
    assert np.abs(np.diff(np.log(amounts))).max() < 0.08
    assert amounts[-1] == pytest.approx(planned(demand, service_level=0.9)[0], rel=0.02)


@pytest.mark.parametrize("unit", [1e-6, 3.7e5])
def test_units_change_nothing(unit):
    demand = mixed(4)
    for run in (lambda d: planned(d, **COSTS), lambda d: ordered(d, lead_time=2, **COSTS)):
        assert run(demand * unit) / unit == pytest.approx(run(demand), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(("given", "doubted"), [(100, False), (10, True), (1000, True)])
def test_an_untested_forecast_is_doubted_if_it_is_a_surprise(given, doubted):
    demand = np.random.default_rng(0).normal(100, 10, (60, 1))
    own = table([given], "forecast", 60, source="mine")
    for run in (planned, ordered):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert run(demand, own, service_level=0.9)[0] == pytest.approx(113, abs=4)
        assert any("discounted 1 forecast" in str(each.message) for each in caught) == doubted


@pytest.mark.parametrize("coming", [600, 0])
@pytest.mark.parametrize("lead_time", [0, 2])
def test_a_source_with_a_good_record_is_believed_of_a_first_promotion_or_closure(coming, lead_time):
    means = np.full((30 + lead_time + 1, 4), 100.0)
    means[-1, 0] = coming
    demand, own = (
        np.random.default_rng(1).poisson(means[:30]),
        table(means, "forecast", source="us"),
    )
    with pytest.warns(apportion.ApportionWarning, match="followed 1 forecast"):
        found = restocked(demand, own, lead_time, **COSTS)["demand"].to_numpy()
    assert found == pytest.approx(means[-1], rel=0.05, abs=4)


def test_a_hundredfold_slip_by_a_good_source_is_not():
    means = np.full((31, 4), 100.0)
    means[-1, 0] = 10_000
    demand, own = (
        np.random.default_rng(1).poisson(means[:30]),
        table(means, "forecast", source="us"),
    )
    with pytest.warns(apportion.ApportionWarning, match="discounted 1 forecast"):
        assert planned(demand, own, **COSTS)[0] < 125


def test_the_built_in_sources_do_not_undo_a_far_better_one():
    rng = np.random.default_rng(2)
    means = np.where(rng.random((50, 6)) < 0.12, 450.0, 80.0)
    tables = table(means, "forecast", source="us"), table(rng.poisson(means))
    alone, both = (apportion.backtest(*tables, **COSTS, built_in=b) for b in (False, True))
    assert both.table.height == alone.table.height
    assert both.table["loss"].sum() < 1.15 * alone.table["loss"].sum()


def test_a_backtest_names_the_sources_that_it_discounted():
    demand = np.random.default_rng(3).poisson(200, (20, 2))
    forecasts = [
        table(np.full((12, 2), value), "forecast", 8, source=name)
        for name, value in {"a": 198, "b": 203, "change": 1, "growth": 2}.items()
    ]
    result = apportion.backtest(forecasts, table(demand), **COSTS)
    assert result.discounted["source", "doubted"].rows() == [("change", 24), ("growth", 24)]
    assert result.table["allocation"].min() > 190
    assert "discounted, for change (24 of 24) and growth (24 of 24)" in result.summary()


def test_width_for_absent_sources_follows_todays_level():
    rng, level = np.random.default_rng(4), np.r_[np.geomspace(3000, 4, 30), 4][:, None] * [1, 2]
    old = table(level[:30] * rng.lognormal(0, 0.2, (30, 2)), "forecast", source="old")
    new = table(level[30:], "forecast", 30, source="new")
    amounts = apportion.plan([old, new], table(rng.poisson(level[:30])), **COSTS).table[
        "allocation"
    ]
    assert (amounts.to_numpy() < 3 * level[-1]).all()


def test_items_with_opposite_seasons_each_get_their_own():
    peak = (np.arange(61)[:, None] % 12 < 3) == (np.arange(8) % 2 == 0)
    means = np.where(peak, 900.0, 60.0)
    demand = means * np.random.default_rng(5).normal(1, 0.03, means.shape)
    assert planned(demand[:60], **COSTS) == pytest.approx(1.04 * means[60], rel=0.25)


@pytest.mark.parametrize(("level", "within"), [(0.9, 0.02), (0.95, 0.02), (0.99, 0.01)])
def test_lumpy_demand_gets_its_service_level(level, within):
    rng = np.random.default_rng(6)
    demand = (rng.random((40, 150)) < 0.25) * rng.poisson(45, (40, 150))
    amounts = ordered(demand, service_level=level, whole=True)
    assert (0.75 + 0.25 * stats.poisson.cdf(amounts, 45)).mean() == pytest.approx(level, abs=within)


def test_the_chance_that_lumpy_demand_runs_out_is_the_true_one():
    rng = np.random.default_rng(7)
    demand = (rng.random((60, 150)) < 0.08) * rng.integers(1, 50, (60, 150))
    found = restocked(demand, lead_time=3, under=1, over=0.2, whole=True)
    assert found["run_out_chance"].mean() == pytest.approx(1 - 0.92**3, abs=0.035)
    assert (found["order"] > 0).mean() < 0.1


def test_an_item_that_is_no_longer_reported_gets_nothing_but_one_with_usual_gaps_does():
    demand = np.random.default_rng(8).poisson(50, (40, 3)).astype(float)
    demand[28:, 0] = demand[10:18, 1] = demand[32:, 1] = np.nan
    with pytest.warns(apportion.ApportionWarning, match="'i000' stopped being reported"):
        amounts = planned(demand, **COSTS)
    assert amounts[0] == ordered(demand, lead_time=1, **COSTS)[0] == 0
    assert amounts[1] > 50


def test_trust_is_learned_by_horizon():
    rng = np.random.default_rng(9)
    demand, frames = rng.normal(100, 15, (42, 10)), []
    for name, noise in (("near", (1, 30)), ("far", (30, 1))):
        for horizon in (1, 2):
            rows = table(demand + rng.normal(0, noise[horizon - 1], demand.shape), "forecast")
            rows = rows.filter(pl.col("event") < month(40 + horizon))
            frames.append(rows.with_columns(source=pl.lit(name), horizon=horizon))
    trust = apportion.forecast(table(demand[:40]), pl.concat(frames), ahead=2).trust
    assert trust.filter(pl.col("trust") > 0.5)["horizon", "source"].rows() == [
        (1, "near"),
        (2, "far"),
    ]
