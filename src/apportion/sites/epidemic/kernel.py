"""The compiled epidemic: equation 30 of Scaglione and Karakoç, and the built-in policies.

A step costs time in proportion to the people still susceptible or ill. A person's links are
walked only when their status changes. Each name of a list of people also names its length, so
``susceptible`` counts the entries of ``work.susceptible`` that are in use.
"""

import math
from typing import NamedTuple

import numpy as np

from apportion.core.arrays import Floats
from apportion.sites.compiled import Index, kernel
from apportion.sites.epidemic.graph import Graph
from apportion.sites.epidemic.state import Health
from apportion.sites.simulator import Batch, Codes, Counts
from apportion.sites.streams import DOSE, ENDING, POLICY, SPREAD, stream, uniform

POLICIES = ("none", "random", "oldest-first", "default")
NONE, RANDOM, OLDEST_FIRST, DEFAULT = range(4)
SUSCEPTIBLE, INFECTED, DEAD, VACCINATED, RECOVERED = map(int, Health)

# The default policy's weights on contacts who are not ill yet, and on deaths passed on.
BACKGROUND, ONWARD = 0.02, 0.3


class Course(NamedTuple):
    """What an epidemic adds to the paper's model. ``Epidemic`` documents each member."""

    latency: int
    vaccine_delay: int
    efficacy: float
    substeps: int
    counts_infections: bool


class Scratch(NamedTuple):
    """Scratch arrays for one episode, each of shape (people,).

    Attributes:
        pressure: The hazard that each person is under from ill neighbours.
        onward: The deaths that each would cause among susceptible neighbours, if infected.
        score: Each susceptible person's priority for a dose.
        susceptible: The susceptible people, in its first entries. Likewise the ``ill``, those
            ``chosen`` for a dose, the ``latent``, and those ``dosed`` but not protected.
    """

    pressure: Floats
    onward: Floats
    score: Floats
    susceptible: Counts
    ill: Counts
    chosen: Counts
    latent: Counts
    dosed: Counts


def new_scratch(people: int) -> Scratch:
    """Allocate scratch arrays. Each thread needs its own."""
    return Scratch(*np.zeros((3, people)), *np.zeros((5, people), dtype=np.int32))


@kernel
def _add(graph: Graph, person: Index, amounts: Floats, sign: float, totals: Floats) -> None:
    for link in range(graph.starts[person], graph.starts[person + 1]):
        totals[np.uint32(graph.neighbours[np.uint64(link)])] += sign * amounts[np.uint64(link)]


@kernel
def survey(graph: Graph, status: Codes, work: Scratch, onward: bool | np.bool_) -> tuple[int, int]:
    """Fill the scratch arrays from a state; count the susceptible and the ill."""
    susceptible = ill = 0
    for person in range(len(status)):
        work.pressure[person] = 0.0
        work.onward[person] = graph.onward[person]
    for person in range(len(status)):
        if status[person] == SUSCEPTIBLE:
            work.susceptible[susceptible] = person
            susceptible += 1
            continue
        if onward:
            _add(graph, person, graph.threat, -1.0, work.onward)
        if status[person] == INFECTED:
            work.ill[ill] = person
            ill += 1
            _add(graph, person, graph.hazard, 1.0, work.pressure)
    return susceptible, ill


@kernel
def score_exposure(graph: Graph, work: Scratch, susceptible: int) -> None:
    """The default priority: (how soon infection may come) × (the deaths that it would bring)."""
    for slot in range(susceptible):
        person = np.uint32(work.susceptible[slot])
        exposure = work.pressure[person] + BACKGROUND * graph.contact[person]
        work.score[person] = exposure * (graph.fatality[person] + ONWARD * work.onward[person])


@kernel
def _score_at_random(graph: Graph, work: Scratch, key: np.uint64, oldest_first: bool) -> None:
    """One random order for the whole episode is the same as a fresh draw at each step."""
    draws = stream(key, POLICY, 0)
    for person in range(len(work.score)):
        work.score[person] = uniform(draws, person)
    if oldest_first:
        rank = np.zeros(len(graph.mortality))
        for group in range(len(rank)):
            for other in graph.mortality:
                rank[group] += other < graph.mortality[group]
        for person in range(len(work.score)):
            work.score[person] += rank[graph.group[person]]


@kernel
def choose_best(work: Scratch, susceptible: int, units: int) -> int:
    """Put the susceptible people of highest score in ``chosen``, by a heap; count them."""
    count = min(units, susceptible)
    score, heap = work.score, work.chosen
    for slot in range(count):
        heap[slot] = -1
    floor = -np.inf
    for slot in range(susceptible if count else 0):
        person = work.susceptible[slot]
        value = score[np.uint32(person)]
        if value <= floor:
            continue
        at = 0
        while 2 * at + 1 < count:
            child = 2 * at + 1
            lowest = score[heap[child]] if heap[child] >= 0 else -np.inf
            if child + 1 < count:
                other = score[heap[child + 1]] if heap[child + 1] >= 0 else -np.inf
                if other < lowest:
                    child, lowest = child + 1, other
            if lowest >= value:
                break
            heap[at], at = heap[child], child
        heap[at] = person
        floor = score[heap[0]] if heap[0] >= 0 else -np.inf
    return count


@kernel
def vaccinate(graph: Graph, status: Codes, work: Scratch, susceptible: int, units: int) -> int:
    """Give a dose to each of the susceptible people of highest score; count them."""
    count = choose_best(work, susceptible, units)
    for slot in range(count):
        status[work.chosen[slot]] = VACCINATED
        _add(graph, work.chosen[slot], graph.threat, -1.0, work.onward)
    return count


@kernel
def _set_aside(
    graph: Graph, course: Course, status: Codes, since: Counts, work: Scratch, ill: int
) -> tuple[int, int, int]:
    """After a survey, move the latent out of ``ill``, and list the dosed; count all three."""
    kept = latent = dosed = 0
    for person in work.ill[:ill]:
        if since[person] < course.latency:
            _add(graph, person, graph.hazard, -1.0, work.pressure)
            work.latent[latent] = person
            latent += 1
        else:
            work.ill[kept] = person
            kept += 1
    for other in range(len(status) if course.efficacy < 1 or course.vaccine_delay else 0):
        if status[other] == VACCINATED:
            work.dosed[dosed] = other
            dosed += 1
    return kept, latent, dosed


@kernel
def _break_through(
    course: Course,
    status: Codes,
    since: Counts,
    work: Scratch,
    dosed: int,
    ill: int,
    key: np.uint64,
    draws: np.uint64,
    share: float,
) -> tuple[int, int]:
    """Drop the protected from ``dosed``, and move its newly infected to the end of ``ill``."""
    kept, takes = 0, stream(key, DOSE, 0)
    for person in work.dosed[:dosed]:
        if since[person] >= course.vaccine_delay and uniform(takes, person) < course.efficacy:
            continue
        if uniform(draws, person) < -math.expm1(-share * work.pressure[person]):
            status[person], since[person] = INFECTED, 0
            work.ill[ill] = person
            ill += 1
        else:
            work.dosed[kept] = person
            kept += 1
    return kept, ill


@kernel
def _incubate(
    graph: Graph, course: Course, since: Counts, work: Scratch, latent: int, ill: int
) -> tuple[int, int]:
    """Age the latent by a step, and move the newly infectious to the end of ``ill``."""
    kept = 0
    for person in work.latent[:latent]:
        since[person] += 1
        if since[person] < course.latency:
            work.latent[kept] = person
            kept += 1
        else:
            _add(graph, person, graph.hazard, 1.0, work.pressure)
            work.ill[ill] = person
            ill += 1
    return kept, ill


@kernel
def _infect(
    status: Codes, work: Scratch, susceptible: int, ill: int, draws: np.uint64, share: float
) -> tuple[int, int]:
    """Move the newly infected from ``susceptible`` to the end of ``ill``; give both new lengths."""
    kept = 0
    for slot in range(susceptible):
        person = np.uint32(work.susceptible[slot])
        if status[person] != SUSCEPTIBLE:
            continue
        draw, pressure = uniform(draws, person), share * work.pressure[person]
        # 1 − exp(−x) ≤ x, so most draws are settled without the exponential.
        if draw < pressure and draw < -math.expm1(-pressure):
            status[person] = INFECTED
            work.ill[ill] = person
            ill += 1
        else:
            work.susceptible[np.uint32(kept)] = person
            kept += 1
    return kept, ill


@kernel
def _progress(
    graph: Graph,
    status: Codes,
    since: Counts,
    work: Scratch,
    ill: int,
    key: np.uint64,
    latency: int,
) -> tuple[int, int]:
    """Let the first ``ill`` people die, recover or stay ill; count those who stay, and deaths.

    The draw is keyed by the step of the illness, not of the clock, so that a person meets the
    same fate under two policies that get them infected at different times.
    """
    kept = deaths = 0
    last = graph.ending.shape[1] - 1
    for slot in range(ill):
        person = np.uint32(work.ill[slot])
        group, age = np.uint32(graph.group[person]), since[person] - latency
        draw = uniform(stream(key, ENDING, age), person)
        if draw >= graph.ending[group, np.uint32(min(age, last))]:
            since[person] += 1
            work.ill[np.uint32(kept)] = person
            kept += 1
            continue
        dies = draw < graph.mortality[group]
        status[person] = DEAD if dies else RECOVERED
        since[person] = 0
        deaths += dies
        _add(graph, person, graph.hazard, -1.0, work.pressure)
    return kept, deaths


@kernel
def run_episodes(
    graph: Graph,
    course: Course,
    batch: Batch,
    work: Scratch,
    rule: int,
    units: int,
    losses: Counts,
    active: Counts,
) -> None:
    """Advance each episode by ``losses.shape[1]`` steps, filling ``losses`` and ``active``.

    Once nobody is infected an episode is over, and only its clock moves.
    """
    imperfect = course.efficacy < 1 or course.vaccine_delay > 0
    for row in range(len(batch.keys)):
        status, since, key = batch.status[row], batch.detail[row], batch.keys[row]
        share = batch.pace[row] / course.substeps
        susceptible, ill = survey(graph, status, work, rule == DEFAULT)
        ill, latent, dosed = _set_aside(graph, course, status, since, work, ill)
        if rule in (RANDOM, OLDEST_FIRST):
            _score_at_random(graph, work, key, rule == OLDEST_FIRST)
        for step in range(losses.shape[1]):
            if ill + latent == 0:
                break
            if rule == DEFAULT:
                score_exposure(graph, work, susceptible)
                # A slow dose is wasted on somebody who is infected before it protects.
                for slot in range(susceptible if course.vaccine_delay else 0):
                    person = work.susceptible[slot]
                    work.score[person] *= math.exp(-course.vaccine_delay * work.pressure[person])
            if rule != NONE:
                given = vaccinate(graph, status, work, susceptible, units)
                for slot in range(given if imperfect else 0):
                    work.dosed[dosed] = work.chosen[slot]
                    dosed += 1
            listed, now = ill, (batch.clock[row] + step) * course.substeps
            for part in range(now, now + course.substeps):
                draws, first = stream(key, SPREAD, part), listed
                susceptible, listed = _infect(status, work, susceptible, listed, draws, share)
                for slot in range(first, listed if rule == DEFAULT else first):
                    _add(graph, work.ill[slot], graph.threat, -1.0, work.onward)
                if dosed:
                    dosed, listed = _break_through(
                        course, status, since, work, dosed, listed, key, draws, share
                    )
                for slot in range(first, first if course.latency else listed):
                    _add(graph, work.ill[slot], graph.hazard, 1.0, work.pressure)
            kept, deaths = _progress(graph, status, since, work, ill, key, course.latency)
            losses[row, step] = listed - ill if course.counts_infections else deaths
            for slot in range(dosed):
                since[work.dosed[slot]] = min(since[work.dosed[slot]] + 1, course.vaccine_delay)
            for slot in range(ill, listed):
                person = work.ill[slot]
                if course.latency:
                    since[person], work.latent[latent] = -1, person  # It is aged to 0 below.
                    latent += 1
                else:
                    work.ill[kept] = person
                    kept += 1
            if latent:
                latent, kept = _incubate(graph, course, since, work, latent, kept)
            ill, active[row, step] = kept, kept + latent
        batch.clock[row] += losses.shape[1]
