from itertools import product

import numpy as np
import pytest
from scipy import stats

from apportion.ordering.paths import PATHS, WAIT, project, surplus_cost
from tests.ordering.exact import long_run_cost


def steady(demand, events, seed=0):
    return demand.rvs((events, PATHS), random_state=seed).astype(float)


@pytest.mark.parametrize(("lead_time", "backorders"), list(product([0, 1, 4], [False, True])))
def test_the_projection_equals_a_plain_loop(lead_time, backorders):
    demand, arriving = (
        steady(stats.nbinom(2, 1 / 3), lead_time + 3),
        np.array([0, 9, 1, 0, 3, 6, 0.0])[: lead_time + 3],
    )
    stock, unmet, ran_out = np.full(PATHS, 5.0), 0, np.zeros(PATHS, dtype=bool)
    for event in range(lead_time):
        shelf = stock + arriving[event]
        unmet += (demand[event] - np.clip(shelf, 0, demand[event])).mean()
        ran_out |= demand[event] > shelf
        stock = shelf - demand[event] if backorders else np.maximum(shelf - demand[event], 0)
    found = project(demand, 5.0, arriving, lead_time, backorders)
    assert found.need == pytest.approx(np.sort(demand[lead_time] - arriving[lead_time] - stock))
    assert found.unmet == pytest.approx(unmet)
    assert found.run_out.max(initial=0) == ran_out.mean()


@pytest.mark.parametrize(
    ("demand", "under", "most"),
    [(stats.poisson(5), 4, 24), (stats.poisson(1), 19, 10), (stats.nbinom(1, 0.25), 9, 28)],
    ids=["poisson", "slow", "geometric"],
)
@pytest.mark.parametrize("lead_time", [1, 2])
def test_orders_are_within_2_percent_of_the_lost_sales_optimum(demand, under, most, lead_time):
    reach, orders = lead_time + 1 + WAIT, np.zeros((most + 1,) * lead_time, dtype=int)
    for seed, state in enumerate(np.ndindex(orders.shape)):
        if sum(state) <= most:
            arriving = np.pad(np.array(state, float), (0, reach - lead_time))
            paths = steady(demand, reach, seed)
            found = project(paths, 0.0, arriving, lead_time, False)
            chance = under / (under + surplus_cost(found, under, 1.0, False))
            orders[state] = max(np.quantile(found.need, chance, method="inverted_cdf"), 0)
    pmf = demand.pmf(np.arange(80))
    best = long_run_cost(pmf, lead_time, under, 1, most)
    assert long_run_cost(pmf, lead_time, under, 1, most, orders) < 1.02 * best


def test_the_reference_gives_the_published_optimum():
    # Zipkin (2008), Old and new methods for lost-sales inventory systems, Poisson demand.
    pmf = stats.poisson(5).pmf(np.arange(40))
    assert [round(long_run_cost(pmf, lead, 4, 1, 24), 2) for lead in (1, 2)] == [4.04, 4.40]


def test_a_surplus_costs_each_event_that_it_must_wait():
    means = np.array([50.0, 0, 0, 0, *[500] * (WAIT - 3)])
    paths = np.random.default_rng(0).gamma(means[:, None], size=(len(means), PATHS))
    found = project(paths, 0.0, 0 * means, 0, False)
    assert surplus_cost(found, 10.0, 1.0, False) == pytest.approx(4, rel=0.02)
