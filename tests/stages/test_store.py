import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from apportion.core.errors import InputError
from apportion.stages.api import next_moves, plan_stages
from apportion.stages.store import load_stage_policy, save_stage_policy
from tests.stages.reference import random_routes, random_table

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "stage-policy-v1.json"


def test_a_saved_policy_gives_the_same_moves(tmp_path):
    rng = np.random.default_rng(0)
    tasks = pl.concat(random_table(rng, spread=0.05).with_columns(resource=pl.lit(n)) for n in "xy")
    supply, routes = {"x": 50, "y": 60}, random_routes(rng)
    plan = plan_stages(tasks, supply=supply, move_cost=1, routes=routes, recourse="history")
    save_stage_policy(plan.policy, tmp_path / "p.json")
    rate = pl.col("survival") - 0.01 * (pl.col("survival") < 1)
    seen = tasks.filter(pl.col("stage") < 2).select("stage", "slot", "resource", rate)
    before, after = next_moves(plan.policy, seen), next_moves(tmp_path / "p.json", seen)
    assert before.teams.equals(after.teams)
    assert before.transfers.equals(after.transfers)
    assert before.cost == after.cost
    assert json.loads((tmp_path / "p.json").read_text())["version"] == 1


def test_edited_moves_that_make_units_are_refused(tmp_path):
    document = json.loads(VERSION_1.read_text())
    document["rules"][0]["changes"][1][1] += 1e30
    (tmp_path / "p.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="change the number of units"):
        next_moves(tmp_path / "p.json", pl.DataFrame({"stage": 1, "slot": ["a", "b"], "rate": 0.6}))


def test_version_1_opens():
    seen = pl.DataFrame({"stage": 1, "slot": ["a", "b"], "survival": [0.6, 1.0]})
    assert next_moves(VERSION_1, seen).teams["units"].to_list() == pytest.approx([0, 2.2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=3), "version 3"),
        (lambda d: d.pop("format"), "not a saved policy"),
        (lambda d: d["rules"][0].pop("gains"), "damaged: rules.0.gains"),
        (lambda d: d["rules"][0]["changes"].pop(), "damaged: changes has shape"),
        (lambda d: d["rules"][0].update(watched=[[], [2]]), "not from an earlier stage"),
        (lambda d: d["rules"][0].update(cost=float("nan")), "damaged"),
        (lambda d: d["rules"][0].update(changes=[[1e300, 1], [0, 0]]), "far too large"),
        (lambda d: d["rules"][0].update(changes=[[1e30, 1], [0, 0]]), "more units than its supply"),
        (lambda d: d["rules"][0].update(survival=[[50, 1], [1, 1]]), "not from 0 to 1"),
        (lambda d: d["tasks"].pop(), "task that is not listed"),
    ],
)
def test_damaged_files(tmp_path, change, message):
    document = json.loads(VERSION_1.read_text())
    change(document)
    (tmp_path / "p.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        load_stage_policy(tmp_path / "p.json")
