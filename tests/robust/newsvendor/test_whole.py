import itertools

import numpy as np
import pytest

from apportion import allocate
from tests.robust.newsvendor.cases import assert_feasible, plain_lp, random_case, type_2_worst_case


def whole_case(seed, size=(9, 5)):
    case = random_case(seed, size) | {"whole": True}
    if case.get("spend_all"):
        case["budget"] = np.floor(case["budget"])
    return case


@pytest.mark.parametrize("method", ["auto", "lp"])
def test_whole_units_equal_a_plain_milp(method):
    for seed in range(120 if method == "auto" else 30):
        case = whole_case(seed)
        plan = allocate(**case, method=method)
        assert_feasible(case, plan.amounts)
        assert (plan.amounts == plan.amounts.round()).all()
        assert plan.objective == pytest.approx(plain_lp(case), abs=1e-5), seed


@pytest.mark.parametrize("seed", range(15))
def test_whole_units_in_a_type_2_ball_equal_brute_force(seed):
    case = whole_case(seed, size=(6, 3))
    count = len(case["under"])
    case |= {"radius": 0.3 + seed / 5, "scale": np.ones(count), "budget": 6, "spend_all": False}
    plans = (np.array(x) for x in itertools.product(range(7), repeat=count) if sum(x) <= 6)
    best = min(
        type_2_worst_case(case, x)
        for x in plans
        if (x >= case["minimum"]).all() and (x <= case["maximum"]).all()
    )
    assert allocate(**case, order=2).objective == pytest.approx(best, abs=1e-5)


def test_an_odd_unit_follows_the_region_and_not_its_position():
    scenarios = np.array([[10.0, 10.0], [11.0, 30.0]])
    terms = {"under": 5, "over": 1, "budget": 5, "whole": True}
    assert allocate(scenarios, **terms).amounts.tolist() == [2, 3]
    assert allocate(scenarios[:, ::-1], **terms).amounts.tolist() == [3, 2]


def test_many_regions_get_a_plan_with_a_true_gap(monkeypatch):
    values = np.random.default_rng(0).gamma(4, 3, (12, 6))
    terms = {"under": 5, "over": 1, "budget": 80, "radius": 2, "order": 2, "whole": True}
    best = allocate(values, **terms)
    monkeypatch.setattr("apportion.robust.newsvendor.whole._MILP_REGIONS", 0)
    found = allocate(values, **terms)
    assert best.gap == 0 < found.gap < 0.01
    assert found.objective * (1 - found.gap) <= best.objective <= found.objective * (1 + 1e-9)
