import math
from dataclasses import replace

import numpy as np
import pytest

from apportion.core.errors import InputError
from apportion.sites.simulate.model import simulate_site
from apportion.sites.wildfire.fuels import FUEL_MODELS
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.rothermel import USUAL_MOISTURE, surface_spread
from apportion.sites.wildfire.state import Cell, WildfireState
from apportion.sites.wildfire.terrain import Terrain

SIDE, SIZE = 121, 10
CENTRE = (SIDE * SIZE / 2, SIDE * SIZE / 2)
EXACT = {"rate_sd": 0, "direction_sd": 0}


def uniform(code=102, slope=0.0, **settings):
    heights = slope * SIZE * np.indices((SIDE, SIDE))[1]
    land = Terrain.from_fuel_models(np.full((SIDE, SIDE), code), elevation=heights, cell_size=SIZE)
    return Wildfire(land, ignition=CENTRE, **EXACT | settings)


def burnt(site, steps=1):
    return site.advance(site.start(), 0, steps=steps)[0].status > 0


def head_rate(code, wind):
    fire = surface_spread(code, USUAL_MOISTURE)
    return fire.calm * (
        1 + min(fire.wind_gain * (wind * fire.shelter) ** fire.wind_power, fire.most)
    )


@pytest.mark.parametrize(("wind", "source"), [(0, 0), (4, 270), (8, 200), (14, 80)])
def test_the_fire_is_the_ellipse(wind, source):
    midflame = wind * surface_spread(145, USUAL_MOISTURE).shelter
    slender = 0.936 * math.exp(0.2566 * midflame) + 0.461 * math.exp(-0.1548 * midflame) - 0.397
    axis = 550 / (1 + math.sqrt(max(1 - slender**-2, 0)))
    minutes = 550 / head_rate(145, wind)
    cells = burnt(uniform(145, wind_speed=wind, wind_from=source, step_minutes=minutes))
    assert cells.sum() * SIZE**2 == pytest.approx(math.pi * axis**2 / slender, rel=0.1)
    south, east = SIZE * (np.argwhere(cells) - SIDE // 2).T
    downwind = south * math.cos(math.radians(source)) - east * math.sin(math.radians(source))
    assert downwind.max() == pytest.approx(550, rel=0.07)


def test_area_rises_with_wind_and_with_slope():
    rng = np.random.default_rng(0)
    for code in rng.choice(list(FUEL_MODELS), 12, replace=False):
        winds, source = [0, *np.cumsum(rng.uniform(0.7, 2, 3))], rng.uniform(0, 360)
        minutes = min(580 / head_rate(code, winds[-1]), 1440)
        site = uniform(code, wind_from=source, step_minutes=minutes)
        areas = [burnt(replace(site, wind_speed=wind)).sum() for wind in winds]
        assert areas == sorted(areas)
        assert areas[-1] > 1.2 * areas[0]
    flat, hill = (burnt(uniform(slope=slope, step_minutes=100)) for slope in (0, 0.4))
    assert hill.sum() > 2 * flat.sum()
    assert np.nonzero(hill)[1].max() > np.nonzero(flat)[1].max() + 10


def test_wind_enlarges_a_fire_on_relative_vegetation():
    site = Wildfire(Terrain(np.zeros((41, 41))), ignition=(615, 615), wind_from=270)
    runs = [simulate_site(replace(site, wind_speed=w), 0, steps=20, episodes=8) for w in (0, 3, 9)]
    assert runs[0].mean < runs[1].mean < runs[2].mean
    assert "illustrations" in site.notes[0]


def test_hectares_do_not_depend_on_the_cell_or_the_step():
    def hectares(size, minutes):
        side, seen = 1800 // size, np.zeros((1800 // size,) * 2)
        seen[840 // size : 960 // size, 360 // size : 480 // size] = Cell.BURNING
        land = Terrain.from_fuel_models(np.full((side, side), 122), cell_size=size)
        site = Wildfire(
            land, observed=WildfireState(seen), wind_speed=4, wind_from=260, step_minutes=minutes
        )
        return simulate_site(site, 0, steps=120 // minutes, episodes=30).mean

    assert hectares(30, 10) == pytest.approx(hectares(30, 5))
    assert hectares(60, 10) == pytest.approx(hectares(30, 10), rel=0.05)


@pytest.mark.parametrize("model", ["physical", "paper"])
def test_fire_does_not_slip_through_a_slanting_river(model):
    rows, columns = np.indices((15, 15))
    land = Terrain(np.zeros((15, 15)), burnable=rows + columns != 16)
    site = Wildfire(land, ignition=(15, 435), spread=0.9, wind_speed=9, wind_from=310, model=model)
    chance = 1 - simulate_site(site, 0, steps=80, episodes=10).endings[:, 0].reshape(15, 15)
    assert chance[rows + columns == 15].max() > 0
    assert not chance[rows + columns > 16].any()


def test_a_band_of_slow_fuel_takes_its_own_time():
    codes = np.full((9, 60), 102)
    codes[:, 20:24] = 183
    site = Wildfire(Terrain.from_fuel_models(codes, cell_size=5), ignition=(2, 22), **EXACT)
    lit = site.advance(site.start(), 0, steps=200)[0].timing.lit
    assert lit[4 * 60 + 59] == pytest.approx(275 / head_rate(102, 0) + 20 / head_rate(183, 0), 1e-4)


def test_the_wind_turns_when_its_table_says():
    site = uniform(wind=[(0, 3, 270), (0.5, 3, 180)], step_minutes=30)
    first, both = (np.argwhere(burnt(site, steps)) - SIDE // 2 for steps in (1, 2))
    run = 30 * head_rate(102, 3) / SIZE
    assert first[:, 1].max() == pytest.approx(run, abs=1)
    assert first[:, 0].min() - both[:, 0].min() == pytest.approx(run, rel=0.15)


def test_losses_are_the_values_of_the_cells_that_catch():
    values = np.random.default_rng(1).uniform(0, 9, (20, 20))
    land = Terrain.from_fuel_models(np.full((20, 20), 1), values=values)
    site = Wildfire(land, ignition=(310, 290))
    state, utility = site.advance(site.start(), 0, steps=8)
    assert -utility == pytest.approx(values[state.status > 0].sum() - values[10, 10])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wind_speed": 90}, "wind_speed, in m/s, is 90"),
        ({"wind": [(1, 3, 0)]}, "begin at 0"),
        ({"wind": [(0, 3, 0)], "wind_speed": 2}, "not both"),
        ({"step_minutes": 0}, "step_minutes is 0"),
        ({"line_rate": -5}, "line_rate"),
        ({"ignition": (-5, 100)}, "off the map"),
        ({"objective": "value"}, "needs a grid of values"),
        ({"model": "paper"}, "paper's fire has no"),
        ({"substeps": 2}, "substeps are for"),
    ],
)
def test_nonsense_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        replace(uniform(), **settings)
