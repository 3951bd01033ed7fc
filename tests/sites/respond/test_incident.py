from dataclasses import replace

import numpy as np
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.pages.report import write_report
from apportion.sites.epidemic.generate import epidemic_location
from apportion.sites.respond.incident import Incident, decide_shares
from apportion.sites.simulate.model import simulate_site
from apportion.sites.wildfire.generate import wildfire_location
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.state import WildfireState
from apportion.sites.wildfire.terrain import Terrain

pytestmark = pytest.mark.filterwarnings("ignore:.*far from concave", "ignore:.*edge of its map")


def fire(size=30, side=16, width=4, values=None, **settings):
    seen = np.zeros((side, side))
    seen[5 : 5 + width, 5 : 5 + width] = 1
    land = Terrain(np.zeros(seen.shape), cell_size=size, values=values)
    return Wildfire(land, observed=WildfireState(seen), **settings)


def curves(**sites):
    decision = decide_shares(Incident(sites, 3, episodes=40))
    return [curve.utilities for curve in decision.clearing.curves.values()]


def test_one_fire_bids_alike_on_a_coarse_and_on_a_fine_map():
    coarse, fine = curves(A=fire(200, 12, 2), B=fire(25, 32, 16))
    assert coarse == pytest.approx(fine, rel=0.1)
    assert coarse[3] - coarse[0] > 1


def test_a_fire_far_from_the_middle_of_its_map_bids_the_same():
    large, small = curves(A=fire(side=120), B=fire())
    assert large == pytest.approx(small, rel=0.15, abs=0.15)


def test_crews_go_where_the_value_is():
    sites = {"Moor": fire(values=1), "Village": fire(values=50)}
    assert decide_shares(Incident(sites, 3, episodes=20)).allocation == {"Moor": 0, "Village": 3}


def test_a_base_out_of_reach_is_reported():
    with pytest.warns(ApportionWarning, match="site 'Far': crews cannot reach.*horizon"):
        curves(Far=fire(side=120, base=(119, 119)))


def test_a_fire_that_would_leave_its_map_is_reported():
    with pytest.warns(ApportionWarning, match="site 'Gale': unfought, the fire reaches the edge"):
        curves(Gale=fire(wind_speed=12, wind_from=270))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (fire(values=1), "counts hectares burned but 'B' counts value lost"),
        (fire(step_minutes=5), "10 minutes at 'A' but 5 minutes at 'B'"),
        (epidemic_location(1), "'B' counts deaths"),
    ],
)
def test_unlike_units_share_no_market(other, message):
    with pytest.raises(InputError, match=message):
        Incident({"A": fire(), "B": other}, 2)


def test_the_papers_cells_become_hectares_beside_a_real_fire():
    paper = wildfire_location(1)
    with pytest.warns(ApportionWarning, match="counted as hectares"):
        mixed = Incident({"A": fire(), "B": paper}, 2).sites["B"]
    hectares, cells = (simulate_site(site, 1, episodes=9).mean for site in (mixed, paper))
    assert hectares == pytest.approx(0.09 * cells)


def test_decisions_and_simulations_have_pages(tmp_path):
    windy = replace(fire(), wind_speed=3, wind_from=90)
    decision = decide_shares(Incident({"Ridge": windy}, 2, episodes=5))
    for result in (decision, simulate_site(windy, 1, steps=5, episodes=5)):
        write_report(result, tmp_path / "page.html")
        text = (tmp_path / "page.html").read_text()
        assert all(words in text for words in ("illustrations", "Wind 3 m/s", "100 m"))
    assert decision.summary().startswith("Ridge gets 2 crews.")


def test_a_crew_on_a_long_edge_saves_a_triangle_and_the_page_says_why():
    decision = decide_shares(Incident({"Small": fire(), "Large": fire(300, 12, 4)}, 4, episodes=40))
    utilities = decision.clearing.curves["Large"].utilities
    hectares = (3 * 100) * (0.8 * 100) / 2 / 10_000  # Line built, by the distance that fire runs.
    assert (utilities[4] - utilities[0]) / 4 == pytest.approx(hectares, rel=0.2)
    assert "Large covers 144 ha, with about 4,100 m of open edge" in decision.summary()
    assert "not the fire's size" in decision.summary()
