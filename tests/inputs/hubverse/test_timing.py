from itertools import product

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import apportion
from apportion.core.errors import ApportionWarning
from apportion.inputs.hubverse.read import read_hub
from tests.inputs.hubverse.helpers import (
    configure,
    day,
    make,
    output,
    submit,
    tasks,
    vintages,
)
from tests.tables.helpers import quietly, save

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")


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


def test_trust_sees_the_vintage_of_its_deadline_and_scores_see_the_last(tmp_path):
    observed = vintages(
        (day(0, 4), [0], 110),
        (day(0, 6), [0], 120),  # After the deadline for week 1, though before that week's date.
        (day(2, 4), [0, 1, 2], 130),  # Week 1 was published a week late.
        (day(9), range(4), 140),
    )
    panel = quietly(read_hub, make(tmp_path, observed=observed, due=-3), horizon=0)
    assert panel.usable_from[:, 0].tolist() == [1, 3, 3, 4]
    assert panel.reported[:3, 0].tolist() == [110, 131, 132]
    assert panel.actuals[:, 0].tolist() == [140, 141, 142, 143]


def first_plans(hub, horizon=1, **options):
    return read_hub(hub, horizon=horizon, **options).usable_from[:, 0].tolist()


def test_a_week_that_the_round_forecasts_at_horizon_0_needs_proof_of_publication(tmp_path):
    assert first_plans(make(tmp_path, due=3)) == [2, 3, 4, 4]
    make(tmp_path, observed=vintages(*((day(w, 2), [w], 100) for w in range(5))), due=3)
    assert first_plans(tmp_path) == [1, 2, 3, 4]
    make(tmp_path, observed=vintages(*((day(w), [w], 100) for w in range(5))), due=3)
    assert first_plans(tmp_path) == [2, 3, 4, 4]


@pytest.mark.parametrize("versioned", [False, True])
def test_a_past_week_at_horizon_1_is_not_known(tmp_path, versioned):
    for week in range(4):
        frame = output(week).filter(horizon=1).with_columns(horizon=2)
        submit(tmp_path, "a-one", frame.with_columns(reference_date=pl.lit(day(week, 3))))
    dated = vintages(*((day(w, 1), [w], 100) for w in range(5)))
    assert first_plans(make(tmp_path, [], dated if versioned else None), 2) == [2, 3, 4, 4]


def test_each_round_has_its_own_deadline_and_last_data_date(tmp_path):
    make(tmp_path, range(5), vintages(*((day(w, 5), [w], 100) for w in range(5))))
    weekly = {"round_id_from_variable": True, "round_id": "reference_date"}
    configure(
        tmp_path,
        {**weekly, **tasks(reference_date=[day(0), day(1)]), "submissions_due": {"end": -3}},
        {**weekly, **tasks(reference_date=[day(2)]), "submissions_due": {"end": -1}},
        {"round_id": day(3), "submissions_due": {"start": day(2), "end": day(2, 4)}},
        {"round_id": day(4), "submissions_due": {"end": day(4)}, "last_data_date": day(2)},
    )
    assert first_plans(tmp_path, 0) == [2, 2, 4, 5, 5]


def test_a_late_region_is_learned_late(tmp_path):
    observed = vintages(*((day(w, 3), [w], 100) for w in range(4)))
    late = pl.col("as_of").str.to_date() + pl.duration(weeks=pl.col("location").eq("06").cast(int))
    panel = read_hub(make(tmp_path, observed=observed.with_columns(as_of=late)), horizon=0)
    assert panel.usable_from.T.tolist() == [[1, 2, 3, 4], [2, 3, 4, 4]]
    assert (panel.reported[1].tolist(), panel.revised) == ([101, 101], False)


def test_rounds_before_the_oldest_version_learn_nothing_unless_asked(tmp_path):
    make(tmp_path, range(6), vintages((day(4, 3), range(5), 100), (day(9, 3), [0], 100)))
    with pytest.warns(ApportionWarning, match="4 rounds before that learn nothing"):
        assert first_plans(tmp_path, 0) == [5, 5, 5, 5, 5, 6]
    panel = quietly(read_hub, tmp_path, horizon=0, learn_revised=True)
    assert (panel.usable_from[:, 0].tolist(), panel.revised) == ([1, 2, 3, 4, 5, 6], True)


def test_versions_newer_than_every_round_count_as_revised(tmp_path):
    make(tmp_path, observed=vintages((day(8), range(4), 110), (day(9), range(4), 120)))
    with pytest.warns(ApportionWarning, match="2025-03-01, is newer than every round"):
        panel = read_hub(tmp_path, horizon=0)
    assert (panel.known[0, 0], panel.revised) == (120, True)


def generated_hub(folder, seed, changed_after=None):
    """Write a random hub. Whatever came out after a round's deadline may be changed or left out.

    Returns each round's deadline and event, and the horizon.
    """
    rng, other = np.random.default_rng(seed), np.random.default_rng(seed + 1)
    form = ("as_of", "snapshots", "undated")[seed % 3]
    # The round's date and its deadline, in days from the end of its week at horizon 0.
    offset, due = [(0, -3), (0, 1), (10, 0), (2, 2)][seed % 4]
    horizon, regions = int(rng.integers(3)), ["01", "06", "09"]
    weeks = sorted(rng.choice(9, 8, replace=False).tolist())

    def kept(value, published):
        if changed_after is None or published <= changed_after:
            return value
        return None if other.random() < 0.2 else value * other.choice([0.02, 1.3, 60])

    for week, model in product(weeks, ("a-one", "b-two", "c-three")):
        shift = pl.col("value") + rng.normal(0, 10, 27) // 3
        frame = pl.concat(
            [output(week), output(week).filter(location="01").with_columns(location=pl.lit("09"))]
        )
        frame = frame.with_columns(shift).filter(pl.col("horizon") < 1 + horizon)
        if horizon == 2:
            ahead = frame.filter(horizon=1).with_columns(
                horizon=pl.lit(2, pl.Int64), target_end_date=pl.lit(day(week + 2))
            )
            frame = pl.concat([frame, ahead])
        frame = frame.with_columns(reference_date=pl.lit(day(week, offset)))
        if factor := kept(1.0, day(week, offset + due)):
            submit(folder, model, frame.with_columns(pl.col("value") * factor))
    rows = []
    for week, region in product(range(11), regions):
        # Undated actuals are final, and come out once the hub no longer forecasts their week.
        delays = [offset + due + 1] if form == "undated" else rng.integers(1, 13, 3).cumsum()
        for delay in delays:
            published = day(week, max(int(delay), 1))
            if value := kept(rng.normal(105, 15), published):
                rows.append((published, day(week), region, value))
    observed = pl.DataFrame(rows, ["as_of", "date", "location", "observation"], orient="row")
    if form == "snapshots":
        newest = observed.sort("as_of")
        for on in [*observed["as_of"].unique(), "latest"]:
            copy = newest.filter(pl.col("as_of") <= on).unique(["date", "location"], keep="last")
            name = "latest-beds.csv" if on == "latest" else f"snapshots/{on}-beds.csv"
            save(folder / "target-data", copy.drop("as_of"), name)
    else:
        observed = observed.drop("as_of") if form == "undated" else observed
        save(folder, observed, "target-data/time-series.csv")
    configure(folder, {"submissions_due": {"relative_to": "reference_date", "end": due}})
    return [(day(week, offset + due), day(week + horizon)) for week in weeks], horizon


@pytest.mark.parametrize("seed", range(12))
def test_nothing_published_after_a_deadline_changes_that_plan(tmp_path, seed):
    rounds, horizon = generated_hub(tmp_path / "hub", seed)
    deadline, event = rounds[4 + seed % 3]
    generated_hub(tmp_path / "changed", seed, deadline)
    options = {"horizon": horizon, "event": event, "under": 5, "over": 1, "budget": 330}
    options |= [{}, {"lag": 1}, {"fusion": "residual"}, {"radius": "auto", "order": 2}, {}][
        seed % 5
    ]
    plan, changed = (apportion.plan(tmp_path / name, **options) for name in ("hub", "changed"))
    assert plan.history > 0
    assert_frame_equal(plan.table, changed.table, rel_tol=1e-9)
    assert_frame_equal(plan.trust, changed.trust, rel_tol=1e-9)


@pytest.mark.parametrize("from_variable", [False, True])
def test_a_round_with_a_name_and_no_date_is_dated_by_its_deadline(tmp_path, from_variable):
    rounds = []
    for week, name in enumerate(["one", "two", "three", "four"]):
        frame = output(week).drop("reference_date").with_columns(round_id=pl.lit(name))
        save(tmp_path, frame, f"model-output/a-one/{name}-a-one.csv")
        own = {"round_id": "round_id" if from_variable else name, **tasks(round_id=[name])}
        due = {"submissions_due": {"end": day(week, -3)}}
        rounds.append({"round_id_from_variable": from_variable, **own, **due})
    assert first_plans(configure(make(tmp_path, []), *rounds)) == [2, 3, 4, 4]


def test_one_deadline_for_a_whole_season_does_not_reveal_its_revisions(tmp_path):
    first = ((day(w, 3), [w], 100) for w in range(4))
    make(tmp_path, observed=vintages(*first, (day(9), range(4), 120)))
    season = tasks(reference_date=[day(w) for w in range(4)])
    configure(tmp_path, {**season, "submissions_due": {"end": day(30)}})
    assert read_hub(tmp_path, horizon=0).reported[:3, 0].tolist() == [100, 101, 102]


def test_a_date_that_precedes_the_actuals_does_not_make_them_first_reports(tmp_path):
    assert read_hub(make(tmp_path, observed=vintages((day(-4), range(4), 100))), horizon=0).revised


def test_a_lone_late_version_is_learned_as_revised(tmp_path):
    make(tmp_path, range(6), vintages((day(4, 3), range(5), 100)))
    with pytest.warns(ApportionWarning, match="newer than most rounds, and the only one"):
        assert first_plans(tmp_path, 0) == [1, 2, 3, 4, 5, 6]
