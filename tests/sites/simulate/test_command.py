import polars as pl
import pytest

from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.simulate.demo import FOREST, TOWN
from apportion.sites.simulate.demo import simulate as build
from apportion.sites.simulate.model import simulate_site


@pytest.fixture
def simulate(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in build().files.items():
        (tmp_path / name).write_text(content if isinstance(content, str) else content.write_csv())
    return lambda line: cli("simulate", *line.split())


@pytest.mark.parametrize("policy", ["none", "random", "oldest-first", "default"])
def test_json_is_the_librarys_result(simulate, policy):
    found = simulate(
        f"epidemic {TOWN} --policy {policy} --units 2 --episodes 80 --seed 3 --json"
    ).json
    expected = simulate_site(epidemic_location(1).with_policy(policy), 2, episodes=80, seed=3)
    assert (found["mean_deaths"], found["standard_error"]) == (
        expected.mean,
        expected.standard_error,
    )


def test_one_episode_has_no_standard_error(simulate):
    assert simulate("wildfire --location 2 --episodes 1 --json").json["standard_error"] is None
    assert "in one episode" in simulate("epidemic --location 2 --episodes 1").out


def test_the_table_of_people_adds_up_to_the_deaths(simulate):
    found = simulate(f"epidemic {TOWN} --rates rates.csv --state cases.csv --out o.csv --json").json
    people = pl.read_csv("o.csv")
    assert people["dead"].sum() == pytest.approx(found["mean_deaths"])
    assert people.row(by_predicate=pl.col("node") == 88, named=True)["vaccinated"] == 1


@pytest.mark.parametrize(
    "flags",
    [
        "--spread 0.2",
        "--burnout 0.02",
        "--wind-speed 2 --wind-from 90",
        "--elevation elevation.asc",
        "--crew-speed 3",
        "--base 0,0",
    ],
)
def test_each_fire_flag_has_an_effect(simulate, flags):
    line = f"wildfire {FOREST} --state fire.asc --episodes 20 --json"
    assert simulate(f"{line} {flags}").json["mean_burned"] != simulate(line).json["mean_burned"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [(f"epidemic {TOWN}", "oldest-first"), (f"wildfire {FOREST}", "Chance of")],
)
def test_the_report_compares_policies(simulate, tmp_path, line, expected):
    assert "on average" in simulate(f"{line} --episodes 20 --report r.html").out
    assert expected in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("epidemic --people people.csv", "--contacts is missing"),
        (f"epidemic {TOWN} --location 1", "not both"),
        (f"epidemic {TOWN} --policy oldest", "Did you mean 'oldest-first'"),
        (f"epidemic {TOWN} --transmission 1.5", "transmission is 1.5"),
        (f"epidemic {TOWN} --out o.doc", "cannot write o.doc"),
        (f"wildfire {FOREST} --wind-speed 3", "needs --wind-from"),
        (f"wildfire {FOREST} --base north", "ROW,COLUMN"),
        ("wildfire --location 1 --state fire.asc", "fire.asc has 24 rows"),
        ("wildfire --location 3", "1 and 2"),
    ],
)
def test_bad_input_exits_2(simulate, line, message):
    run = simulate(line)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_the_workplace_runs_and_states_its_assumptions(cli, real_data):
    files = [f"--{name}={real_data / 'workplace' / name}.csv" for name in ("contacts", "people")]
    words = ["simulate", "epidemic", *files, "--units", 3, "--episodes", 100, "--json"]
    plain, weighted = cli(*words), cli(*words, "--column", "weight=seconds")
    assert "adult rates were assumed" in plain.err and "'seconds' was not used" in plain.err
    assert "'seconds'" not in weighted.err
    assert sum(row["people"] for row in plain.json["at_end"]) == 232
    assert 0 < weighted.json["mean_deaths"] < plain.json["mean_deaths"]
