import itertools
import json

import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InfeasibleError, InputError
from apportion.stages.api import next_moves, plan_stages
from apportion.stages.guarantee import Guarantee
from apportion.stages.store import save_stage_policy
from tests.stages.reference import chain

TERMS = {"supply": {"x": 99, "y": 99}, "move_cost": 0.1}


def two_types(**columns):
    """Each type loses half of slot a. A unit moved there from b saves placing two."""
    tasks = chain([[0.5, 1], [1, 1]], **columns).with_columns(min=pl.Series([2, 4, 4, 0]))
    return pl.concat(tasks.with_columns(resource=pl.lit(name)) for name in "xy")


def shared(counts, capacity, x=1.0, y=2.0):
    sizes = {"resource": ["x", "y"], "per_unit": [x, y], "capacity": capacity}
    return pl.DataFrame({"limit": "trucks", "counts": counts, **sizes})


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("capacity", [0, 2, 6, 20])
def test_transport_goes_to_the_type_that_gains_most(capacity, whole):
    moves = itertools.product(np.arange(0, 3.1, 1 if whole else 0.5), repeat=2)
    best = min(24 - 1.8 * (x + y) for x, y in moves if x + 2 * y <= capacity)
    plan = plan_stages(two_types(), **TERMS, limits=shared("moved", capacity), whole=whole)
    assert plan.cost == pytest.approx(best)
    assert plan.limits["used"].item() <= capacity


def test_a_budget_forces_moves_in_place_of_units(tmp_path):
    terms = TERMS | {"move_cost": 10}
    plan = plan_stages(two_types(), **terms, limits=shared("placed", 28))
    assert plan.units_by_resource == pytest.approx({"x": 12, "y": 8})
    save_stage_policy(plan.policy, tmp_path / "p.json")
    assert json.loads((tmp_path / "p.json").read_text())["version"] == 1
    for options in ({}, {"whole": True}):
        with pytest.raises(InfeasibleError, match=r"'trucks' of 17 is too small.* take 18$"):
            plan_stages(two_types(), **terms, limits=shared("placed", 17), **options)
    with pytest.raises(InfeasibleError, match="too few units fit within 'trucks'"):
        plan_stages(two_types(), **terms, limits=shared("placed", 17), survivors="chance")


@pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")
@pytest.mark.parametrize("options", [{}, {"immunise": True}, {"survivors": "chance"}])
def test_a_limit_holds_under_uncertainty(options):
    tasks = two_types().with_columns(low=pl.col("survival") - 0.1 * (pl.col("survival") < 1))
    guarantee = Guarantee(check_draws=10_000)
    plan = plan_stages(tasks, **TERMS, limits=shared("moved", 6), guarantee=guarantee, **options)
    rng, load = np.random.default_rng(7), 0
    for rule, use in zip(plan.policy.rules, (1, 2), strict=True):
        rates = np.ones((2, 2, 20_000))
        rates[0, 0] = rng.uniform(0.4, 0.5, 20_000)
        left = rates[0] * (first := rule.regroup(0, 0 * rates[0], rates))
        if options:
            left = (
                np.rint(left)
                if "immunise" in options
                else rng.binomial(first.astype(int), rates[0])
            )
        load += use * np.maximum(rule.regroup(1, left, rates) - left, 0).sum(axis=0)
    assert (load > 6 + 1e-5).mean() <= 0.05
    assert plan.assessment.passed
    assert plan.cost > plan_stages(tasks, **TERMS, guarantee=guarantee, **options).cost


def test_a_saved_policy_knows_its_transport(tmp_path):
    plan = plan_stages(two_types(), **TERMS, limits=shared("moved", 3))
    save_stage_policy(plan.policy, tmp_path / "p.json")
    seen = pl.DataFrame({"stage": 1, "slot": ["a", "b"], "survival": [0.25, 1]})
    with pytest.warns(ApportionWarning) as caught:
        assert not next_moves(tmp_path / "p.json", seen).feasible
    assert "of the limit 'trucks', which is only 3" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (shared("moved", [3, 4]), "capacity of 4 here, but 3 elsewhere"),
        (shared("carried", 3), "must be 'placed' or 'moved'"),
        (shared("moved", -1), "cannot be negative"),
        (shared("moved", None), "has no capacity"),
        (shared("placed", 3).with_columns(stage=2), "placed before the first stage"),
        (shared("moved", 3).with_columns(resource=pl.Series(["x", "z"])), "no resource 'z'"),
    ],
)
def test_bad_limits(table, message):
    with pytest.raises(InputError, match=message):
        plan_stages(two_types(), **TERMS, limits=table)
