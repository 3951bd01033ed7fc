import pytest

from apportion.core.errors import InputError
from apportion.sites.wildfire.fuels import FUEL_MODELS
from apportion.sites.wildfire.rothermel import checked_moisture, surface_spread

MILE_AN_HOUR, CHAIN_AN_HOUR = 0.44704, 20.1168 / 60


@pytest.mark.parametrize(
    ("code", "chains"), [(1, 78), (2, 35), (3, 104), (4, 75), (5, 18), (6, 32), (9, 7.5), (12, 13)]
)
def test_rates_are_near_andersons_table(code, chains):
    """INT-122 lists them at 8% dead and 100% live moisture, and 5 mi/h at midflame."""
    fire = surface_spread(code, (8, 8, 8, 100, 100))
    phi = min(fire.wind_gain * (5 * MILE_AN_HOUR) ** fire.wind_power, fire.most)
    assert fire.calm * (1 + phi) == pytest.approx(chains * CHAIN_AN_HOUR, rel=0.2)


def test_every_model_slows_with_moisture_and_then_stops():
    assert len(FUEL_MODELS) == 13 + 40
    for code in FUEL_MODELS:
        dry, damp = (surface_spread(code, checked_moisture(m)).calm for m in (3, 9))
        assert dry > damp > surface_spread(code, (60, 60, 60, 300, 300)).calm == 0


@pytest.mark.parametrize(("moisture", "message"), [(0.06, "in percent"), ([6, 7], "2 numbers")])
def test_absurd_moisture_is_refused(moisture, message):
    with pytest.raises(InputError, match=message):
        checked_moisture(moisture)
