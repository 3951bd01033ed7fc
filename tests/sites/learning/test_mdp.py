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
