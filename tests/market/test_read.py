import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.market.read import read_curves


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "curves.csv").write_text(text)
        return read_curves(tmp_path / "curves.csv", **options)

    return run


def test_rows_in_any_order_with_errors_and_minimums(read):
    table = read("Site,Doses,Utility,SE,Minimum\nz,2,5,0.5,\n01,0,0,,\nz,0,1,,1\n01,3,2,,\n")
    assert list(table.curves) == ["z", "01"]
    assert table.curves["z"].utilities.tolist() == [1, 5]
    assert table.curves["z"].standard_errors.tolist() == [0, 0.5]
    assert {site: least.tolist() for site, least in table.minimum.items()} == {"z": [1], "01": [0]}


def test_several_resources_come_in_the_order_asked(read):
    text = "site,staff,beds,utility,min_staff\na,0,0,0,1\na,2,7,1,1\n"
    table = read(text, resources=["beds", "staff"])
    assert table.curves["a"].amounts.tolist() == [[0, 0], [7, 2]]
    assert table.minimum["a"].tolist() == [0, 1]


def test_assumptions_are_stated(read):
    with pytest.warns(ApportionWarning, match="no row at amount 0 for 'a'"):
        read("site,amount,utility\na,1,1\na,2,2\n")
    with pytest.warns(ApportionWarning, match="only one row for 'a'"):
        read("site,amount,utility\na,1,1\n")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "has no rows"),
        ("a,0,0,\na,-1,1,\n", "row 3.*amount is -1"),
        ("a,0,0,\na,0,1,\n", "row 3.*conflicting duplicate"),
        ("a,0,0,\na,1,,\n", "row 3.*utility is missing"),
        ("a,0,0,1\na,1,1,2\n", "row 3.*a site has one minimum"),
    ],
)
def test_bad_rows_are_named(read, rows, message):
    with pytest.raises(InputError, match=f"curves.csv.*{message}"):
        read(f"site,amount,utility,min\n{rows}")


@pytest.mark.parametrize("step", [1.0, 2**-48])
def test_shuffled_rows_are_sorted_however_close_their_amounts(step):
    site, rank = np.indices((300, 6)).reshape(2, -1)
    table = pl.DataFrame({"site": site, "amount": 1 + step * rank, "utility": rank, "minimum": 1})
    table = table.sample(fraction=1, shuffle=True, seed=0)
    curves = read_curves(table).curves
    assert list(curves) == table["site"].unique(maintain_order=True).cast(pl.String).to_list()
    assert all(curve.utilities.tolist() == list(range(6)) for curve in curves.values())
