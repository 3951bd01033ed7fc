import numpy as np
import pandas as pd
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.portfolio.api import backtest_portfolio, plan_portfolio
from apportion.portfolio.read import read_returns, read_weight_bounds

VALUES = [[0.01, -0.02], [0.03, 0.0], [-0.05, 0.06]]
DATES = ("2024-01-05", "2024-01-12", "2024-01-19")
NUMBERED = ("1", "2", "3")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "r.csv").write_text(text.replace("|", "\n"), "utf-8")
        return tmp_path / "r.csv"

    return save


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "events"),
    [
        ("A,B|.01,-.02|.03,0|-.05,.06", NUMBERED),
        ("A,B|.01,-.02||.03,0|-.05,.06", NUMBERED),
        ("Index,A,B|T9,.01,-.02|T10,.03,0|T11,-.05,.06", ("T9", "T10", "T11")),
        (",A,B|0,.01,-.02|1,.03,0|2,-.05,.06", ("0", "1", "2")),
        ("t,A,B|3,-.05,.06|2,.03,0|1,.01,-.02", NUMBERED),
        ("A,B,Date|-.05,.06,2024-01-19|.03,0,2024-01-12|.01,-.02,2024-01-05", DATES),
        ("Tag;A;B|15.01.2024;1%;-2%|16.01.2024;3%;0%|17.01.2024;-5%;6,0%", None),
        ("Season,A,B|winter,.01,-.02|spring,.03,0|autumn,-.05,.06", ("winter", "spring", "autumn")),
        ("Fund,2024-01-19,2024-01-05,2024-01-12|A,-.05,.01,.03|B,.06,-.02,0", DATES),
        ("ticker,1,2,3|A,.01,.03,-.05|B,-.02,0,.06", NUMBERED),
        (
            "m,A,B|01.2026,-.05,.06|11.2025,.01,-.02|12.2025,.03,0",
            ("2025-11", "2025-12", "2026-01"),
        ),
        ("Weekly returns||A,B|.01,-.02|.03,0|-.05,.06", NUMBERED),
    ],
)
def test_tables_as_people_save_them(saved, text, events):
    found = read_returns(saved(text))
    assert found.assets == ("A", "B")
    assert found.values == pytest.approx(np.array(VALUES))
    assert found.events == (events or ("2024-01-15", "2024-01-16", "2024-01-17"))


def test_a_first_asset_is_not_taken_for_labels(saved):
    assert read_returns(saved("DAY,B|.01,.02|.03,.04")).assets == ("DAY", "B")
    assert read_returns(saved("cash,B|0,.02|0,.04")).assets == ("cash", "B")
    mapped = read_returns(saved("B,when|.02,x|.04,y"), columns={"event": "when"})
    assert (mapped.assets, mapped.events) == (("B",), ("x", "y"))


def test_the_blank_first_row_of_percentage_changes_is_dropped():
    prices = pd.DataFrame({"A": [100, 110, 99]}, index=pd.to_datetime(DATES))
    with pytest.warns(ApportionWarning, match="ignored 1 period with no returns"):
        found = read_returns(prices.pct_change())
    assert found.events == DATES[1:]
    assert found.values.ravel() == pytest.approx([0.1, -0.1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,A|01/02/2024,.1|01/03/2024,.2", "taken to be in time order"),
    ],
)
def test_a_doubt_is_spoken(saved, text, words):
    with pytest.warns(ApportionWarning, match=words):
        assert len(read_returns(saved(text)).events) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,A|1,101.5|2,102.5", "If they are prices, use --prices"),
        ("A,B|" + "|".join(f".3{n},{(-1) ** n / 99}" for n in range(12)), "values of 'A' are"),
        ("A,B|.1,.2|oops,.1|.2,.1", "row 3: 'oops' in column 'A' is not a number"),
        ("A,B|.1,.2|.1,-2.5", "row 3: B is -2.5; a return cannot be below -1"),
        ("date,A|T1,.1|T1,.2", "row 3: conflicting duplicate"),
        ("0.1,0.2|0.3,0.4", "add a first row that names the assets"),
        ("A,A|.1,.2", "two columns are called 'A'"),
        ("A,B", "has no returns"),
        ("date|T1", "has no returns"),
    ],
)
def test_a_bad_table_is_refused_with_its_row(saved, text, words):
    with pytest.raises(InputError, match=words):
        read_returns(saved(text))


def test_bounds_follow_the_order_of_the_assets(saved):
    bounds = read_weight_bounds(saved("ticker,max|b,0.3"), ["A", "B"])
    assert bounds["max_weight"] == pytest.approx([np.nan, 0.3], nan_ok=True)
    with pytest.raises(
        InputError, match=r"row 2: there is no asset 'Enrgy'. Did you mean 'Energy'"
    ):
        read_weight_bounds(saved("asset,max|Enrgy,0.3"), ["Energy"])


def test_prices_become_returns_in_time_order(saved):
    found = read_returns(saved("t,A,B|3,99,|1,100,4|2,110,5"), prices=True)
    assert found.events == ("2", "3")
    np.testing.assert_allclose(found.values, [[0.1, 0.25], [-0.1, np.nan]])
    with pytest.raises(InputError, match=r"row 3: A is -0\.1; a price must be above 0"):
        read_returns(saved("t,A|1,.1|2,-.1"), prices=True)


def test_only_gaps_inside_the_window_matter():
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.02, (30, 2)), columns=["A", "B"])
    late = returns.assign(B=returns["B"].where(returns.index >= 8))
    for options in ({"window": 22}, {"window": 10, "event": 19}):
        assert plan_portfolio(late, **options).weights == plan_portfolio(returns, **options).weights
    with pytest.raises(InputError, match=r"row 8: the return of 'B' is missing.*--window 22 or"):
        plan_portfolio(late, window=23)
    with pytest.warns(ApportionWarning, match="before '9', when 'B' had no returns"):
        walk = backtest_portfolio(late, window=15)
    assert walk.table.equals(backtest_portfolio(returns, window=15).table.tail(14))
    with pytest.raises(InputError, match="row 21: the return of 'A' is missing"):
        backtest_portfolio(late.assign(A=late["A"].where(late.index != 20)), window=15)


@pytest.mark.parametrize(
    "text",
    [
        ",Date,Z,A|0,2030-02-01,0.03,|1,2030-01-01,0.01,0.02",
        "Date,Ticker,Return|2030-02-01,Z,0.03|2030-01-01,A,0.02|2030-01-01,Z,0.01",
    ],
)
def test_a_long_table_or_an_index_of_row_numbers_is_read(tmp_path, text):
    (path := tmp_path / "r.csv").write_text(text.replace("|", "\n"))
    returns = read_returns(path)
    assert (returns.events, returns.assets) == (("2030-01-01", "2030-02-01"), ("Z", "A"))
    np.testing.assert_equal(returns.values, [[0.01, 0.02], [0.03, np.nan]])


def test_the_quotes_of_one_asset_are_not_assets(tmp_path):
    (path := tmp_path / "r.csv").write_text("day,Open,Close,Volume\n1,9,8,500\n2,8,9,600\n")
    with pytest.raises(InputError, match="quotes of one asset"):
        read_returns(path, prices=True)
