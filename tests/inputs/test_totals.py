import numpy as np
import pytest

from apportion.core.errors import ApportionWarning
from apportion.inputs.totals import warn_of_totals
from tests.tables.helpers import quietly

# A whole, its two halves, and their four parts.
SUMS = np.vstack([[[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1]], np.eye(4)]).T


def parts(events, count=4):
    return np.random.default_rng(0).poisson(np.linspace(20, 70, count), (events, count)) * 1.0


@pytest.mark.parametrize(
    ("names", "events"),
    [
        ("Spain,Galicia,Aragon,Lugo,Ourense,Huesca,Teruel", 12),
        ("All,N,S,N_a,N_b,S_c,S_d", 1),
        ("Total,N total,S total,N > a,N > b,S > c,S > d", 1),
        ("*/*,N/<aggregated>,S/<aggregated>,N/a,N/b,S/c,S/d", 1),
    ],
)
def test_totals_are_found_at_every_depth_by_name_or_by_their_sums(names, events):
    regions = names.split(",")
    with pytest.warns(ApportionWarning) as caught:
        warn_of_totals(regions, parts(events) @ SUMS)
    assert f"regions {', '.join(map(repr, regions[:3]))} look like" in str(caught[0].message)


@pytest.mark.parametrize(("events", "count"), [(2, 30), (60, 30), (5, 4)])
def test_unrelated_regions_are_not_totals(events, count):
    names = ["York", "York East", *(f"site {n}" for n in range(count - 2))]
    quietly(warn_of_totals, names, parts(events, count))
