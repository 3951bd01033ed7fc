"""Synthetic contact graphs, and the five locations of Scaglione and Karakoç's Table I."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from apportion.core.arrays import Ints, number, whole_number
from apportion.core.errors import InputError
from apportion.sites.epidemic.model import Epidemic

SCHOOL_SIZE = 30


class Location(NamedTuple):
    """A row of Table I: head counts, then the mean degree of the elderly and of all but teens."""

    teens: int
    adults: int
    elderly: int
    elderly_degree: float
    degree: float


LOCATIONS = {
    1: Location(20, 50, 30, 7.56, 8.24),
    2: Location(30, 60, 10, 6.7, 7.97),
    3: Location(20, 60, 20, 8.55, 8.3),
    4: Location(20, 60, 20, 8.7, 9.05),
    5: Location(30, 60, 10, 7.3, 7.48),
}


def generate_epidemic(
    *, teens: int, adults: int, elderly: int, degree: float = 9.0, seed: int = 0
) -> Epidemic:
    """A synthetic town: families, schools and random links among grown-ups, all connected.

    Each teen has two linked parents, shared when adults are few, and meets everybody in a school
    of up to 30. Random links then bring the mean degree of adults and the elderly to ``degree``.

    Args:
        teens, adults, elderly: How many of each.
        degree: The mean number of contacts of adults and the elderly.
        seed: Selects the graph.

    Returns:
        An epidemic at the paper's rates.

    Example:
        >>> generate_epidemic(teens=20, adults=60, elderly=20).size
        100
    """
    counts = (
        whole_number(teens, "teens"),
        whole_number(adults, "adults"),
        whole_number(elderly, "elderly"),
    )
    whole_number(sum(counts), "the number of people", 1)
    rng = np.random.default_rng(whole_number(seed, "seed"))
    return _town(counts, _contacts(counts, number(degree, "degree", 0), rng))


def epidemic_location(location: int, *, seed: int = 0) -> Epidemic:
    """One of the paper's locations, 1 to 5: a synthetic graph with its head counts and degrees.

    Args:
        location: Its number.
        seed: Selects the graph.

    Returns:
        An epidemic at the paper's rates.

    Example:
        >>> epidemic_location(1).groups.count("elderly")
        30
    """
    if location not in LOCATIONS:
        raise InputError(f"there is no epidemic location {location!r}; the paper has 1 to 5")
    row = LOCATIONS[location]
    counts = (row.teens, row.adults, row.elderly)
    rng = np.random.default_rng([whole_number(seed, "seed"), int(location)])
    while True:
        contacts = _contacts(counts, row.degree, rng)
        elderly_degree = (contacts >= row.teens + row.adults).sum() / row.elderly
        if abs(elderly_degree - row.elderly_degree) < 0.15:
            return _town(counts, contacts)


def _town(counts: tuple[int, int, int], contacts: Ints) -> Epidemic:
    groups = ["teen"] * counts[0] + ["adult"] * counts[1] + ["elderly"] * counts[2]
    return Epidemic(contacts, groups, first_cases=min(5, len(groups)))


def _contacts(counts: tuple[int, int, int], degree: float, rng: np.random.Generator) -> Ints:
    """People are numbered teens first, then adults, then the elderly."""
    teens, adults, elderly = counts
    people, grown = sum(counts), adults + elderly
    pairs = _distinct(np.concatenate([_schools(teens), _families(teens, adults)]), people)
    missing = round((degree * grown - (pairs >= teens).sum()) / 2)
    room = grown * (grown - 1) // 2 - (pairs[:, 0] >= teens).sum()
    wanted = len(pairs) + min(missing, room)
    while len(pairs) < wanted:
        drawn = rng.integers(teens, people, (wanted - len(pairs), 2))
        pairs = _distinct(np.concatenate([pairs, drawn]), people)
    return np.concatenate([pairs, _bridges(pairs, people, rng)])


def _schools(teens: int) -> Ints:
    pupils = np.array_split(np.arange(teens), max(1, -(-teens // SCHOOL_SIZE)))
    return np.concatenate(
        [school[np.array(np.triu_indices(len(school), 1)).T] for school in pupils]
    )


def _families(teens: int, adults: int) -> Ints:
    child = np.arange(teens if adults else 0)
    mother, father = (teens + (2 * child + turn) % max(adults, 1) for turn in (0, 1))
    return np.column_stack([child, mother, child, father, mother, father]).reshape(-1, 2)


def _distinct(pairs: Ints, people: int) -> Ints:
    low, high = pairs.min(axis=1), pairs.max(axis=1)
    codes = np.sort((low * people + high)[low != high])  # np.unique hashes, which is far slower.
    return np.column_stack(np.divmod(codes[np.diff(codes, prepend=-1) > 0], people))


def _bridges(pairs: Ints, people: int, rng: np.random.Generator) -> Ints:
    """One link from each stray part of the graph to a random member of the largest part."""
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(people, people))
    _, part = connected_components(graph, directed=False)
    largest = np.bincount(part).argmax()
    strays = np.delete(np.unique(part, return_index=True)[1], largest)
    return np.column_stack([strays, rng.choice(np.flatnonzero(part == largest), len(strays))])
