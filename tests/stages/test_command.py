import shlex

import polars as pl
import pytest

from apportion.stages.demo import stages as build

TERMS = "--supply 40 --move-cost 1"


@pytest.fixture
def stages(cli, tmp_path, monkeypatch):
    """Run the command among the demo's files."""
    for name, content in build().files.items():
        (tmp_path / name).write_text(content if isinstance(content, str) else content.write_csv())
    monkeypatch.chdir(tmp_path)
    return lambda line: cli("stages", *shlex.split(line))


def test_json_has_the_cost_and_the_units(stages):
    run = stages(f"tasks.csv {TERMS} --json --out teams.csv")
    assert (run.json["cost"], run.json["units"]) == pytest.approx((22.3591716, 13.7591716))
    assert run.err == "Wrote teams.csv\n"
    assert pl.read_csv("teams.csv").filter(stage=1)["units"].sum() == pytest.approx(13.7591716)


@pytest.mark.parametrize(
    ("flags", "cost"),
    [("--wait", 14.7106509), ("--whole", 27), ("--place-cost 0", 8.6)],
)
def test_flags_for_known_survival(stages, flags, cost):
    found = stages(f"tasks-uncertain.csv {TERMS} --nominal {flags} --json").json
    assert found["cost"] == pytest.approx(cost)


def test_the_demos_commands_run(stages, tmp_path):
    runs = [stages(command.removeprefix("stages ")) for command in build().commands]
    assert [run.code for run in runs] == [0] * len(runs)
    assert not any("Warning" in run.err for run in runs)
    assert "within the risk of 5%" in " ".join(runs[0].out.split())
    assert "Teams for stage 2" in runs[1].out
    assert "Nominal plan" in (tmp_path / "demo-stages.html").read_text()
    moves = stages("--policy demo-policy.json --seen seen.csv --json --out next.csv").json
    assert (moves["stage"], moves["feasible"]) == ("2", True)
    assert pl.read_csv("next.csv")["units"].to_list() == [row["units"] for row in moves["teams"]]


@pytest.mark.parametrize(
    "source",
    [
        "--sampler models.py:weather",
        "--past-rates past-rates.csv",
        "--forecasts survival-forecasts.csv --actuals survival-actuals.csv --fusion residual",
    ],
)
def test_sources_of_uncertainty(stages, source):
    found = stages(f"tasks.csv {TERMS} {source} --risk 0.2 --json").json
    assert found["assessment"]["passed"]
    assert found["cost"] > found["assessment"]["nominal_cost"] + 0.5


def test_flags_for_the_guarantee(stages):
    line = f"tasks-uncertain.csv {TERMS} --json "
    found = stages(line + "--bound report --risk 0.5 --confidence 0.5 --accuracy 0.1").json
    assert found["assessment"]["scenarios"] == 108 * 4 - 1
    assert found["assessment"]["check"]["draws"] == 70
    found = stages(line + "--refine --scenarios 200 --recourse history --check-draws 5000").json
    assert found["assessment"]["passed"]
    assert found["assessment"]["scenarios"] > 200
    assert found["assessment"]["variables"] == 168


def test_a_users_interaction(stages):
    found = stages(f"tasks.csv {TERMS} --interaction models.py:teamwork --json").json
    assert found["convergence"]["converged"]
    assert found["units"] < 13


def test_too_small_a_supply_exits_3(stages):
    run = stages("tasks.csv --supply 9 --move-cost 1 --json")
    assert (run.code, run.out) == (3, "")
    assert "stage 4" in run.err
    assert "least supply that would do is 10.3" in run.err


def test_unused_settings_are_warned_of(stages):
    assert "were not used" in stages(f"tasks.csv {TERMS} --risk 0.01").err


def test_unused_columns_are_warned_of(stages):
    pl.read_csv("tasks.csv").with_columns(ceiling=3).write_csv("more.csv")
    assert "ignored 'ceiling'" in stages(f"more.csv {TERMS}").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (TERMS, "give a table of tasks"),
        ("tasks.csv --move-cost 1", "--supply is needed"),
        ("tasks.csv --supply many --move-cost 1", "must be a number"),
        ("tasks.csv --supply nan --move-cost 1", "finite"),
        (f"tasks.csv {TERMS} --supply 3", "give --supply once"),
        (f"tasks.csv {TERMS} --recourse all", "no recourse 'all'"),
        (f"tasks.csv {TERMS} --seen seen.csv", "--seen needs --policy"),
        (f"tasks.csv {TERMS} --save-policy p.txt", "must end in .json"),
        (f"tasks.csv {TERMS} --sampler models.py", "FILE.py:FUNCTION"),
        (f"tasks.csv {TERMS} --sampler models.py:rain", "no function 'rain'"),
        (f"tasks.csv {TERMS} --sampler math:sqrt", "math:sqrt raised TypeError"),
        (f"tasks.csv {TERMS} --survivors luck", "no way to count survivors 'luck'"),
        (f"tasks.csv {TERMS} --survivors down --immunise", "give only one"),
        (f"tasks.csv {TERMS} --save-policy p.json --out p.json", "p.json"),
        ("--policy tasks.csv", "not JSON"),
        ("--policy p.json --whole", "--whole is for making a policy"),
    ],
)
def test_bad_input_exits_2(stages, line, message):
    run = stages(line)
    assert run.code == 2
    assert message in run.err
