from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from apportion.core.errors import InputError
from apportion.forecasts.builtin.seasonality import Periods
from apportion.forecasts.builtin.sources import SOURCES
from apportion.forecasts.from_history import history_panel, joined
from apportion.forecasts.history import DemandHistory
from apportion.forecasts.levels import LEVELS
from apportion.forecasts.panel import Panel
from apportion.forecasts.sources import HistorySources


def labels(kind, count):
    if kind == "month":
        return tuple(f"{2020 + k // 12}-{k % 12 + 1:02}" for k in range(count))
    if kind == "number":
        return tuple(map(str, range(count)))
    if kind == "hour":
        return tuple((datetime(2021, 1, 4) + timedelta(hours=k)).isoformat() for k in range(count))
    days = (date(2021, 1, 4) + timedelta(k) for k in range(7 * count))
    open_on = {"day": range(7), "workday": range(5), "week": [0]}[kind]
    return tuple(str(day) for day in days if day.weekday() in open_on)[:count]


def history_of(actuals, kind="week", in_stock=None):
    actuals = np.asarray(actuals, float).reshape(len(actuals), -1)
    regions = tuple(f"r{i}" for i in range(actuals.shape[1]))
    return DemandHistory(labels(kind, len(actuals)), regions, actuals, in_stock)


def builtin_panel(history, lag):
    return history_panel(HistorySources.of(history, [lag], {}), lag, "next")


def forecast_history(history, horizons):
    made = HistorySources.of(history, horizons, {})
    for seen in range(1, len(history.events) + 1):
        yield np.array([each.centres for each in made.ask(seen, horizons, 0)])


def last(history, horizon=1):
    *_, forecasts = forecast_history(history, [horizon])
    return dict(zip(SOURCES, forecasts[0], strict=True))


def awkward(kind, count, seed=0):
    rng = np.random.default_rng(seed)
    actuals = rng.poisson([0, 0.1, 1, 5, 30, 30, 30, 8], (count, 8)) * [
        1,
        1,
        1e-3,
        1,
        1e6,
        1,
        1,
        1.0,
    ]
    actuals[: count // 2, 5] = np.nan
    actuals[count // 2 :, 6] = 0
    actuals[rng.random(actuals.shape) < 0.05] = np.nan
    return history_of(actuals, kind, rng.random(actuals.shape) > 0.1)


KINDS = [("day", 380), ("workday", 30), ("week", 70), ("month", 30), ("hour", 180), ("number", 9)]


@pytest.mark.parametrize(("kind", "count"), KINDS)
@pytest.mark.parametrize("lag", [1, 2])
def test_an_event_is_forecast_as_if_history_ended_lag_events_before(kind, count, lag):
    history = awkward(kind, count)
    whole = builtin_panel(history, lag)
    for cut in (lag, 6, count - 3):
        actuals = history.actuals[:cut].copy()
        actuals[cut - lag + 1 :] = 12345
        shorter = DemandHistory(
            history.events[:cut], history.regions, actuals, history.in_stock[:cut]
        )
        part = builtin_panel(shorter, lag)
        np.testing.assert_allclose(part.at(len(part.events) - 1), whole.at(cut - lag), rtol=1e-9)


@pytest.mark.parametrize(("kind", "count"), KINDS)
def test_units_change_nothing_and_no_forecast_is_wild(kind, count):
    history = awkward(kind, count, seed=1)
    panel = builtin_panel(history, 1)
    scaled = builtin_panel(replace(history, actuals=history.actuals * 1e-7), 1)
    peaks = np.nanmax(history.actuals, axis=0)[panel.region_index]
    assert (np.abs(scaled.centres * 1e7 - panel.centres) <= 1e-6 * peaks).all()
    assert ((panel.centres >= 0) & (panel.centres <= 3 * peaks)).all()


@pytest.mark.parametrize("count", [1, 2, 60])
def test_steady_demand_is_forecast_as_it_is(count):
    for source, forecast in last(history_of(np.tile([7, 0], (count, 1))), 3).items():
        assert forecast == pytest.approx([7, 0]), source


def test_smoothers_equal_discounted_means():
    demand = np.random.default_rng(0).uniform(5, 10, 30)
    found = last(history_of(demand, "number"))
    for source, rate in (("fast smoother", 0.5), ("slow smoother", 0.05)):
        weights = (1 - rate) ** np.arange(30)[::-1]
        assert found[source][0] == pytest.approx(np.average(demand, weights=weights))


@pytest.mark.parametrize(
    ("kind", "length", "count"),
    [("day", 7, 45), ("workday", 5, 33), ("hour", 24, 150), ("month", 12, 38)],
)
def test_seasons_are_found_from_the_dates(kind, length, count):
    means = 100 * (1 + 0.6 * np.sin(2 * np.pi * np.arange(count + length) / length))
    history = history_of(np.random.default_rng(0).poisson(means[:count, None], (count, 20)), kind)
    *_, forecasts = forecast_history(history, range(1, length + 1, 2))
    shared = forecasts[:, SOURCES.index("shared season")].mean(axis=1)
    assert np.abs(shared - means[count::2]).mean() < 6


def test_a_new_item_borrows_the_season_of_the_others():
    actuals = np.tile(np.where(np.arange(35) % 12 == 11, 200.0, 100)[:, None], 30)
    actuals[:30, 0] = np.nan
    assert last(history_of(actuals, "month"))["own season"][0] == pytest.approx(200, rel=0.1)


def test_stock_outs_and_gaps_do_not_lower_the_forecast():
    actuals = np.full((30, 2), 10.0)
    actuals[-5:] = [2, np.nan]
    for source, forecast in last(history_of(actuals, in_stock=actuals > 5)).items():
        assert forecast == pytest.approx([10, 10]), source


def test_an_item_that_stopped_is_told_from_one_that_sells_rarely():
    actuals = np.zeros((48, 2))
    actuals[:40, 0], actuals[3::12, 1] = 12, 12
    stopped, rare = last(history_of(actuals))["intermittent"]
    assert stopped < 0.01
    assert rare == pytest.approx(1, rel=0.2)


def test_a_trend_is_followed_and_damped():
    history = history_of(np.arange(100, 140))
    assert last(history)["damped trend"][0] == pytest.approx(140, abs=0.3)
    assert 143 < last(history, 50)["damped trend"][0] < 150


def test_the_regression_learns_what_no_smoother_can():
    rng = np.random.default_rng(0)
    actuals = (
        50
        + 10 * np.outer((-1) ** np.arange(41), rng.choice([-1, 1], 100))
        + rng.normal(size=(41, 100))
    )
    errors = {k: np.abs(v - actuals[-1]).mean() for k, v in last(history_of(actuals[:-1])).items()}
    assert errors.pop("pooled regression") < 0.4 * min(errors.values())


def test_a_moving_holiday_is_matched_with_itself():
    events = labels("day", 1300)
    periods = Periods.of(events)
    same = lambda day: [events[at] for at in periods.same_days(events.index(day), 5)]  # noqa: E731
    assert same("2024-03-31") == ["2023-04-09", "2022-04-17", "2021-04-04"]
    assert same("2024-04-09") == ["2022-04-09", "2021-04-09"]


def test_too_short_a_history_is_refused():
    with pytest.raises(InputError, match="at least 2 events before"):
        builtin_panel(history_of([3]), 2)


def test_built_in_sources_join_a_panel_without_changing_it():
    history = awkward("number", 12)
    quantiles = np.sort(np.random.default_rng(0).random((4, 3, 2, len(LEVELS))))
    quantiles[:, :, 0] = quantiles[:, :, 0, :1]
    history = DemandHistory(history.events, history.regions[2:5], history.actuals[:, 2:5])
    own = Panel.from_arrays(quantiles, np.ones((4, 3)))
    own = replace(own, events=("8", "9", "11", "30"), regions=history.regions)
    alone = history_panel(HistorySources.of(history, [2], {}), 2, "12")
    both = joined(own, alone, 2)
    for k, event in enumerate(own.events):
        found = both.at(both.events.index(event))
        np.testing.assert_array_equal(found[:, :2], own.at(k))
        made = alone.at(alone.events.index(event)) if k < 3 else np.nan
        np.testing.assert_array_equal(found[:, 2:], made)
    assert both.events[:3] == ("2", "3", "4")


@pytest.mark.parametrize(("kind", "before", "after"), [("day", 30, 16), ("month", 10, 14)])
def test_a_launch_is_not_taken_for_a_season(kind, before, after):
    actuals = np.full((before + after, 2), 50.0)
    actuals[:before, 0] = 0
    forecasts = np.array(list(forecast_history(history_of(actuals, kind), [1])))
    assert forecasts[before:, 0, SOURCES.index("own season"), 0].max() < 55
    assert forecasts[before + 3 :, 0, 0, 0] == pytest.approx(50, rel=0.1)
