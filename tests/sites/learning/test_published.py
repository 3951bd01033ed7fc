import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import torch

import apportion
from apportion import WildfireState
from apportion.sites.learning import crews, people, raw
from apportion.sites.learning.learner import Learner
from apportion.sites.learning.mdp import make_mdp, published_return
from apportion.sites.learning.networks import PublishedNetwork
from apportion.sites.learning.published import PublishedPolicy, town_digest
from apportion.sites.learning.store import load_checkpoint
from apportion.sites.simulator import engine
from apportion.sites.streams import episode_keys

TOWN, FOREST = apportion.epidemic_location(1), apportion.wildfire_location(2)
BOTH = pytest.mark.parametrize("site", [TOWN, FOREST], ids=lambda site: site.kind)


def untrained(site):
    """A network with random weights, and the policy that has them."""
    torch.manual_seed(0)
    shape = make_mdp(site, 1, 1, 5, 0, True).observation.features.shape[1:]
    network = PublishedNetwork(site.kind, shape)
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    weights = {name: array.numpy() for name, array in network.state_dict().items()}
    return network, PublishedPolicy(site.kind, weights, town_digest(TOWN))


@pytest.mark.parametrize(
    ("site", "units", "timesteps"),
    [
        (apportion.generate_epidemic(teens=8, adults=24, elderly=8), 1, 30_000),
        (replace(FOREST, terrain=apportion.generate_terrain(8, 8), base=(4, 4)), 2, 30_000),
    ],
    ids=["epidemic", "wildfire"],
)
def test_it_beats_random_with_nothing_from_the_default(site, units, timesteps, monkeypatch):
    monkeypatch.delattr(people, "describe_people")
    monkeypatch.delattr(crews, "describe_window")
    monkeypatch.delattr(Learner, "imitate")
    training = apportion.train_policy(
        site, timesteps=timesteps, units=units, steps=25, episodes=400, as_published=True
    )
    assert training.comparison.filter(policy="random")["excess_low"].item() > 0


def test_the_town_is_seen_through_kipf_and_wellings_matrix():
    links = np.eye(TOWN.size)
    for first, second in TOWN.contacts:
        links[first, second] = links[second, first] = 1
    status = TOWN.advance(TOWN.start(), 1, steps=20)[0].status
    groups = [["teen", "adult", "elderly"].index(group) for group in TOWN.groups]
    scale = np.diag(links.sum(axis=1) ** -0.5)
    expected = scale @ links @ scale @ np.hstack([np.eye(5)[status], np.eye(3)[groups]])
    np.testing.assert_allclose(raw.people_state(TOWN, status[None])[0], expected, atol=1e-6)


def test_a_crew_sees_the_cells_around_it():
    state = FOREST.advance(FOREST.start(), 3, steps=8)[0]
    batch = engine(FOREST).begin(state, episode_keys(0, range(1)), 3)
    others = np.zeros((16, 16))
    others[tuple(state.crews[1:].T)] = 1
    grids = [FOREST.terrain.fuel * (state.status == 0), state.status == 1, state.status > 1, others]
    row, column = state.crews[0]
    expected = np.pad(grids, [(0, 0), (7, 7), (7, 7)])[:, row : row + 15, column : column + 15]
    np.testing.assert_allclose(raw.grid_state(FOREST, batch, 0)[0], expected, rtol=1e-6)


def test_the_fires_reward_counts_cells_put_out_and_cells_lit():
    """Two cells burn, and each is sure to light all its neighbours. The crew can reach one."""
    status = np.zeros((16, 16))
    status[2, 2] = status[14, 8] = 1
    flat = apportion.Terrain(np.zeros((16, 16)))
    site = replace(FOREST, terrain=flat, spread=1, burnout=1, observed=WildfireState(status))
    rewards, _, _ = make_mdp(site, 1, 2, 10, 0, True).step(np.array([1, 4]))
    assert list(rewards) == [10 - 8, -16]
    assert published_return(site.with_policy("nearest-fire"), 1, 1, 3, 0) == 10 - 8
    assert published_return(site, 0, 2, 3, 0) == pytest.approx(-16 - 0.95 * (16 + 11))


def test_the_discount_is_the_papers_for_a_step_of_any_number_of_moves():
    mdps = [make_mdp(FOREST, units, 4, 10, 0, True) for units in (1, 3)]
    factors = Learner(mdps, [1, 1], 0, True)._ppo.rollout_buffer.gamma
    assert factors ** np.repeat([1, 3], 4) == pytest.approx(0.95)


@BOTH
def test_the_forward_pass_is_pytorchs(site):
    network, policy = untrained(site)
    features = make_mdp(site, 2, 5, 50, 0, True).observation.features
    expected = network.forward_actor(torch.tensor(features)).detach().numpy()
    np.testing.assert_allclose(policy.logits(features), expected, atol=1e-3)


@BOTH
def test_batches_change_nothing(site):
    site = site.with_policy(untrained(site)[1])
    run = {"steps": 15, "seed": 1}
    alone = [site.utilities(None, 2, episodes=range(n, n + 1), **run)[0] for n in range(6)]
    assert list(site.utilities(None, 2, episodes=range(6), **run)) == alone


def test_a_vaccination_policy_belongs_to_its_town():
    policy = untrained(TOWN)[1]
    with pytest.warns(apportion.ApportionWarning, match="on another town"):
        apportion.simulate_site(apportion.epidemic_location(2).with_policy(policy), 1, episodes=1)
    small = apportion.generate_epidemic(teens=5, adults=10, elderly=5).with_policy(policy)
    with pytest.raises(apportion.InputError, match="town of 100 people; the site has 20"):
        apportion.simulate_site(small, 1, episodes=1)


@pytest.mark.parametrize(
    ("method", "version"), [({}, 1), ({"as_published": True}, 2), ({"fixed_start": True}, 2)]
)
def test_a_file_has_the_oldest_version_that_holds_it_and_resumes(method, version, tmp_path):
    brief = {"timesteps": 1, "units": 1, "steps": 5, "episodes": 2, "out": tmp_path / "my.policy"}
    apportion.train_policy(TOWN, imitate=False, **brief, **method)
    training = apportion.train_policy(TOWN, resume=True, **brief)
    with zipfile.ZipFile(brief["out"]) as archive:
        settings = json.loads(archive.read("settings.json"))
    assert settings["version"] == version
    assert {"as_published", "fixed_start"} & set(settings["training"]) == set(method)
    stored = load_checkpoint(brief["out"]).policy
    assert type(stored) is type(training.policy)
    np.testing.assert_equal(stored.weights, training.policy.weights)
