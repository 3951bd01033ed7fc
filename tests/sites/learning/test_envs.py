import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from sb3_contrib import MaskablePPO

import apportion
from apportion import Health

NAMES = ["apportion/Epidemic-v0", "apportion/Wildfire-v0"]

apportion.register_envs()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", NAMES)
def test_gymnasium_accepts_them(name):
    env = gymnasium.make(name, units=2).unwrapped
    check_env(env)
    assert env.reset(seed=1)[1]["action_mask"].shape == (env.action_space.n,)


def test_masked_ppo_learns_on_them_as_they_are():
    model = MaskablePPO("MlpPolicy", gymnasium.make(NAMES[0]), n_steps=64, n_epochs=1, seed=0)
    model.learn(64)
    buffer = model.rollout_buffer
    assert buffer.action_masks[np.arange(64), buffer.actions.ravel().astype(int)].all()


def test_an_episode_is_the_simulators_own():
    def first_people(site, state, units, rng):
        return np.flatnonzero(state.status == Health.SUSCEPTIBLE)[:units]

    town = apportion.epidemic_location(3)
    expected = apportion.simulate_site(town.with_policy(first_people), 2, episodes=6, seed=5).losses
    envs = gymnasium.make_vec(NAMES[0], num_envs=6, site=town, units=2)
    _, info = envs.reset(seed=5)
    returns, going = np.zeros(6), np.ones(6, bool)
    while going.any():
        _, rewards, terminated, truncated, info = envs.step(info["action_mask"].argmax(axis=1))
        returns += rewards * going
        going &= ~(terminated | truncated)
    assert -returns == pytest.approx(expected)


@pytest.mark.parametrize("name", NAMES)
def test_the_vector_form_matches_the_single_one_and_restarts(name):
    one, many = gymnasium.make(name, steps=4), gymnasium.make_vec(name, num_envs=3, steps=4)
    observation, _ = one.reset(seed=2)
    batch, info = many.reset(seed=2)
    for _ in range(4):
        np.testing.assert_array_equal(observation, batch[0])
        actions = info["action_mask"].argmax(axis=1)
        observation, reward, _, truncated, _ = one.step(actions[0])
        batch, rewards, _, truncations, info = many.step(actions)
        assert (reward, truncated) == (rewards[0], truncations[0])
    assert truncated
    np.testing.assert_array_equal(observation, info["final_obs"][0])
    assert batch in many.observation_space
    assert not np.array_equal(observation, batch[0])


def test_only_the_susceptible_and_moves_on_the_grid_are_allowed():
    town = apportion.epidemic_location(1)
    mask = gymnasium.make(NAMES[0]).reset(seed=4)[1]["action_mask"]
    np.testing.assert_array_equal(mask, town.start(seed=4).status == Health.SUSCEPTIBLE)
    corner = apportion.Wildfire(apportion.generate_terrain(5, 5), base=(0, 0))
    mask = gymnasium.make(NAMES[1], site=corner).reset(seed=4)[1]["action_mask"]
    assert list(np.flatnonzero(mask)) == [4, 5, 7, 8]


def test_bad_arguments_are_named():
    with pytest.raises(apportion.InputError, match="kind 'epidemic'"):
        gymnasium.make(NAMES[0], site=apportion.wildfire_location(1))
    env = gymnasium.make(NAMES[1])
    env.reset(seed=0)
    with pytest.raises(apportion.InputError, match="from 0 to 8"):
        env.step(9)
