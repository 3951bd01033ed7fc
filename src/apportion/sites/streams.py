"""Counter-based random numbers: each draw is a hash of what it is for.

A draw is named by (seed, episode, purpose, step, index) and by nothing else. So policies and
amounts have common random numbers, and the order of work changes nothing. The hash is SplitMix64's
finaliser, from Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators".
"""

import numpy as np
from numpy.typing import NDArray

from apportion.core.arrays import whole_number
from apportion.sites.compiled import Index, kernel

Keys = NDArray[np.uint64]

START, SPREAD, ENDING, POLICY, DOSE = range(5)
_PURPOSES = 8

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@kernel
def _hash(key: np.uint64, index: Index) -> np.uint64:
    bits = key + (np.uint64(index) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@kernel
def stream(key: np.uint64, purpose: int, step: int) -> np.uint64:
    """The key of one episode's draws for one purpose at one step."""
    return _hash(key, step * _PURPOSES + purpose)


@kernel
def uniform(key: np.uint64, index: Index) -> float:
    """A stream's draw number ``index``, in [0, 1)."""
    return float(np.int64(_hash(key, index) >> np.uint64(11))) * 2.0**-53


@kernel
def _hash_all(key: np.uint64, keys: Keys) -> None:
    for row in range(len(keys)):
        keys[row] = _hash(key, keys[row])


def episode_keys(seed: int, episodes: range) -> Keys:
    """One key for each episode, shape (len(episodes),)."""
    root = np.random.SeedSequence(whole_number(seed, "seed")).generate_state(1, np.uint64)[0]
    whole_number(episodes.start, "episode")
    keys = np.arange(episodes.start, episodes.stop, episodes.step).astype(np.uint64)
    _hash_all(root, keys)
    return keys


def policy_generator(key: np.uint64, step: int, turn: int = 0) -> np.random.Generator:
    """A NumPy generator for one decision of a policy written in Python."""
    return np.random.default_rng([int(key), int(step), turn])


@kernel
def scatter(status: NDArray[np.int8], keys: Keys, places: NDArray[np.intp], count: int) -> None:
    """Set ``count`` of the ``places`` to 1 in each row of zeros, by Floyd's sampling."""
    for row in range(len(keys)):
        draws = stream(keys[row], START, 0)
        for last in range(len(places) - count, len(places)):
            place = places[int(uniform(draws, last) * (last + 1))]
            status[row, places[last] if status[row, place] else place] = 1
