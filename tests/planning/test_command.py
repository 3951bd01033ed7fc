import subprocess
import sys

import polars as pl
import pytest

FILES = ("forecasts.csv", "--actuals", "actuals.csv")
TERMS = (*FILES, "--under", 5, "--over", 1)


@pytest.fixture(autouse=True)
def fire_season(tmp_path, monkeypatch):
    from apportion.planning.demo import plan as build

    monkeypatch.chdir(tmp_path)
    for name, table in build().files.items():
        table.write_csv(name)


def test_the_table_the_file_and_the_json_agree(cli):
    words = ("plan", *TERMS, "--budget", 300, "--whole")
    printed, result = cli(*words, "--out", "plan.csv"), cli(*words, "--json").json
    written = pl.read_csv("plan.csv")
    assert written.columns[:3] == ["event", "region", "allocation"]
    assert dict(written.select("region", "allocation").rows()) == result["allocation"]
    assert "Given out: 300 of 300" in printed.out


def test_the_lp_gives_the_same_plan(cli):
    words = ("plan", *TERMS, "--budget", 300, "--upper", 200, "--radius", 40, "--json")
    fast, slow = cli(*words).json, cli(*words, "--method", "lp").json
    assert slow["objective"] == pytest.approx(fast["objective"], rel=1e-8)


def test_a_radius_that_cannot_matter_is_pointed_out(cli):
    assert "The radius cannot affect this plan" in cli("plan", *TERMS, "--radius", 5).err


def test_a_rules_flags_reach_it(cli):
    history = cli("trust", *FILES, "--trust", "min-max", "--step", 0, "--json").json[
        "trust_history"
    ]
    trust = pl.DataFrame(history).partition_by("source", as_dict=True)
    assert trust["lookouts",]["trust"].to_list() == pytest.approx(
        trust["satellite",]["trust"].to_list()
    )


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        (("--out", "actuals.csv"), 2, "one of the inputs"),
        (("--rate", 1), 2, "--rate does not apply"),
        (("--cap", "Ridge"), 2, "REGIONS=AMOUNT"),
        (("--radius", "big"), 2, "a number or auto"),
        (("--minimum", 90, "--budget", 100), 3, "above the budget"),
    ],
)
def test_mistakes_get_a_message_and_an_exit_code(cli, flags, code, words):
    run = cli("plan", *TERMS, *flags)
    assert (run.code, run.out) == (code, "")
    assert words in run.err


@pytest.mark.parametrize(
    ("words", "heavy"),
    [
        (["--help"], {"numpy", "polars", "rich", "pydantic"}),
        (["plan", *map(str, TERMS)], {"numba", "torch", "scipy", "matplotlib", "highspy"}),
    ],
)
def test_heavy_libraries_are_not_loaded(words, heavy):
    script = f"import sys, apportion.cli as m; assert not m.main({words}); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not heavy & set(done.stdout.splitlines()[-1].split())
