import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.portfolio.api import backtest_portfolio, plan_portfolio
from apportion.portfolio.demo import simulate_sources, synthetic_returns
from apportion.portfolio.model import solve_portfolio
from apportion.robust.cvar import MeanCVaR
from apportion.robust.radius import MULTIPLES, RadiusValidator

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")
ASSETS = list("ABCDE")
VALUES = synthetic_returns(70, 5, seed=3)
RETURNS = pl.DataFrame(VALUES, ASSETS)
FORECASTS = pl.DataFrame(
    [
        (event + 1, ASSETS[asset], f"s{source}", value)
        for (event, asset, source), value in np.ndenumerate(simulate_sources(VALUES[:14], 0))
    ],
    ["event", "asset", "source", "forecast"],
    orient="row",
)


def held(walk, event):
    return walk.table.filter(event=str(event))["weight"].to_numpy()


def mean_cvar(losses):
    return losses.mean() + 10 * min(t + np.maximum(losses - t, 0).mean() / 0.2 for t in losses)


def test_a_window_and_an_event_choose_the_rows():
    plan = plan_portfolio(RETURNS, radius=0.002, window=30, event=51)
    assert plan.objective == pytest.approx(solve_portfolio(VALUES[20:50], radius=0.002).objective)


@pytest.mark.parametrize("options", [{"radius": 0.002, "window": 25}, {"radius": "auto"}])
def test_a_backtest_holds_what_would_be_chosen_from_the_table_cut_there(options):
    walk = backtest_portfolio(RETURNS, **options)
    for event in (30, 55, 70):
        plan = plan_portfolio(RETURNS.head(event - 1), **options)
        assert held(walk, event) == pytest.approx(plan.portfolio.weights, abs=1e-7)
        assert walk.returns.filter(event=str(event))["radius"][0] == plan.portfolio.radius


def test_the_automatic_radius_is_validated_on_earlier_periods():
    def candidates(period):
        past = VALUES[period - 15 : period]
        return past, np.array(MULTIPLES) * np.abs(past - past.mean(axis=0)).mean(axis=0).sum()

    losses = []
    for period in range(15, 50):
        past, radii = candidates(period)
        losses.append([-solve_portfolio(past, radius=r).weights @ VALUES[period] for r in radii])
    validator = RadiusValidator(criterion=MeanCVaR(10.0, 0.2))
    for each in losses:
        validator.record(each)
    found = plan_portfolio(RETURNS.head(50), radius="auto", window=15).portfolio.radius
    assert found == pytest.approx(candidates(50)[1][validator.best])


def test_the_scores_follow_from_the_weights_and_the_returns():
    walk = backtest_portfolio(RETURNS, radius=0.002, rebalance=10)
    weights = walk.table["weight"].to_numpy().reshape(50, 5)
    assert (weights[:10] == weights[0]).all() and (weights[10] != weights[0]).any()
    returns = (weights * VALUES[20:]).sum(axis=1)
    worth = np.r_[1, np.cumprod(1 + returns)]
    drifted = weights * (1 + VALUES[20:]) / (1 + returns[:, None])
    robust, sample, equal = walk.scores.to_dicts()
    assert robust["mean_cvar"] == pytest.approx(mean_cvar(-returns))
    assert robust["growth"] == pytest.approx(worth[-1])
    assert robust["drawdown"] == pytest.approx(max(1 - worth / np.maximum.accumulate(worth)))
    assert robust["turnover"] == pytest.approx(np.abs(weights[1:] - drifted[:-1]).sum() / 2 / 49)
    assert equal["mean_return"] == pytest.approx(VALUES[20:].mean())
    assert equal["gain_low"] < equal["mean_cvar"] - robust["mean_cvar"] < equal["gain_high"]
    plain = backtest_portfolio(RETURNS, rebalance=10).scores["mean_cvar"][0]
    assert sample["mean_cvar"] == pytest.approx(plain)


def test_residual_fusion_gives_the_papers_scenarios():
    options = {"fusion": "residual", "trust": "exponential", "radius": 0.001}
    plan = plan_portfolio(RETURNS, forecasts=FORECASTS, **options)
    forecasts = FORECASTS["forecast"].to_numpy().reshape(14, 5, 4)
    errors = forecasts[:13] - VALUES[:13, :, None]
    trust = np.exp(-0.5 * np.abs(errors).sum(axis=0))
    trust /= trust.sum(axis=1, keepdims=True)
    revised = (forecasts[13] - errors).transpose(0, 2, 1).reshape(-1, 5)
    expected = solve_portfolio(revised, np.tile(trust.mean(axis=0) / 13, 13), radius=0.001)
    assert plan.objective == pytest.approx(expected.objective)
    assert plan.trust["trust"].to_numpy() == pytest.approx(trust.ravel())


@pytest.mark.parametrize("lag", [1, 3])
def test_forecasts_never_use_a_return_before_it_is_known(lag):
    options = {"radius": "auto", "lag": lag}
    walk = backtest_portfolio(RETURNS, forecasts=FORECASTS, **options)
    for event in (9, 14):
        cut = FORECASTS.filter(pl.col("event") <= event)
        plan = plan_portfolio(RETURNS.head(event - lag), forecasts=cut, **options)
        assert held(walk, event) == pytest.approx(plan.portfolio.weights, abs=1e-7)


def test_an_asset_with_no_forecast_gets_no_weight():
    partial = FORECASTS.filter((pl.col("event") < 14) | (pl.col("asset") != "A"))
    with pytest.warns(ApportionWarning, match="'A' got no weight"):
        plan = plan_portfolio(RETURNS, forecasts=partial, max_weight=0.25)
    assert plan.weights == pytest.approx(dict.fromkeys("BCDE", 0.25))


def test_returns_are_matched_to_forecasts_by_label_and_not_by_position():
    shuffled = RETURNS.with_row_index("week", 1).reverse().select("week", *ASSETS[::-1])
    expected = plan_portfolio(RETURNS, forecasts=FORECASTS).objective
    assert plan_portfolio(shuffled, forecasts=FORECASTS).objective == expected
    with pytest.warns(ApportionWarning, match="has no column 'A'"):
        plan_portfolio(RETURNS.drop("A"), forecasts=FORECASTS)
    with pytest.raises(InputError, match="but the table of returns has 'Z'"):
        plan_portfolio(RETURNS.select(Z="A"), forecasts=FORECASTS)


def test_a_table_of_bounds_overrides_the_general_ones():
    bounds = pl.DataFrame({"asset": ["E", "A"], "min_weight": [0.4, None], "max_weight": [0.5, 0]})
    weights = plan_portfolio(RETURNS, assets=bounds, max_weight=0.25).weights
    assert weights["A"] == 0 and 0.4 <= weights["E"] <= 0.5
    assert max(weights[asset] for asset in "BCD") <= 0.25


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fusion": "residual"}, "fusion is a setting for forecasts"),
        ({"radious": 1}, "Did you mean 'radius'"),
        ({"event": 1}, "no return before period '1'"),
        ({"forecasts": FORECASTS, "trust": "gradient"}, "gradient rule"),
    ],
)
def test_settings_that_cannot_apply_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        plan_portfolio(RETURNS, **options)
