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
from apportion.sites.epidemic.kernel import (
    SUSCEPTIBLE,
    VACCINATED,
    Work,
    choose_best,
    new_work,
    score_exposure,
    survey,
)
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.state import Health
from apportion.sites.epidemic.tables import Tables
from apportion.sites.learning.layers import Singles
from apportion.sites.simulator import Batch, Codes, Counts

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
    ILL,  # The share of people who are ill.
    WELL,  # The share of people who are susceptible.
    MEAN_FATALITY,  # Over the susceptible.
    MEAN_RISK,  # Over the susceptible.
) = range(16)
OWN, SHARED = 16, 8
FEATURES = OWN + SHARED


class Sight(NamedTuple):
    """The susceptible people of episodes that are still going, episode by episode.

    Attributes:
        features: [X, Â·X] on a logarithmic scale, (FEATURES, candidates).
        places: Each one's position in the flattened (episodes, people) array.
        priority: The default policy's score over the episode's highest, (candidates,).
    """

    features: Singles
    places: Ints
    priority: Singles


def see_people(site: Epidemic, batch: Batch, units: int) -> Sight:
    """Describe everybody who could be vaccinated."""
    going = (batch.status == Health.INFECTED).any(axis=1, keepdims=True)
    places = np.flatnonzero((batch.status == Health.SUSCEPTIBLE) & going)
    features = np.empty((FEATURES, len(places)), np.float32)
    scratch = np.empty((site.size, OWN + SHARED))
    _describe_all(site._tables, batch, new_work(site.size), float(units), scratch, features)
    priority = features[PRIORITY].copy()
    features *= 30
    features += 1
    np.log(features, out=features)
    features *= 0.5
    return Sight(features, places, priority)


@kernel
def _risks(tables: Tables, steps_ill: Counts, work: Work, well: int, ill: int, x: Floats) -> None:
    last = tables.remaining.shape[1] - 1
    for slot in range(len(x)):
        x[slot, RISK] = 0.0
    for person in work.ill[:ill]:
        steps = tables.remaining[tables.group[person], min(steps_ill[person], last)]
        for link in range(tables.starts[person], tables.starts[person + 1]):
            x[np.uint32(tables.neighbours[np.uint64(link)]), RISK] += tables.hazard[link] * steps
    for person in work.well[:well]:
        x[person, NEXT_RISK] = x[person, RISK]
        x[person, RISK] = -math.expm1(-x[person, RISK])
    for person in work.well[:well]:
        for link in range(
            tables.starts[person], tables.starts[person + 1] if x[person, RISK] else 0
        ):
            x[tables.neighbours[link], NEXT_RISK] += tables.passes[link] * x[person, RISK]


@kernel
def _describe(tables: Tables, work: Work, well: int, ill: int, units: float, x: Floats) -> None:
    """Fill in X for the susceptible people of one episode."""
    total = best = fatality = risk = 1e-300
    for person in work.well[:well]:
        total, best = total + work.score[person], max(best, work.score[person])
        fatality, risk = fatality + tables.fatality[person], risk + x[person, RISK]
    doses = units * tables.typical_illness
    for person in work.well[:well]:
        own = x[person]
        own[ONE], own[FATALITY] = 1.0, tables.fatality[person] / tables.top_fatality
        own[NEXT_RISK] = -math.expm1(-own[NEXT_RISK])
        own[PRESSURE] = work.pressure[person] * tables.typical_illness
        own[PRIORITY], own[SHARE] = work.score[person] / best, doses * work.score[person] / total
        waits = 1 / (1 + own[SHARE] ** 2)
        own[UNSERVED] = own[FATALITY] * waits
        own[AT_STAKE] = own[UNSERVED] * (1 - own[NEXT_RISK])
        own[ONWARD] = work.onward[person] / tables.top_fatality * waits * (1 - own[NEXT_RISK])
        own[MILD] = 1 - math.sqrt(own[FATALITY])
        own[DOSES], own[ILL], own[WELL] = doses / well, ill / len(x), well / len(x)
        own[MEAN_FATALITY], own[MEAN_RISK] = fatality / tables.top_fatality / well, risk / well


@kernel
def _gather(tables: Tables, status: Codes, person: int, x: Floats) -> None:
    """Write one row of Â·X beside the same row of X."""
    for column in range(SHARED):
        x[person, OWN + column] = 0.0
    for link in range(tables.starts[person], tables.starts[person + 1]):
        other = np.uint32(tables.neighbours[np.uint64(link)])
        if status[other] == SUSCEPTIBLE:
            chance = tables.passes[np.uint64(link)]
            for column in range(SHARED):
                x[np.uint32(person), OWN + column] += chance * x[other, column]


@kernel
def _describe_all(
    tables: Tables, batch: Batch, work: Work, units: float, x: Floats, features: Singles
) -> None:
    filled = 0
    for row in range(len(batch.keys)):
        well, ill = survey(tables, batch.status[row], work, np.bool_(True))
        if well == 0 or ill == 0:
            continue
        score_exposure(tables, work, well)
        _risks(tables, batch.detail[row], work, well, ill, x)
        _describe(tables, work, well, ill, units, x)
        for person in work.well[:well]:
            _gather(tables, batch.status[row], person, x)
            for column in range(FEATURES):
                features[column, np.uint64(filled)] = x[np.uint32(person), column]
            filled += 1


@kernel
def vaccinate_best(status: Codes, places: Ints, scores: Singles, work: Work, units: int) -> None:
    """In each episode, vaccinate the candidates of highest score."""
    people, well = status.shape[1], 0
    for at in range(len(places)):
        row, person = divmod(places[at], people)
        work.well[well], work.score[person] = person, scores[at]
        well += 1
        if at + 1 == len(places) or places[at + 1] >= (row + 1) * people:
            for slot in range(choose_best(work, well, units)):
                status[row, work.chosen[slot]] = VACCINATED
            well = 0
