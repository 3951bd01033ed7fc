"""Files of version 2, as the release that introduced it wrote them. Never write them again."""

from pathlib import Path

import polars as pl
import pytest

import apportion

FIXTURES = Path(__file__).with_name("fixtures")


def test_a_policy_for_whole_crews_still_makes_its_moves():
    seen = pl.DataFrame({"stage": 1, "slot": ["A", "B", "C"], "survivors": [2, 4, 2]})
    moves = apportion.next_moves(FIXTURES / "stage-policy-v2.json", seen)
    assert moves.teams["units"].to_list() == [3, 3, 2]


@pytest.mark.parametrize(
    ("site", "mean"),
    [
        (apportion.generate_epidemic(teens=4, adults=10, elderly=6, degree=4), 1.9),
        (apportion.wildfire_location(1), 192.17),
    ],
    ids=["epidemic", "wildfire"],
)
def test_a_policy_trained_as_published_still_acts_as_it_did(site, mean):
    trained = site.with_policy(apportion.load_policy(FIXTURES / f"{site.kind}-v2.policy"))
    assert apportion.simulate_site(trained, 2, episodes=30).mean == pytest.approx(mean, rel=0.005)
