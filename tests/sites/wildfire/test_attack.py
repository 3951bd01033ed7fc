from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from apportion.core.errors import ApportionWarning
from apportion.sites.learning.store import load_policy
from apportion.sites.simulate.model import simulate_site
from apportion.sites.wildfire.advice import cautions
from apportion.sites.wildfire.generate import generate_terrain
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.state import Cell, WildfireState
from apportion.sites.wildfire.terrain import Terrain

LAND = generate_terrain(30, 40, unburnable=0.08, relief=10, seed=5)
SEEN = np.zeros(LAND.shape)
SEEN[13:17, 10:14] = Cell.BURNING
HILLS = Wildfire(LAND, observed=WildfireState(SEEN), wind=[(0, 3, 270), (1.1, 4, 200), (9, 2, 0)])


def still_edge(size, **settings):
    """Three kilometres of fire that does not move."""
    seen = np.zeros((4, 3000 // size))
    seen[0] = Cell.BURNING
    land = Terrain(np.zeros(seen.shape), cell_size=size)
    return Wildfire(land, spread=1e-6, observed=WildfireState(seen), **settings)


def metres_put_out(site, crews, steps):
    run = simulate_site(site, crews, steps=steps, episodes=60)
    return run.endings[:, Cell.EXTINGUISHED].sum() * site.terrain.cell_size


@pytest.mark.parametrize(("size", "crews"), [(10, 1), (30, 1), (60, 1), (30, 3)])
def test_crews_work_at_their_rate_on_any_grid(size, crews):
    site = still_edge(size, line_rate=120, policy="nearest-fire")
    assert metres_put_out(site, crews, 12) == pytest.approx(240 * crews, rel=0.06)


def test_crews_travel_at_their_speed_and_a_far_base_is_reported():
    seen = np.zeros((101, 40))
    seen[0] = Cell.BURNING
    site = replace(
        still_edge(30),
        terrain=Terrain(np.zeros(seen.shape)),
        observed=WildfireState(seen),
        base=(100, 20),
        travel_speed=3,
        policy="nearest-fire",
    )
    with pytest.warns(ApportionWarning, match="cannot reach the fire in 5 steps.*base"):
        assert metres_put_out(site, 1, 5) == 0
    assert metres_put_out(site, 1, 12) == pytest.approx(180, rel=0.08)


@pytest.mark.parametrize("policy", Wildfire.policies)
def test_a_run_can_be_cut_anywhere(policy):
    site = HILLS.with_policy(policy)
    for episode in range(3):
        whole, total = site.advance(site.start(), 3, steps=14, episode=episode)
        state = site.start()
        for steps in (1, 6, 2, 5):
            state, gained = site.advance(state, 3, steps=steps, episode=episode)
            total -= gained
        np.testing.assert_array_equal(state.status, whole.status)
        assert total == pytest.approx(0, abs=1e-9)


def test_more_crews_burn_less_and_the_default_beats_the_nearest_fire():
    def burned(policy, crews):
        return simulate_site(HILLS.with_policy(policy), crews, steps=30, episodes=30).mean

    assert burned("default", 6) < burned("default", 2) < burned("default", 0)
    assert burned("default", 4) < burned("nearest-fire", 4) < burned("none", 4)


def test_a_fire_held_on_few_cells_carries_a_caution():
    for crews, expected in ((0, False), (8, True)):
        run = simulate_site(HILLS, crews, steps=30, episodes=5)
        assert (
            any("smaller cells" in note for note in cautions(run.endings, LAND.shape)) == expected
        )


def test_a_function_or_a_released_policy_gives_orders():
    def northernmost(site, state, crew, rng):
        return np.argwhere(state.status == Cell.BURNING)[0]

    trained = load_policy(Path(__file__).parents[2] / "fixtures" / "wildfire-v1.policy")
    free = simulate_site(HILLS, 0, steps=6, episodes=4)
    for policy in (northernmost, trained):
        run = simulate_site(HILLS.with_policy(policy), 2, steps=6, episodes=4)
        assert run.mean < free.mean
        assert 4 <= run.endings[:, Cell.EXTINGUISHED].sum() <= 2 * 7
