import polars as pl

from tests.planning.test_command import TERMS, fire_season  # noqa: F401


def test_a_backtest_writes_every_events_plan(cli):
    run = cli("backtest", *TERMS, "--baseline", "drones", "--out", "all.csv")
    assert pl.read_csv("all.csv")["event"].n_unique() == 24
    assert all(word in run.out for word in ("perfect foresight", "equal trust", "baseline"))


def test_a_sweep_is_the_same_on_two_workers(cli):
    words = ("backtest", *TERMS, "--sweep", "fusion=auto,residual", "--json")
    assert cli(*words, "--workers", 2).json == cli(*words).json


def test_a_sweep_keeps_whole_numbers_whole(cli):
    rows = cli("backtest", *TERMS, "--sweep", "lag=1,2", "--json").json["comparison"]
    assert {row["lag"] for row in rows} == {"1", "2"}
