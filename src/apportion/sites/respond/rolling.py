"""The rolling horizon: estimate from the present state, clear, act, and repeat."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, Ints, number, whole_number
from apportion.core.intervals import Interval, interval
from apportion.core.parallel import fan_out, worker_count
from apportion.core.text import choose
from apportion.pages.result import Result
from apportion.sites.district.travel import as_they_stand, contact_shares
from apportion.sites.options import RESPOND
from apportion.sites.respond.fitted import fitted_sites
from apportion.sites.respond.incident import (
    WORLD,
    Decision,
    Incident,
    case_weights,
    cell_widths,
    decide,
    seed_of,
    state_counts,
    warn_of_doubts,
    with_reporting_note,
)

States = Mapping[str, Any]
SharingRule = Callable[[int, States], Ints]
"""Gives the units of each site from the step and the present states."""


@dataclass(frozen=True, eq=False)
class History:
    """One run of the rolling market in full.

    Attributes:
        decisions: By the step at which each was made.
        counts: For each status that the states tally, (steps + 1, n_sites).
        final: The states at the end, by site.
    """

    decisions: Mapping[int, Decision]
    counts: Mapping[str, Floats]
    final: States


@dataclass(frozen=True, eq=False, repr=False)
class Response(Result):
    """The rolling market against simpler rules, on common random numbers.

    Attributes:
        incident: What was simulated.
        utilities: Each run's total, undiscounted, (runs,), under each rule: "market"; "fixed",
            a market cleared once at the start, looking ahead to the end; "equal";
            "proportional" to the sites' sizes; and "by-cases", in proportion to the active
            cases, where states count them.
        first_run: The first run in full.
    """

    incident: Incident
    utilities: Mapping[str, Floats]
    first_run: History

    def outcome(self, rule: str = "market") -> Interval:
        """The mean utility under a rule."""
        return interval(self._under(rule))

    def gain(self, rule: str = "equal") -> Interval:
        """How much more utility the market brings than a rule, paired run by run."""
        return interval(self.utilities["market"] - self._under(rule))

    @property
    def strongest_rival(self) -> str:
        """The rule, other than the rolling market, with the highest mean utility."""
        rivals = [rule for rule in self.utilities if rule != "market"]
        return max(rivals, key=lambda rule: self.utilities[rule].mean())

    def _under(self, rule: str) -> Floats:
        return list(self.utilities.values())[choose(rule, list(self.utilities), "rule")]


def respond(
    incident: Incident,
    *,
    runs: int = RESPOND["runs"],
    seed: int = RESPOND["seed"],
    executor: Executor | None = None,
) -> Response:
    """Play an incident out many times, sharing the supply afresh every period.

    Within a run every rule meets the same world. The planner sees the world's present state, but
    draws its own random numbers (Scaglione and Karakoç, section II). The result does not depend
    on the executor.

    Args:
        incident: The sites, the supply and the planner's settings.
        runs: How many worlds to play.
        seed: Selects the worlds and the planner's random numbers.
        executor: Spreads the runs over workers; or the simulations, if there are fewer runs.

    Returns:
        Each run's utility under the rolling market and under each simpler rule.

    Example:
        >>> from apportion import epidemic_location
        >>> towns = {"A": epidemic_location(1), "B": epidemic_location(2)}
        >>> list(respond(Incident(towns, 4, steps=10, episodes=10), runs=2).utilities)
        ['market', 'fixed', 'equal', 'proportional', 'by-cases']
    """
    runs, seed = whole_number(runs, "runs", 1), whole_number(seed, "seed")
    warn_of_doubts(incident, _World(incident, seed, 0).start)
    outer, inner = (executor, None) if runs >= worker_count(executor) else (None, executor)
    play = partial(_run, incident, seed, inner)
    results = fan_out(play, range(runs), outer, description="Playing the runs")
    totals, history = results[0]
    assert history is not None
    first = with_reporting_note(history.decisions[0], fitted_sites(incident.sites), seed, executor)
    history = replace(history, decisions={**history.decisions, 0: first})
    utilities = {rule: np.array([result[0][rule] for result in results]) for rule in totals}
    return Response(incident, utilities, history)


def _run(
    incident: Incident, seed: int, executor: Executor | None, run: int
) -> tuple[dict[str, float], History | None]:
    """Play one world under every rule. Only the first run's history is kept."""
    world = _World(incident, seed, run)
    decisions: dict[int, Decision] = {}
    fitted = fitted_sites(incident.sites)

    def market(step: int, states: States) -> Ints:
        decisions[step] = decide(
            incident, states, (seed, run, step), executor, () if step else fitted
        )
        return decisions[step].units

    sizes = [number(site.size, f"the size of {name!r}", 0) for name, site in incident.sites.items()]
    to_the_end = replace(incident, horizon=incident.steps)
    once = decide(to_the_end, world.start, (seed, run, 0), executor, fitted)
    rules: dict[str, SharingRule] = {
        "market": market,
        "fixed": lambda step, states: once.units,
        "equal": _InProportion(incident, run, lambda states: np.ones(len(states))),
        "proportional": _InProportion(
            incident, run, lambda states: sizes * cell_widths(incident) ** 2
        ),
    }
    if case_weights(incident, world.start) is not None:
        rules["by-cases"] = _InProportion(incident, run, partial(case_weights, incident))
    totals = {name: world.play(rule) for name, rule in rules.items()}
    return totals, world.replay(decisions) if run == 0 else None


class _World:
    """One run's random numbers, which can be played under any rule."""

    def __init__(self, incident: Incident, seed: int, run: int) -> None:
        self.incident, self.run = incident, run
        self.seeds = {name: seed_of(seed, WORLD, name) for name in incident.sites}
        self.start = {
            name: site.start(seed=self.seeds[name], episode=run)
            for name, site in incident.sites.items()
        }

    def play(self, rule: SharingRule) -> float:
        """The total utility."""
        states: States = self.start
        total, steps, period = 0.0, self.incident.steps, self.incident.period
        for step in range(0, steps, period):
            states, gained = self._advance(states, rule(step, states), min(period, steps - step))
            total += gained
        return total

    def replay(self, decisions: Mapping[int, Decision]) -> History:
        """Play the decisions again a step at a time, tallying the states."""
        states: States = self.start
        tallies = [[state_counts(state) for state in states.values()]]
        for step in range(self.incident.steps):
            states, _ = self._advance(
                states, decisions[step - step % self.incident.period].units, 1
            )
            tallies.append([state_counts(state) for state in states.values()])
        return History(decisions, _by_status(tallies), states)

    def _advance(self, states: States, units: Ints, steps: int) -> tuple[States, float]:
        after, total = dict(states), 0.0
        for span in [1] * steps if contact_shares(self.incident.sites) else [steps]:
            sites = as_they_stand(self.incident.sites, after)
            for (name, site), share in zip(sites.items(), units.tolist(), strict=True):
                after[name], gained = site.advance(
                    after[name], share, steps=span, seed=self.seeds[name], episode=self.run
                )
                total += gained
        return after, total


def _by_status(tallies: Sequence[Sequence[Mapping[str, int]]]) -> dict[str, Floats]:
    return {
        status: np.array([[tally.get(status, 0) for tally in row] for row in tallies], np.float64)
        for status in tallies[0][0]
    }


class _InProportion:
    """Share by weights, above the minimums. Odd units go to the sites that are owed most."""

    def __init__(
        self, incident: Incident, run: int, weigh: Callable[[States], Floats | None]
    ) -> None:
        self.incident, self.weigh = incident, weigh
        self.owed = np.zeros(len(incident.sites))
        self.turn = np.roll(np.arange(len(incident.sites), dtype=np.float64), run)

    def __call__(self, step: int, states: States) -> Ints:
        weights = self.weigh(states)
        if weights is None or not weights.any():
            weights = np.ones(len(states))
        fair = _above_minimums(weights, self.incident.minimums, self.incident.supply)
        units = np.floor(fair + 1e-9)
        claims = np.where(fair - units > 1e-9, np.round(self.owed + fair - units, 9), -np.inf)
        units[np.lexsort((self.turn, -claims))[: round(self.incident.supply - units.sum())]] += 1
        self.owed += fair - units
        return units.astype(np.intp)


def _above_minimums(weights: Floats, minimums: Floats, supply: int) -> Floats:
    """max(minimum, level·weight), at the level that uses up the supply."""
    held = weights == 0
    while not held.all():
        shares = weights * (supply - minimums[held].sum()) / weights[~held].sum()
        short = ~held & (shares < minimums)
        if not short.any():
            return np.where(held, minimums, shares)
        held |= short
    return minimums
