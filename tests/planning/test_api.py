import numpy as np
import polars as pl
import pytest

import apportion
from apportion import ApportionWarning, InfeasibleError, InputError
from apportion.planning.demo import plan as build

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")

FORECASTS, ACTUALS = (build().files[name] for name in ("forecasts.csv", "actuals.csv"))
EVENTS = sorted(set(FORECASTS["event"]))
COSTS = {"under": 5, "over": 1}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"budget": 300, "whole": True},
        {"radius": "auto"},
        {"risk_aversion": 1, "budget": 300},
        {"fusion": "quantile", "trust": "min-max", "shared": True},
        {"fusion": "residual", "trust": "exponential"},
        {"fusion": "residual", "trust": "variable-share", "relative": True, "window": 4},
        {"fusion": "normal", "trust": "gradient", "budget": 300, "settled": "mean"},
    ],
    ids=str,
)
def test_a_backtests_plan_is_the_plan_from_files_cut_at_that_event(options):
    event, region, source = pl.col("event"), pl.col("region"), pl.col("source")
    late = (event < EVENTS[9]) & ((source == "drones") | (region == "Coast"))
    forecasts = FORECASTS.filter(~late, event <= EVENTS[15])
    table = apportion.backtest(forecasts, ACTUALS, lag=2, **COSTS, **options).table
    for at in (0, 6, 9, 14):
        known = ACTUALS.filter(event.is_in(EVENTS[: max(at - 1, 0)]))
        cut = apportion.plan(
            forecasts.filter(event <= EVENTS[at]), known, lag=2, **COSTS, **options
        )
        replayed = table.filter(event=EVENTS[at])
        assert cut.table["region"].to_list() == replayed["region"].to_list()
        assert cut.allocation.amounts == pytest.approx(replayed["allocation"].to_numpy(), rel=1e-7)


def test_pandas_polars_and_files_agree(tmp_path):
    FORECASTS.write_csv(tmp_path / "f.csv")
    tables = FORECASTS, FORECASTS.to_pandas(), tmp_path / "f.csv"
    first, *others = (apportion.plan(each, ACTUALS.to_pandas(), **COSTS).table for each in tables)
    assert all(first.equals(other) for other in others)


def test_with_no_history_it_plans_and_says_what_it_assumed():
    one = pl.DataFrame({"event": 1, "region": ["a", "b"], "source": "s", "forecast": [10, 30]})
    with pytest.warns(ApportionWarning) as caught:
        plan = apportion.plan(one, budget=20, **COSTS)
    assert plan.allocation.amounts == pytest.approx([5, 15])
    assert "trusted equally" in str(caught[0].message)
    assert "treats demand as certain" in str(caught[1].message)


def test_a_region_with_no_forecast_stops_a_plan_and_is_named_in_a_backtest():
    gap = FORECASTS.filter((pl.col("event") != EVENTS[5]) | (pl.col("region") != "Ridge"))
    with pytest.raises(InputError, match="no forecast for 1 region: 'Ridge'"):
        apportion.plan(gap, ACTUALS, event=EVENTS[5], **COSTS)
    with pytest.warns(ApportionWarning, match=f"Ridge at {EVENTS[5]}"):
        assert apportion.backtest(gap, ACTUALS, **COSTS).table.height == 6 * len(EVENTS) - 1


def test_a_baseline_is_never_fused():
    held = apportion.plan(FORECASTS, ACTUALS, baseline="drones", **COSTS)
    absent = apportion.plan(FORECASTS.filter(pl.col("source") != "drones"), ACTUALS, **COSTS)
    assert held.allocation.amounts == pytest.approx(absent.allocation.amounts)


def test_a_wild_forecast_is_set_aside_by_name():
    slip = (pl.col("event") == EVENTS[-1]) & (pl.col("source") == "lookouts")
    spoiled = FORECASTS.with_columns(pl.col("forecast") * pl.when(slip).then(100).otherwise(1))
    with pytest.warns(ApportionWarning, match="discounted 6 forecasts.*lookouts in Canyon"):
        assert apportion.plan(spoiled, ACTUALS, **COSTS).allocation.amounts.sum() < 450


def test_fixed_trust_comes_from_a_table():
    trust = pl.DataFrame({"source": ["satellite", "lookouts"], "trust": [0.75, 0.25]})
    plan = apportion.plan(FORECASTS, ACTUALS, trust=trust, **COSTS)
    assert set(plan.trust.select("source", pl.col("trust").round(9)).rows()) == set(trust.rows())


def test_limits_by_region_and_caps_hold():
    regions = pl.DataFrame(
        {"region": ["Lakes", "Valley"], "minimum": [40, None], "maximum": [None, 9]}
    )
    caps = {("Ridge", "Canyon"): 150}
    plan = apportion.plan(FORECASTS, ACTUALS, regions=regions, caps=caps, **COSTS)
    got = dict(plan.table.select("region", "allocation").rows())
    assert [got["Lakes"], got["Valley"], got["Ridge"] + got["Canyon"]] == pytest.approx(
        [40, 9, 150]
    )


def test_an_automatic_radius_widens_forecasts_that_are_too_sure():
    sure = FORECASTS.filter(source="lookouts").with_columns(pl.col("forecast") * 0.8)
    options = {"fusion": "quantile", **COSTS}
    assert apportion.plan(sure, ACTUALS, radius="auto", event=EVENTS[0], **options).radius == 0
    assert apportion.plan(sure, ACTUALS, radius="auto", **options).radius > 0
    auto, none = (apportion.backtest(sure, ACTUALS, radius=r, **options) for r in ("auto", 0))
    assert auto.table["loss"].sum() < 0.95 * none.table["loss"].sum()


def test_a_sweep_repeats_the_backtests():
    table = apportion.sweep_backtests(FORECASTS, ACTUALS, vary="budget", values=[200, 300], **COSTS)
    alone = apportion.backtest(FORECASTS, ACTUALS, budget=300, **COSTS).comparison
    assert (
        table.filter(budget="300").drop("budget").equals(alone.filter(pl.col("kind") != "source"))
    )


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"budgett": 5}, InputError, "Did you mean 'budget'"),
        ({"under": None}, InputError, "give --under"),
        ({"over": -1}, InputError, "cannot be negative"),
        ({"budget": np.nan}, InputError, "budget is NaN"),
        ({"baseline": "drone"}, InputError, "Did you mean 'drones'"),
        ({"caps": {("Rige",): 5}}, InputError, "Did you mean 'Ridge'"),
        ({"horizon": 1}, InputError, "hub folder"),
        ({"minimum": 50, "budget": 100}, InfeasibleError, "minimums add up to 300"),
    ],
)
def test_bad_options_are_named(options, error, words):
    with pytest.raises(error, match=words):
        apportion.plan(FORECASTS, ACTUALS, **(COSTS | options))


def test_a_hubs_own_ensemble_is_fused_only_on_request(cli, tmp_path, recwarn):
    cli("demo", "hub", "--folder", tmp_path)
    options = {"horizon": 1, "exclude_regions": ["US"], **COSTS}
    fused = apportion.plan(tmp_path / "hub", fuse_ensembles=True, **options).trust["source"]
    assert not any("left out of fusion" in str(each.message) for each in recwarn)
    usual = apportion.plan(tmp_path / "hub", **options).trust["source"]
    assert ["ensemble" in name for name in set(fused) - set(usual)] == [True]


@pytest.mark.parametrize("coefficients", [{"A": 1, "B": -2}, [1, -2]])
def test_constraints_limit_a_plan(coefficients):
    forecasts = pl.DataFrame({"event": 1, "region": ["A", "B"], "forecast": [30, 40]})
    twice = apportion.Constraint(coefficients, at_least=0)
    table = apportion.plan(forecasts, under=5, over=1, constraints=[twice]).table
    assert table["allocation"].to_list() == pytest.approx([80, 40])


def test_a_named_event_is_planned_from_its_latest_forecast():
    rows = [(cut + h, cut, "A", 10.0 * h) for cut in (1, 2) for h in (1, 2, 3)]
    forecasts = pl.DataFrame(rows, ["event", "cutoff", "region", "forecast"], orient="row")
    amounts = [
        apportion.plan(forecasts, event=e, **COSTS).table["allocation"][0] for e in (3, 4, 5)
    ]
    assert amounts == [10, 20, 30]


def test_forecasts_that_follow_the_history_take_its_spread_and_name_the_first_event():
    actuals = pl.DataFrame({"event": range(20), "region": "A", "actual": [90, 110] * 10})
    forecasts = pl.DataFrame({"event": [20, 21], "region": "A", "forecast": 100})
    with pytest.warns(apportion.ApportionWarning, match="for the first, give --event 20"):
        assert 105 < apportion.plan(forecasts, actuals, **COSTS).table["allocation"][0] < 120
