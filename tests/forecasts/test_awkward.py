"""Properties that the default must keep on any panel."""

import numpy as np
import pytest

from apportion.forecasts.levels import from_normal
from tests.forecasts.panels import fused

LEVEL = 5 / 6


def awkward(seed):
    """Zeros, tiny and huge values, few events, sources that come and go, and a dead region 0."""
    rng = np.random.default_rng(seed)
    events, regions, sources = rng.choice([2, 3, 6, 30]), rng.choice([2, 12]), rng.integers(1, 5)
    size = 10 ** rng.uniform(-2, 4, regions) * np.exp(
        rng.normal(0, 0.3, (events, regions)).cumsum(axis=0)
    )
    sells = rng.random((events, regions)) < rng.choice([0.1, 0.5, 1], regions)
    actuals = size * sells * rng.lognormal(0, 0.5, size.shape)
    means = size[..., None] * rng.lognormal(0, 0.5, (events, regions, sources))
    means *= rng.choice([0, 1e-6, 1, 1e3], means.shape, p=[0.1, 0.05, 0.82, 0.03])
    means[..., 1:][rng.random((events, regions, sources - 1)) < 0.3] = np.nan
    actuals[rng.random(actuals.shape) < 0.1] = np.nan
    means[:, 0] *= 0
    actuals[:, 0] *= 0
    quantiles = from_normal(means, means * rng.choice([0, 0.3], sources))
    return np.maximum(quantiles, 0), actuals


@pytest.mark.parametrize("seed", range(40))
def test_no_amount_is_wild_and_a_dead_item_gets_nothing(seed):
    quantiles, actuals = awkward(seed)
    for each in fused(quantiles, actuals):
        amounts = each.scenarios.quantiles([LEVEL])[0]
        seen = np.vstack([quantiles[each.event, ..., 11].T, actuals[: each.event]])
        assert (amounts <= 6 * np.nanmax(seen, axis=0)).all()
        assert not each.scenarios.values[:, 0].any()
        assert (np.diff(each.scenarios.values, axis=0) >= -1e-9 * np.nanmax(seen, axis=0)).all()


@pytest.mark.parametrize("seed", range(20))
def test_units_change_nothing(seed):
    quantiles, actuals = awkward(seed)
    usual, other = (fused(quantiles * k, actuals * k)[-1].scenarios.values for k in (1, 3e-5))
    assert (np.abs(other / 3e-5 - usual) <= 1e-5 * usual.max(axis=0)).all()


def test_an_item_that_has_died_soon_gets_nothing():
    rng = np.random.default_rng(0)
    actuals = rng.poisson(20, (70, 8)).astype(float)
    actuals[30:, 0] = 0
    smoothed = np.zeros_like(actuals)
    for event in range(1, len(actuals)):
        smoothed[event] = 0.7 * smoothed[event - 1] + 0.3 * actuals[event - 1]
    last = fused(smoothed[..., None, None], actuals)[-1]
    assert last.scenarios.quantiles([LEVEL])[0, 0] < 0.01


@pytest.mark.parametrize("events", [1, 2, 4, 8])
@pytest.mark.parametrize("regions", [1, 20])
def test_a_short_history_gives_a_range_that_holds(events, regions):
    rng, held = np.random.default_rng(events), []
    for _ in range(80 // regions + 5):
        level = rng.uniform(50, 500, regions)
        actuals = level * rng.lognormal(0, 0.25, (events + 1, regions))
        points = level[:, None] * rng.lognormal(0, 0.1, (events + 1, regions, 2))
        low, high = fused(points[..., None], actuals)[-1].scenarios.quantiles([0.05, 0.95])
        held += list((low <= actuals[-1]) & (actuals[-1] <= high))
    assert np.mean(held) >= 0.8


def test_items_that_differ_a_millionfold_each_get_their_own_range():
    rng = np.random.default_rng(1)
    level = np.geomspace(1, 1e6, 30)
    noise = np.where(np.arange(30) % 2, 0.05, 0.3)
    actuals = level * (1 + noise * rng.standard_normal((60, 30))).clip(0)
    last = fused(np.broadcast_to(level[:, None, None], (60, 30, 1, 1)), actuals)[-1]
    margins = (last.scenarios.quantiles([LEVEL])[0] / level - 1) / (0.967 * noise)
    assert 0.4 < margins.min() < 1 < margins.max() < 2.2


def test_the_range_is_that_of_the_sources_that_are_present():
    rng, held = np.random.default_rng(2), []
    for _ in range(30):
        actuals = rng.uniform(100, 300, (13, 3))
        points = actuals[..., None] + rng.normal(0, [3, 40], (13, 3, 2))
        points[-1, :, 0] = np.nan
        low, high = fused(points[..., None], actuals)[-1].scenarios.quantiles([0.05, 0.95])
        held += list((low <= actuals[-1]) & (actuals[-1] <= high))
    assert 0.8 <= np.mean(held) < 1


def test_intermittent_items_get_their_own_quantile():
    rng = np.random.default_rng(3)
    chance, size = np.array([0.04, 0.05, 0.4, 0.5]), np.array([20, 6, 12, 3])
    actuals = (rng.random((80, 4)) < chance) * size * 1.0
    last = fused(np.broadcast_to((chance * size)[:, None, None], (80, 4, 1, 1)), actuals)[-1]
    assert last.scenarios.quantiles([LEVEL])[0] == pytest.approx([0, 0, 12, 3], abs=0.5)


def test_a_ratio_is_not_learned_from_one_tiny_forecast():
    points = np.array([[[0.002, 0.001]], [[9.0, 11.0]]])[..., None]
    low, amount, high = fused(points, np.array([[25.0], [np.nan]]))[-1].scenarios.quantiles(
        [0.05, LEVEL, 0.95]
    )
    assert low < 5 < 15 < amount < 80
    assert high > 20


@pytest.mark.parametrize("chance", [0, 0.1])
def test_a_launch_that_all_sources_foresee_is_stocked(chance):
    rng = np.random.default_rng(4)
    chances = np.r_[chance, np.full(19, 0.06)]
    actuals = (rng.random((40, 20)) < chances) * 2.0
    points = np.tile((2 * chances)[:, None, None], (40, 1, 2, 1))
    points[-1, 0] = 500
    assert 480 < fused(points, actuals)[-1].scenarios.quantiles([LEVEL])[0, 0] < 1300
