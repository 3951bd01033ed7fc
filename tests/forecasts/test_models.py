"""A user's own models, and other libraries', as sources."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import apportion
from apportion import InputError
from tests.forecasts.test_properties import COSTS, ordered, planned, table

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")

# A cycle of three months, which no built-in source looks for.
MEANS = np.resize([50.0, 150, 100], 43)[:, None] * [1, 2, 3, 4]
DEMAND = MEANS[:11] + np.random.default_rng(0).normal(0, 1, (11, 4))


def three_back(history, horizons):
    if len(history.events) < 3:
        return np.nan
    return history.actuals[[(h - 1) % 3 - 3 for h in horizons]]


def test_an_own_model_earns_trust_in_every_command():
    options = {"models": [three_back], **COSTS}
    assert planned(DEMAND, **options) == pytest.approx(MEANS[11], rel=0.25)
    assert ordered(DEMAND, **options) == pytest.approx(MEANS[11], rel=0.25)
    result = apportion.forecast(table(DEMAND), models={"mine": three_back}, ahead=3)
    assert result.means["mean"].to_numpy() == pytest.approx(MEANS[11:14].ravel(), rel=0.15)
    assert result.trust.filter(horizon=1, source="mine")["trust"][0] > 0.9


def test_a_model_sees_only_the_past_and_cannot_change_it():
    seen = []

    def spy(history, horizons):
        seen.append((len(history.actuals), tuple(horizons), history.actuals.flags.writeable))
        return history.actuals[-1]

    result = apportion.backtest(
        actuals=table(DEMAND), models=[spy], sources=["spy"], lag=2, **COSTS
    )
    assert seen == [(count, (2,), False) for count in range(1, 11)]
    assert "spy" in result.comparison["rival"]


def test_a_regressor_learns_from_lags_and_never_looks_ahead():
    demand = MEANS[:40] * np.random.default_rng(1).normal(1, 0.01, (40, 4))
    model, changed = LinearRegression(), demand.copy()
    changed[30:] *= 7
    usual, other = (
        apportion.backtest(actuals=table(each), models=[model], **COSTS)
        for each in (demand, changed)
    )
    assert usual.table["allocation"][:120].equals(other.table["allocation"][:120])
    assert usual.table["allocation"][-4:].to_numpy() == pytest.approx(MEANS[40], rel=0.1)
    assert not hasattr(model, "coef_")


def test_a_statsforecast_model_gives_its_own_forecast():
    models = pytest.importorskip("statsforecast.models")
    for model in (models.SeasonalNaive(3), models.CrostonClassic(), models.AutoETS(model="ANN")):
        found = apportion.forecast(
            table(DEMAND), models=[model], sources=[model.alias], quantiles=[0.5]
        )
        expected = [model.forecast(y=series, h=1)["mean"][0] for series in DEMAND.T]
        assert found.table["value"].to_numpy() == pytest.approx(expected, rel=0.2)


def test_a_model_may_give_quantiles():
    def ranged(history, horizons):
        return {0.1: 90, 0.5: 100, 0.9: 110}

    found = apportion.forecast(
        table([100.0]), models=[ranged], sources=["ranged"], quantiles=[0.1, 0.9]
    )
    assert found.table["value"].to_list() == pytest.approx([90, 110])


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ([LinearRegression], "is a class; pass an instance"),
        ([3], "not a scikit-learn regressor"),
        ([three_back, three_back], "two sources are called 'three_back'"),
        ({"m": lambda history, horizons: [1, 2]}, r"'m', after '2015-01', gave the shape \(2,\)"),
        ({"m": lambda history, horizons: 1 / 0}, "'m', after '2015-01', failed: ZeroDivisionError"),
        ({"m": lambda history, horizons: {50: 1}}, "between 0 and 1"),
    ],
)
def test_a_bad_model_is_named(models, message):
    with pytest.raises(InputError, match=message):
        planned(DEMAND, models=models, **COSTS)
