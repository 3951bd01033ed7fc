import polars as pl
import pytest

from apportion.market.demo import market as build


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.csv").write_text(
        "site,amount,utility\nnorth,0,0\nnorth,2,10\nnorth,4,12\n<b>s</b>,0,0\n<b>s</b>,4,12\n"
    )
    for name, table in build().files.items():
        table.write_csv(tmp_path / name)
    return tmp_path


def test_json(cli):
    found = cli("market", "two.csv", "--supply", 5.5, "--json").json
    assert found["allocation"] == {"north": 2, "<b>s</b>": 3.5}
    assert (found["price"], found["utility"], found["unused"]) == (3, 20.5, 0)
    whole = cli("market", "two.csv", "--supply", 5.5, "--whole", "--json").json
    assert (whole["allocation"], whole["utility"]) == ({"north": 2, "<b>s</b>": 3}, 19)


def test_minimums(cli):
    found = cli("market", "two.csv", "--supply", 6, "--minimum", 3, "--json").json
    assert found["allocation"] == {"north": 3, "<b>s</b>": 3}
    refused = cli("market", "two.csv", "--supply", 5, "--minimum", 3)
    assert (refused.code, "add up to 6" in refused.err) == (3, True)


def test_the_iteration_gives_its_trace(cli):
    words = ("--supply", 5, "--method", "iterate", "--step", 0.5, "--rounds", 20, "--json")
    trace = cli("market", "two.csv", *words).json["trace"]
    assert len(trace) == 20
    assert trace[:2] == [
        {"round": 1, "price": 0, "demand": 8},
        {"round": 2, "price": 1.5, "demand": 6},
    ]


def test_several_resources(cli, folder):
    supply = ("--supply", "pumps=40", "--supply", "crews=14", "--minimum", "crews=1", "--whole")
    found = cli("market", "pumps-and-crews.csv", *supply, "--json", "--report", "m.html").json
    crews = [share["crews"] for share in found["allocation"].values()]
    assert (min(crews) >= 1, sum(crews), list(found["price"])) == (True, 14, ["pumps", "crews"])
    assert "Price of crews" in (folder / "m.html").read_text()


def test_table_and_page(cli, folder):
    run = cli("market", "two.csv", "--supply", 5, "--out", "o.csv", "--report", "m.html")
    assert "The price is 3" in run.out
    assert pl.read_csv("o.csv")["allocation"].to_list() == [2, 3]
    page = (folder / "m.html").read_text()
    assert "Demand and supply" in page
    assert "<b>s</b>" not in page


def test_a_site_bids_from_its_forecasts(cli, folder):
    (folder / "f.csv").write_text("event,region,source,forecast,sd\n1,a,m,3,1\n1,b,m,2,1\n")
    costs = ("--under", 9, "--over", 1, "--json")
    found = cli("market", "two.csv", "--supply", 12, "--forecasts", "state=f.csv", *costs).json
    share = found["allocation"]["state"]
    assert sum(found["allocation"].values()) == pytest.approx(12)
    # Each region takes more until 9·P(short) − P(spare) falls to the price.
    assert (share, found["price"]) == pytest.approx((6, 2.1), abs=0.1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("two.csv --supply lots", "must be a number"),
        ("two.csv --supply=-1", "cannot be negative"),
        ("two.csv --supply 1 --supply 2", "once for each resource"),
        ("two.csv --supply 1 --under 5", "must be given together"),
        ("two.csv --supply 1 --forecasts north=f.csv", "both a curve and --forecasts"),
        ("pumps-and-crews.csv --supply pumps=4 --supply crew=2", "no column 'crew'"),
        ("--supply 1", "give a table of curves"),
    ],
)
def test_bad_input_exits_2(cli, words, message):
    run = cli("market", *words.split())
    assert (run.code, run.out) == (2, "")
    assert message in run.err
