import shlex

import numpy as np
import polars as pl
import pytest

from apportion.portfolio.demo import portfolio as build
from apportion.portfolio.model import solve_portfolio

TERMS = ("--radius", 0.001, "--risk-aversion", 10, "--tail", 0.2, "--json")


@pytest.fixture
def demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in build().files.items():
        (tmp_path / name).write_text(content if isinstance(content, str) else content.write_csv())
    return tmp_path


def test_the_dow_jones_file_gives_the_reference_objective(cli, real_data, tmp_path):
    lines = (real_data / "dowjones" / "returns.csv").read_text("utf-8").splitlines()
    (tmp_path / "r.csv").write_text("\n".join(lines[:201]))
    run = cli("portfolio", tmp_path / "r.csv", *TERMS)
    assert run.json["objective"] == pytest.approx(0.1823374, abs=1e-7)
    assert list(run.json["weights"]) == [f"S{k + 1}" for k in range(28)]
    assert run.err == ""


def test_a_table_with_or_without_labels_gives_the_solvers_answer(cli, demo):
    bare = pl.read_csv("returns.csv").drop("date")
    bare.write_csv("bare.csv")
    expected = solve_portfolio(bare.to_numpy(), radius=0.001)
    for name in ("returns.csv", "bare.csv"):
        found = cli("portfolio", name, *TERMS, "--out", "weights.csv").json
        assert found["objective"] == pytest.approx(expected.objective)
        assert found["weights"] == pytest.approx(
            dict(zip(bare.columns, expected.weights, strict=True))
        )
        assert pl.read_csv("weights.csv")["weight"].to_numpy() == pytest.approx(expected.weights)


@pytest.mark.parametrize(
    ("index", "words"),
    [(0, "Assets held"), (1, "The radius chosen"), (2, "Trust by source")],
)
def test_the_demos_commands_write_their_pages(cli, demo, index, words):
    run = cli(*shlex.split(build().commands[index]), "--report", "page.html")
    assert (run.code, run.err) == (0, "Wrote page.html\n")
    assert "CVaR" in run.out and words in (demo / "page.html").read_text("utf-8")


def test_a_backtest_gives_scores_and_every_periods_weights(cli, demo):
    found = cli("portfolio", "returns.csv", "--backtest", "--window", 150, "--out", "w.csv", *TERMS)
    assert [row["strategy"] for row in found.json["scores"]] == [
        "robust",
        "radius 0",
        "equal weights",
    ]
    assert len(found.json["returns"]) == 6
    assert pl.read_csv("w.csv")["weight"].to_numpy().reshape(6, 6).sum(1) == pytest.approx(
        np.ones(6)
    )


def test_an_assets_name_stays_text_in_the_page(cli, demo):
    (demo / "odd.csv").write_text("<script>,$b$\n0.01,0.02\n0.02,-0.01\n")
    assert cli("portfolio", "odd.csv", "--radius", 1, "--report", "odd.html").code == 0
    page = (demo / "odd.html").read_text("utf-8")
    assert "&lt;script&gt;" in page and "<script>" not in page


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--max-weight 0.1", 3, "add up to 0.6"),
        ("--time-limit 1e-9", 5, "no portfolio was proved best"),
        ("--radius big", 2, "a number or auto"),
        ("--radius -1", 2, "cannot be negative"),
        ("--tail 20", 2, "as in 0.2"),
        ("--rebalance 4", 2, "belongs to --backtest"),
        ("--backtest --window 156", 2, "a shorter --window"),
        ("--trust min-max", 2, "a setting for forecasts"),
        ("--out returns.csv", 2, "one of the inputs"),
    ],
)
def test_a_failure_has_its_own_exit_code_and_prints_no_weights(cli, demo, flags, code, words):
    run = cli("portfolio", "returns.csv", *flags.split())
    assert (run.code, run.out) == (code, "")
    assert words in run.err
