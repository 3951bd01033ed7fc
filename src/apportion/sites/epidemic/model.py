"""The epidemic site."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, Ints, whole_number
from apportion.core.errors import InputError
from apportion.core.text import counted, listed
from apportion.sites.epidemic.graph import Graph, build_graph
from apportion.sites.epidemic.kernel import POLICIES, new_scratch, run_episodes
from apportion.sites.epidemic.state import PAPER_RATES, EpidemicState, GroupRates, Health
from apportion.sites.options import EPIDEMIC
from apportion.sites.simulator import Batch, BatchPolicy, Counts, Simulator, choose_actor, within
from apportion.sites.streams import Keys, policy_generator, scatter

VaccinationRule = Callable[["Epidemic", EpidemicState, int, np.random.Generator], Iterable[int]]
EpidemicPolicy = str | VaccinationRule | BatchPolicy


@dataclass(frozen=True, eq=False, repr=False)
class Epidemic(Simulator[EpidemicState]):
    """A disease on a contact graph. A unit is a dose a step; utility is minus the deaths.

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
        _ = self._arrays, self._actor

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

    @cached_property
    def _arrays(self) -> Graph:
        names, group = np.unique(np.asarray(self.groups, dtype=str), return_inverse=True)
        if unknown := [name for name in names if name not in self.rates]:
            raise InputError(f"rates has no group {listed(unknown)}; it has {listed(self.rates)}")
        if plain := [name for name in names if not isinstance(self.rates[name], GroupRates)]:
            raise InputError(f"the rates of {listed(plain)} must be given as GroupRates(mortality)")
        pairs = self._pairs()
        return build_graph(pairs, self._chances(len(pairs)), group, [self.rates[n] for n in names])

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
        shape = (len(keys), self.size)
        batch = Batch(
            np.zeros(shape, np.int8), np.zeros(shape, np.int32), keys, np.zeros(len(keys), np.intp)
        )
        if state is None:
            scatter(batch.status, keys, np.arange(self.size), int(self.first_cases))
        else:
            self._check(state)
            batch.status[:], batch.detail[:] = state.status, state.steps_ill
            batch.clock[:] = state.step
        return batch

    def _state(self, batch: Batch, row: int) -> EpidemicState:
        return EpidemicState(
            batch.status[row], steps_ill=batch.detail[row], step=int(batch.clock[row])
        )

    def _run(self, batch: Batch, rule: int, units: int, steps: int) -> tuple[Counts, Counts]:
        deaths, active = np.zeros((2, len(batch.keys), steps), dtype=np.int32)
        doses = min(units, self.size)
        run_episodes(self._arrays, batch, new_scratch(self.size), rule, doses, deaths, active)
        return deaths, active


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
