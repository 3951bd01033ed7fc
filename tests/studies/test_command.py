import importlib
import sys
from types import SimpleNamespace

import polars as pl
import pytest

from apportion.core.errors import warn
from apportion.pages.content import Chart, Page, Section, Table
from apportion.studies.command import STUDIES


@pytest.fixture
def received(monkeypatch):
    """Put a small study in place of the slow ones, and collect the options that it is given."""
    calls = []

    def run(options):
        calls.append(options)
        warn("a caution")
        table = Table("Losses", pl.DataFrame({"method": ["a"], "loss": [float("nan")]}), "A note")
        chart = Chart("Drawn", lambda figure: figure.subplots().plot([1, 2]))
        sections = [Section("Results", ["Prose", table, chart]), Section("Only drawn", [chart])]
        return Page("Title", ["Answer"], sections, {"Best": "a"}, {"trials": 3})

    for name in ("parametric_talk", "portfolio", "epidemic"):
        monkeypatch.setitem(sys.modules, f"apportion.studies.{name}", SimpleNamespace(run=run))
    return calls


@pytest.mark.parametrize("name", STUDIES)
def test_every_listed_study_exists(name):
    assert callable(importlib.import_module(f"apportion.studies.{name.replace('-', '_')}").run)


def test_text_has_all_but_the_charts_and_says_how_to_get_them(cli, received):
    run = cli("study", "Parametric-Talk", "--quick", "--seed", 7)
    assert (received[0].quick, received[0].seed, received[0].executor) == (True, 7, None)
    for text in ("Title", "Answer", "Best: a", "Prose", "Losses", "A note", "trials: 3"):
        assert text in run.out
    assert "Only drawn" not in run.out
    assert "--report parametric-talk.html" in run.err


def test_json_holds_the_tables_and_the_report_holds_the_charts(cli, received, tmp_path):
    page = tmp_path / "study.html"
    document = cli("study", "parametric-talk", "--json", "--report", page).json
    assert document["study"] == "parametric-talk"
    assert document["sections"][0]["tables"][0]["rows"] == [{"method": "a", "loss": None}]
    text = page.read_text(encoding="utf-8")
    assert "<svg" in text
    assert "a caution" in text


def test_a_studys_own_flags_reach_it(cli, received):
    cli("study", "portfolio", "--returns", "returns.csv")
    cli("study", "epidemic", "--policy", "trained", "--workers", 2)
    assert received[0].returns.name == "returns.csv"
    assert received[1].policy.name == "trained"
    assert received[1].executor is not None


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["parametric-talk", "--returns", "r.csv"], "only to portfolio"),
        (["portfolio", "--policy", "p"], "only to epidemic and wildfire"),
        (["portfolio", "--train"], "only to epidemic and wildfire"),
        (["epidemic", "--timesteps", "9"], "the budget of --train"),
        (["portfolio", "--report", "page.pdf"], "must end in .html"),
        (["residuals"], "Did you mean 'residual'?"),
    ],
)
def test_bad_requests_are_refused_before_any_work(cli, received, words, message):
    run = cli("study", *words)
    assert (run.code, received) == (2, [])
    assert message in run.err
