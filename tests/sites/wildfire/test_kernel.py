import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from apportion.sites.simulate.model import simulate_site
from apportion.sites.simulator import engine
from apportion.sites.wildfire.generate import generate_terrain, wildfire_location
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.state import Cell, WildfireState
from apportion.sites.wildfire.terrain import Terrain

LAND = generate_terrain(7, 9, unburnable=0.15, relief=6, seed=3)
HILL = Wildfire(
    LAND,
    spread=0.2,
    burnout=0.3,
    wind_speed=5,
    wind_from=200,
    crew_speed=2,
    base=(6, 0),
    model="paper",
)


def plain_chances(site):
    land, chances = site.terrain, {}
    towards = math.radians(site.wind_from + 180)
    for a, b in itertools.product(np.ndindex(land.shape), repeat=2):
        north, east = a[0] - b[0], b[1] - a[1]
        if max(abs(north), abs(east)) == 1 and land.burnable[b]:
            if north and east and not (land.burnable[a[0], b[1]] or land.burnable[b[0], a[1]]):
                continue
            length = math.hypot(north, east)
            cosine = (north * math.cos(towards) + east * math.sin(towards)) / length
            wind = math.exp(0.045 * site.wind_speed) * math.exp(
                0.131 * site.wind_speed * (cosine - 1)
            )
            rise = math.atan2(land.elevation[b] - land.elevation[a], length * land.cell_size)
            fuel = (1 + land.vegetation[b]) * (1 + land.density[b])
            chances.setdefault(a, {})[b] = (
                site.spread * fuel * wind * math.exp(0.078 * math.degrees(rise))
            )
    return chances


def nearest(place, burning):
    def distance(cell):
        return sorted((abs(cell[0] - place[0]), abs(cell[1] - place[1])), reverse=True), cell

    return min(burning, key=distance)


def plain_episode(site, chances, policy, units, steps, seed):
    """The model as the paper words it, sharing no code or random numbers with the kernel."""
    rng, (rows, columns) = random.Random(seed), site.terrain.shape
    fresh = {cell for cell in np.ndindex(rows, columns) if site.terrain.burnable[cell]}
    burning, crews, lit = set(rng.sample(sorted(fresh), site.ignitions)), [site.base] * units, 0
    fresh -= burning
    for _ in range(steps):
        for crew in list(range(0 if policy == "none" else units)) * site.crew_speed:
            row, column = crews[crew]
            if policy == "random" or not burning:
                goal = row + rng.randint(-1, 1), column + rng.randint(-1, 1)
            else:
                goal = nearest(crews[crew], burning)
            row += (goal[0] > row) - (goal[0] < row)
            column += (goal[1] > column) - (goal[1] < column)
            crews[crew] = min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)
            burning.discard(crews[crew])
        sparks = ((b, p) for a in burning for b, p in chances.get(a, {}).items() if b in fresh)
        caught = {cell for cell, chance in sparks if rng.random() < chance}
        burning = {cell for cell in burning if rng.random() >= site.burnout} | caught
        fresh -= caught
        lit += len(caught)
    return lit


@pytest.mark.parametrize("policy", ["none", "random", "nearest-fire"])
def test_burned_cells_agree_with_plain_python(policy):
    chances = plain_chances(HILL)
    plain = [plain_episode(HILL, chances, policy, 2, 6, seed) for seed in range(1000)]
    ours = simulate_site(HILL.with_policy(policy), 2, steps=6, episodes=20_000)
    assert abs(ours.mean - np.mean(plain)) < 4 * stats.sem(plain)
    assert ours.losses.std() == pytest.approx(np.std(plain), rel=0.1)
    assert (ours.endings[~LAND.burnable.ravel(), Cell.VULNERABLE] == 1).all()


def test_each_ignition_chance_is_the_formula():
    expected = plain_chances(HILL)
    for cell, chances in enumerate(engine(HILL).arrays.chances):
        wanted = [min(p, 1) for _, p in sorted(expected.get(divmod(cell, 9), {}).items())]
        assert chances[chances > 0] == pytest.approx(wanted, rel=1e-6)


def test_a_python_policy_can_be_nearest_fire_exactly():
    def plain(site, state, crew, rng):
        return nearest(state.crews[crew], map(tuple, np.argwhere(state.status == Cell.BURNING)))

    runs = [
        simulate_site(HILL.with_policy(p), 2, steps=6, episodes=15) for p in (plain, "nearest-fire")
    ]
    np.testing.assert_array_equal(runs[0].endings, runs[1].endings)


@pytest.mark.parametrize("location", [1, 2])
@pytest.mark.parametrize("units", [1, 4])
def test_default_burns_less_than_nearest_fire(location, units):
    site = wildfire_location(location)
    burned = [simulate_site(site.with_policy(p), units, episodes=300).mean for p in site.policies]
    assert burned[3] < 0.9 * burned[2] < 0.9 * burned[1] < 0.9 * burned[0]


def test_a_crew_moves_at_its_speed_and_puts_out_its_path():
    strip = Wildfire(
        Terrain(np.zeros((1, 9))), spread=0, burnout=0, crew_speed=3, base=(0, 0), model="paper"
    )
    state, _ = strip.advance(WildfireState([[0, 1, 0, 1, 1, 0, 0, 0, 1]]), 1)
    assert state.status.tolist() == [[0, 3, 0, 3, 1, 0, 0, 0, 1]]
    assert state.crews.tolist() == [[0, 3]]


def test_new_crews_arrive_at_the_base_and_the_last_leave():
    state = WildfireState(np.zeros((7, 9)), crews=[(1, 1), (2, 2)])
    assert HILL.advance(state, 3)[0].crews.tolist() == [[1, 1], [2, 2], [6, 0]]
    assert HILL.advance(state, 1)[0].crews.tolist() == [[1, 1]]


def test_substeps_keep_one_sparks_chance_and_let_it_go_further():
    strip = Wildfire(
        Terrain(np.zeros((1, 3))), spread=0.5, burnout=0, ignition=(5, 5), model="paper"
    )
    whole, split = (
        simulate_site(replace(strip, substeps=parts), 0, steps=1, episodes=3000).endings[:, 1]
        for parts in (1, 4)
    )
    assert split[1] == pytest.approx(0.5, abs=0.03)
    assert split[2] > whole[2] == 0
