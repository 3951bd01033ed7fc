import numpy as np
from scipy.signal import lfilter

from apportion.core.intervals import ratio_interval


def test_the_interval_holds_the_true_ratio_when_losses_come_in_runs():
    rng, held = np.random.default_rng(0), []
    for seed in range(200):
        top, bottom = lfilter([1], [1, -0.5], rng.normal(size=(2, 150))) + np.array([[8], [10]])
        low, high = ratio_interval(top, bottom, seed)
        held.append(low <= 0.8 <= high)
    assert 0.91 <= np.mean(held) <= 0.99


def test_a_few_events_give_no_interval():
    assert np.isnan(ratio_interval(np.ones(7), np.ones(7))).all()
