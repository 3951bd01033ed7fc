import numpy as np
import pytest

from apportion.forecasts.levels import from_normal, from_point
from tests.forecasts.panels import fused, losses, messy


@pytest.mark.parametrize("sources", [2, 4, 60])
@pytest.mark.parametrize("points", [(), (0,), range(60)], ids=["ranges", "mixed", "points"])
def test_it_beats_equal_trust_with_any_number_and_form_of_sources(sources, points):
    data = messy(events=60, regions=10, sources=sources, points=points)
    plain = losses(*data, fusion="quantile", trust="equal")
    assert losses(*data)[5:].sum() < plain[5:].sum() * (1.0 if sources < 60 else 1.05)


@pytest.mark.parametrize("sources", [2, 5])
@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("week", [0, 3, 20])
def test_a_source_off_by_a_hundred_for_a_week_does_little_harm(sources, factor, week):
    quantiles, actuals = messy(events=40, regions=10, sources=sources)
    clean = losses(quantiles, actuals)
    quantiles[week, :, 0] *= factor
    spoiled = losses(quantiles, actuals)
    detectable = week or sources > 2  # With no past, nothing says which of two sources slipped.
    assert spoiled[week + 1 :].sum() < (1.25 if detectable else 1.4) * clean[week + 1 :].sum()
    if detectable:
        assert spoiled[week] < 5 * clean[: week + 5].max()


def test_a_steady_ratio_is_taken_out_whatever_the_stated_spread():
    demand = np.random.default_rng(0).uniform(100, 200, (12, 3))
    means = demand[..., None] * [0.6, 1.3]
    last = fused(from_normal(means, 0.1 * means), demand)[-1]
    assert last.scenarios.values == pytest.approx(np.tile(demand[-1], (200, 1)), rel=3e-3)


def test_trust_differs_by_region_when_quality_does():
    rng = np.random.default_rng(1)
    demand = rng.uniform(50, 100, (60, 2))
    points = demand[..., None] + rng.normal(0, [[1, 8], [8, 1]], (60, 2, 2))
    assert (np.diag(fused(from_point(points), demand)[-1].trust) > 0.9).all()


def test_no_demand_at_all_gives_nothing():
    events = fused(from_point(np.zeros((8, 2, 3))), np.zeros((8, 2)))
    assert not any(event.scenarios.values.any() for event in events)


def test_the_range_comes_to_hold_though_every_source_is_too_sure():
    rng = np.random.default_rng(2)
    means = rng.uniform(100, 200, (40, 30))
    demand = means + 12 * rng.standard_t(3, means.shape)
    events = fused(from_normal(means[..., None], np.full((40, 30, 1), 6.0)), demand)[8:]
    low, high = np.array([each.scenarios.quantiles([0.05, 0.95]) for each in events]).swapaxes(0, 1)
    assert 0.86 < np.mean((low <= demand[8:]) & (demand[8:] <= high)) < 0.95
