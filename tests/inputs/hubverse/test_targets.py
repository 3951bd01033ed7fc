import json

import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.hubverse.read import read_hub
from tests.inputs.hubverse.helpers import (
    configure,
    day,
    make,
    output,
    series,
    submit,
    tasks,
)
from tests.tables.helpers import assert_same, quietly, save

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")


def test_every_form_of_target_data(tmp_path):
    expected = read_hub(make(tmp_path / "plain"), horizon=0)
    oracle = (
        series()
        .rename({"observation": "oracle_value"})
        .with_columns(output_type=pl.lit("quantile"))
    )
    cdf = oracle.with_columns(output_type=pl.lit("cdf"), oracle_value=pl.lit(1, pl.Int64))
    own = series().drop("target").rename({"target_end_date": "date", "observation": "value"})
    other = series(add=0).with_columns(target=pl.lit("deaths"))
    forms = [
        {"time-series.csv": pl.concat([other, series()])},
        {"time-series.csv": other, "oracle-output.csv": pl.concat([cdf, oracle, oracle])},
        {"target-hospital-admissions.csv": own, "target-ed-visits.csv": own.with_columns(value=0)},
        {
            "time-series/target=wk%20inc%20hosp/a.csv": series(range(2)).drop("target"),
            "time-series/target=wk%20inc%20hosp/b.csv": series(range(2, 5)).drop("target"),
            "time-series/target=deaths/a.csv": other.drop("target"),
        },
    ]
    for number, files in enumerate(forms):
        hub = make(tmp_path / str(number))
        (hub / "target-data" / "time-series.csv").unlink()
        for name, frame in files.items():
            save(hub / "target-data", frame, name)
        assert_same(read_hub(hub, horizon=0), expected)
    with pytest.warns(ApportionWarning, match="no target data"):
        read_hub(make(tmp_path / "none", observed=other), horizon=0)
    assert_same(quietly(read_hub, tmp_path / "none", horizon=0, actuals=own), expected)


def with_files(hub, files):
    for week in range(4):
        submit(hub, "a-one", output(week))
    for name, frame in files.items():
        save(hub / "target-data", frame, name)
    return hub


def plain(**options):
    return series(**options).drop("target")


def scaled(frame, factor):
    return frame.with_columns(pl.col("observation") * factor)


def test_dated_copies_in_several_folders_are_versions_of_the_latest_file(tmp_path):
    files = {"latest-beds.csv": plain(add=120).rename({"target_end_date": "truth_date"})}
    for week in range(4):
        first = plain(weeks=range(week + 1), add=100 + week)
        files[f"east/snapshots/{day(week, 4)}-beds.csv"] = first.filter(location="01")
        files[f"west/{day(week + 1, 4).replace('-', '')}/beds.csv"] = first.filter(location="06")
    with pytest.warns(ApportionWarning, match=r"read from .*latest-beds\.csv \(9 files"):
        panel = read_hub(with_files(tmp_path, files), horizon=0)
    assert panel.usable_from.T.tolist() == [[1, 2, 3, 4], [2, 3, 4, 4]]
    assert panel.reported[:2].tolist() == [[100, 100], [102, 102]]
    assert panel.actuals[:, 0].tolist() == [120, 121, 122, 123]


def test_a_table_off_the_forecasts_scale_is_passed_over(tmp_path):
    days = pl.concat(
        plain().with_columns(
            target_end_date=pl.col("target_end_date").str.to_date() + pl.duration(days=d)
        )
        for d in range(7)
    )
    with_files(tmp_path, {"time-series.csv": scaled(days, 1 / 7)})
    with pytest.warns(ApportionWarning, match="no target data.*7 times smaller"):
        assert np.isnan(read_hub(tmp_path, horizon=0).actuals).all()
    with_files(tmp_path, {"oracle-output.csv": series()})
    with pytest.warns(ApportionWarning, match="read from .*oracle-output.*over .*time-series"):
        assert read_hub(tmp_path, horizon=0).actuals[0, 0] == 100


def test_a_declared_or_given_table_is_used_though_the_models_are_far_out(tmp_path):
    far = scaled(series(), 5)
    for hub, actuals in ((make(tmp_path / "a", observed=far), None), (make(tmp_path / "b"), far)):
        with pytest.warns(ApportionWarning, match="5 times larger than the forecasts"):
            assert read_hub(hub, horizon=0, actuals=actuals).actuals[0, 0] == 500


def test_a_file_named_after_another_target_is_not_taken(tmp_path):
    with_files(tmp_path, {"flu-deaths.csv": plain()})
    for name in ("flu deaths", "flu visits"):
        submit(tmp_path, f"b-{name[4:]}", output(0, target=name))
    assert read_hub(tmp_path, target="flu deaths", horizon=0).actuals[0, 0] == 100
    assert np.isnan(read_hub(tmp_path, target="flu visits", horizon=0).actuals).all()
    with_files(tmp_path, {"any.csv": series(add=90).with_columns(target=pl.lit("flu visits"))})
    assert read_hub(tmp_path, target="flu visits", horizon=0).actuals[0, 0] == 90


def test_two_files_that_fit_equally_are_not_guessed_between(tmp_path):
    with_files(tmp_path, {"red.csv": plain(), "blue.csv": plain(add=90)})
    with pytest.warns(ApportionWarning, match="nothing says which"):
        assert np.isnan(read_hub(tmp_path, horizon=0).actuals).all()


def test_seasons_in_folders_with_a_column_for_each_target(tmp_path):
    wide = plain().select(
        time="target_end_date",
        geo_value="location",
        geo_type=pl.lit("state"),
        hosp="observation",
        deaths=pl.lit(99),
    )
    with_files(tmp_path, {"season_1/all.csv": wide[:6], "season_2/all.csv": wide[6:]})
    with pytest.warns(ApportionWarning, match="read from column 'hosp'"):
        assert read_hub(tmp_path, horizon=0).actuals[:, 0].tolist() == [100, 101, 102, 103]


def test_the_settings_name_the_date_column_and_deny_versions(tmp_path):
    frame = series().rename({"target_end_date": "closed"})
    make(tmp_path, observed=frame.with_columns(date=pl.lit(day(50)), version=pl.lit(day(2))))
    settings = {"date_col": "closed", "versioned": True, "time-series": {"versioned": False}}
    save(tmp_path, json.dumps(settings), "hub-config/target-data.json")
    panel = quietly(read_hub, tmp_path, horizon=0)
    assert (panel.actuals[0, 0], panel.reported, panel.revised) == (100, None, True)
    assert panel.actuals_file.endswith("time-series.csv")


def test_an_oracle_may_give_a_round_and_a_horizon_for_a_date(tmp_path):
    oracle = series().rename({"target_end_date": "reference_date"}).with_columns(horizon=1)
    with_files(tmp_path, {"oracle-output.csv": oracle})
    assert quietly(read_hub, tmp_path, horizon=0).actuals[0, 0] == 99


def test_conflicting_actuals_are_named_by_row(tmp_path):
    twice = pl.concat([series(), series(add=101)])
    with pytest.raises(InputError, match=r"series\.csv, row 20: conflicting.* in row 2"):
        read_hub(make(tmp_path, observed=twice), horizon=0, strict=True)
    make(tmp_path, observed=pl.concat([series(), series([1], 50)[:1]]))
    with pytest.warns(ApportionWarning, match="skipped .*row 20: conflicting"):
        np.testing.assert_array_equal(read_hub(tmp_path, horizon=0).actuals[1], [np.nan, 101])


def test_weeks_counted_from_a_sunday_end_on_the_saturday_before(tmp_path):
    for week in range(4):
        frame = output(week).drop("target_end_date")
        submit(tmp_path, "a-one", frame.with_columns(reference_date=pl.lit(day(week, 1))))
    panel = quietly(read_hub, make(tmp_path, []), horizon=1)
    assert (panel.events[0], panel.actuals[0, 0]) == (day(1, 1), 101)


def test_a_month_dated_by_its_first_day_is_known_only_after_its_last(tmp_path):
    for month in range(1, 5):
        dates = {"reference_date": f"2025-0{month}-17", "target_end_date": f"2025-0{month + 1}-01"}
        frame = output(0).filter(horizon=1)
        submit(tmp_path, "a-one", frame.with_columns(**{k: pl.lit(v) for k, v in dates.items()}))
    ends = pl.Series(["2025-02-28", "2025-03-31"]).gather([0, 0, 1, 1])
    make(tmp_path, [], series(range(2)).with_columns(target_end_date=ends))
    panel = quietly(read_hub, tmp_path)
    assert (panel.actuals[:2, 0].tolist(), panel.usable_from[0, 0]) == ([100, 101], 2)


@pytest.mark.filterwarnings("ignore:the actuals are read from")
@pytest.mark.parametrize(
    "raw",
    [
        series(add=200),
        series(range(2)),
        series().with_columns(pl.col("target_end_date").str.to_date() - pl.duration(days=6)),
    ],
    ids=["another measure", "stale", "other dates"],
)
def test_the_oracle_outranks_a_series_that_does_not_match_it(tmp_path, raw):
    save(make(tmp_path, observed=raw), series(), "target-data/oracle-output.csv")
    assert read_hub(tmp_path, horizon=0).actuals[:, 0].tolist() == [100, 101, 102, 103]


def test_partitions_that_hold_different_series_are_not_merged(tmp_path):
    submit(tmp_path, "a-one", output(0))
    for age, add in (("all", 100), ("old", 60)):
        save(tmp_path, series(add=add), f"target-data/time-series/age={age}/part.csv")
    with pytest.warns(ApportionWarning) as caught:
        assert read_hub(tmp_path, horizon=0).actuals_file == ""
    assert sum("age=old" in str(each.message) for each in caught) == 1


def test_forecasts_with_no_target_column_are_matched_by_the_target_id(tmp_path):
    submit(tmp_path, "a-one", output(0).drop("target"))
    other = series(add=150).with_columns(target=pl.lit("visits"))
    configure(make(tmp_path, [], other), tasks([{"target_id": "wk inc hosp", "target_keys": None}]))
    with pytest.warns(ApportionWarning, match="never says 'wk inc hosp'"):
        read_hub(tmp_path, horizon=0)
    make(tmp_path, [], pl.concat([series(), other]))
    assert quietly(read_hub, tmp_path, horizon=0).actuals.tolist() == [[100, 100]]


def test_actuals_that_lack_a_task_column_are_doubted(tmp_path):
    submit(tmp_path, "a-one", output(0).with_columns(age_group=pl.lit("65+")))
    with pytest.warns(ApportionWarning, match="no column age_group"):
        read_hub(make(tmp_path, []), horizon=0)
