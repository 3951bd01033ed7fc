from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from apportion.core.errors import InputError
from apportion.sites.epidemic.fit import fit_transmission
from apportion.sites.epidemic.generate import generate_epidemic
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.read import epidemic_tables, read_epidemic
from apportion.sites.epidemic.state import EpidemicState, GroupRates
from apportion.sites.respond.incident import Incident, decide_shares
from apportion.sites.simulate.model import simulate_site

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")

TOWN = replace(generate_epidemic(teens=20, adults=100, elderly=10, seed=1), latency=2)


def onsets(transmission, seed):
    site = replace(TOWN, transmission=transmission, objective="infections")
    infections = np.diff(
        simulate_site(site, 0, steps=12, episodes=1, seed=seed).cumulative, prepend=0
    )
    return np.r_[0, 0, infections]


def test_the_interval_holds_the_true_transmission():
    fits = [fit_transmission(TOWN, onsets(0.035, seed), episodes=80) for seed in range(1, 21)]
    assert sum(fit.low < 0.035 < fit.high for fit in fits) >= 17
    assert np.median([fit.transmission for fit in fits]) == pytest.approx(0.035, rel=0.2)
    assert np.median([fit.high / fit.low for fit in fits]) < 4
    assert "95% interval" in fits[0].summary()


def test_weekly_dated_counts_are_fitted():
    weekly = onsets(0.035, 1).reshape(2, 7).sum(axis=1)
    table = pl.DataFrame({"date": ["2025-03-14", "2025-03-07"], "cases": weekly[::-1]})
    site = read_epidemic(**epidemic_tables(TOWN), fit=table, latency=2)
    direct = fit_transmission(TOWN, weekly, steps=[7, 14])
    assert site.transmission_interval == pytest.approx((direct.low, direct.high))


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ([0, 0], "at least one"),
        ([50, 90], "running totals"),
        ([9, 9], "so soon"),
        ([1, -1], "is -1"),
    ],
)
def test_impossible_cases_are_refused(cases, message):
    with pytest.raises(InputError, match=message):
        fit_transmission(TOWN, cases, episodes=40)


def test_the_reproduction_number_of_a_regular_graph():
    ring = [(i, (i + step) % 30) for i in range(30) for step in (1, 2, 3)]
    site = Epidemic(ring, ["a"] * 30, rates={"a": GroupRates(0, 6)}).with_reproduction_number(2.5)
    lasts = np.arange(80)
    escapes = stats.poisson.pmf(lasts, 6) @ (1 - site.mean_transmission) ** np.maximum(lasts, 1)
    assert 5 * (1 - escapes) == pytest.approx(2.5) == site.reproduction_number
    with pytest.raises(InputError, match="give only 5"):
        site.with_reproduction_number(6)


def test_a_log_of_meetings_is_summed_and_its_time_is_no_weight(recwarn):
    log = pl.DataFrame({"t": [20, 40, 60, 80], "i": list("abaa"), "j": list("babc")})
    people = pl.DataFrame({"node": list("abc"), "group": "adult"})
    hazard = -np.log1p(-read_epidemic(log, people, first_cases=1).transmission)
    assert hazard[0] == pytest.approx(3 * hazard[1])
    assert not any("weight=" in str(warning.message) for warning in recwarn)


@pytest.mark.parametrize(
    ("times", "steps"), [({"week": [31, 32, 33]}, [7, 14, 21]), ({"day": [1, 6, 7]}, [1, 6, 7])]
)
def test_weeks_are_seven_steps_and_days_without_cases_may_be_left_out(times, steps):
    site = read_epidemic(**epidemic_tables(TOWN), fit=pl.DataFrame({**times, "cases": [1, 2, 4]}))
    direct = fit_transmission(replace(TOWN, latency=0), [1, 2, 4], steps=steps)
    assert site.mean_transmission == pytest.approx(direct.transmission, rel=0.1)


def played(town, steps):
    state, cases = town.start(seed=3), []
    for _ in range(steps):
        state, utility = town.advance(state, 0, seed=3)
        cases.append(round(-utility))
    return state, cases


def test_fitted_towns_start_where_their_counts_end():
    town = replace(TOWN, latency=0, transmission=0.03, objective="infections")
    (_, over), (state, growing) = played(town, 70), played(town, 8)
    fits = {"over": over, "growing": growing}
    sites = {name: fit_transmission(town, cases, episodes=40).site for name, cases in fits.items()}
    assert decide_shares(Incident(sites, 3)).allocation == {"over": 0, "growing": 3}
    site = sites["growing"]
    assert np.median(site.present.ill) == pytest.approx(state.counts["infected"], rel=0.25)
    assert len({site.start(episode=episode).pace for episode in range(20)}) > 10
    run = simulate_site(site, 0, steps=5, episodes=20)
    assert np.array_equal(run.outcomes["infected"], run.losses)


def test_a_states_pace_scales_the_hazard():
    status = TOWN.start().status
    doubled = TOWN.with_transmission(1 - 0.98**2)
    ahead = {"steps": 20, "seed": 0, "episodes": range(20)}
    assert np.array_equal(
        TOWN.utilities(EpidemicState(status, pace=2), 0, **ahead),
        doubled.utilities(EpidemicState(status), 0, **ahead),
    )


def test_unreported_cases_are_allowed_for_or_the_assumption_is_named():
    town = generate_epidemic(teens=0, adults=900, elderly=0, degree=8)
    town = replace(town, transmission=0.035, first_cases=15, objective="infections")
    cases = np.random.default_rng(0).binomial(played(town, 20)[1], 0.25)
    known, naive = (fit_transmission(town, cases, reported=r, episodes=60) for r in (0.25, None))
    assert naive.high < 0.035
    assert known.low < 0.035 < known.high
    assert ["assumed to be reported" in fit.summary() for fit in (known, naive)] == [False, True]
