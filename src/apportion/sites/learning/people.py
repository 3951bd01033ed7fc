"""What the vaccination network sees of each susceptible person.

The network's graph convolution is ReLU(X·W₀ + Â·X·W₁), where X describes each person and Â[i, j] is
the chance that i, once ill, would infect a susceptible neighbour j. Â·X has no weights in it, so it
is formed here, once a state, and the network is handed [X, Â·X]. No feature depends on a person's
number or on the size of the graph, which lets a policy move between graphs.
"""

import math
from typing import NamedTuple

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.sites.compiled import kernel
from apportion.sites.epidemic.graph import Graph
from apportion.sites.epidemic.kernel import (
    SUSCEPTIBLE,
    VACCINATED,
    Scratch,
    choose_best,
    new_scratch,
    score_exposure,
    survey,
)
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.state import Health
from apportion.sites.simulator import Batch, Codes, Counts, Singles, engine

# The columns of X. The first eight are also summed over neighbours.
(
    ONE,  # 1, so that its sum is the number of people that an infection would be passed to.
    FATALITY,  # The chance of dying if infected, over the highest such chance.
    RISK,  # The chance of infection by somebody who is ill now.
    NEXT_RISK,  # The chance of infection by them or by those they infect.
    UNSERVED,  # Fatality, less for people whom the default policy would soon vaccinate.
    AT_STAKE,  # The same, less also for people who are at risk anyway.
    ONWARD,  # The fatality of those an infection would be passed to, discounted likewise.
    MILD,  # 1 − √fatality: those who will be left unvaccinated to carry the disease on.
    PRESSURE,  # The hazard from ill neighbours, over one typical illness.
    PRIORITY,  # The default policy's score, over the highest.
    SHARE,  # That score's share of a typical illness's worth of doses.
    DOSES,  # Those doses, for each susceptible person.
    ILL_SHARE,  # The share of people who are ill.
    SUSCEPTIBLE_SHARE,  # The share of people who are susceptible.
    MEAN_FATALITY,  # Over the susceptible.
    MEAN_RISK,  # Over the susceptible.
) = range(16)
OWN, SHARED = 16, 8
FEATURES = OWN + SHARED


class Candidates(NamedTuple):
    """The susceptible people of episodes that are still going, episode by episode.

    Attributes:
        features: [X, Â·X] on a logarithmic scale, (FEATURES, candidates).
        places: Each one's position in the flattened (episodes, people) array.
        priority: The default policy's score over the episode's highest, (candidates,).
    """

    features: Singles
    places: Ints
    priority: Singles


def describe_people(site: Epidemic, batch: Batch, units: int) -> Candidates:
    """Describe everybody who could be vaccinated."""
    going = (batch.status == Health.INFECTED).any(axis=1, keepdims=True)
    places = np.flatnonzero((batch.status == Health.SUSCEPTIBLE) & going)
    features = np.empty((FEATURES, len(places)), np.float32)
    scratch = np.empty((site.size, OWN + SHARED))
    _describe_all(
        engine(site).arrays, batch, new_scratch(site.size), float(units), scratch, features
    )
    priority = features[PRIORITY].copy()
    features *= 30
    features += 1
    np.log(features, out=features)
    features *= 0.5
    return Candidates(features, places, priority)


@kernel
def _risks(
    graph: Graph, steps_ill: Counts, work: Scratch, susceptible: int, ill: int, x: Floats
) -> None:
    last = graph.remaining.shape[1] - 1
    for slot in range(len(x)):
        x[slot, RISK] = 0.0
    for person in work.ill[:ill]:
        steps = graph.remaining[graph.group[person], min(steps_ill[person], last)]
        for link in range(graph.starts[person], graph.starts[person + 1]):
            x[np.uint32(graph.neighbours[np.uint64(link)]), RISK] += graph.hazard[link] * steps
    for person in work.susceptible[:susceptible]:
        x[person, NEXT_RISK] = x[person, RISK]
        x[person, RISK] = -math.expm1(-x[person, RISK])
    for person in work.susceptible[:susceptible]:
        for link in range(graph.starts[person], graph.starts[person + 1] if x[person, RISK] else 0):
            x[graph.neighbours[link], NEXT_RISK] += graph.passes[link] * x[person, RISK]


@kernel
def _describe(
    graph: Graph, work: Scratch, susceptible: int, ill: int, units: float, x: Floats
) -> None:
    """Fill in X for the susceptible people of one episode."""
    total = best = fatality = risk = 1e-300
    for person in work.susceptible[:susceptible]:
        total, best = total + work.score[person], max(best, work.score[person])
        fatality, risk = fatality + graph.fatality[person], risk + x[person, RISK]
    doses = units * graph.typical_illness
    for person in work.susceptible[:susceptible]:
        own = x[person]
        own[ONE], own[FATALITY] = 1.0, graph.fatality[person] / graph.top_fatality
        own[NEXT_RISK] = -math.expm1(-own[NEXT_RISK])
        own[PRESSURE] = work.pressure[person] * graph.typical_illness
        own[PRIORITY], own[SHARE] = work.score[person] / best, doses * work.score[person] / total
        waits = 1 / (1 + own[SHARE] ** 2)
        own[UNSERVED] = own[FATALITY] * waits
        own[AT_STAKE] = own[UNSERVED] * (1 - own[NEXT_RISK])
        own[ONWARD] = work.onward[person] / graph.top_fatality * waits * (1 - own[NEXT_RISK])
        own[MILD] = 1 - math.sqrt(own[FATALITY])
        own[DOSES], own[ILL_SHARE] = doses / susceptible, ill / len(x)
        own[SUSCEPTIBLE_SHARE], own[MEAN_RISK] = susceptible / len(x), risk / susceptible
        own[MEAN_FATALITY] = fatality / graph.top_fatality / susceptible


@kernel
def _gather(graph: Graph, status: Codes, person: int, x: Floats) -> None:
    """Write one row of Â·X beside the same row of X."""
    for column in range(SHARED):
        x[person, OWN + column] = 0.0
    for link in range(graph.starts[person], graph.starts[person + 1]):
        other = np.uint32(graph.neighbours[np.uint64(link)])
        if status[other] == SUSCEPTIBLE:
            chance = graph.passes[np.uint64(link)]
            for column in range(SHARED):
                x[np.uint32(person), OWN + column] += chance * x[other, column]


@kernel
def _describe_all(
    graph: Graph, batch: Batch, work: Scratch, units: float, x: Floats, features: Singles
) -> None:
    filled = 0
    for row in range(len(batch.keys)):
        susceptible, ill = survey(graph, batch.status[row], work, np.bool_(True))
        if susceptible == 0 or ill == 0:
            continue
        score_exposure(graph, work, susceptible)
        _risks(graph, batch.detail[row], work, susceptible, ill, x)
        _describe(graph, work, susceptible, ill, units, x)
        for person in work.susceptible[:susceptible]:
            _gather(graph, batch.status[row], person, x)
            for column in range(FEATURES):
                features[column, np.uint64(filled)] = x[np.uint32(person), column]
            filled += 1


def vaccinate_best(site: Epidemic, batch: Batch, places: Ints, scores: Singles, units: int) -> None:
    """In each episode, vaccinate the candidates of highest score."""
    _vaccinate_best(batch.status, places, scores, new_scratch(site.size), min(units, site.size))


@kernel
def _vaccinate_best(
    status: Codes, places: Ints, scores: Singles, work: Scratch, units: int
) -> None:
    people, susceptible = status.shape[1], 0
    for at in range(len(places)):
        row, person = divmod(places[at], people)
        work.susceptible[susceptible], work.score[person] = person, scores[at]
        susceptible += 1
        if at + 1 == len(places) or places[at + 1] >= (row + 1) * people:
            for slot in range(choose_best(work, susceptible, units)):
                status[row, work.chosen[slot]] = VACCINATED
            susceptible = 0
