"""The Forecast's arithmetic, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from apportion.forecasts.forecast import Forecast
from apportion.forecasts.levels import LEVELS


def normal(means, sd, chance=1.0, persistence=0.0):
    sizes = np.array(means, float)[:, None, None] + sd * norm.ppf(LEVELS)[:, None]
    return Forecast(
        np.full((len(means), 1), chance), sizes, np.ones(1, bool), np.array([persistence])
    )


@pytest.mark.parametrize("chance", [1, 0.6, 0.07])
def test_quantiles_and_means_are_those_of_a_normal_size_that_comes_by_chance(chance):
    levels = np.array([0.1, 0.5, 0.9, 0.97, 0.995])
    within = 1 - (1 - levels) / chance
    expected = np.where(within > 0, norm.ppf(within.clip(1e-9), 50, 4), 0)
    forecast = normal([50], 4, chance)
    assert forecast.quantiles(levels).ravel() == pytest.approx(expected, abs=0.02)
    assert forecast.means().item() == pytest.approx(50 * chance, rel=1e-3)
    assert forecast.scenarios().mean().item() == pytest.approx(50 * chance, rel=0.05)


@pytest.mark.parametrize("persistence", [0, 0.6])
def test_paths_keep_each_horizons_distribution_and_the_persistence(persistence):
    paths = normal([100, 200], 10, 1, persistence).paths(4000, ["a"], 0)[..., 0]
    assert paths.mean(axis=1) == pytest.approx([100, 200], abs=0.5)
    assert paths.std(axis=1) == pytest.approx([10, 10], rel=0.04)
    assert np.corrcoef(paths)[0, 1] == pytest.approx(persistence, abs=0.05)


def test_only_counted_demand_is_rounded():
    forecast = normal([3], 1)
    assert not (forecast.paths(50, ["a"], 0, whole=True) % 1).any()
    assert (replace(forecast, counted=np.zeros(1, bool)).scenarios(whole=True).values % 1).any()


def test_a_mean_of_two_forecasts_averages_their_quantiles():
    lumpy, steady, levels = normal([40], 2, 0.3), normal([10], 1), np.array([0.8, 0.95])
    expected = 0.75 * lumpy.quantiles(levels) + 0.25 * steady.quantiles(levels)
    assert lumpy.towards(steady, 0.25).quantiles(levels) == pytest.approx(expected, abs=0.05)
