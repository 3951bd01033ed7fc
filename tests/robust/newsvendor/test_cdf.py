import numpy as np

from apportion.core.scenarios import Scenarios
from apportion.robust.newsvendor.cdf import EmpiricalCDF


def test_values_one_bit_apart_zeros_and_negatives_keep_their_weights():
    values = np.array([np.nextafter(1.0, 2), 1.0, 0.0, -2.0, 0.0, -0.5])[:, None]
    weights = np.array([0.1, 0.2, 0.05, 0.3, 0.05, 0.3])
    cdf = EmpiricalCDF.of(Scenarios(values, weights))
    assert cdf.values[0].tolist() == sorted(values[:, 0])
    assert np.allclose(np.diff(cdf.below[0]), [0.3, 0.3, 0.05, 0.05, 0.2, 0.1])


def test_rank_equals_searchsorted_in_each_region():
    rng = np.random.default_rng(0)
    for count in (1, 2, 7, 64):
        cdf = EmpiricalCDF.of(Scenarios(rng.random((count, 5)), rng.dirichlet(np.ones(count), 5).T))
        levels = np.hstack([rng.uniform(-0.1, 1.1, (5, 20)), cdf.below])
        expected = [row.searchsorted(at) for row, at in zip(cdf.below, levels, strict=True)]
        assert (cdf.rank(levels) == expected).all()
