import numpy as np
import pytest

from apportion import settle


def two_sources(first):
    return np.stack([first, 1 - first], axis=-1)[:, None]


def test_a_climb_then_a_wobble_settles_on_the_wobble():
    wobble = 0.8 + 0.02 * np.sin(np.arange(60))
    found = settle(two_sources(np.r_[np.linspace(0.5, 0.77, 28), wobble]))
    assert found.settled[0]
    assert 26 <= found.start[0] <= 32
    assert found.mean[0] == pytest.approx([0.8, 0.2], abs=0.003)
    assert found.maximum[0] == pytest.approx([0.82, 0.18], abs=0.001)
    assert found.low[0, 0] == pytest.approx(0.78, abs=0.011)


@pytest.mark.parametrize(
    "path",
    [np.linspace(0.5, 0.6, 10), np.linspace(0.1, 0.9, 200), np.full(5, 0.5), np.arange(50) % 2.0],
    ids=["short climb", "long climb", "too few events", "swinging"],
)
def test_trust_that_has_not_settled_is_reported_so(path):
    found = settle(two_sources(path))
    assert not found.settled[0]
    assert np.isnan(found.mean).all()
