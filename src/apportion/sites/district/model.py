"""The district site."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, number, whole_number
from apportion.core.errors import InputError
from apportion.core.text import choose, counted, listed
from apportion.sites.district.fit import PARTICLES, first_outbreaks, renew
from apportion.sites.district.kernel import (
    ESCAPED,
    INFECTIONS,
    INFECTIOUS,
    LOG_R,
    ONSETS,
    STEADY,
    TREND,
    Outbreaks,
    run_days,
)
from apportion.sites.epidemic.graph import ending_chances
from apportion.sites.epidemic.kernel import POLICIES, Course
from apportion.sites.epidemic.model import checked_course, checked_rates
from apportion.sites.epidemic.series import Series
from apportion.sites.epidemic.state import PAPER_RATES, GroupRates
from apportion.sites.epidemic.tracking import Present, track
from apportion.sites.options import EPIDEMIC
from apportion.sites.simulator import within
from apportion.sites.site import Site
from apportion.sites.streams import Keys, episode_keys

_RARE = 1e-3  # The share of illnesses that may outlast the compartments.


@dataclass(frozen=True, eq=False)
class DistrictState:
    """One outbreak on one day.

    Attributes:
        outbreak: Its one row.
        doses: The doses given since the start, by the end of each of the days in which one may
            not yet protect, and of the day before those.
        step: The clock.
        counts: The people susceptible, infected and vaccinated.
    """

    outbreak: Outbreaks
    doses: Floats
    step: int
    counts: Mapping[str, int]


@dataclass(frozen=True, eq=False)
class Links:
    """A district's part in the travel between districts.

    Attributes:
        shares: The share of its residents' contacts that are with those of each other district.
        past: For each day of its counts, the share of contacts who were infectious outsiders.
        ahead: The same for the coming days; the last holds on.
        harm: For those days, the losses elsewhere that one infectious resident causes.
    """

    shares: Mapping[str, float] = field(default_factory=dict)
    past: Floats = field(default_factory=lambda: np.zeros(1))
    ahead: Floats = field(default_factory=lambda: np.zeros(1))
    harm: Floats = field(default_factory=lambda: np.zeros(1))


def held(path: Floats, first: int, days: int) -> Floats:
    """So many days of a path, whose last value holds on."""
    return path[np.minimum(np.arange(first, first + days), len(path) - 1)]


@dataclass(frozen=True, eq=False, repr=False)
class District(Site[DistrictState]):
    """An outbreak among people who mix evenly, from where its case counts end.

    A step is a day, a unit is a dose a day, and utility is minus the losses. Transmission is fitted
    to the counts, and may drift. A death is counted on the day of its infection.

    Attributes:
        population: The people, or {group: people}. Without groups, all are ``"adult"``.
        cases: The new cases that were reported in each day, or up to each of ``steps``.
        steps: The day on which each count ends, from 1: for weeks, 7, 14 and so on.
        reported: The share of cases that are reported; if it is not given, all are assumed to be.
        vaccinated: The people who had a dose before the counts began, or {group: people}.
        policy: ``"default"`` and ``"oldest-first"`` give doses to the group most likely to die
            first; ``"random"`` to anybody; ``"none"`` to nobody. None knows who has been infected.
        rates, latency, efficacy, vaccine_delay, objective: As in ``Epidemic``.
        links: Its travel, as ``read_incident`` sets it.

    Example:
        >>> city = District(500_000, [40, 70, 130, 220], steps=[7, 14, 21, 28], reported=0.25)
        >>> import numpy as np
        >>> bool(np.median(city.present.reproduction) > 1)
        True
    """

    population: float | Mapping[str, float]
    cases: ArrayLike
    _: KW_ONLY
    steps: ArrayLike | None = None
    reported: float | None = None
    vaccinated: float | Mapping[str, float] = 0
    rates: Mapping[str, GroupRates] = field(default_factory=lambda: dict(PAPER_RATES))
    policy: str = "default"
    latency: int = EPIDEMIC["latency"]
    efficacy: float = EPIDEMIC["efficacy"]
    vaccine_delay: int = EPIDEMIC["vaccine_delay"]
    objective: str = EPIDEMIC["objective"]
    links: Links = field(default_factory=Links)

    kind = "epidemic"

    def __post_init__(self) -> None:
        _ = self._series, self._illness, self._queue

    def __repr__(self) -> str:
        return f"<District of {counted(round(self.size), 'person', 'people')}>"

    @property
    def size(self) -> float:
        """The number of people."""
        return float(self._people.sum())

    @property
    def loss_unit(self) -> str:
        """What its losses count: "deaths" or "infections"."""
        return "infections" if self._course.counts_infections else "deaths"

    @cached_property
    def present(self) -> Present:
        """The fit: a sample of today's ``reproduction`` numbers, and of the people ``ill``."""
        rng, latency = np.random.default_rng(0), self._course.latency
        people = self._unprotected(np.zeros(1)).sum()

        def advance(cloud: Outbreaks, first: int, days: int) -> Floats:
            keys = rng.integers(2**64, size=PARTICLES, dtype=np.uint64)
            outside = held(self.links.past, first, days)
            onsets = self._days(cloud, keys, 0, np.full(days, people), outside)[ONSETS].sum(axis=1)
            onsets += renew(cloud, days, latency, people, rng)
            # Growth may settle; a decline that the immune have caused does not.
            steady = -np.log(np.maximum(cloud.rates[:, ESCAPED] * people / self.size, 1e-9))
            cloud.rates[:, STEADY] = np.minimum(steady, np.maximum(cloud.rates[:, TREND], 0))
            return np.asarray(onsets)

        def describe(cloud: Outbreaks) -> tuple[Floats, Floats]:
            susceptible = cloud.rates[:, ESCAPED] * people / self.size
            return np.exp(cloud.rates[:, LOG_R]) * susceptible, cloud.recent @ self._infected

        cloud = first_outbreaks(self._series, self._infectious, latency, people, rng)
        cloud.rates[:, [LOG_R, TREND, STEADY]] += np.log(self.size / people)
        return track(self._series, cloud, advance, describe, PARTICLES, rng)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was assumed, to be shown with any result."""
        notes = [
            *self.present.notes(),
            "In a district, people mix evenly, none was immune before the counts began but by a "
            "dose, and doses also go to people who have been infected.",
            "Growth is expected to slow within weeks, as it does in seasonal outbreaks. A new "
            "disease that nobody checks may outrun the outlook.",
        ]
        if any(self.rates[name] in PAPER_RATES.values() for name in self._groups):
            notes.append(
                "The rates of illness are the paper's illustrations, not measurements. The "
                "reproduction number rests on the time to recover, so give rates of your own."
            )
        if self.links.shares:
            notes.append(
                "A district's losses ahead include those that it causes one journey away, so a "
                "dose is credited with what it prevents there, and the losses do not add up."
            )
        if self._course.efficacy == 1 and not self._course.vaccine_delay:
            notes.append("Every dose is taken to protect at once; see efficacy and vaccine_delay.")
        return tuple(notes)

    def start(self, *, seed: int = 0, episode: int = 0) -> DistrictState:
        """The episode's draw from the states that fit the counts."""
        outbreak = self.present.draw(episode_keys(seed, range(episode, episode + 1)))
        return self._state(outbreak, np.zeros(self._course.vaccine_delay + 1), 0)

    def advance(
        self, state: DistrictState, units: int, *, steps: int = 1, seed: int = 0, episode: int = 0
    ) -> tuple[DistrictState, float]:
        """Run one episode on from ``state``; return the new state and minus the losses."""
        keys = episode_keys(seed, range(episode, episode + 1))
        losses, _, outbreak, doses = self._run(state, units, steps, keys)
        return self._state(outbreak, doses, state.step + steps), 0.0 - float(losses.sum())

    def utilities(
        self,
        state: DistrictState | None,
        units: int,
        *,
        steps: int,
        seed: int,
        episodes: range,
        discount: float = 1.0,
    ) -> Floats:
        """Minus each episode's discounted losses, shape (len(episodes),)."""
        losses, found, _, _ = self._run(state, units, steps, episode_keys(seed, episodes))
        losses = losses + found[INFECTIOUS] * held(self.links.harm, 0, steps)
        return 0.0 - (losses * number(discount, "discount", 0, 1) ** np.arange(steps)).sum(axis=1)

    def _onsets(self, units: int, steps: int, seed: int, episodes: range) -> Floats:
        """The people who fall ill on each coming day, (episodes, steps)."""
        return np.asarray(self._run(None, units, steps, episode_keys(seed, episodes))[1][ONSETS])

    def _run(
        self, state: DistrictState | None, units: int, steps: int, keys: Keys, chance: bool = True
    ) -> tuple[Floats, Floats, Outbreaks, Floats]:
        """The losses (episodes, steps), the kernel's findings, the outbreaks and the doses."""
        units, steps = whole_number(units, "units"), whole_number(steps, "steps")
        if state is None:
            cloud, doses = self.present.draw(keys), np.zeros(self._course.vaccine_delay + 1)
        elif isinstance(state, DistrictState):
            cloud, doses = state.outbreak.take(np.zeros(len(keys), np.intp)), state.doses
        else:
            raise InputError(f"a district needs a state of its own, not {type(state).__name__}")
        given = doses[-1] + units * np.arange(1.0, steps + 1)
        doses = np.r_[doses, np.minimum(given, self._queue[0].sum())]
        groups = self._unprotected(doses[1 : steps + 1])
        people, outside = groups.sum(axis=1), held(self.links.ahead, 0, steps)
        found = self._days(cloud, keys, state.step if state else 0, people, outside, chance)
        lost = groups @ self._fatality / np.maximum(people, 1e-9)
        return found[INFECTIONS] * lost, found, cloud, doses[steps:]

    def _days(
        self,
        cloud: Outbreaks,
        keys: Keys,
        clock: int,
        people: Floats,
        outside: Floats,
        chance: bool = True,
    ) -> Floats:
        found = np.empty((3, len(keys), len(people)))
        own, latency = (1 - sum(self.links.shares.values())) / self.size, self._course.latency
        run_days(cloud, keys, clock, self._infectious, latency, own, outside, people, chance, found)
        return found

    def _state(self, outbreak: Outbreaks, doses: Floats, step: int) -> DistrictState:
        counts = {
            "susceptible": outbreak.rates[0, ESCAPED] * self._unprotected(doses[:1]).sum(),
            "infected": outbreak.recent[0] @ self._infected,
            "vaccinated": self._dosed.sum() + doses[-1],
        }
        return DistrictState(outbreak, doses, step, {key: round(n) for key, n in counts.items()})

    def _unprotected(self, doses: Floats) -> Floats:
        """The people whom no dose protects after each total of doses, (totals, groups)."""
        waiting, before, peers = self._queue
        given = waiting * np.clip((doses[:, None] - before) / np.maximum(peers, 1e-9), 0, 1)
        return np.asarray(self._people - self._course.efficacy * (self._dosed + given))

    @cached_property
    def _queue(self) -> tuple[Floats, Floats, Floats]:
        """For each group, those who wait for a dose: its own, those ahead, and those level."""
        policy = POLICIES[choose(self.policy, POLICIES, "district's policy")]
        waiting = (self._people - self._dosed) * (policy != "none")
        rank = self._illness[1] if policy == "oldest-first" else self._fatality
        rank = rank * (policy != "random")
        return waiting, (rank[:, None] < rank) @ waiting, (rank[:, None] == rank) @ waiting

    @property
    def _groups(self) -> list[str]:
        return list(self.population) if isinstance(self.population, Mapping) else ["adult"]

    @cached_property
    def _people(self) -> Floats:
        given = self.population
        sizes = list(given.values()) if isinstance(given, Mapping) else [given]
        people = within(sizes, "population", 0, 1e10)
        if people.sum() < 1:
            raise InputError("the population is 0; a district needs people")
        return people

    @cached_property
    def _dosed(self) -> Floats:
        if not isinstance(given := self.vaccinated, Mapping):
            return number(given, "vaccinated", 0, self.size) * self._people / self.size
        if unknown := given.keys() - set(self._groups):
            raise InputError(f"vaccinated has {listed(sorted(unknown))}, but population does not")
        pairs = zip(self._groups, self._people, strict=True)
        return np.array([number(given.get(g, 0), f"vaccinated of {g!r}", 0, n) for g, n in pairs])

    @cached_property
    def _course(self) -> Course:
        return checked_course(self.latency, self.vaccine_delay, self.efficacy, 1, self.objective)

    @cached_property
    def _series(self) -> Series:
        if (people := self.size - self._course.efficacy * self._dosed.sum()) < 1:
            raise InputError("everybody is protected, so nobody can catch it; lower the efficacy")
        return Series.checked(self.cases, self.steps, self.reported, people)

    @cached_property
    def _illness(self) -> tuple[Floats, Floats]:
        """The share of cases who are still ill on each day, and each group's chance of dying."""
        rates = checked_rates(self.rates, self._groups)
        stays = np.pad(1 - ending_chances(rates), ((0, 0), (1, 0)), constant_values=1).cumprod(1)
        people = self._people - self._course.efficacy * self._dosed
        ill = people @ stays / people.sum()
        return ill[ill > _RARE], stays.sum(axis=1) * [rate.mortality for rate in rates]

    @property
    def _fatality(self) -> Floats:
        return np.ones(len(self._people)) if self._course.counts_infections else self._illness[1]

    @cached_property
    def _infectious(self) -> Floats:
        return np.r_[np.zeros(self._course.latency), self._illness[0]]

    @cached_property
    def _infected(self) -> Floats:
        return np.r_[np.ones(self._course.latency), self._illness[0]]
