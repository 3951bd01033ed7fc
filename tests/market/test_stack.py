import numpy as np
import polars as pl
import pytest

from apportion import ApportionWarning, Curve, InputError, TimeLimitError, clear_market
from apportion.market.stack import StackedCurves
from tests.core import checks


def table_of(curves):
    rows = [(s, *p) for s, c in curves.items() for p in zip(c.amounts, c.utilities, strict=True)]
    return pl.DataFrame(rows, ["site", "amount", "utility"], orient="row")


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("whole", [False, True])
def test_a_table_clears_like_its_curves_without_making_any(
    concave_curves, whole, shuffled, monkeypatch
):
    curves = concave_curves(np.random.default_rng(0), 30)
    expected = clear_market(curves, 40, whole=whole)
    table = table_of(curves).sample(fraction=1, shuffle=shuffled, seed=1)
    with monkeypatch.context() as patch:
        patch.delattr(Curve, "_hold")
        found = clear_market(table, 40, whole=whole)
    assert found.allocation == pytest.approx(expected.allocation)
    assert np.array_equal(found.curves["s7"].utilities, curves["s7"].utilities)


def test_a_tables_minimums_and_headers_count():
    table = pl.DataFrame(
        {"town": ["a", "a", "b", "b"], "amount": [0, 9] * 2, "utility": [0, 9, 0, 90]}
    ).with_columns(minimum=pl.Series([None, 2.5, None, None]))
    found = clear_market(table, 9, whole=True, minimum=1, columns={"site": "town"})
    assert found.allocation == {"a": 3, "b": 6}
    with pytest.raises(TimeLimitError):
        clear_market(table, 9, method="iterate", time_limit=0, columns={"site": "town"})


def test_arrays_have_a_row_for_each_site():
    utilities = [[0, 10, 12], [0, 6, 12]]
    assert clear_market(([0, 2, 4], utilities), 5).amounts.tolist() == [2, 3]
    assert clear_market(([[0, 2, 4], [0, 1, 2]], utilities), 3).allocation == {"0": 1, "1": 2}
    with pytest.raises(InputError, match="amounts of site 1 must rise"):
        clear_market(([[0, 2, 4], [0, 2, 2]], utilities), 3)
    with pytest.raises(InputError, match=r"utilities\[0, 1\] is NaN"):
        clear_market(([0, 1], [[0, np.nan]]), 3)


@pytest.mark.parametrize("seed", range(5))
def test_moving_corners_to_whole_amounts_keeps_the_utility_there(seed):
    rng = np.random.default_rng(seed)
    points = [np.unique(rng.integers(0, 24, rng.integers(1, 9))) / 4 for _ in range(30)]
    curves = {site: Curve(at, rng.normal(size=len(at))) for site, at in enumerate(points)}
    moved = StackedCurves.of(curves).on_whole_amounts()
    for old, new in zip(curves.values(), moved, strict=True):
        checks.assert_whole(new.amounts)
        assert new.amounts[0] == np.ceil(old.amounts[0])
        grid = np.arange(new.amounts[0], 8)
        expected = np.interp(grid, old.amounts, old.utilities)
        assert np.interp(grid, new.amounts, new.utilities) == pytest.approx(expected)


def test_the_table_shows_the_utility_as_given_beside_the_fit(cli, tmp_path):
    curves = {"dam": Curve([0, 1, 2, 3], [-70, -70, -10, 0]), "weir": Curve([0, 1], [-0.3, 0])}
    with pytest.warns(ApportionWarning, match="far from concave"):
        found = clear_market(curves, 2)
    assert found.sampled_utilities == pytest.approx([-10, -0.3])
    assert "-10.3 on the curves as given, and -20.3 on the concave fits" in found.summary()
    table_of(curves).write_csv(tmp_path / "curves.csv")
    lines = cli("market", tmp_path / "curves.csv", "--supply", 2).out.splitlines()
    assert lines[0].split() == ["site", "allocation", "utility", "fitted_utility"]
    assert lines[2].split() == ["dam", "2", "-10", "-20"]


@pytest.mark.parametrize("kind", ["exact", "iterate", "several"])
@pytest.mark.parametrize("seed", range(8))
def test_any_units_give_the_same_shares(concave_curves, surfaces, seed, kind):
    rng, (amount, money) = np.random.default_rng(seed), checks.scales(seed)
    curves = surfaces(rng, 3) if kind == "several" else concave_curves(rng, 6)
    supply = np.array([7.3, 5.1] if kind == "several" else [7.3])
    scaled = {s: Curve(c.amounts * amount, c.utilities * amount * money) for s, c in curves.items()}
    method = {"method": "iterate", "rounds": 400} if kind == "iterate" else {}
    base = clear_market(curves, supply, **method)
    found = clear_market(scaled, supply * amount, **method)
    checks.assert_within(found.amounts.sum(axis=0), 0, supply * amount, tolerance=1e-15)
    checks.assert_same_up_to_scale(
        found.amounts, base.amounts, amount, tolerance=0.05 if method else 1e-5
    )
    whole = clear_market(scaled, supply * amount, whole=True, **method)
    checks.assert_whole(whole.amounts)
    checks.assert_within(whole.amounts.sum(axis=0), 0, supply * amount, tolerance=0)
    if not method:
        # Rounding each share down loses less than one unit of each resource at its steepest.
        loss, spread = found.utility - whole.utility, 1e-7 * abs(found.utility)
        checks.assert_within(loss, -spread, spread + 30 * money * whole.amounts.size, tolerance=0)
