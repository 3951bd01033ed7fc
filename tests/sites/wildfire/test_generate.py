import numpy as np
import pytest

from apportion.sites.simulate.model import simulate_site
from apportion.sites.wildfire.generate import generate_terrain, wildfire_location


def test_terrain_has_the_fuel_water_and_relief_asked_for():
    assert generate_terrain(30, 40, fuel=0.6).fuel.mean() == pytest.approx(0.6)
    land = generate_terrain(30, 40, unburnable=0.25, relief=12)
    assert (land.burnable.mean(), land.elevation.std()) == pytest.approx((0.75, 12))


def test_the_windy_location_burns_more_and_burns_westward():
    windy, calm = sites = [wildfire_location(number) for number in (1, 2)]
    assert [site.terrain.fuel.mean() for site in sites] == pytest.approx([1, 0.75])
    assert (windy.size, calm.size, calm.wind_speed) == (256, 256, 0)
    first, second = (simulate_site(site, 0, steps=20, episodes=300) for site in sites)
    assert first.mean > second.mean
    west, east = np.hsplit(1 - first.endings[:, 0].reshape(16, 16), 2)
    assert west.mean() > 1.2 * east.mean()
