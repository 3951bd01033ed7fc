from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch

import apportion
from apportion import Health
from apportion.sites.learning.mdp import make_mdp
from apportion.sites.learning.networks import Network

SITES = {"epidemic": apportion.epidemic_location, "wildfire": apportion.wildfire_location}


@pytest.fixture(params=SITES)
def site(request, stored_policy):
    policy = apportion.load_policy(stored_policy(request.param))
    return SITES[request.param](2).with_policy(policy)


def test_the_forward_pass_is_pytorchs(site):
    observation = make_mdp(site, 2, 5, 50, 0).observation
    network = Network(site.kind, observation.features.shape[1:])
    weights = {name: torch.tensor(array) for name, array in site.policy.weights.items()}
    network.load_state_dict(weights, strict=False)
    expected = network.forward_actor(torch.tensor(observation.features)).detach().numpy()
    ours = site.policy.logits(
        np.moveaxis(observation.features, 0, -1).swapaxes(0, site.kind == "epidemic")
    )
    found = ours.reshape(-1, 5).T
    np.testing.assert_allclose(found[observation.masks], expected[observation.masks], atol=1e-3)


def test_batches_and_workers_change_nothing(site):
    whole = apportion.simulate_site(site, 2, episodes=12, seed=1).losses
    alone = [
        -site.utilities(None, 2, steps=50, seed=1, episodes=range(n, n + 1))[0] for n in range(12)
    ]
    with ThreadPoolExecutor(3) as pool:
        spread = apportion.simulate_site(site, 2, episodes=12, seed=1, executor=pool).losses
    assert list(whole) == alone == list(spread)


def test_it_serves_amounts_and_sites_that_it_never_met(site):
    if site.kind == "epidemic":
        other = apportion.generate_epidemic(teens=60, adults=150, elderly=90, seed=9)
    else:
        terrain = apportion.generate_terrain(20, 30, unburnable=0.1, seed=9)
        other = replace(site, terrain=terrain, base=None)
    learned, simple = (
        apportion.simulate_site(other.with_policy(policy), 7, episodes=60).mean
        for policy in (site.policy, site.policies[2])
    )
    assert learned < simple


def test_it_keeps_to_the_rules(site):
    state = site.advance(site.start(), 3)[0]
    after = site.advance(state, 3)[0]
    if site.kind == "epidemic":
        dosed = (after.status == Health.VACCINATED) & (state.status != Health.VACCINATED)
        assert list(state.status[dosed]) == [Health.SUSCEPTIBLE] * 3
    else:
        assert np.abs(after.crews - state.crews).max() == 1


def test_it_makes_curves_and_joins_a_rolling_market(site):
    curve = apportion.estimate_curve(site, [0, 1, 4], steps=15, episodes=40)
    assert (np.diff(curve.utilities) > 0).all()
    incident = apportion.Incident({"a": site, "b": replace(site)}, 3, steps=6, episodes=4)
    decisions = apportion.respond(incident, runs=1).first_run.decisions
    assert {sum(made.allocation.values()) for made in decisions.values()} == {3}


def test_a_site_of_the_other_kind_refuses_it(site):
    (other,) = (make(1) for kind, make in SITES.items() if kind != site.kind)
    with pytest.raises(apportion.InputError, match=f"trained for {site.kind}"):
        other.with_policy(site.policy)
