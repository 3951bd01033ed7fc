from dataclasses import replace

import numpy as np
import pytest

from apportion.forecasts.levels import from_normal
from apportion.forecasts.method import FUSIONS, Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import fuse_events
from apportion.forecasts.schedule import schedule
from tests.forecasts.panels import messy


def values(panel, **method):
    return [each.scenarios.values for each in fuse_events(panel, Method(**method))]


@pytest.mark.parametrize("fusion", FUSIONS)
def test_each_cell_is_learned_when_it_is_published_and_no_sooner(fusion):
    panel = Panel.from_arrays(*messy(events=12))
    usable = np.arange(12)[:, None] + np.ones(5, dtype=int)
    usable[4, 2] = 9
    revised = panel.actuals.copy()
    revised[4, 2] *= 1.5
    usual, other = (
        values(replace(panel, actuals=actuals, usable_from=usable), fusion=fusion, lag=1)
        for actuals in (panel.actuals, revised)
    )
    same = [np.array_equal(*pair) for pair in zip(usual, other, strict=True)]
    assert all(same[:9])
    assert not same[9]


def test_sales_cut_short_do_not_pull_the_plan_down():
    demand = np.random.default_rng(0).normal(100, 10, (40, 6))
    in_stock = np.arange(40)[:, None] % 3 + np.zeros(6) > 0
    panel = Panel.from_arrays(np.full((40, 6, 1, 1), 100.0), np.where(in_stock, demand, 20))
    marked, unmarked = (values(each)[-1] for each in (replace(panel, in_stock=in_stock), panel))
    assert np.median(marked, axis=0) == pytest.approx(100, abs=5)
    assert marked[30].min() > 75 > unmarked[30].max()


def test_actuals_from_before_the_first_forecast_wait_for_the_same_lag():
    panel = Panel.from_arrays(*messy(events=6))
    dated = np.arange(6)[:, None] + np.full(5, 3)
    for each, lag in ((panel, 3), (replace(panel, usable_from=dated), None)):
        due = schedule(replace(each, earlier=np.ones((4, 5))), lag)
        assert [[outcome.event for outcome in due[k]] for k in range(4)] == [
            [-4, -3],
            [-2],
            [-1],
            [0],
        ]


def test_untested_forecasts_are_not_pulled_towards_earlier_actuals():
    quantiles = from_normal(np.full((1, 2, 1), 100.0), np.full((1, 2, 1), 6.0))
    panel = Panel.from_arrays(quantiles, np.full((1, 2), np.nan))
    (alone,), (after,) = (
        values(panel),
        values(replace(panel, earlier=np.tile([[0.0], [60]], (9, 2)))),
    )
    assert after == pytest.approx(alone)
