from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from apportion.core.errors import ApportionWarning, InfeasibleError, InputError
from apportion.core.intervals import interval
from apportion.pages.html import render_page
from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.epidemic.state import EpidemicState
from apportion.sites.respond.incident import Incident, decide_shares
from apportion.sites.respond.page import response_page
from apportion.sites.respond.rolling import respond
from apportion.sites.site import Site


class Shift(Site):
    """Gains 1 a unit, up to ``most`` units, in the steps when it is open. Its state is a clock."""

    def __init__(self, opening, size=1, most=99):
        self.opening, self._size, self.most = opening, size, most

    @property
    def size(self):
        return self._size

    def start(self, *, seed, episode):
        return 0

    def advance(self, state, units, *, steps, seed, episode):
        open_steps = sum(step in self.opening for step in range(state, state + steps))
        return state + steps, open_steps * min(units, self.most)


class Coin(Shift):
    """Open or not by a coin's toss in each step; remembers which seeds it was asked to use."""

    def __init__(self):
        super().__init__(())
        self.planner, self.world = set(), set()

    def advance(self, state, units, *, steps, seed, episode):
        self.world.add(seed)
        return state + 1, units * np.random.default_rng([seed, episode, state]).integers(2)

    def utilities(self, state, units, *, seed, episodes, **more):
        self.planner.add(seed)
        return np.full(len(episodes), units / 2)


def test_every_rule_by_hand():
    sites = {"early": Shift(range(4), size=3), "late": Shift(range(4, 7))}
    response = respond(Incident(sites, 4, steps=7, period=2, horizon=2, episodes=2), runs=1)
    totals = {rule: values[0] for rule, values in response.utilities.items()}
    assert totals == {"market": 28, "fixed": 16, "equal": 14, "proportional": 3 * 4 + 3}
    decisions = response.first_run.decisions
    assert [made.units.tolist() for made in decisions.values()] == [[4, 0], [4, 0], [0, 4], [0, 4]]
    assert [made.clearing.price for made in decisions.values()] == [2, 2, 2, 1]
    assert "averages 28 utility" in render_page(response_page(response, {}))


def test_odd_units_take_turns_and_minimums_bind_every_rule():
    sites = {"a": Shift(range(6)), "b": Shift(()), "c": Shift(())}
    incident = Incident(sites, 4, steps=6, period=1, horizon=1, episodes=2)
    assert respond(incident, runs=3).utilities["equal"].tolist() == [8, 8, 8]
    held = respond(replace(incident, minimum={"b": 2}), runs=1).utilities
    assert (held["market"][0], held["fixed"][0], held["equal"][0]) == (12, 12, 6)


def test_the_planner_never_sees_the_worlds_random_numbers():
    a, b = Coin(), Coin()
    response = respond(Incident({"a": a, "b": b}, 2, steps=4, period=1, horizon=1), runs=5)
    assert len(a.planner | b.planner) == 2 * 4 * 5
    assert len(a.world | b.world) == 2
    assert not (a.planner | b.planner) & (a.world | b.world)
    # The two sites tie, so the market gives equal shares, and must meet the very same tosses.
    assert response.utilities["market"].tolist() == response.utilities["equal"].tolist()
    assert response.utilities["market"].std() > 0


def test_workers_and_the_order_of_sites_change_nothing():
    sites = {"a": epidemic_location(1), "b": epidemic_location(2)}
    incident = Incident(sites, 2, steps=10, episodes=10)
    alone = respond(incident, runs=3, seed=1)
    with ThreadPoolExecutor(2) as pool:
        spread = respond(incident, runs=3, seed=1, executor=pool)
    turned = respond(replace(incident, sites=dict(reversed(sites.items()))), runs=3, seed=1)
    assert all(np.array_equal(spread.utilities[r], alone.utilities[r]) for r in alone.utilities)
    assert np.array_equal(turned.utilities["equal"], alone.utilities["equal"])
    assert alone.first_run.counts["dead"][-1].sum() == -alone.utilities["market"][0]


def test_the_market_beats_equal_shares_between_unlike_towns():
    sites = {"hit": epidemic_location(1), "spared": replace(epidemic_location(2), first_cases=1)}
    response = respond(Incident(sites, 2, steps=30, episodes=20), runs=60)
    assert response.gain("equal").low > 0


def test_live_shares_follow_the_observed_state():
    sites = {"a": epidemic_location(1), "b": epidemic_location(1)}
    calm, struck = EpidemicState(np.zeros(100)), EpidemicState(np.arange(100) % 10 == 0)
    decision = decide_shares(Incident(sites, 300, episodes=20), {"a": calm, "b": struck})
    assert decision.allocation == {"a": 0, "b": 300}
    assert decision.clearing.amounts.sum() < 300
    assert len(decision.clearing.curves["b"].amounts) == 12


def test_a_users_site_leaves_useless_units_in_reserve():
    incident = Incident({"a": Shift(range(9), most=2)}, 5, episodes=2)
    assert decide_shares(incident).allocation == {"a": 2}


def test_the_interval_is_students():
    values = np.array([1.0, 4, 2, 8])
    found = interval(values)
    assert (found.low, found.high) == pytest.approx(
        stats.t.interval(0.95, 3, 3.75, stats.sem(values))
    )


def test_bad_incidents():
    sites = {"a": Shift(())}
    with pytest.raises(InputError, match=r"supply is 1\.5"):
        Incident(sites, 1.5)
    with pytest.raises(InputError, match="site 'a' is a int"):
        Incident({"a": 1}, 1)
    with pytest.raises(InfeasibleError, match="minimums add up to 2"):
        Incident(sites, 1, minimum=2)
    with pytest.raises(InputError, match="'z', which is not a site"):
        decide_shares(Incident(sites, 1), {"z": 0})
    with pytest.warns(ApportionWarning, match="lengthen the horizon"):
        Incident(sites, 1, period=20)


def test_the_price_iteration_runs_in_the_rolling_horizon():
    towns = {name: epidemic_location(number) for name, number in (("A", 1), ("B", 2))}
    response = respond(Incident(towns, 4, steps=10, episodes=20, method="iterate"), runs=2)
    for decision in response.first_run.decisions.values():
        assert len(decision.clearing.trace.prices) > 2
        assert decision.units.sum() == 4
    best = max(response.outcome(rule).mean for rule in response.utilities if rule != "market")
    assert response.outcome(response.strongest_rival).mean == best
