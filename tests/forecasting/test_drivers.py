"""Drivers and holidays, on synthetic sales whose true effects are known."""

from datetime import date, timedelta

import holidays
import numpy as np
import polars as pl
import pytest

import apportion
from apportion import ApportionWarning, InputError
from apportion.inputs.drivers import with_drivers
from apportion.inputs.history import read_history
from apportion.inputs.settings import Reading

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")
COSTS = {"under": 5, "over": 1}
WEEKS, SHOPS = 60, 5


def cells(step=7, start=date(2023, 1, 2), **arrays):
    event, region = np.indices(next(iter(arrays.values())).shape).reshape(2, -1)
    keys = {
        "event": [str(start + timedelta(step * int(k))) for k in event],
        "region": [f"shop{k}" for k in region],
    }
    return pl.DataFrame(keys | {name: values.ravel() for name, values in arrays.items()})


def sales(means, **layout):
    """Demand for all but the last event."""
    return cells(actual=np.random.default_rng(1).poisson(means[:-1]), **layout)


def medians(history, ahead=1, **options):
    table = apportion.forecast(history, ahead=ahead, quantiles=[0.5], **options).table
    return table["value"].to_numpy()


@pytest.fixture(scope="module")
def promo():
    marked = np.random.default_rng(0).random((WEEKS + 1, SHOPS)) < 0.15
    marked[:, 0], marked[-1] = False, [True, True, False, False, False]
    marked[-2, 2] = True
    return marked


def test_a_promotion_is_learned_borrowed_and_leaves_the_level_alone(promo):
    plan = apportion.plan(actuals=sales(100 * 3.0**promo), drivers=cells(promo=promo), **COSTS)
    assert plan.table["demand_median"].to_numpy() == pytest.approx(100 * 3.0 ** promo[-1], rel=0.1)
    ((_, _, factor, low, high),) = plan.drivers.rows()
    assert low < 3 < high
    assert factor == pytest.approx(3, rel=0.05)


def test_every_way_of_giving_a_promotion_agrees(promo):
    history, full = sales(100 * 3.0**promo), cells(promo=promo)
    expected = medians(history, drivers=full)
    words = full.with_columns(promo=pl.when("promo").then(pl.lit("leaflet")))
    for drivers in (full.filter("promo"), words, words.drop_nulls()):
        assert medians(history, drivers=drivers) == pytest.approx(expected)
    joined = full.join(history, ["event", "region"], "left", maintain_order="left")
    assert medians(joined, driver_columns=["promo"]) == pytest.approx(expected)
    with pytest.warns(ApportionWarning, match="'promo'.*--driver"):
        assert medians(joined) == pytest.approx(medians(history))


def test_a_driver_may_hold_for_one_part_of_a_region(promo):
    marked = promo[:, [1, 1, 2, 2]]
    keys = {
        "Product": pl.col("region").is_in(["shop0", "shop1"]).cast(pl.String) + "x",
        "Site": pl.col("region").is_in(["shop0", "shop2"]).cast(pl.String) + "y",
    }
    history = sales(100 * 3.0**marked).with_columns(**keys).drop("region")
    drivers = cells(promo=marked).with_columns(**keys).select("event", "Product", "promo")
    found = medians(
        history, drivers=drivers.unique(maintain_order=True), columns={"region": "Site,Product"}
    )
    assert sorted(found) == pytest.approx([100, 100, 300, 300], rel=0.12)


def test_an_elasticity_is_recovered_and_odd_prices_are_named():
    price = np.random.default_rng(2).uniform(1.5, 2.5, (WEEKS + 1, SHOPS))
    history = sales(800 / price**2)
    result = apportion.forecast(history, ahead=1, drivers=cells(price=price))
    assert result.drivers["factor"][0] == pytest.approx(1.1**-2, abs=0.015)
    with pytest.warns(ApportionWarning, match="'price' is missing for .* 'shop4'"):
        medians(history, drivers=cells(price=price).head(-1))
    price[-1, 0] = 20
    with pytest.warns(ApportionWarning, match="'shop0' is far outside"):
        medians(history, drivers=cells(price=price))


def test_shut_days_get_nothing_and_teach_nothing():
    is_open = np.ones((WEEKS + 1, SHOPS), dtype=int)
    is_open[-4:-1], is_open[-1, 0] = 0, 0
    history, drivers = sales(100 * is_open), cells(open=is_open)
    plan = apportion.plan(actuals=history, drivers=drivers, **COSTS).table
    assert plan["allocation"][0] == plan["expected_shortfall"][0] == 0
    assert plan["demand_median"][1:].to_numpy() == pytest.approx(100, rel=0.07)


def test_an_order_covers_the_promotion_and_not_the_closure(promo):
    coming = np.vstack([promo[:-1], [[False] * SHOPS], [[False, True, False, False, False]]])
    is_open = np.ones(coming.shape, dtype=int)
    is_open[-2:, 2] = 0
    stock = pl.DataFrame({"region": [f"shop{k}" for k in range(SHOPS)], "on_hand": 100})
    orders = apportion.restock(
        sales(100 * 3.0**promo),
        stock=stock,
        lead_time=1,
        drivers=cells(promo=coming, open=is_open),
        **COSTS,
    )
    assert orders.table["order"][:4].to_numpy() == pytest.approx([108, 315, 0, 108], rel=0.12)


@pytest.mark.parametrize("sundays", [1, 0])
def test_a_feast_that_was_shut_twice_is_planned_as_shut(sundays):
    start, feasts = date(2022, 3, 1), holidays.country_holidays("DE")
    days = [start + timedelta(k) for k in range((date(2024, 3, 29) - start).days + 1)]
    means = np.array([[100 * (day not in feasts) * (day.weekday() < 6 or sundays)] for day in days])
    history = sales(means, step=1, start=start)
    with pytest.warns(ApportionWarning, match="taken as shut on '2024-03-29'"):
        read = with_drivers(read_history(history), history, Reading(), 2, 2)
    assert np.flatnonzero(read._drivers.shut).tolist() == [len(days) - 1]


def test_a_holiday_and_its_eve_are_learned_from_the_calendar():
    start, feasts = date(2023, 1, 1), holidays.country_holidays("US")
    days = [start + timedelta(k) for k in range((date(2023, 11, 24) - start).days + 1)]
    factors = [0.4 if d in feasts else 1.5 if d + timedelta(1) in feasts else 1 for d in days]
    means = np.outer(factors, [200, 300])
    history = sales(means[:-2], step=1, start=start)
    found = medians(history, ahead=3, holidays="US")
    assert found == pytest.approx(means[-3:].ravel(), rel=0.15)


def test_months_count_their_working_days():
    months = np.arange("2018-01", "2024-01", dtype="datetime64[M]")
    feasts = list(holidays.country_holidays("DE", years=range(2018, 2024)))
    working = np.busday_count(months.astype("M8[D]"), (months + 1).astype("M8[D]"), holidays=feasts)
    history = pl.DataFrame({"event": months.astype(str), "region": "a", "actual": 500 * working})
    found = medians(history.head(-3), ahead=3, holidays="DE")
    assert found == pytest.approx(500 * working[-3:], rel=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_no_actual_at_or_after_an_event_changes_its_plan(promo, seed):
    rng, history = np.random.default_rng(seed), sales(100 * 3.0**promo)
    event = history["event"][int(rng.integers(20, WEEKS)) * SHOPS]
    later = pl.when(pl.col("event") >= event).then(rng.integers(0, 900, history.height))
    options = {"drivers": cells(promo=promo, price=rng.uniform(1, 2, promo.shape)), **COSTS}
    first, second = (
        apportion.plan(actuals=each, event=event, holidays="GB", **options).table["allocation"]
        for each in (history, history.with_columns(actual=later.otherwise("actual")))
    )
    assert first.to_list() == second.to_list()


def test_the_backtest_tells_a_driver_from_noise(promo, tmp_path):
    history, noise = (
        sales(100 * 3.0**promo),
        np.random.default_rng(3).normal(size=(5, *promo.shape)),
    )
    real, idle = (
        apportion.backtest(actuals=history, drivers=drivers, **COSTS)
        for drivers in (cells(promo=promo), cells(**{f"n{k}": x for k, x in enumerate(noise)}))
    )
    assert real.comparison.filter(kind="undriven")["ratio_high"][0] < 0.6
    assert idle.comparison.filter(kind="undriven")["ratio"][0] == pytest.approx(1, abs=0.03)
    apportion.write_report(real, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "The drivers helped" in page
    assert "promo multiplies demand by" in page


def test_lightgbm_is_one_more_source(promo):
    result = apportion.forecast(
        sales(100 * 3.0**promo), ahead=1, drivers=cells(promo=promo), model="lightgbm"
    )
    assert 0 < result.trust.filter(source="lightgbm")["trust"][0] < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drivers": cells(open=np.full((2, 1), 7))}, "row.*open must be 1 or 0"),
        ({"drivers": cells(promo=np.ones((2, 1))).drop("promo")}, "has no driver"),
        ({"drivers": cells(start=date(1990, 1, 1), x=np.ones((2, 1)))}, "none of the history's"),
        ({"drivers": [cells(x=np.ones((2, 1)))] * 2}, "given twice"),
        ({"driver_columns": ["promo"]}, "promo"),
        ({"holidays": "XX"}, "no holidays for 'XX'"),
        ({"holidays": "DE-ZZ"}, "no region 'ZZ'"),
        ({"model": "xgboost"}, "lightgbm"),
    ],
)
def test_bad_drivers_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        medians(sales(np.full((10, 1), 50)), **options)


def test_the_command_learns_the_weeks_that_hold_a_holiday(cli, tmp_path):
    start, feasts = date(2021, 1, 11), holidays.country_holidays("US")
    days = [[start + timedelta(7 * week + k) for k in range(7)] for week in range(130)]
    means = np.array([[200 if any(day in feasts for day in week) else 400] for week in days])
    sales(means, start=start).write_csv(tmp_path / "sales.csv")
    run = cli("forecast", tmp_path / "sales.csv", "--holidays", "US", "--json")
    assert run.json["means"][0]["mean"] == pytest.approx(200, rel=0.15)


def test_a_promotion_of_uneven_effect_widens_the_range(promo):
    factors = np.random.default_rng(4).lognormal(np.log(3), 0.4, promo.shape)
    plan = apportion.plan(
        actuals=sales(1000 * factors**promo), drivers=cells(promo=promo), **COSTS
    ).table
    widths = (plan["demand_p95"] - plan["demand_p05"]) / plan["demand_median"]
    assert widths[:2].min() > 2 * widths[2:].max()
