"""Promises that hold for both simulators and all their policies."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from apportion.core.errors import InputError
from apportion.sites import simulator
from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.site import Site
from apportion.sites.wildfire.generate import wildfire_location

TOWN, FOREST = epidemic_location(1), replace(wildfire_location(1), crew_speed=2)
SITES = [site.with_policy(name) for site in (TOWN, FOREST) for name in site.policies]
every_site = pytest.mark.parametrize("site", SITES, ids=repr)
RUN = {"steps": 20, "seed": 4}


@every_site
def test_a_batch_equals_single_steps_from_states(site):
    plain = Site.utilities(site, None, 2, **RUN, episodes=range(3, 9), discount=0.9)
    batched = site.utilities(None, 2, **RUN, episodes=range(3, 9), discount=0.9)
    assert batched == pytest.approx(plain)
    assert len(set(batched)) > 1


@every_site
def test_results_do_not_depend_on_threads_batches_or_pickling(site, monkeypatch):
    monkeypatch.setattr(simulator, "thread_count", lambda: 1)
    expected = site.utilities(None, 2, **RUN, episodes=range(60), discount=0.97)
    monkeypatch.setattr(simulator, "thread_count", lambda: 3)
    monkeypatch.setattr(simulator, "_THREAD_WORK", 1)
    copy = pickle.loads(pickle.dumps(site))
    parts = [
        copy.utilities(None, 2, **RUN, episodes=range(a, a + 30), discount=0.97) for a in (0, 30)
    ]
    np.testing.assert_array_equal(np.concatenate(parts), expected)


@pytest.mark.parametrize("site", [TOWN, FOREST], ids=repr)
class TestBothKinds:
    def test_policies_and_amounts_have_common_random_numbers(self, site):
        def run(policy, units, seed=4):
            each = site.with_policy(policy)
            return each.utilities(None, units, steps=10, seed=seed, episodes=range(400))

        np.testing.assert_array_equal(run("none", 3), run("default", 0))
        assert np.corrcoef(run("default", 1), run("default", 2))[0, 1] > 0.8
        assert np.corrcoef(run("default", 1), run("random", 1))[0, 1] > 0.6
        assert abs(np.corrcoef(run("default", 1), run("default", 1, seed=5))[0, 1]) < 0.2

    def test_an_observed_state_is_the_start_and_is_never_changed(self, site):
        seen, _ = site.advance(site.start(seed=1), 1, steps=6)
        before = seen.status.copy()
        observed = replace(site, observed=seen)
        np.testing.assert_array_equal(observed.start(seed=9, episode=2).status, before)
        np.testing.assert_array_equal(
            observed.utilities(None, 1, **RUN, episodes=range(9)),
            site.utilities(seen, 1, **RUN, episodes=range(9)),
        )
        assert site.advance(seen, 1, steps=3)[0].step == 9
        np.testing.assert_array_equal(seen.status, before)

    def test_bad_arguments_are_named(self, site):
        with pytest.raises(InputError, match=r"units is 1\.5"):
            site.advance(site.start(), 1.5)
        with pytest.raises(InputError, match="Did you mean 'default'"):
            site.with_policy("defualt")
        with pytest.raises(InputError, match="give a name"):
            site.with_policy(3)
        with pytest.raises(InputError, match="State, not"):
            site.advance((FOREST if site is TOWN else TOWN).start(), 1)
