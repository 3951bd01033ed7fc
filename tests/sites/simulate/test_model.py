from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from apportion.core.parallel import open_executor
from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.epidemic.state import Health
from apportion.sites.simulate.model import paired_table, simulate_site

TOWN = epidemic_location(3)


def test_summaries_agree_with_episodes_run_one_by_one():
    run = simulate_site(TOWN, 1, steps=12, episodes=30, seed=2)
    ends = [
        TOWN.advance(TOWN.start(seed=2, episode=e), 1, steps=12, seed=2, episode=e)[0]
        for e in range(30)
    ]
    dead = np.array([end.status == Health.DEAD for end in ends])
    np.testing.assert_array_equal(run.losses, dead.sum(axis=1))
    assert run.endings[:, Health.DEAD] == pytest.approx(dead.mean(axis=0))
    assert run.active[-1] == pytest.approx(np.mean([end.counts["infected"] for end in ends]))
    assert run.cumulative[-1] == pytest.approx(run.mean)
    assert run.standard_error == pytest.approx(stats.sem(dead.sum(axis=1)))


@pytest.mark.parametrize("pool", [lambda: ThreadPoolExecutor(3), lambda: open_executor(2)])
def test_workers_change_nothing(pool):
    alone = simulate_site(TOWN, 2, episodes=300)
    with pool() as executor:
        shared = simulate_site(TOWN, 2, episodes=300, executor=executor)
    for name in ("losses", "cumulative", "active", "endings", "outcomes"):
        np.testing.assert_equal(getattr(shared, name), getattr(alone, name))


def test_the_paired_interval_is_students():
    first, second = np.random.default_rng(0).normal(size=(2, 12))
    row = paired_table({"a": first, "b": second}).row(1, named=True)
    expected = stats.ttest_rel(second, first).confidence_interval()
    assert (row["excess_low"], row["excess_high"]) == pytest.approx(expected)
