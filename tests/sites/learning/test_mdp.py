import numpy as np
import pytest

import apportion
from apportion import EpidemicState, GroupRates
from apportion.sites.learning.mdp import make_mdp


@pytest.mark.parametrize("site", [apportion.epidemic_location(1), apportion.wildfire_location(2)])
def test_following_the_advice_is_the_default_policy_and_saves_nothing(site):
    mdp = make_mdp(site, 1, 8, 12, 2)
    mdp.reset(3)
    for _ in range(12):
        assert not mdp.step(mdp.observation.expert.argmax(axis=1))[0].any()
    for episode in range(8):
        start = site.start(seed=3, episode=episode)
        end, _ = site.advance(start, 1, steps=12, seed=3, episode=episode)
        np.testing.assert_array_equal(mdp.batch.status[episode], end.status.ravel())


def test_the_reward_is_the_deaths_that_an_action_costs():
    """The ill person is sure to infect and kill the second; the third meets nobody."""
    town = apportion.Epidemic(
        [(0, 1)],
        ["a"] * 3,
        rates={"a": GroupRates(1)},
        transmission=1,
        observed=EpidemicState([1, 0, 0]),
    )
    rewards, _, _ = make_mdp(town, 1, 2, 10, 3).step(np.array([1, 2]))
    assert list(rewards) == [0, -1]


def test_a_dose_that_half_fails_saves_half_as_much():
    savings = []
    for efficacy in (1, 0.5):
        town = apportion.Epidemic(
            [(0, 1)],
            ["a"] * 3,
            rates={"a": GroupRates(1)},
            transmission=1,
            efficacy=efficacy,
            observed=EpidemicState([1, 0, 0]),
        )
        savings.append(-make_mdp(town, 1, 1, 10, 1000).step(np.array([2]))[0].item())
    assert savings == pytest.approx([1, 0.5], abs=0.05)


def test_the_physical_fires_rewards_are_in_its_own_unit():
    grass = apportion.Terrain.from_fuel_models(np.full((20, 20), 102))
    rewards = []
    for objective in ("cells", "hectares"):
        fire = apportion.Wildfire(grass, wind_speed=3, base=(10, 10), objective=objective)
        mdp = make_mdp(fire, 1, 8, 10, 2)
        rewards.append([mdp.step(np.full(8, move))[0] for move in (0, 8, 8, 2, 6, 0)])
    assert np.any(rewards[0])
    np.testing.assert_allclose(rewards[1], np.multiply(rewards[0], 0.09), atol=1e-6)
