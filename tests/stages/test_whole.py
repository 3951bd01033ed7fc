import numpy as np
import pytest

from apportion.core.errors import ApportionWarning, InfeasibleError
from apportion.stages.api import plan_stages
from apportion.stages.guarantee import Guarantee
from tests.stages.crews.reference import EveryState, campaigns, random_crews
from tests.stages.reference import chain


@pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")
@pytest.mark.parametrize("seed", range(16))
def test_infeasible_only_where_brute_force_finds_no_plan(seed):
    rng, spread = np.random.default_rng(seed), 0.06 * (seed % 4 > 0)
    table, supply = random_crews(rng, 3, 2, spread, capped=0.6), int(rng.integers(5, 12))
    survivors = "nearest" if spread else "down"
    terms = {"supply": supply, "move_cost": 1, "whole": True}
    terms["guarantee"] = Guarantee(check_draws=5000)
    if EveryState(table, supply, survivors).least_risk() > 0.05:
        with pytest.raises(InfeasibleError):
            plan_stages(table, **terms)
    else:
        plan = plan_stages(table, **terms)
        assert plan.units <= supply
        assert campaigns(plan, table, survivors, 20_000)[0] <= 0.05


def test_narrow_teams_are_staffed_where_margins_do_not_fit():
    tasks = chain([[0.9, 0.9]] * 3, least=4, max=6, low=0.85, high=0.95)
    with pytest.warns(ApportionWarning, match="no plan has room for margins"):
        plan = plan_stages(tasks, supply=30, move_cost=1, whole=True)
    assert plan.teams.filter(stage="1")["units"].to_list() == [6, 6]
    assert (plan.cost, plan.assessment.exact_risk) == (12, 0)


def test_says_where_rounding_drives_the_result():
    tasks = chain([[0.98]] * 4, least=3)
    with pytest.raises(InfeasibleError, match=r"Rounding survivors down drives this.* 3\.187.* 6$"):
        plan_stages(tasks, supply=5, move_cost=1, whole=True)
    with pytest.warns(ApportionWarning, match=r"Rounding drives .* lost as 3, .* give 0\.3\."):
        plan_stages(tasks, supply=6, move_cost=1, whole=True)
    with pytest.warns(ApportionWarning, match=r"Rounding drives .* lost as 0, .* give 0\.18"):
        assert plan_stages(tasks, supply=6, move_cost=1, survivors="nearest").units == 3
    assert "Rounding drives" in plan_stages(tasks, supply=20, move_cost=1, immunise=True).summary()
    large = plan_stages(chain([[0.9]] * 4, least=300), supply=999, move_cost=1, whole=True)
    assert "Rounding" not in large.summary()


def test_says_when_needs_are_rounded_up():
    with pytest.warns(ApportionWarning, match=r"min of 2 tasks, such as 0\.0001 to 1"):
        plan_stages(chain([[1], [1]], least=1e-4), supply=5, move_cost=1, whole=True)
