import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.stages.api import plan_stages
from tests.stages.reference import chain, laid_out

TWO = pl.concat([chain([[0.5], [1]], resource="crews"), chain([[0.25], [1]], resource="pumps")])


@pytest.mark.parametrize(
    ("extra", "row", "message"),
    [
        ("", "2,a,65,1", "survival is 65"),
        ("", "2,a,0.5,-1", "min is -1"),
        ("", "2,a,0.5,", "min is missing"),
        ("", "1,a,0.6,1", "conflicting duplicate"),
        (",max", "2,a,0.5,2,1", "below min"),
        (",move_cost", "2,a,0.5,2,-1", "negative"),
        (",survival_low", "2,a,0.5,2,0.6", "above survival"),
        (",survival_high", "2,a,0.5,2,0.4", "below survival"),
        (",survival_best", "2,a,0.5,2,0.9", "needs half_units"),
    ],
)
def test_bad_rows_are_named(tmp_path, extra, row, message):
    path = tmp_path / "tasks.csv"
    path.write_text(f"stage,slot,survival,min{extra}\n1,a,0.5,1{extra[:1]}\n{row}\n")
    with pytest.raises(InputError, match=f"tasks.csv, row 3.*{message}"):
        plan_stages(path, supply=9, move_cost=1)


@pytest.mark.parametrize(
    ("given", "order"),
    [
        (["10", "2", "1"], ("1", "2", "10")),
        (["Wave 10", "Wave 9"], ("Wave 9", "Wave 10")),
        (["search", "clear", "rebuild"], ("search", "clear", "rebuild")),
    ],
)
def test_the_order_of_stages(given, order):
    table = pl.DataFrame({"stage": given, "slot": "a", "survival": 1, "min": 1})
    assert laid_out(table).problems[0].stages == order


def test_a_rows_own_cost_replaces_the_usual_one():
    table = chain([[1, 1], [1, None]]).with_columns(move_cost=pl.Series([None, 5, 7]))
    weights = laid_out(table, move_cost=3, place_cost=2).problems[0].weights
    assert weights.tolist() == [[2, 5], [7, 3]]


def test_routes_fall_back_from_the_specific_to_the_usual():
    routes = pl.DataFrame({"from": "a", "to": "b", "stage": [3, None], "cost": [9, 5]})
    costs = laid_out(chain([[1] * 3] * 3), routes=routes).problems[0].routes
    assert costs[1].tolist() == [[0, 5, 2], [5, 0, 2], [2, 2, 0]]
    assert costs[2, 1, 0] == 9
    with pytest.raises(InputError, match="no slot 'z'"):
        laid_out(chain([[1] * 3] * 3), routes=routes.with_columns(to=pl.lit("z")))
    with pytest.raises(InputError, match="no units move before the first stage"):
        laid_out(chain([[1] * 3] * 3), routes=routes.head(1).with_columns(stage=1))


def test_each_resource_has_its_own_supply_and_costs():
    prices = {"crews": 10, "Pumps": 1}
    plan = plan_stages(
        TWO.to_pandas(), supply={"crews": 2, "pumps": 4}, move_cost=1, place_cost=prices
    )
    assert plan.units_by_resource == pytest.approx({"crews": 2, "pumps": 4})
    assert (plan.units, plan.cost) == pytest.approx((6, 24))
    with pytest.warns(ApportionWarning, match="one supply was given"):
        plan_stages(TWO, supply=4, move_cost=1)


@pytest.mark.parametrize(
    ("tasks", "supply", "message"),
    [
        (TWO, {"crews": 1}, "not given for the resource 'pumps'"),
        (TWO, {"crew": 1}, "Did you mean 'crews'"),
        (chain([[1]]), {"crews": 1}, "no resource column"),
        (chain([[1]]), -1, "cannot be negative"),
        (chain([[1]]).clear(), 1, "has no tasks"),
    ],
)
def test_bad_supplies(tasks, supply, message):
    with pytest.raises(InputError, match=message):
        plan_stages(tasks, supply=supply, move_cost=1)
