import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.forecasts.read import read_panel
from tests.tables.helpers import actuals, assert_same, clean, forecasts, quantiles, quietly, save


def one(values, levels=(0.1, 0.5, 0.9), source="s"):
    return pl.DataFrame(
        {"event": 1, "region": "r", "source": source, "quantile": levels, "value": values}
    )


def test_crossing_quantiles_are_sorted_around_gaps():
    other = one([1, 2], (0.3, 0.7), "t")
    with pytest.warns(ApportionWarning, match="in 1 forecast, which moved 2 values.*1, row 2"):
        assert_same(read_panel([one([1, 9, 5]), other]), read_panel([one([1, 5, 9]), other]))


def test_negative_demand_is_raised_unless_signed():
    observed = pl.DataFrame({"event": 1, "region": "r", "actual": -4})
    with pytest.warns(ApportionWarning) as caught:
        panel = read_panel(one([-2, -1, 5]), observed)
    assert_same(panel, read_panel(one([0, 0, 5]), observed.with_columns(actual=0)))
    assert [str(w.message)[:20] for w in caught] == ["raised 1 negative ac", "raised 2 negative fo"]
    signed = quietly(read_panel, one([-2, -1, 5]), observed, signed=True)
    assert (signed.quantiles[0, 11], signed.actuals[0, 0]) == (pytest.approx(-1), -4)


def test_identical_duplicates_are_counted():
    with pytest.warns(ApportionWarning, match="3 identical duplicate.*row 25"):
        assert_same(read_panel(pl.concat([forecasts(), forecasts().head(3)]), actuals()), clean())
    with pytest.warns(ApportionWarning, match="2 identical duplicate.*forecasts 2, row 1"):
        assert_same(read_panel([forecasts(), forecasts().tail(2)], actuals()), clean())
    with pytest.warns(ApportionWarning, match="1 identical duplicate row"):
        assert_same(read_panel(forecasts(), pl.concat([actuals(), actuals().head(1)])), clean())


def test_conflicting_duplicates_name_both_rows(tmp_path):
    changed = quantiles().slice(4, 1).with_columns(value=1.0)
    with pytest.raises(InputError, match=r"row 74: conflicting.* 0.5 quantile.*'Beta'.*csv, row 6"):
        read_panel(save(tmp_path, pl.concat([quantiles(), changed])))
    with pytest.raises(InputError, match=r"b.csv, row 2: conflicting.*a.csv, row 6"):
        read_panel([save(tmp_path, quantiles(), "a.csv"), save(tmp_path, changed, "b.csv")])
    with pytest.raises(InputError, match="actuals, row 13: conflicting"):
        read_panel(forecasts(), pl.concat([actuals(), actuals().head(1).with_columns(actual=1.0)]))


def test_quantiles_win_over_a_point_and_extreme_levels_are_dropped():
    with pytest.warns(ApportionWarning, match="quantiles of 24 forecasts also given as a point"):
        assert_same(read_panel([forecasts(), quantiles()]), read_panel(quantiles()))
    with pytest.warns(ApportionWarning, match="48 values at quantile level 0 or 1"):
        assert_same(read_panel(quantiles((0.0, 0.1, 0.5, 0.9, 1.0))), read_panel(quantiles()))
