import numpy as np
import pytest

from apportion import allocate
from apportion.core.scenarios import Scenarios
from apportion.robust.newsvendor.cdf import EmpiricalCDF


@pytest.mark.parametrize("equal", [False, True])
def test_sorted_scenarios_are_used_in_place_and_give_the_same_answers(equal):
    rng = np.random.default_rng(0)
    values = np.sort(rng.gamma(3, 4, (40, 900)), axis=0)
    weights = np.full(40, 1 / 40) if equal else rng.dirichlet(np.ones(40))
    order, levels = rng.permutation(40), [0, 0.1, 0.5, 0.975, 1]
    rising, shuffled = Scenarios(values, weights), Scenarios(values[order], weights[order])
    assert np.shares_memory(EmpiricalCDF.of(rising).values, values)
    by_region = Scenarios(shuffled.values, shuffled.region_weights)
    for scenarios in (rising, shuffled):
        assert np.array_equal(scenarios.quantiles(levels), by_region.quantiles(levels))
    for under in (5, rng.uniform(2, 6, 900)):
        one, other = (
            allocate(each.values, each.weights, under=under, over=1, budget=9000)
            for each in (rising, by_region)
        )
        assert one.amounts == pytest.approx(other.amounts)
        assert one.shortfall_chance == pytest.approx(other.shortfall_chance)
