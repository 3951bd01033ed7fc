import subprocess
import sys

import numpy as np
import pytest

import apportion

BRIEF = ("--seconds", 1e-9, "--units", 2, "--steps", 30, "--episodes", 200, "--no-imitate")


@pytest.mark.parametrize("kind", ["epidemic", "wildfire"])
def test_a_poor_policy_is_called_worse_and_still_runs(kind, cli, tmp_path):
    out, page = tmp_path / "my.policy", tmp_path / "page.html"
    site = (kind, "--location", 1)
    run = cli("train", *site, *BRIEF, "--out", out, "--report", page, "--json")
    assert {"units": 2, "policy": "default", "learned": "worse"} in run.json["standings"]
    assert "WORSE than default" in run.json["summary"][0]
    assert "random weights, and the budget ended before PPO" in page.read_text()
    assert "0 actions" in run.err
    assert cli("simulate", *site, "--policy", out, "--episodes", 5, "--json").json["episodes"] == 5


def test_a_trained_policy_runs_without_the_extra(stored_policy):
    words = ["simulate", "epidemic", "--location", "1", "--episodes", "5", "--policy"]
    code = (
        "import sys; sys.modules.update(torch=None, gymnasium=None); "
        "from apportion.cli import main; sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *words, stored_policy("epidemic")], capture_output=True
    )
    assert done.returncode == 0, done.stderr


def test_the_papers_training_from_a_fixed_start_says_so(cli, tmp_path):
    words = ("train", "epidemic", "--location", 1, "--timesteps", 1, "--episodes", 5, "--seed", 2)
    words += ("--as-published", "--fixed-start", "--out", tmp_path / "my.policy")
    found = cli(*words, "--json").json
    assert (found["as_published"], found["imitated"], found["units"]) == (True, False, [1])
    ill = np.flatnonzero(apportion.epidemic_location(1).start(seed=2).status)
    assert found["fixed_cases"] == [str(person) for person in ill]
    assert "nothing from the default policy" in found["summary"][-1]
    refused = cli(*words, "--imitate")
    assert refused.code == 2
    assert "leave --imitate out" in refused.err


def test_a_scenario_names_a_trained_policy_beside_itself(cli, stored_policy, tmp_path):
    (tmp_path / "town.policy").write_bytes(stored_policy("epidemic").read_bytes())
    means = []
    for policy in ("town.policy", "none"):
        (tmp_path / "towns.toml").write_text(
            f'version = 1\nkind = "epidemic"\nsupply = 4\nsteps = 20\nepisodes = 4\n'
            f'policy = "{policy}"\nsites.a.location = 1\nsites.b.location = 2\n'
        )
        found = cli("respond", tmp_path / "towns.toml", "--runs", 4, "--json").json
        means.append(found["utility"]["market"]["mean"])
    assert means[0] > means[1]


def test_a_released_policy_runs_on_a_released_scenario_with_its_own_land(
    cli, stored_policy, tmp_path
):
    header = "ncols 12\nnrows 12\nxllcorner 0\nyllcorner 0\ncellsize 30\n"
    (tmp_path / "fuel.asc").write_text(header + "1 " * 144)
    (tmp_path / "fuels.csv").write_text("code,vegetation\n1,0\n")
    (tmp_path / "my.policy").write_bytes(stored_policy("wildfire").read_bytes())
    land = 'fuel = "fuel.asc"\nfuel_table = "fuels.csv"\nignitions = 1\n'
    means = []
    for policy in ("my.policy", "none"):
        (tmp_path / "fires.toml").write_text(
            f'version = 1\nkind = "wildfire"\nsupply = 4\nsteps = 10\nepisodes = 2\n'
            f'policy = "{policy}"\n[sites.a]\n{land}[sites.b]\n{land}'
        )
        found = cli("respond", tmp_path / "fires.toml", "--runs", 2, "--json").json
        means.append(found["utility"]["equal"]["mean"])
    assert means[0] > means[1]
