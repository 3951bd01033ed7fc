import numpy as np
import polars as pl
import pytest

import apportion
from tests.forecasts.test_properties import COSTS, ordered, table

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")


def test_ranges_hold_and_widen_with_the_horizon_of_a_random_walk():
    walk = 500 + np.random.default_rng(0).normal(0, 5, (48, 200)).cumsum(axis=0)
    numbered = table(walk[:40]).with_columns(event=pl.col("event").rank("dense"))
    result = apportion.forecast(numbered, ahead=8, quantiles=[0.1, 0.9])
    low, high = result.table["value"].to_numpy().reshape(8, 200, 2).transpose(2, 0, 1)
    assert ((low <= walk[40:]) & (walk[40:] <= high)).mean() == pytest.approx(0.8, abs=0.07)
    widths = (high - low).mean(axis=1)
    assert widths == pytest.approx(2 * 1.2816 * 5 * np.sqrt(np.arange(1, 9)), rel=0.3)
    totals = result.paths(300).group_by("region", "path").agg(pl.sum("value"))
    spread = totals.group_by("region").agg(pl.col("value").std())["value"].mean()
    assert spread == pytest.approx(5 * np.sqrt((np.arange(1, 9) ** 2).sum()), rel=0.3)


def test_plan_reads_the_file_back(cli, tmp_path):
    history, out = tmp_path / "history.csv", tmp_path / "forecast.csv"
    table(np.random.default_rng(1).poisson([40, 90], (30, 2))).write_csv(history)
    assert (
        cli("forecast", history, "--ahead", 3, "--quantiles", "0.1,0.5,0.9", "--out", out).code == 0
    )
    written = pl.read_csv(out)
    assert written.columns == ["event", "region", "horizon", "quantile", "value"]
    for choice in (["--horizon", 2], ["--event", "2017-08"]):
        amounts = cli("plan", out, "--service-level", 0.9, *choice, "--json").json["allocation"]
        expected = written.filter(horizon=2, quantile=0.9)["value"].to_list()
        assert list(amounts.values()) == pytest.approx(expected, rel=0.005)


def test_the_page_draws_fans_and_keeps_names_as_text(tmp_path):
    history = table(np.arange(20.0)).with_columns(region=pl.lit("<b>gauze"))
    result = apportion.forecast(history, ahead=2)
    apportion.write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "90% range" in page
    assert "<b>gauze" not in page
    assert "expected from 2016-09 to 2016-10" in result.summary()


def test_a_forecast_with_no_region_is_of_the_only_item():
    own = pl.DataFrame({"event": ["2017-07"], "forecast": [44.0]})
    demand = np.random.default_rng(2).normal(50, 5, (30, 2))
    assert ordered(demand[:, :1], own, **COSTS) < ordered(demand[:, :1], **COSTS) - 2
    with pytest.raises(apportion.InputError, match="the history has 2 regions"):
        ordered(demand, own, **COSTS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ahead": 0}, "at least 1"),
        ({"quantiles": "10,50"}, "between 0 and 1"),
        ({"quantiles": "a"}, "numbers"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(apportion.InputError, match=message):
        apportion.forecast(table([1, 2, 3]), **options)
