import re

import polars as pl
import pytest

from apportion.core.errors import InfeasibleError
from apportion.stages.api import plan_stages
from apportion.stages.demo import example_tasks
from apportion.stages.guarantee import Guarantee
from tests.stages.reference import chain

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")


@pytest.mark.parametrize(("supply", "stage"), [(0, 1), (6.9, 1), (7, 2), (7.4, 4), (10.29, 4)])
def test_names_the_first_stage_that_fails(supply, stage):
    with pytest.raises(InfeasibleError, match=rf"stage {stage} cannot .* would do is 10\.3$"):
        plan_stages(example_tasks(), supply=supply, move_cost=1)


@pytest.mark.parametrize(
    "options",
    [
        {"nominal": True},
        {"nominal": True, "whole": True},
        {"nominal": True, "immunise": True},
        {"guarantee": Guarantee(scenarios=40, check_draws=10)},
    ],
)
def test_the_least_supply_does_and_less_does_not(options):
    def plan(supply):
        return plan_stages(example_tasks(0.05), supply=supply, move_cost=1, **options)

    with pytest.raises(InfeasibleError) as error:
        plan(8)
    least = float(re.search(r"would do is ([\d.]+)", str(error.value))[1])
    assert plan(least).units <= least + 1e-7
    with pytest.raises(InfeasibleError):
        plan(least - 0.001)


def test_names_the_resource():
    tasks = pl.concat(chain([[0.5], [1]], resource=name) for name in ("crews", "pumps"))
    with pytest.raises(InfeasibleError, match=r"1 of 'pumps' is too small: stage 2 .* is 2$"):
        plan_stages(tasks, supply={"crews": 2, "pumps": 1}, move_cost=1)


def test_bounds_that_no_supply_can_meet():
    with pytest.raises(InfeasibleError, match=r"stage 3 cannot be staffed with any supply: .* max"):
        plan_stages(chain([[0.5], [0.5], [1], [1]], max=3), supply=99, move_cost=1)


def test_slots_that_no_affine_rule_can_empty():
    tasks = chain([[0.5, None, None], [None, 0.5, None], [None, None, 0.5]], low=0.4, high=0.6)
    with pytest.raises(InfeasibleError, match=r"stage 3 .* no affine rule .*--wait"):
        plan_stages(tasks, supply=99, move_cost=1)
    assert plan_stages(tasks, supply=99, move_cost=1, wait=True).assessment.passed
