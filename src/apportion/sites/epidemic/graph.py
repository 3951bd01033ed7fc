"""An epidemic's graph and rates, laid out as the flat arrays that kernels read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.sites.epidemic.state import GroupRates
from apportion.sites.simulator import Counts

_CERTAIN = 40.0  # A hazard at which exp(−hazard) is lost in rounding.


class Graph(NamedTuple):
    """Person i's links are ``starts[i]:starts[i + 1]``; each contact is a link both ways.

    Attributes:
        neighbours: The person at the far end of each link.
        hazard: −log(1 − chance of infection in a step) of each link.
        passes: For the link from i to j, the chance that i, once ill, infects j.
        threat: For the link from i to j, the chance that j, once ill, infects i and i dies.
        onward: Each person's ``threat`` to all their neighbours.
        contact: Each person's total hazard if all their neighbours were ill.
        group: Each person's row of ``mortality``, ``ending`` and ``remaining``.
        fatality: Each person's chance of dying if infected.
        mortality: Each group's chance of dying in a step of illness.
        ending: The chance that an illness ends now, either way, (groups, steps ill).
        remaining: The expected steps of illness still to come, (groups, steps ill).
        typical_illness: The mean over people of the expected length of an illness.
        top_fatality: The highest fatality, or 1 if nobody can die.
    """

    starts: Ints
    neighbours: Counts
    hazard: Floats
    passes: Floats
    threat: Floats
    onward: Floats
    contact: Floats
    group: Counts
    fatality: Floats
    mortality: Floats
    ending: Floats
    remaining: Floats
    typical_illness: float
    top_fatality: float


def build_graph(
    contacts: Ints, transmission: Floats, group: Ints, rates: Sequence[GroupRates], deaths: bool
) -> Graph:
    """Lay out contacts (n, 2) with their chances (n,), and each person's index into ``rates``.

    Unless the objective is ``deaths``, every infection counts as a fatality of 1.
    """
    people = len(group)
    mortality = np.array([rate.mortality for rate in rates], dtype=np.float64)
    ending = ending_chances(rates)
    remaining = np.ones_like(ending)
    for ill in range(ending.shape[1] - 2, -1, -1):
        remaining[:, ill] += (1 - ending[:, ill]) * remaining[:, ill + 1]
    duration = remaining[group, 0]
    fatality = mortality[group] * duration if deaths else np.ones(people)

    order = np.argsort(contacts.ravel(), kind="stable")
    near, far = contacts.ravel()[order], contacts.ravel()[order ^ 1]
    hazard = _summable(hazards(transmission))[order // 2]
    threat = _summable(-np.expm1(-hazard * duration[far]) * fatality[near])
    return Graph(
        starts=np.searchsorted(near, np.arange(people + 1)),
        neighbours=far.astype(np.int32),
        hazard=hazard,
        passes=-np.expm1(-hazard * duration[near]),
        threat=threat,
        onward=np.bincount(far, threat, people).astype(np.float64),
        contact=np.bincount(near, hazard, people).astype(np.float64),
        group=group.astype(np.int32),
        fatality=fatality,
        mortality=mortality,
        ending=ending,
        remaining=remaining,
        typical_illness=float(duration.mean()),
        top_fatality=float(fatality.max()) or 1.0,
    )


def ending_chances(rates: Sequence[GroupRates]) -> Floats:
    """The chance that an illness ends now, either way, (groups, steps ill)."""
    mortality, recovery = np.array([(r.mortality, r.recovery) for r in rates], np.float64).T
    return np.asarray(mortality[:, None] + (1 - mortality[:, None]) * _recovery_chances(recovery))


def hazards(chances: Floats) -> Floats:
    """−log(1 − chance), kept finite."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-chances), _CERTAIN)


def next_generation(graph: Graph, contacts: Ints, hazard: Floats) -> float:
    """The cases that a typical secondary case causes among people who are all susceptible.

    A person is reached in proportion to the chances on the links to them, and cannot infect the
    one who infected them. With equal contacts this is T·⟨k² − k⟩/⟨k⟩ (Newman, 2002).
    """
    near, far = contacts.ravel(), contacts[:, ::-1].ravel()
    escapes, stays = np.ones(len(near)), np.exp(-hazard.repeat(2))
    group = graph.group[near]
    for ending in graph.ending.T[::-1]:
        escapes = stays * (ending[group] + (1 - ending[group]) * escapes)
    passes = 1 - escapes
    onward = np.bincount(near, passes)[far] - passes.reshape(-1, 2)[:, ::-1].ravel()
    return float(passes @ onward / passes.sum()) if passes.any() else 0.0


def _summable(values: Floats) -> Floats:
    """Round to multiples of 2⁻³⁶, so that running sums are exact whatever their order."""
    return np.rint(values * 2.0**36) / 2.0**36


def _recovery_chances(means: Floats) -> Floats:
    """P(D = a + 1 | D > a) for D = max(1, Poisson(mean)), shape (groups, a).

    Drawing against this each step, in place of drawing D once, leaves nothing hidden in a state:
    a planner who branches from it cannot know when the real illnesses will end.
    """
    counts = np.arange(int(means.max() + 10 * np.sqrt(means.max())) + 12)
    log_factorial = np.cumsum(np.log(np.maximum(counts, 1)))
    mean = np.maximum(means, 1e-300)[:, None]
    mass = np.exp(counts * np.log(mean) - mean - log_factorial)
    mass[:, 1] += mass[:, 0]
    mass = mass[:, 1:]
    tail = np.cumsum(mass[:, ::-1], axis=1)[:, ::-1]
    return np.divide(mass, tail, out=np.ones_like(mass), where=tail > 0)
