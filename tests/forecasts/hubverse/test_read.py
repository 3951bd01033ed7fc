import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.forecasts.hubverse.read import hub_region_names, read_hub
from apportion.forecasts.levels import LEVELS, MEDIAN
from tests.tables.helpers import assert_same, quietly, save

TARGET = "wk inc hosp"
pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")


def day(week, days=0):
    return str(date(2025, 1, 4) + timedelta(weeks=week, days=days))


def output(week, kind="quantile", pairs=((0.25, 8), (0.5, 10), (0.75, 12)), target=TARGET):
    rows = [
        (day(week), target, horizon, day(week + horizon), region, kind, id_, value + week)
        for horizon in (-1, 0, 1)
        for region in ("01", "06")
        for id_, value in pairs
    ]
    names = (
        "reference_date target horizon target_end_date location output_type output_type_id value"
    )
    return pl.DataFrame(rows, names.split(), orient="row")


def series(weeks=range(-1, 8), add=100):
    rows = [(day(w), r, TARGET, add + w) for w in weeks for r in ("01", "06")]
    return pl.DataFrame(
        rows, ["target_end_date", "location", "target", "observation"], orient="row"
    )


def submit(hub, model, frame):
    save(hub, frame, f"model-output/{model}/{frame['reference_date'][0]}-{model}.csv")


def make(hub, weeks=range(4), observed=None, due=None):
    for week in weeks:
        submit(hub, "a-one", output(week))
    save(hub, series() if observed is None else observed, "target-data/time-series.csv")
    if due is not None:
        rounds = [{"submissions_due": {"relative_to": "reference_date", "end": due}}]
        save(hub, json.dumps({"rounds": rounds}), "hub-config/tasks.json")
    return hub


def test_csv_and_parquet_in_any_column_order(tmp_path):
    expected = quietly(read_hub, make(tmp_path), horizon=1)
    assert expected.events == tuple(day(week) for week in range(1, 5))
    assert expected.actuals[:, 0].tolist() == [101, 102, 103, 104]
    assert expected.quantiles[::2, MEDIAN].tolist() == pytest.approx([10, 11, 12, 13])
    path = next(tmp_path.glob(f"*/a-one/{day(2)}*"))
    path.unlink()
    typed = output(2).with_columns(pl.col("location").cast(int), pl.col("^.*date$").str.to_date())
    typed.select(typed.columns[::-1]).write_parquet(path.with_suffix(".parquet"))
    save(tmp_path, "notes", "model-output/README.md")
    assert_same(quietly(read_hub, tmp_path / "model-output", horizon=1), expected)


def test_output_types_and_their_precedence(tmp_path):
    draws = np.random.default_rng(0).gamma(2, 10, 40)
    samples = output(0, "sample", [(f"s{i}", x) for i, x in enumerate(draws)])
    mean, median = output(0, "mean", [("NA", 7.0)]), output(0, "median", [("", 6.0)])
    pmf = output(0, "pmf", [("large", 0.5)], "trend")
    models = {
        "b": [mean, pmf],
        "c": [mean, median],
        "d": [mean, samples],
        "e": [samples, output(0)],
    }
    for name, parts in models.items():
        submit(tmp_path, f"{name}-x", pl.concat(parts, how="vertical_relaxed"))
    a, b, c, d, e = quietly(read_hub, make(tmp_path, [0]), horizon=0).at(0)[1]
    np.testing.assert_allclose([b, c, d, e], [[7] * 23, [6] * 23, np.quantile(draws, LEVELS), a])


@pytest.mark.parametrize(
    ("weeks", "horizon", "usable"),
    [
        (range(4), 0, [1, 2, 3, 4]),
        (range(4), 1, [2, 3, 4, 4]),
        (range(4), -1, [1, 2, 3, 4]),
        ([0, 2, 3, 4], 1, [1, 3, 4, 4]),
    ],
)
def test_the_lag_follows_the_dates(tmp_path, weeks, horizon, usable):
    panel = read_hub(make(tmp_path, weeks), horizon=horizon)
    assert (panel.usable_from[:, 0].tolist(), panel.reported) == (usable, None)


def test_a_deadline_after_the_round_date_knows_that_date(tmp_path):
    assert read_hub(make(tmp_path, due=3), horizon=1).usable_from[:, 0].tolist() == [1, 2, 3, 4]


def vintages(*versions):
    return pl.concat(
        series(weeks, add).with_columns(as_of=pl.lit(on)) for on, weeks, add in versions
    )


def test_trust_sees_the_vintage_of_its_deadline_and_scores_see_the_last(tmp_path):
    observed = vintages(
        (day(0, 4), [0], 10),
        (day(0, 6), [0], 20),  # After the deadline for week 1, though before that week's date.
        (day(2, 4), [0, 1, 2], 30),  # Week 1 was published a week late.
        (day(9), range(4), 40),
    )
    panel = quietly(read_hub, make(tmp_path, observed=observed, due=-3), horizon=0)
    assert panel.usable_from[:, 0].tolist() == [1, 3, 3, 4]
    assert panel.reported[:3, 0].tolist() == [10, 31, 32]
    assert panel.actuals[:, 0].tolist() == [40, 41, 42, 43]


def test_an_archive_that_starts_late_is_used_aloud(tmp_path):
    observed = vintages((day(8), range(4), 10), (day(9), range(4), 20))
    with pytest.warns(ApportionWarning, match="no vintage before 2025-03-01.*3 events"):
        panel = read_hub(make(tmp_path, observed=observed), horizon=0)
    assert (panel.usable_from[:, 0].tolist(), panel.reported[0, 0]) == ([1, 2, 3, 4], 10)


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
        assert_same(quietly(read_hub, hub, horizon=0), expected)
    with pytest.warns(ApportionWarning, match="no target data"):
        read_hub(make(tmp_path / "none", observed=other), horizon=0)
    assert_same(quietly(read_hub, tmp_path / "none", horizon=0, actuals=own), expected)


def test_dates_are_worked_out_where_the_hub_gives_none(tmp_path):
    expected = read_hub(make(tmp_path), horizon=1)
    submit(tmp_path, "a-one", output(1).drop("target_end_date"))
    save(tmp_path, output(2).drop("reference_date"), f"model-output/a-one/{day(2)}-a-one.csv")
    assert_same(read_hub(tmp_path, horizon=1), expected)


@pytest.mark.parametrize(("unit", "event"), [("day", "2025-02-01"), ("month", "2025-02-28")])
def test_the_unit_of_the_horizon_comes_from_the_config(tmp_path, unit, event):
    submit(
        tmp_path,
        "a-one",
        output(4).drop("target_end_date").with_columns(reference_date=pl.lit("2025-01-31")),
    )
    tasks = {"target_metadata": [{"target_keys": {"target": TARGET}, "time_unit": unit}]}
    save(tmp_path, json.dumps(tasks), "hub-config/tasks.json")
    assert read_hub(tmp_path, horizon=1).events == (event,)


def test_ambiguity_lists_the_choices(tmp_path):
    submit(make(tmp_path), "b-two", output(0, target="wk inc deaths"))
    for options, cause in [
        ({}, r"--target.*'wk inc deaths' \(horizons -1, 0, 1\); 'wk inc hosp'"),
        ({"horizon": 1}, "several targets"),
        ({"target": "WK INC HOSP"}, "several horizons.*-1, 0, 1"),
        ({"target": TARGET, "horizon": 5}, "no horizon 5.*-1, 0, 1"),
        ({"target": "wk inc hsp"}, "Did you mean 'wk inc hosp'"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_hub(tmp_path, **options)


def test_another_task_column_is_part_of_the_target(tmp_path):
    def by_age(frame, column):
        older = frame.with_columns(pl.col(column) * 2, age=pl.lit("65+"))
        return pl.concat([older, frame.with_columns(age=pl.lit("0-64"))])

    submit(make(tmp_path, [], by_age(series(), "observation")), "a-one", by_age(output(0), "value"))
    save(tmp_path, '{"rounds": [{"task_ids": {"age": {}}}]}', "hub-config/tasks.json")
    with pytest.raises(InputError, match="'wk inc hosp, age=0-64'"):
        read_hub(tmp_path, target=TARGET, horizon=0)
    panel = read_hub(tmp_path, target=f"{TARGET}, age=65+", horizon=0)
    assert (panel.quantiles[0, MEDIAN], panel.actuals[0, 0]) == (pytest.approx(20), 200)


def test_only_the_hubs_own_ensembles_are_held_out(tmp_path):
    own = ("FluSight-lop_norm", "hub-ensemble", "Nordic-ensemble", "x-blend")
    for model in (*own, "CU-ensemble", "FluSight-baseline", "UMass-trends_ensemble"):
        submit(tmp_path, model, output(0))
    save(tmp_path, '{"name": "Nordic Forecast Hub"}', "hub-config/admin.json")
    save(tmp_path, "ensemble_of_hub_models: true\n", "model-metadata/x-blend.yml")
    with pytest.warns(ApportionWarning, match="left out of fusion.*'hub-ensemble'"):
        assert read_hub(make(tmp_path), horizon=0).held_out == own


def test_refusals_name_the_file_and_row(tmp_path):
    with pytest.raises(InputError, match="no model-output folder"):
        read_hub(tmp_path)
    broken = output(1).with_columns(value=pl.Series(["1"] * 17 + ["x"]))
    submit(make(tmp_path), "b-two", broken)
    with pytest.raises(InputError, match=r"11-b-two\.csv, row 19: 'x'"):
        read_hub(tmp_path, horizon=1)


@pytest.mark.parametrize(("horizon", "lag"), [(0, 1), (1, 2)])
def test_flusight(real_data, horizon, lag):
    hub = real_data / "flu-hub"
    panel = read_hub(hub, target="wk inc flu hosp", horizon=horizon, exclude_regions=["US"])
    assert (len(panel.events), len(panel.regions), len(panel.sources)) == (10, 52, 7)
    assert panel.held_out == ("FluSight-ensemble",)
    assert panel.usable_from[:8, 0].tolist() == list(range(lag, 8 + lag))
    assert not np.isnan(panel.actuals).any()
    assert hub_region_names(hub)["06"] == "California"
