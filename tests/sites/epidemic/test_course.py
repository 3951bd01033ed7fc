import heapq
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from apportion.sites.epidemic.generate import generate_epidemic
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.state import EpidemicState, GroupRates, Health
from apportion.sites.simulate.model import simulate_site

RATES = dict.fromkeys(("teen", "adult", "elderly"), GroupRates(0.02, 5))
TOWN = replace(
    generate_epidemic(teens=10, adults=40, elderly=10, degree=6, seed=2),
    rates=RATES,
    transmission=0.09,
    latency=3,
    efficacy=0.6,
    vaccine_delay=6,
)
FIRST, DOSED = [0, 20, 41], np.arange(1, 60, 2)


def percolate(rng, steps):
    """First-passage percolation: every illness and every contact's delay is drawn in advance."""
    lasts = np.minimum(np.maximum(rng.poisson(5, 60), 1), rng.geometric(0.02, 60))
    protected = set(DOSED[rng.random(len(DOSED)) < 0.6])
    queue, caught = [(-1 - TOWN.latency, person) for person in FIRST], set()
    while queue:
        step, person = heapq.heappop(queue)
        if person in caught or step >= steps or (person in protected and step >= 6):
            continue
        caught.add(person)
        others = TOWN.neighbours(person)
        for other, wait in zip(others, rng.geometric(0.09, len(others)), strict=True):
            if wait <= lasts[person]:
                heapq.heappush(queue, (step + TOWN.latency + wait, other))
    return len(caught) - len(FIRST)


def start(dosed=()):
    status = np.zeros(60)
    status[list(dosed)], status[FIRST] = Health.VACCINATED, Health.INFECTED
    return EpidemicState(status, waiting=6 * (status == Health.VACCINATED))


@pytest.mark.parametrize("steps", [12, 300])
def test_infections_agree_with_percolation(steps):
    rng = np.random.default_rng(0)
    plain = [percolate(rng, steps) for _ in range(1500)]
    run = simulate_site(replace(TOWN, observed=start(DOSED)), 0, steps=steps, episodes=6000)
    assert abs(run.outcomes["infected"].mean() - np.mean(plain)) < 3.5 * stats.sem(plain)
    assert run.outcomes["infected"].std() == pytest.approx(np.std(plain), rel=0.1)


def test_doses_work_alike_however_they_are_given():
    def everybody(site, state, units, rng):
        return np.flatnonzero(state.status == Health.SUSCEPTIBLE)

    site = replace(TOWN, observed=start(), objective="infections")
    before = simulate_site(replace(site, observed=start(range(60))), 0, episodes=20)
    assert before.mean > 1
    for policy in ("default", everybody):
        run = simulate_site(site.with_policy(policy), 60, episodes=20)
        np.testing.assert_array_equal(run.losses, before.losses)
        np.testing.assert_array_equal(run.losses, run.outcomes["infected"])


def test_a_useless_vaccine_changes_no_infection():
    runs = [simulate_site(replace(TOWN, efficacy=0), units, episodes=50) for units in (0, 3)]
    np.testing.assert_array_equal(*(run.outcomes["infected"] for run in runs))


@pytest.mark.parametrize("policy", Epidemic.policies)
def test_a_run_can_be_cut_anywhere(policy):
    site = replace(TOWN, policy=policy, substeps=2)
    state = site.start()
    whole = site.advance(state, 1, steps=20)[0]
    for _ in range(10):
        state = site.advance(state, 1, steps=2)[0]
    np.testing.assert_equal(vars(state), vars(whole))


def test_substeps_keep_one_contacts_chance_and_let_it_go_further():
    chain = Epidemic(
        [(0, 1), (1, 2)], ["teen"] * 3, transmission=0.5, observed=EpidemicState([1, 0, 0])
    )
    whole, split = (
        simulate_site(replace(chain, substeps=parts), 0, steps=1, episodes=3000).endings[:, 1]
        for parts in (1, 4)
    )
    assert split[1] == pytest.approx(0.5, abs=0.03)
    assert split[2] > whole[2] == 0


def test_the_objective_steers_the_default_policy():
    town = generate_epidemic(teens=25, adults=50, elderly=25)
    lives, cases = (
        simulate_site(replace(town, objective=objective), 2, episodes=500).outcomes
        for objective in ("deaths", "infections")
    )
    assert lives["deaths"].mean() < cases["deaths"].mean()
    assert lives["infected"].mean() > cases["infected"].mean()
