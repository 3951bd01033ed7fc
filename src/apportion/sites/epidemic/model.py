"""The epidemic site."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, Ints, number, whole_number
from apportion.core.errors import InputError
from apportion.core.text import choose, counted, format_number, listed
from apportion.sites.epidemic.graph import Graph, build_graph, hazards, next_generation
from apportion.sites.epidemic.kernel import POLICIES, Course, new_scratch, run_episodes
from apportion.sites.epidemic.state import (
    LONGEST_ILLNESS,
    PAPER_RATES,
    EpidemicState,
    GroupRates,
    Health,
)
from apportion.sites.epidemic.tracking import SEES_ALL, Present
from apportion.sites.options import EPIDEMIC
from apportion.sites.simulator import (
    Batch,
    BatchPolicy,
    Counts,
    Simulator,
    checked_substeps,
    choose_actor,
    within,
)
from apportion.sites.streams import Keys, episode_keys, policy_generator, scatter

VaccinationRule = Callable[["Epidemic", EpidemicState, int, np.random.Generator], Iterable[int]]
EpidemicPolicy = str | VaccinationRule | BatchPolicy

_OBJECTIVES = ("deaths", "infections")


@dataclass(frozen=True, eq=False, repr=False)
class Epidemic(Simulator[EpidemicState]):
    """A disease on a contact graph. A unit is a dose a step; utility is minus the losses.

    One step, in order: the policy vaccinates up to ``units`` susceptible people; each ill
    neighbour may infect each susceptible person, from the next step; each person who was already
    ill dies, recovers or stays ill (Scaglione and Karakoç, equation 30).

    Attributes:
        contacts: Pairs of people by position, (contacts, 2). A contact works both ways.
        groups: Each person's group.
        rates: Each group's rates; by default the paper's teen, adult and elderly.
        transmission: The chance of infection over a contact in a step: one, or one a contact.
        first_cases: How many people, drawn afresh in each episode, are ill at the start.
        observed: A state to start from, in place of random first cases.
        policy: ``"none"``, ``"random"``, ``"oldest-first"``, ``"default"``, a trained policy, or
            a function ``(site, state, units, rng)`` that returns the positions to vaccinate.
        people: Each person's label, for output; by default their position.
        latency: Steps that a new case waits before it is ill and infectious. Its status is
            infected meanwhile.
        efficacy: The share of doses that protect. The others do nothing, and nobody knows which.
        vaccine_delay: Steps before a dose protects.
        objective: What the losses count: ``"deaths"`` or new ``"infections"``.
        substeps: The rounds of infection in a step. A case passes it on from the next round.
        transmission_interval: The 95% interval of a fitted transmission.
        present: For a fitted site, the states and rates that runs start from: a sample of today's
            ``reproduction`` numbers, and of the people ``ill``.

    Example:
        >>> pair = Epidemic([(0, 1)], ["adult", "adult"], transmission=1, first_cases=1, latency=3)
        >>> pair.advance(pair.start(), 0)[0].counts["susceptible"]
        0
    """

    contacts: ArrayLike
    groups: Sequence[str]
    _: KW_ONLY
    rates: Mapping[str, GroupRates] = field(default_factory=lambda: dict(PAPER_RATES))
    transmission: ArrayLike = EPIDEMIC["transmission"]
    first_cases: int = EPIDEMIC["first_cases"]
    observed: EpidemicState | None = None
    policy: EpidemicPolicy = "default"
    people: Sequence[str] | None = None
    latency: int = EPIDEMIC["latency"]
    efficacy: float = EPIDEMIC["efficacy"]
    vaccine_delay: int = EPIDEMIC["vaccine_delay"]
    objective: str = EPIDEMIC["objective"]
    substeps: int = EPIDEMIC["substeps"]
    transmission_interval: tuple[float, float] | None = None
    present: Present | None = None

    kind = "epidemic"
    policies = POLICIES
    codes = len(Health)

    def __post_init__(self) -> None:
        if not self.size:
            raise InputError("groups is empty; an epidemic needs at least one person")
        if self.people is not None and len(self.people) != self.size:
            raise InputError(f"people has {len(self.people)} labels, but groups has {self.size}")
        cases = whole_number(self.first_cases, "first_cases")
        if self.observed is not None:
            self._check(self.observed)
        elif cases > self.size:
            raise InputError(
                f"first_cases is {cases}, but the site has {counted(self.size, 'person', 'people')}"
            )
        _ = self._course, self._arrays, self._actor

    def __repr__(self) -> str:
        return f"<Epidemic of {counted(self.size, 'person', 'people')}, policy {self.policy!r}>"

    @property
    def size(self) -> int:
        """The number of people."""
        return len(self.groups)

    @property
    def labels(self) -> list[str]:
        """Each person's label."""
        return [str(label) for label in (range(self.size) if self.people is None else self.people)]

    def neighbours(self, person: int) -> Counts:
        """The positions of a person's contacts."""
        starts = self._arrays.starts
        return self._arrays.neighbours[starts[person] : starts[person + 1]].copy()

    @property
    def loss_unit(self) -> str:
        """What its losses count: "deaths" or "infections"."""
        return _OBJECTIVES[self._course.counts_infections]

    @property
    def mean_transmission(self) -> float:
        """The chance of infection in a step over a contact of mean weight."""
        return -math.expm1(-self._hazards.mean()) if len(self._hazards) else 0.0

    @cached_property
    def reproduction_number(self) -> float:
        """The cases that a typical case causes while everybody else is susceptible."""
        return next_generation(self._arrays, self._pairs(), self._hazards)

    def with_transmission(self, transmission: float) -> Self:
        """The same site with this ``mean_transmission``. Contacts keep their weights."""
        chances = 1 - (1 - number(transmission, "transmission", 0, 1)) ** self._weights
        return replace(self, transmission=chances, transmission_interval=None)

    def with_reproduction_number(self, reproduction_number: float) -> Self:
        """The same site with its transmission scaled to give this ``reproduction_number``."""
        from scipy.optimize import brentq

        wanted, pairs = number(reproduction_number, "reproduction_number", 0), self._pairs()

        def excess(hazard: float) -> float:
            return next_generation(self._arrays, pairs, hazard * self._weights) - wanted

        if (spare := excess(30.0)) < 0:
            raise InputError(
                f"reproduction_number is {wanted:g}, but these contacts give only "
                f"{format_number(wanted + spare, 3)} even if nearly all of them infect"
            )
        return self.with_transmission(-math.expm1(-brentq(excess, 0, 30.0)))

    @property
    def _extensions(self) -> tuple[str, ...]:
        """What it uses beyond the paper's model, in plain words."""
        used = {
            "a latent period": self.latency,
            "an imperfect vaccine": self.efficacy < 1,
            "a delayed vaccine": self.vaccine_delay,
            "infections as the objective": self._course.counts_infections,
        }
        return tuple(name for name, value in used.items() if value)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on the rates that were assumed, to be shown with any result."""
        fitted = ""
        if self.transmission_interval:
            low, high = (format_number(end, 3) for end in self.transmission_interval)
            fitted = f", fitted to the cases (95% interval {low} to {high})"
        notes = [
            f"Transmission is {format_number(self.mean_transmission, 3)} a contact a step{fitted}; "
            f"the reproduction number is {format_number(self.reproduction_number, 3)}"
            f"{' while everybody is susceptible' * bool(self.present)}."
        ]
        papers = {
            "transmission": math.isclose(self.mean_transmission, EPIDEMIC["transmission"]),
            "illness": any(self.rates[name] in PAPER_RATES.values() for name in set(self.groups)),
        }
        if assumed := " and of ".join(name for name, same in papers.items() if same):
            notes.append(f"The rates of {assumed} are the paper's illustrations, not measurements.")
        if self.present and self.observed is None:
            notes += self.present.notes()
        return (*notes, SEES_ALL)

    def _doubts(self, state: EpidemicState, units: int, steps: int) -> list[str]:
        return list(self.present.doubts()) if self.present else []

    def _onsets(self, units: int, steps: int, seed: int, episodes: range) -> Floats:
        """The people who fall ill in each coming step, (episodes, steps)."""
        counting = replace(self, objective="infections")
        # Doses still go where the site's own objective sends them.
        vars(counting)["_arrays"] = self._arrays
        batch = counting._begin(self.observed, episode_keys(seed, episodes), units)
        due = [counting._due(batch, step) for step in range(self._course.latency)]
        infections = counting._trace(batch, units, steps).losses
        return np.column_stack([*due, infections])[:, :steps].astype(np.float64)

    def _due(self, batch: Batch, step: int) -> Ints:
        """The latent people of each episode who fall ill so many steps from now."""
        waited = self._course.latency - 1 - step
        return np.asarray(
            ((batch.status == Health.INFECTED) & (batch.detail == waited)).sum(axis=1)
        )

    def _outcomes(self, change: Floats, losses: Floats) -> dict[str, Floats]:
        caught = change[:, [Health.INFECTED, Health.DEAD, Health.RECOVERED]].sum(axis=1)
        return {"deaths": change[:, Health.DEAD], "infected": caught}

    @cached_property
    def _hazards(self) -> Floats:
        return hazards(self._chances(len(self._pairs())))

    @property
    def _weights(self) -> Floats:
        hazard = self._hazards
        return hazard / hazard.mean() if hazard.any() else np.ones(len(hazard))

    @cached_property
    def _course(self) -> Course:
        settings = self.latency, self.vaccine_delay, self.efficacy, self.substeps, self.objective
        return checked_course(*settings)

    @cached_property
    def _arrays(self) -> Graph:
        names, group = np.unique(np.asarray(self.groups, dtype=str), return_inverse=True)
        pairs, rates = self._pairs(), checked_rates(self.rates, list(names))
        chances = self._chances(len(pairs))
        return build_graph(pairs, chances, group, rates, self.loss_unit == "deaths")

    def _pairs(self) -> Ints:
        pairs = within(self.contacts, "contacts", 0, self.size - 1, whole=True).astype(np.intp)
        if pairs.size and pairs.shape[1:] != (2,):
            raise InputError(f"contacts has shape {pairs.shape}; give two people in each row")
        return pairs.reshape(-1, 2)

    def _chances(self, contacts: int) -> Floats:
        chances = within(self.transmission, "transmission", 0, 1)
        if chances.shape not in ((), (contacts,)):
            raise InputError(
                f"transmission has shape {chances.shape}; "
                f"give one number, or one for each of {contacts} contacts"
            )
        return np.broadcast_to(chances, contacts)

    @property
    def _nodes(self) -> int:
        return self.size

    @cached_property
    def _actor(self) -> int | BatchPolicy:
        return choose_actor(self.policy, self.kind, POLICIES, _VaccinationFunction)

    def _check(self, state: EpidemicState) -> None:
        if not isinstance(state, EpidemicState):
            raise InputError(f"an epidemic needs an EpidemicState, not {type(state).__name__}")
        if len(state.status) != self.size:
            raise InputError(f"the state has {len(state.status)} people; the site has {self.size}")

    def _begin(self, state: EpidemicState | None, keys: Keys, units: int | None) -> Batch:
        drawn = self.present.draw(keys) if self.present else None
        if drawn and state is None:
            return Batch.untimed(drawn.status, drawn.detail, keys, 0)._replace(pace=drawn.pace)
        shape = (len(keys), self.size)
        status, since = np.zeros(shape, np.int8), np.zeros(shape, np.int32)
        if state is None:
            scatter(status, keys, np.arange(self.size), int(self.first_cases))
            if self._course.latency:
                since[status == Health.INFECTED] = self._course.latency
        else:
            self._check(state)
            waited = np.maximum(self._full_waits[state.status] - state.waiting, 0)
            status[:], since[:] = state.status, waited + state.steps_ill * (state.waiting == 0)
        batch = Batch.untimed(status, since, keys, state.step if state else 0)
        if state and state.pace is not None:
            batch.pace[:] = state.pace
        elif drawn:
            batch.pace[:] = drawn.pace
        return batch

    @cached_property
    def _full_waits(self) -> Counts:
        """The steps that each status takes to have its effect."""
        waits = np.zeros(len(Health), np.int32)
        waits[[Health.INFECTED, Health.VACCINATED]] = self._course[:2]
        return waits

    def _state(self, batch: Batch, row: int) -> EpidemicState:
        past = batch.detail[row] - self._full_waits[batch.status[row]]
        return EpidemicState(
            batch.status[row],
            steps_ill=np.maximum(past, 0),
            step=int(batch.clock[row]),
            waiting=np.maximum(-past, 0),
            pace=batch.pace[row],
        )

    def _run(self, batch: Batch, rule: int, units: int, steps: int) -> tuple[Counts, Counts]:
        losses, active = np.zeros((2, len(batch.keys), steps), dtype=np.int32)
        doses, work = min(units, self.size), new_scratch(self.size)
        run_episodes(self._arrays, self._course, batch, work, rule, doses, losses, active)
        return losses, active


def checked_course(
    latency: int, vaccine_delay: int, efficacy: float, substeps: int, objective: str
) -> Course:
    """Check what an epidemic adds to the paper's model."""
    latency, delay = (
        whole_number(number(value, name, 0, LONGEST_ILLNESS), name)
        for name, value in (("latency", latency), ("vaccine_delay", vaccine_delay))
    )
    efficacy = number(efficacy, "efficacy, as a share,", 0, 1)
    infections = bool(choose(objective, _OBJECTIVES, "objective"))
    return Course(latency, delay, efficacy, checked_substeps(substeps), infections)


def checked_rates(rates: Mapping[str, GroupRates], groups: Sequence[str]) -> list[GroupRates]:
    """The rates of each of the groups."""
    if unknown := [name for name in groups if name not in rates]:
        raise InputError(f"rates has no group {listed(unknown)}; it has {listed(rates)}")
    if plain := [name for name in groups if not isinstance(rates[name], GroupRates)]:
        raise InputError(f"the rates of {listed(plain)} must be given as GroupRates(mortality)")
    return [rates[name] for name in groups]


@dataclass(frozen=True)
class _VaccinationFunction(BatchPolicy):
    """Ask a user's function about each episode in turn, and hold it to the rules."""

    rule: VaccinationRule
    thread_safe = False

    def act(self, site: Epidemic, batch: Batch, units: int) -> None:
        for row in np.flatnonzero((batch.status == Health.INFECTED).any(axis=1)):
            state = site._state(batch, int(row))
            answer = self.rule(site, state, units, policy_generator(batch.keys[row], state.step))
            if not isinstance(answer, Iterable):
                raise InputError(f"the policy returned {answer!r}; it must return a list of people")
            chosen = within(list(answer), "the policy's choice", 0, site.size - 1, whole=True)
            people = np.unique(chosen).astype(np.intp)
            if len(people) > units:
                raise InputError(
                    f"the policy chose {len(people)} people, with {counted(units, 'dose')} to give"
                )
            if (taken := people[batch.status[row, people] != Health.SUSCEPTIBLE]).size:
                raise InputError(f"the policy chose person {taken[0]}, who is not susceptible")
            batch.status[row, people] = Health.VACCINATED
