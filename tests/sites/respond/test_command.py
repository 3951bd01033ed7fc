import polars as pl
import pytest

from apportion.sites.respond.demo import respond as build

TODAY = ("--state", "North=north-today.csv", "--state", "South=south-today.csv")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in build().files.items():
        (tmp_path / name).write_text(content if isinstance(content, str) else content.write_csv())
    return tmp_path


def test_json_compares_the_rules(cli):
    found = cli("respond", "towns.toml", "--runs", 3, "--episodes", 10, "--json").json
    assert list(found["gain"]) == ["fixed", "equal", "proportional", "by-cases"]
    means = {rule: outcome["mean"] for rule, outcome in found["utility"].items()}
    assert found["gain"]["equal"]["mean"] == pytest.approx(means["market"] - means["equal"])
    assert [made["step"] for made in found["first_run"]] == list(range(0, 40, 5))
    assert all(sum(made["allocation"].values()) <= 4 for made in found["first_run"])


def test_the_page_of_a_fire(cli, folder):
    run = cli("respond", "fires.toml", "--runs", 1, "--report", "f.html", "--out", "f.csv")
    assert "Over 1 run," in run.out
    assert pl.read_csv("f.csv").columns == ["step", "site", "allocation", "price"]
    page = (folder / "f.html").read_text()
    for title in ("Shares and prices", "Fire maps", "Curves at the first", "proportional to size"):
        assert title in page


def test_live_curves_give_the_same_shares_in_the_market(cli):
    found = cli("respond", "towns.toml", "--live", *TODAY, "--supply", 5, "--json").json
    assert found["allocation"]["North"] > found["allocation"]["South"]
    pl.DataFrame(found["curves"]).write_csv("curves.csv")
    again = cli("market", "curves.csv", "--supply", 5, "--whole", "--json").json
    assert (again["allocation"], again["price"]) == (found["allocation"], found["price"])


def test_live_table_and_page(cli, folder):
    run = cli("respond", "fires.toml", "--live", "--out", "o.csv", "--report", "o.html")
    assert "Give out 4 of 4 crews" in run.out
    assert pl.read_csv("o.csv")["burning"].to_list() == [15, 3]
    assert "Fire maps" in (folder / "o.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("towns.toml --live --state North=north-today.csv", "observed state of 'South'"),
        ("towns.toml --state Nort=north-today.csv", "Did you mean 'North'"),
        ("towns.toml --state north-today.csv", "must be SITE=FILE"),
        ("fires.toml --live --runs 5", "does not apply"),
        ("towns.toml --out north-people.csv", "is one of the inputs"),
        ("gone.toml", "gone.toml"),
    ],
)
def test_bad_input_exits_2(cli, words, message):
    run = cli("respond", *words.split())
    assert (run.code, run.out) == (2, "")
    assert message in run.err
