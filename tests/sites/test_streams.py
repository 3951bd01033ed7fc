import numpy as np
import pytest
from scipy import stats

from apportion.core.errors import InputError
from apportion.sites.streams import ENDING, SPREAD, episode_keys, scatter, stream, uniform


def test_the_hash_gives_splitmix64s_published_first_output():
    assert uniform(np.uint64(0), 0) == (0xE220A8397B1DCDAF >> 11) / 2**53


def test_draws_are_uniform_and_unrelated_along_every_counter():
    keys = episode_keys(3, range(16))
    streams = [[np.uint64(stream(key, SPREAD, step)) for step in range(16)] for key in keys]
    draws = np.array([[[uniform(s, i) for i in range(16)] for s in row] for row in streams])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    for axis in range(3):
        assert abs(np.corrcoef(draws.ravel(), np.roll(draws, 1, axis).ravel())[0, 1]) < 0.06
    assert stream(keys[0], ENDING, 0) not in streams[0]


def test_keys_depend_on_seed_and_episode_alone():
    assert list(episode_keys(1, range(9))[3::2]) == list(episode_keys(1, range(3, 9, 2)))
    assert not {*episode_keys(1, range(99))} & {*episode_keys(2**70, range(99))}
    with pytest.raises(InputError, match="seed"):
        episode_keys(-1, range(1))


def test_scatter_draws_every_subset_equally_often():
    status = np.zeros((6000, 6), np.int8)
    scatter(status, episode_keys(0, range(6000)), np.array([0, 2, 3, 5]), 2)
    subsets, counts = np.unique(status, axis=0, return_counts=True)
    assert len(subsets) == 6 and not subsets[:, [1, 4]].any() and (subsets.sum(1) == 2).all()
    assert stats.chisquare(counts).pvalue > 0.001
