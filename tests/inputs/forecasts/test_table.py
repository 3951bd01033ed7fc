"""Forecasting libraries' tables, and the choice of sources."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import norm

from apportion.core.errors import ApportionWarning, InputError
from apportion.forecasts.levels import LEVELS
from apportion.inputs.forecasts.read import read_panel
from tests.tables.helpers import assert_same, quietly, save

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")
NORMAL = norm.ppf(LEVELS, 70, 9)


def one_forecast(columns):
    """The forecast N(70, 9), from {header: its quantile level, or else its value}."""
    values = {
        header: norm.ppf(x, 70, 9) if isinstance(x, float) else x for header, x in columns.items()
    }
    return pl.DataFrame({"ds": "2031-05-04", **values})


@pytest.mark.parametrize(
    "columns",
    [
        {"unique_id": 1, "M-2": 0.5, "M-2-lo-80": 0.1, "M-2-hi-80": 0.9, "M-2-lo-99.5": 0.0025},
        {"unique_id": 1, "TimeGPT": 0.5, "TimeGPT-q-10": 0.1, "TimeGPT-q-90": 0.9},
        {"unique_id": 1, "NHITS-median": 0.5, "NHITS-lo-90.0": 0.05, "NHITS-hi-90.0": 0.95},
        {"unique_id": 1, "TFT": 71, "TFT-median": 0.5, "TFT_ql0.2": 0.2, "TFT-scale": 3},
        {"trend": 60, "yhat_lower": 0.1, "yhat_upper": 0.9, "trend_lower": 5, "trend_upper": 99}
        | {"weekly": 10, "additive_terms": 10, "my_regressor": 4, "yhat": 0.5},
        {"yhat1": 0.5, "yhat1 5.0%": 0.05, "yhat1 95.0%": 0.95, "trend": 3, "season_weekly": 1},
        {"mean": 0.5, "mean_se": 9, "mean_ci_lower": 0.05, "mean_ci_upper": 0.95},
        {"mean": 0.5, "mean_se": 1, "mean_ci_lower": 68, "mean_ci_upper": 72}
        | {"obs_ci_lower": 0.025, "obs_ci_upper": 0.975},
        {"mean": 0.5, "pi_lower": 0.025, "pi_upper": 0.975},
        {"predicted_mean": 0.5, "lower y": 0.025, "upper y": 0.975},
        {"item_id": "a", "mean": 75, "0.1": 0.1, "0.5": 0.5, "0.9": 0.9},
        {"Point Forecast": 0.5, "Lo 80": 0.1, "Hi 80": 0.9, "Lo 95": 0.025, "Hi 95": 0.975},
        {"Point.Forecast": 0.5, "Lo.80": 0.1, "Hi.80": 0.9},
        {"fit": 0.5, "lwr": 0.025, "upr": 0.975},
        {"site": "a", ".model": "ets", ".mean": 0.5, "80%_lower": 0.1, "80%_upper": 0.9},
        {"site": "a", "sales_q0.05": 0.05, "sales_q0.50": 0.5, "sales_q0.95": 0.95},
        {"site": "a", "source": "s", "forecast": 0.5, "lower_90": 0.05, "upper_90": 0.95},
        {"site": "a", "source": "s", "forecast": 0.5, "level": 50, "lower": 0.25, "upper": 0.75},
        {"site": "a", "FORECAST": 0.5, "L95": 0.025, "U95": 0.975},
        {"site": "a", "ARIMA": 0.5, "LowerBound": 0.025, "UpperBound": 0.975},
        {"site": "a", "q025": 0.025, "q500": 0.5, "q975": 0.975},
        {"site": "a", "forecast": 0.5, "P90": 0.9},
        {"site": "a", "forecast_value": 0.5, "standard_error": 9},
        {"site": "a", "Forecast(Sales)": 0.5, "Lower Confidence Bound(Sales)": 0.025}
        | {"Upper Confidence Bound(Sales)": 0.975},
    ],
    ids=" ".join,
)
def test_a_spread_in_any_spelling_belongs_to_its_model(columns):
    np.testing.assert_allclose(read_panel(one_forecast(columns)).quantiles, [NORMAL])


def test_an_interval_of_no_stated_width_is_assumed_aloud_or_given():
    table = one_forecast({"forecast": 0.5, "low": 0.2, "high": 0.8})
    with pytest.warns(ApportionWarning, match="central 95% interval"):
        read_panel(table)
    np.testing.assert_allclose(quietly(read_panel, table, interval=60).quantiles, [NORMAL])
    with pytest.raises(InputError, match="interval is 100"):
        read_panel(table, interval=100)


def test_names_that_only_resemble_a_spread_or_a_price_are_sources():
    names = ("high_growth", "last_year", "price_model", "SES_0.1", "SES_0.7", "trend")
    table = one_forecast({"site": "a"} | dict.fromkeys(names, 70))
    assert read_panel(table).sources == names


def test_points_and_ranges_are_held_apart_in_one_order():
    table = pl.DataFrame({"event": [2, 1], "region": "r", "A": [3, 1], "B": [7, 5], "C": [4, None]})
    panel = read_panel(table.with_columns(B_sd=pl.Series([2, 0])))
    assert panel.source_index.tolist() == [0, 1, 0, 1, 2]
    assert (panel.centres.tolist(), panel.range_rows.tolist()) == ([1, 5, 3, 7, 4], [3])


def test_the_index_of_one_series_gives_its_events(tmp_path):
    text = '"","Point Forecast","Lo 80","Hi 80"\n"Jan 2031",5,4,6\n"Dec 2030",7,6,8\n'
    frame = pd.DataFrame(
        {"mean": [7, 5], "mean_se": 1}, pd.period_range("2030-12", periods=2, freq="M")
    )
    known = pl.DataFrame({"month": ["2030-12-01"], "site": "Oslo", "sales": 9})
    for table in (save(tmp_path, text), frame):
        panel = read_panel(table, known)
        assert (panel.events, panel.regions) == (("2030-12", "2031-01"), ("Oslo",))
        assert (panel.centres.tolist(), panel.actuals[0, 0]) == ([7, 5], 9)
    with pytest.raises(InputError, match="no column 'region', and the other tables have 2"):
        read_panel(frame, pl.concat([known, known.with_columns(site=pl.lit("Bergen"))]))


def test_columns_that_may_be_regions_are_not_the_sources_of_one():
    with pytest.raises(InputError, match="no column 'region'"):
        read_panel(one_forecast({"North": 5, "South": 6}))


def test_a_librarys_past_and_next_forecasts_are_one_source():
    past = one_forecast({"yhat": 0.5, "yhat_lower": 0.1, "yhat_upper": 0.9, "y": 66})
    panel = read_panel([past, past.drop("y").with_columns(ds=pl.lit("2031-05-05"))])
    assert (len(panel.sources), panel.actuals[0, 0]) == (1, 66)
    assert len(read_panel([past, past]).sources) == 2


def clinics():
    rng = np.random.default_rng(0)
    mean = np.tile([40.0, 300.0, 900.0], 8)
    keys = {"week": np.repeat(np.arange(8), 3), "site": ["a", "b", "c"] * 8}
    models = {name: mean * rng.uniform(0.9, 1.1, 24) for name in ("glm", "naive")}
    return pl.DataFrame(keys | models), pl.DataFrame(keys | {"actual": rng.poisson(mean)})


@pytest.mark.parametrize("header", ["y", "y_true", "Actual Visits", "demand", "Sales", "seen"])
def test_the_actuals_are_never_a_source(header):
    models, known = clinics()
    beside = models.with_columns(known["actual"].alias(header))
    assert_same(read_panel(beside, known), read_panel(models, known))
    if header != "seen":
        assert_same(read_panel(beside), read_panel(models, known))


def test_a_team_called_sales_is_a_source_beside_a_table_of_actuals():
    models, known = clinics()
    assert read_panel(models.rename({"glm": "sales"}), known).sources == ("naive", "sales")


@pytest.mark.parametrize(
    "header", ["UnitPrice", "stock_on_hand", "is_promo", "store_id", "avg_temp", "glm_max", "x7"]
)
def test_other_numbers_are_not_sources(header):
    models, known = clinics()
    other = pl.Series(header, np.arange(24.0) % 5 + 1) if header == "x7" else models["glm"] * 1.1
    for actuals in (known, None):
        with pytest.warns(ApportionWarning, match=f"ignored '{header}'"):
            panel = read_panel(models.with_columns(other.alias(header)), actuals)
        assert panel.sources == ("glm", "naive")


def test_the_user_lists_or_excludes_sources():
    models, _ = clinics()
    table = models.with_columns(price=1.0)
    assert quietly(read_panel, table, sources=["GLM", "price"]).sources == ("glm", "price")
    long = models.unpivot(index=["week", "site"], variable_name="source")
    for each in (models, long):
        assert read_panel(each, sources=["naive"]).sources == ("naive",)
        assert read_panel(each, exclude_sources=["naive"]).sources == ("glm",)
        with pytest.raises(InputError, match="'niave'"):
            read_panel(each, sources=["niave", "glm"])
        with pytest.raises(InputError, match="no source is left"):
            read_panel(each, exclude_sources=["glm", "naive"])


def test_dates_across_with_a_row_of_actuals_and_totals(tmp_path):
    text = "Ward,Model,Nov-30,Dec-30,Jan-31,Total\nA,m,1,2,3,6\nA,Actual,4,5,,9\nTotal,,5,7,3,15\n"
    panel = read_panel(save(tmp_path, text))
    assert (panel.events, panel.sources) == (("2030-11", "2030-12", "2031-01"), ("m",))
    np.testing.assert_equal([panel.centres, panel.actuals[:, 0]], [[1, 2, 3], [4, 5, np.nan]])


def test_tables_may_share_their_actuals_only_if_they_agree():
    models, known = clinics()
    one, other = (models.drop(name).with_columns(y=known["actual"]) for name in ("glm", "naive"))
    assert_same(read_panel([one, other]), read_panel(models, known))
    with pytest.raises(InputError, match="differ on the actual of event '0', region 'a'"):
        read_panel([one, other.with_columns(pl.col("y") + 1)])


def test_statsforecast_as_it_comes_agrees_with_the_long_form(real_data):
    files = sorted((real_data / "vn2").glob("statsforecast-*.csv.gz"))
    long = read_panel(real_data / "vn2/forecasts.csv.gz", real_data / "vn2/actuals.csv")
    panel = read_panel(files)
    assert (panel.events, panel.sources, panel.usable_from) == (long.events, long.sources, None)
    np.testing.assert_allclose(panel.quantiles, long.quantiles, atol=2e-3, rtol=1e-4)
    np.testing.assert_equal(panel.actuals, long.actuals)


def test_a_numbered_key_among_the_sources_is_named_in_a_conflict():
    table = pl.DataFrame({"event": 1, "site": "a", "ward": [4, 5], "glm": [4.5, 5.1]})
    with pytest.raises(InputError, match="The rows differ in 'ward'"):
        read_panel(table)
