from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import apportion
from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.forecasts.read import open_tables, read_panel
from apportion.inputs.settings import Reading

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")


def week(number, days=0):
    return str(date(2030, 12, 2) + timedelta(7 * number + days))


def month(number):
    return f"{2030 + (number + 9) // 12}-{(number + 9) % 12 + 1:02}"


def rolling(cutoffs=range(6), event=week, made=week, header="cutoff"):
    """Forecasts at three horizons. Each one's value is its horizon."""
    rows = [(event(c + h), made(c) if made else h, h) for c in cutoffs for h in (1, 2, 3)]
    frame = pl.DataFrame(rows, ["ds", header, "forecast"], orient="row")
    return frame.with_columns(region=pl.lit("r"), source=pl.lit("s"))


def lags(panel):
    count = len(panel.events)
    first = np.arange(1, count + 1) if panel.usable_from is None else panel.usable_from[:, 0]
    return (first - np.arange(count)).tolist()


@pytest.mark.parametrize(
    "table",
    [
        rolling(),
        rolling(made=lambda c: week(c, 4)),
        rolling(made=lambda c: week(c, 2), header="Forecast date"),
        rolling(event=int, made=int),
        rolling(event=month, made=month),
        rolling(event=month, made=lambda c: f"{month(c)}-28"),
        rolling(event=lambda c: f"{month(c)}-01", made=lambda c: f"{month(c)}-28"),
        rolling(made=None, header="horizon"),
        rolling(made=None, header="h"),
    ],
)
def test_a_horizon_is_chosen_and_sets_the_lag(table):
    for horizon in (1, 3):
        panel = read_panel(table, horizon=horizon)
        assert (panel.centres.tolist(), lags(panel)[0]) == ([horizon] * 6, horizon)
    with pytest.warns(ApportionWarning, match=r"read horizon 1. Choose among the horizons 1, 2, 3"):
        assert read_panel(table).centres.tolist() == [1] * 6
    with pytest.raises(InputError, match=r"no forecast at horizon 4. The horizons are 1, 2, 3"):
        read_panel(table, horizon=4)


def test_the_actual_of_the_day_of_issue_is_not_yet_known():
    assert lags(read_panel(rolling(header="issue_date"), horizon=1))[0] == 2
    from_zero = rolling(made=None, header="horizon").with_columns(pl.col("horizon") - 1)
    assert lags(read_panel(from_zero, horizon=1))[0] == 2


def test_windows_that_do_not_overlap_are_all_used():
    panel = read_panel(rolling(cutoffs=(0, 3)))
    assert panel.usable_from[:, 0].tolist() == [3, 3, 3, 6, 6, 6]


def test_the_forecasts_after_a_cross_validation_are_cut_to_the_same_horizon():
    following = rolling(cutoffs=[8]).drop("cutoff")
    panel = read_panel([rolling(), following], horizon=2)
    assert (panel.events[-1], panel.centres[-1]) == (week(10), 2)


def test_a_forecast_made_after_its_event_is_ignored():
    fitted = rolling().head(1).with_columns(cutoff=pl.lit(week(1)), forecast=pl.lit(9, pl.Int64))
    with pytest.warns(ApportionWarning, match="ignored 1 row made after"):
        assert read_panel(pl.concat([rolling(), fitted])).centres.max() == 1


def test_actuals_after_the_cutoff_do_not_change_a_plan():
    def planned(later):
        actuals = pl.DataFrame({"ds": map(week, range(9)), "y": [2, 5, 3, 6, 1, 4, *[later] * 3]})
        return apportion.plan(rolling(), actuals, horizon=3, under=3, over=1).table

    assert planned(0).equals(planned(50))


def test_a_panel_for_each_horizon():
    def load_horizons(table):
        tables = open_tables(table, None, Reading(), timed=True)
        return {lag: tables.panel(horizon)[0] for lag, horizon in tables.horizons().items()}

    panels = load_horizons(rolling())
    assert {lag: panel.events[-1] for lag, panel in panels.items()} == {
        lag: week(5 + lag) for lag in (1, 2, 3)
    }
    assert list(load_horizons(rolling(cutoffs=[0]).drop("cutoff"))) == [1]
