import json

import numpy as np
import polars as pl
import pytest

import apportion
from apportion.core.errors import ApportionWarning, InputError
from apportion.forecasts.levels import LEVELS, MEDIAN
from apportion.inputs.hubverse.read import hub_region_names, read_hub
from tests.inputs.hubverse.helpers import (
    TARGET,
    configure,
    day,
    make,
    output,
    series,
    submit,
    tasks,
    vintages,
)
from tests.tables.helpers import assert_same, quietly, save

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")


def test_csv_and_parquet_in_any_column_order(tmp_path):
    expected = quietly(read_hub, make(tmp_path), horizon=1)
    assert expected.events == tuple(day(week) for week in range(1, 5))
    assert expected.actuals[:, 0].tolist() == [101, 102, 103, 104]
    assert expected.quantiles[::2, MEDIAN].tolist() == pytest.approx([100, 101, 102, 103])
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
        "f": [samples.with_columns(output_type_id=pl.lit("NA"))],
    }
    for name, parts in models.items():
        submit(tmp_path, f"{name}-x", pl.concat(parts, how="vertical_relaxed"))
    a, b, c, d, e, f = quietly(read_hub, make(tmp_path, [0]), horizon=0).at(0)[1]
    np.testing.assert_array_equal(f, d)
    np.testing.assert_allclose(
        [b, c, d, e], [[97] * 23, [96] * 23, 90 + np.quantile(draws, LEVELS), a]
    )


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
    assert (panel.quantiles[0, MEDIAN], panel.actuals[0, 0]) == (pytest.approx(200), 200)


def test_only_the_hubs_own_ensembles_are_held_out(tmp_path):
    own = ("FluSight-lop_norm", "hub-ensemble", "Nordic-ensemble", "x-blend")
    for model in (*own, "CU-ensemble", "FluSight-baseline", "UMass-trends_ensemble"):
        submit(tmp_path, model, output(0))
    save(tmp_path, '{"name": "Nordic Forecast Hub"}', "hub-config/admin.json")
    save(tmp_path, "ensemble_of_hub_models: true\n", "model-metadata/x-blend.yml")
    with pytest.warns(ApportionWarning, match="left out of fusion.*'hub-ensemble'"):
        assert read_hub(make(tmp_path), horizon=0).held_out == own


@pytest.mark.parametrize(("horizon", "lag"), [(0, 1), (1, 2)])
def test_flusight(real_data, horizon, lag):
    hub = real_data / "flu-hub"
    panel = read_hub(hub, target="wk inc flu hosp", horizon=horizon, exclude_regions=["US"])
    assert (len(panel.events), len(panel.regions), len(panel.sources)) == (10, 52, 7)
    assert panel.held_out == ("FluSight-ensemble",)
    assert panel.usable_from[:8, 0].tolist() == list(range(lag, 8 + lag))
    assert not np.isnan(panel.actuals).any()
    assert hub_region_names(hub)["06"] == "California"


def test_metadata_outranks_a_name_and_a_name_counts_by_whole_words(tmp_path):
    for model in ("hub-ensemble", "hub-sensor", "hub-meanEnsemble", "y-mix"):
        submit(tmp_path, model, output(0))
    save(tmp_path, "ensemble_of_hub_models: false", "model-metadata/hub-ensemble.yaml")
    save(tmp_path, "team_model_designation: 'ensemble'", "model-metadata/y-mix.yml")
    assert read_hub(make(tmp_path), horizon=0).held_out == ("hub-meanEnsemble", "y-mix")


def test_a_folder_with_no_outputs_is_refused(tmp_path):
    with pytest.raises(InputError, match="no model-output folder"):
        read_hub(tmp_path)
    save(tmp_path, "a,b\n1,2\n", "model-output/a-one/x.csv")
    with pytest.raises(InputError, match=r"first fault: .*x\.csv has no column 'output_type'"):
        read_hub(tmp_path)


def test_faulty_files_are_skipped_by_name_or_all_refused(tmp_path):
    submit(make(tmp_path), "b-two", output(0))
    expected = read_hub(tmp_path, horizon=1)
    submit(tmp_path, "b-two", output(1).with_columns(value=pl.Series(["1"] * 17 + ["x"])))
    save(tmp_path, b"PAR1 cut short", f"model-output/b-two/{day(2)}-b-two.parquet")
    save(tmp_path, output(3, pairs=[(0.5, 1)]), f"model-output/a-one/{day(3)}-a-one (copy).csv")
    with pytest.warns(ApportionWarning, match=r"skipped .*11-b-two\.csv, row 19: 'x'"):
        assert_same(read_hub(tmp_path, horizon=1), expected)
    with pytest.raises(InputError, match=r"(?s)3 faults.*row 19.*parquet.*copy"):
        read_hub(tmp_path, horizon=1, strict=True)
    next(tmp_path.rglob("*copy*")).unlink()
    alone = quietly(read_hub, tmp_path, horizon=1, exclude_sources=["B-two"], strict=True)
    assert alone.sources == ("a-one",)


@pytest.mark.parametrize(("week", "days"), [(0, -7), (2, 365), (3, 1), (4, 7)])
@pytest.mark.parametrize("moved", ["target_end_date", "^.*_date$"])
def test_rows_that_disagree_with_their_round_or_horizon_are_dropped(tmp_path, week, days, moved):
    expected = read_hub(make(tmp_path), horizon=1)
    astray = output(week).with_columns(pl.col(moved).str.to_date() + pl.duration(days=days))
    save(tmp_path, astray, f"model-output/b-two/{day(week)}-b-two.csv")
    with pytest.warns(ApportionWarning, match=f"skipped .*{day(week)}-b-two.csv: rows"):
        assert_same(read_hub(tmp_path, horizon=1), expected)


def test_a_round_may_move_for_a_holiday_and_a_hub_may_change_its_habit(tmp_path):
    submit(make(tmp_path), "a-one", output(4).with_columns(reference_date=pl.lit(day(4, 2))))
    for model in ("a-one", "b-two"):
        submit(tmp_path, model, output(6).with_columns(reference_date=pl.lit(day(5))))
    events = quietly(read_hub, tmp_path, horizon=1).events
    assert events[-2:] == (day(5), day(7))


def test_roles_come_from_the_tasks_whatever_the_columns_are_called(tmp_path):
    expected = read_hub(make(tmp_path / "plain"), horizon=1)
    names = {"reference_date": "issued", "target_end_date": "closing", "target": "measure"}
    for week in range(4):
        frame = output(week).rename({**names, "horizon": "steps"})
        frame = frame.with_columns(epiweek=pl.lit(f"2025-0{week + 1}"), mandate=pl.lit("on"))
        save(tmp_path, frame, f"model-output/a-one/{day(week)}-a-one.csv")
    observed = series().rename(names, strict=False).with_columns(mandate=pl.lit("on"))
    save(tmp_path, observed, "target-data/time-series.csv")
    target = {"target_id": "beds", "target_keys": {"measure": [TARGET]}, "is_step_ahead": True}
    ids = {"issued": None, "closing": [day(1)], "steps": [0, 1], "epiweek": ["2025-01"]}
    block = tasks([target], measure=[TARGET], mandate=["on", "off"], **ids)
    configure(tmp_path, {"round_id_from_variable": True, "round_id": "issued", **block})
    for name in ("beds", f"{TARGET}, mandate=on"):
        assert_same(quietly(read_hub, tmp_path, target=name, horizon=1), expected)


def test_settings_may_have_comments_and_last_commas(tmp_path):
    text = (
        '{"a": "https://x/*y*/", // one\n/* two */ "rounds": [{"submissions_due": {"end": -8,}}]}'
    )
    save(make(tmp_path), text, "hub-config/tasks.json")
    assert read_hub(tmp_path, horizon=0).usable_from[:, 0].tolist() == [2, 3, 4, 4]
    save(tmp_path, '/* a\nb */ {"rounds": }', "hub-config/tasks.json")
    with pytest.raises(InputError, match=r"tasks\.json, line 2"):
        read_hub(tmp_path, horizon=0)


def test_horizon_and_location_are_optional(tmp_path):
    expected = read_hub(make(tmp_path / "plain"), horizon=1)
    for week in range(4):
        submit(tmp_path, "a-one", output(week).filter(location="01").drop("horizon", "location"))
    make(tmp_path, [], series().filter(location="01").drop("location"))
    panel = quietly(read_hub, tmp_path, horizon=1)
    assert (panel.events, panel.regions) == (expected.events, ("all",))
    np.testing.assert_array_equal(panel.actuals, expected.actuals[:, :1])


def test_a_monthly_horizon_is_counted_in_months(tmp_path):
    ends = ["2025-01-31", "2025-02-28", "2025-03-31", "2025-04-30"]
    for month in range(3):
        frame = output(0).filter(horizon=0).drop("horizon")
        frame = frame.with_columns(reference_date=pl.lit(f"2025-0{month + 1}-17"))
        both = [frame.with_columns(target_end_date=pl.lit(end)) for end in ends[month : month + 2]]
        submit(tmp_path, "a-one", pl.concat(both))
    panel = read_hub(tmp_path, horizon=1)
    assert (panel.events, panel.usable_from[:, 0].tolist()) == (tuple(ends[1:]), [2, 3, 3])


def test_an_exact_label_wins_and_a_stray_target_needs_no_choice(tmp_path):
    submit(make(tmp_path), "a-aged", output(0).with_columns(age=pl.lit("65+")))
    submit(tmp_path, "a-aslip", output(0, target="wk inc hops"))
    configure(tmp_path, tasks(target=[TARGET], age=None))
    assert read_hub(tmp_path, target=TARGET, horizon=0).sources == ("a-one",)
    assert read_hub(tmp_path, horizon=0, exclude_sources=["a-aged"]).sources == ("a-one",)


def test_negative_values_are_kept_where_demand_may_be_negative(tmp_path):
    for week in range(4):
        submit(tmp_path, "a-one", output(week).with_columns(pl.col("value") - 200))
    make(tmp_path, [], vintages(*((day(w, 3), [w], -100) for w in range(4))))
    panel = quietly(read_hub, tmp_path, horizon=0, signed=True)
    assert (panel.centres[0], panel.reported[0, 0]) == (pytest.approx(-100), -100)
    assert read_hub(tmp_path, horizon=0).reported[0, 0] == 0


def test_a_region_that_is_no_longer_forecast_does_not_stop_a_plan(tmp_path):
    submit(make(tmp_path), "a-one", output(4).filter(location="06"))
    with pytest.warns(ApportionWarning, match="no forecast.*'01'"):
        plan = apportion.plan(tmp_path, horizon=1, under=5, over=1)
    assert plan.table["region"].to_list() == ["06"]


def test_the_european_hub_learns_from_its_snapshots(real_data):
    panel = read_hub(real_data / "europe-hub", horizon=1)
    assert (panel.held_out, panel.revised) == (("respicast-hubEnsemble",), False)
    event, region = panel.events.index("2025-01-05"), panel.regions.index("BE")
    first = pl.read_csv(next(real_data.glob("europe-hub/*/ERVISS/snapshots/2025-01-10*")))
    assert panel.usable_from[event, region] == event + 1
    seen = first.filter(location="BE", truth_date="2025-01-05")["value"].item()
    assert panel.reported[event, region] == seen != panel.actuals[event, region]
