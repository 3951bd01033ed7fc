import numpy as np
import pytest

from apportion.forecasts.trust.dominance import dominance, first_order
from tests.forecasts.trust.test_tracker import after


def test_probability_equals_the_closed_form_for_normal_errors():
    found = dominance(np.random.default_rng(0).normal(0, [1, 2], (20_000, 2)))
    assert found.probability[0, 1] == pytest.approx(2 / np.pi * np.arctan(2), abs=0.01)
    assert found.dominant == 0


def test_the_interval_keeps_its_confidence_when_regions_miss_together():
    rng, held = np.random.default_rng(0), []
    for _ in range(300):
        errors = rng.normal(0, 1, (40, 1, 2)) + rng.normal(0, 0.3, (40, 20, 2))
        found = dominance(errors)
        held.append(found.low[0, 1] <= 0.5 <= found.high[0, 1])
    assert 0.91 <= np.mean(held) <= 0.99


def test_sources_that_never_meet_are_not_ranked():
    found = dominance([[1, np.nan], [np.nan, 2]] * 50)
    assert np.isnan(found.probability[0, 1])
    assert found.dominant is None


def test_first_order_dominance_implies_probability_dominance():
    rng, seen = np.random.default_rng(0), 0
    for _ in range(40):
        errors = rng.gamma(rng.uniform(1, 4, 2), rng.uniform(0.5, 2, 2), (3000, 2))
        for a, b in np.argwhere(first_order(errors)):
            seen += 1
            assert dominance(errors).probability[a, b] > 0.5
    assert seen > 20


def test_crossing_distributions_are_not_ordered():
    rng = np.random.default_rng(0)
    assert not first_order(rng.normal([2, 0], [0.1, 3], (2000, 2))).any()


@pytest.mark.parametrize("sources", [2, 4])
def test_min_max_trust_goes_to_the_dominant_source(sources):
    errors = np.random.default_rng(0).normal(0, [1, 2, 2, 3][:sources], (800, 10, sources))
    assert dominance(errors).dominant == 0
    assert after("min-max", errors)[-100:, :, 0].mean() > 0.95


def test_the_two_rules_part_when_the_usual_winner_has_the_larger_mean_error():
    rng = np.random.default_rng(0)
    risky = np.where(rng.random((600, 10)) < 0.75, 0.1, 8.0)
    errors = np.stack([risky, np.ones_like(risky)], axis=-1)
    assert after("min-max", errors)[-1, :, 0].min() > 0.9
    assert after("exponential", errors)[-1, :, 1].min() > 0.999
