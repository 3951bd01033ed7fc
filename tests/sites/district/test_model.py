import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from apportion.core.errors import InputError
from apportion.sites.district.kernel import Outbreaks
from apportion.sites.district.model import District
from apportion.sites.epidemic.state import GroupRates

RATES = {"adult": GroupRates(0, 6)}
STILL_ILL = np.r_[1, stats.poisson.sf(np.arange(1, 40), 6)]
WEEKS = {"steps": [7, 14, 21, 28], "reported": 0.25}
CITY = District(200_000, [40, 70, 130, 220], **WEEKS)


def renewal(number, people, days, seed):
    """A plain loop: each day's infections, and at the end the reproduction number and the ill."""
    rng, new = np.random.default_rng(seed), [0] * 39 + [60]
    for _ in range(days):
        force = number / STILL_ILL.sum() * (new[:-41:-1] @ STILL_ILL) / people
        new.append(rng.binomial(people - sum(new), -np.expm1(-force)))
    return np.array(new[40:]), number * (1 - sum(new) / people), new[:-41:-1] @ STILL_ILL


def steady(site, number, ill=100):
    """A state in which transmission stays as it is."""
    recent = np.zeros_like(site.start().outbreak.recent)
    recent[0, 0], log = ill, np.log(number)
    return replace(site.start(), outbreak=Outbreaks(np.array([[1, log, log, 0, 0, 0]]), recent))


@pytest.mark.parametrize(("number", "days", "span"), [(1.4, 42, 1), (1.4, 42, 7), (1.8, 63, 1)])
def test_the_present_holds_the_truth(number, days, span):
    new, now, ill = renewal(number, 100_000, days, 1)
    cases = np.random.default_rng(2).binomial(new, 0.25).reshape(-1, span).sum(axis=1)
    steps = np.arange(span, days + 1, span)
    present = District(100_000, cases, steps=steps, reported=0.25, rates=RATES).present
    for sample, truth in ((present.reproduction, now), (present.ill, ill)):
        low, high = np.quantile(sample, [0.02, 0.98])
        assert low < truth < high < 5 * low
    assert not any(present.doubts())


@pytest.mark.parametrize("efficacy", [1, 0.5])
def test_the_final_size_solves_kermack_and_mckendricks_equation(efficacy):
    site = District(
        1e6, [1, 2], vaccinated=3e5, efficacy=efficacy, rates=RATES, objective="infections"
    )
    unprotected = 1 - 0.3 * efficacy
    share = optimize.brentq(lambda z: z - unprotected * -np.expm1(-2.5 * z), 0.01, 1)
    lost = -site.utilities(steady(site, 2.5), 0, steps=300, seed=0, episodes=range(10))
    assert lost.mean() == pytest.approx(1e6 * share, rel=0.01)


def test_steps_join_and_episodes_do_not_depend_on_their_batch():
    site = pickle.loads(pickle.dumps(replace(CITY, vaccine_delay=3, latency=2)))
    whole, gained = site.advance(site.start(episode=4), 900, steps=9, episode=4)
    part, first = site.advance(site.start(episode=4), 900, steps=2, episode=4)
    part, second = site.advance(part, 900, steps=7, episode=4)
    assert (first + second, part.counts) == (pytest.approx(gained), whole.counts)
    assert site.utilities(None, 900, steps=9, seed=0, episodes=range(6))[4] == pytest.approx(gained)


def test_a_dose_does_nothing_until_its_delay_is_over():
    site = replace(CITY, vaccine_delay=5)
    lost = [[site.advance(site.start(), y, steps=t)[1] for y in (0, 50_000)] for t in (5, 6)]
    assert lost[0][0] == lost[0][1]
    assert lost[1][0] < lost[1][1]


def test_doses_go_first_to_those_most_likely_to_die():
    rates = {"young": GroupRates(0), "old": GroupRates(0.01)}
    site = replace(
        CITY, population={"young": 9e4, "old": 1e4}, vaccinated={"old": 4e3}, rates=rates
    )
    assert site.advance(site.start(), 6000, steps=5)[1] == 0
    assert replace(site, policy="random").advance(site.start(), 6000, steps=5)[1] < 0


def test_quiet_weekends_are_no_decline_and_a_second_wave_is_followed():
    weekly = District(1e6, [140, 140, 140, 140, 140, 0, 0] * 5).present
    assert np.median(weekly.reproduction) == pytest.approx(1, abs=0.2)
    assert not any(weekly.doubts())
    again = District(1e6, [9, 5, 2, *[0] * 60, *np.geomspace(2, 60, 25).round()]).present
    assert np.median(again.reproduction) > 1.3
    assert np.median(District(1e6, [0] * 20).present.ill) < 1


def test_counts_that_no_outbreak_gives_are_doubted():
    wild = np.random.default_rng(0).choice([5, 2000], 30)
    assert "does not fit" in District(1e6, wild).notes[0]
    assert "incomplete" in District(1e6, [*[700] * 9, 60], steps=range(7, 71, 7)).notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"population": 1000}, "1,840 with the unreported"),
        ({"reported": 25}, "reported"),
        ({"reported": 0}, "reported is 0"),
        ({"vaccinated": {"old": 5}}, "'old'"),
        ({"vaccinated": 200_000}, "everybody is protected"),
        ({"population": {"infant": 1e6}}, "no group 'infant'"),
        ({"policy": "trained.npz"}, "policy"),
    ],
)
def test_impossible_districts_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        replace(CITY, **changes)
