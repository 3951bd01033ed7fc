import math
import random

import numpy as np
import pytest
from scipy import stats

from apportion.sites.epidemic.generate import epidemic_location, generate_epidemic
from apportion.sites.epidemic.kernel import choose_best, new_scratch
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.state import EpidemicState, GroupRates, Health
from apportion.sites.simulate.model import simulate_site


def plain_episode(site, policy, units, steps, seed):
    """The model as the paper words it, sharing no code or random numbers with the kernel."""
    rng, poisson = random.Random(seed), np.random.default_rng(seed).poisson
    rates = [site.rates[group] for group in site.groups]
    links = [[] for _ in rates]
    for (a, b), chance in zip(site.contacts.tolist(), site.transmission, strict=True):
        links[a].append((b, chance))
        links[b].append((a, chance))
    susceptible, left, deaths = set(range(site.size)), {}, 0
    caught = rng.sample(sorted(susceptible), site.first_cases)
    for _ in range(steps):
        for person in caught:
            susceptible.remove(person)
            left[person] = max(1, poisson(rates[person].recovery))
        queue = rng.sample(sorted(susceptible), len(susceptible))
        if policy == "oldest-first":
            queue.sort(key=lambda person: -rates[person].mortality)
        susceptible -= set(queue[: 0 if policy == "none" else units])
        caught = {
            b for a in left for b, chance in links[a] if b in susceptible and rng.random() < chance
        }
        for person in list(left):
            left[person] -= 1
            dies = rng.random() < rates[person].mortality
            deaths += dies
            if dies or not left[person]:
                del left[person]
    return deaths


def weighted_town():
    town = generate_epidemic(teens=6, adults=14, elderly=10, degree=5)
    rates = {
        "teen": GroupRates(0.02, 6),
        "adult": GroupRates(0.1, 1),
        "elderly": GroupRates(0.3, 3),
    }
    chances = np.random.default_rng(0).uniform(0, 0.4, len(town.contacts))
    return Epidemic(town.contacts, town.groups, rates=rates, transmission=chances, first_cases=3)


@pytest.mark.parametrize("policy", ["none", "random", "oldest-first"])
def test_deaths_agree_with_plain_python(policy):
    site = weighted_town().with_policy(policy)
    plain = [plain_episode(site, policy, 2, 8, seed) for seed in range(1500)]
    ours = simulate_site(site, 2, steps=8, episodes=20_000)
    assert abs(ours.mean - np.mean(plain)) < 4 * stats.sem(plain)
    assert ours.losses.std() == pytest.approx(np.std(plain), rel=0.08)


def test_the_default_policy_is_its_formula_written_plainly():
    site = weighted_town()
    hazard = np.zeros((site.size, site.size))
    hazard[tuple(site.contacts.T)] = -np.log1p(-site.transmission)
    hazard += hazard.T
    lengths, rates = np.arange(60), [site.rates[group] for group in site.groups]
    survives = [
        stats.poisson.pmf(lengths, r.recovery) @ (1 - r.mortality) ** lengths.clip(1) for r in rates
    ]
    fatality = 1 - np.array(survives)
    passes = 1 - np.exp(-hazard * (fatality / [r.mortality for r in rates])[:, None])

    def plain(site, state, units, rng):
        susceptible, ill = state.status == Health.SUSCEPTIBLE, state.status == Health.INFECTED
        score = (hazard @ ill + 0.02 * hazard.sum(1)) * (
            fatality + 0.3 * passes @ (fatality * susceptible)
        )
        return [person for person in np.argsort(-score) if susceptible[person]][:units]

    runs = [simulate_site(site.with_policy(p), 3, steps=8, episodes=40) for p in (plain, "default")]
    np.testing.assert_array_equal(runs[0].endings, runs[1].endings)


def test_the_reference_death_table():
    """Twenty graphs with location 1's people, and a link between one pair of grown-ups in ten."""
    table = {1: (20.24, 12.18, 9.25, 7.00), 2: (20.24, 8.01, 5.68, 3.76)}
    towns = [generate_epidemic(teens=20, adults=50, elderly=30, seed=seed) for seed in range(20)]
    for units, expected in table.items():
        deaths = [
            np.mean(
                [
                    -town.with_policy(name).utilities(
                        None, units, steps=50, seed=s, episodes=range(200)
                    )
                    for s, town in enumerate(towns)
                ]
            )
            for name in Epidemic.policies
        ]
        assert deaths == pytest.approx(expected, rel=0.05)
        assert deaths[3] < 0.8 * deaths[2]


def test_default_has_a_fifth_fewer_deaths_than_oldest_first_at_location_1():
    town = epidemic_location(1)
    oldest = simulate_site(town.with_policy("oldest-first"), 1, episodes=3000)
    assert simulate_site(town, 1, episodes=3000).mean < 0.8 * oldest.mean


@pytest.mark.parametrize("steps_ill", [0, 10, 20])
def test_an_observed_illness_runs_its_remaining_course(steps_ill):
    seen = EpidemicState([Health.INFECTED], steps_ill=steps_ill)
    run = simulate_site(Epidemic([], ["elderly"], observed=seen), 0, episodes=40_000)
    lengths = np.arange(steps_ill + 1, 100)
    weights = stats.poisson.pmf(lengths, 14)
    expected = 1 - np.average(0.9 ** (lengths - steps_ill), weights=weights)
    assert abs(run.mean - expected) < 4 * run.standard_error


def test_a_certain_infection_moves_one_link_a_step_and_a_dose_comes_first():
    chain = Epidemic(
        [(0, 1), (1, 2), (2, 3)],
        ["a"] * 4,
        rates={"a": GroupRates(1)},
        transmission=1,
        first_cases=1,
    )
    start = EpidemicState([1, 0, 0, 0])
    assert list(chain.advance(start, 0, steps=2)[0].status) == [2, 2, 1, 0]
    assert list(chain.advance(start, 1, steps=9)[0].status) == [2, 3, 0, 0]
    assert chain.advance(start, 10**12)[0].counts["vaccinated"] == 3


def test_the_heap_finds_the_highest_scores():
    rng = np.random.default_rng(0)
    for _ in range(200):
        work, susceptible, units = new_scratch(40), rng.integers(41), rng.integers(45)
        work.score[:], work.susceptible[:] = rng.integers(0, 15, 40), rng.permutation(40)
        chosen = work.chosen[: choose_best(work, susceptible, units)]
        assert len(set(chosen) & set(work.susceptible[:susceptible])) == min(susceptible, units)
        assert math.fsum(work.score[chosen]) == sum(
            sorted(work.score[work.susceptible[:susceptible]])[::-1][:units]
        )
