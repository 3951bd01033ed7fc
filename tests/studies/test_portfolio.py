import numpy as np
import polars as pl
import pytest

from apportion.portfolio.demo import simulate_sources, synthetic_returns
from apportion.studies.portfolio import run_trial


def test_no_source_forecasts_a_loss_of_more_than_everything():
    returns = np.tile([[-0.99, 0.9], [0.9, -0.99]], (50, 1))
    assert simulate_sources(returns, 0).min() >= -1


def test_trust_finds_the_best_source_and_then_is_frozen():
    runs = run_trial(synthetic_returns(45, 3, 0), 40, seed=0)
    for rule in ("min-max", "exponential", "variable-share"):
        trust = runs[f"MR-DRO ({rule})"].trust
        assert trust[40, :2].argmax(axis=1).tolist() == [0, 1]
        assert trust[44] == pytest.approx(trust[40])
    assert (runs["DRO (h3)"].trust[..., 2] == 1).all()


def test_the_study_runs_on_a_users_returns(cli, tmp_path):
    returns = pl.DataFrame(synthetic_returns(15, 3, 1), ["gold", "oil", "tin"])
    returns.write_csv(tmp_path / "r.csv")
    words = "study", "portfolio", "--quick", "--returns", tmp_path / "r.csv"
    found = cli(*words, "--json", "--report", tmp_path / "study.html").json
    rows = found["sections"][0]["tables"][0]["rows"]
    assert len(rows) == 9 and rows[0]["loss"] < -returns.to_numpy()[:12].mean()
    assert "Trust for tin" in (tmp_path / "study.html").read_text("utf-8")
    returns.head(5).write_csv(tmp_path / "r.csv")
    assert "too small for the study" in cli(*words).err
