from functools import cache

import polars as pl
import pytest
from scipy.stats import binom

from apportion.core.errors import InfeasibleError
from apportion.stages.api import plan_stages
from apportion.stages.guarantee import Guarantee

RATES, NEEDS = [(0.95, 0.6), (0.7, 0.85), (1, 1)], [(2, 2), (1, 3), (2, 1)]
TASKS = pl.DataFrame(
    [(s + 1, "AB"[i], float(RATES[s][i]), NEEDS[s][i]) for s in range(3) for i in range(2)],
    ["stage", "slot", "survival", "min"],
    orient="row",
)


def safest(supply, cap):
    """The least chance of failure, over every placement and every move."""

    @cache
    def risk(stage, a, b):
        if a < NEEDS[stage][0] or b < NEEDS[stage][1]:
            return 1.0
        if stage == 2:
            return 0.0
        return sum(
            binom.pmf(x, a, RATES[stage][0])
            * binom.pmf(y, b, RATES[stage][1])
            * min(risk(stage + 1, x + move, y - move) for move in range(-cap, cap + 1))
            for x in range(a + 1)
            for y in range(b + 1)
        )

    return min(risk(0, a, supply - a) for a in range(supply + 1))


@pytest.mark.parametrize("cap", [0, 1, 2])
def test_a_plan_is_found_exactly_when_one_exists(cap):
    limits = pl.DataFrame({"limit": "van", "counts": "moved", "capacity": 2 * cap, "per_unit": 2})
    least = safest(8, cap)
    options = {"supply": 8, "move_cost": 0.3, "survivors": "chance", "limits": limits}
    plan = plan_stages(TASKS, guarantee=Guarantee(risk=1.001 * least), **options)
    assert plan.assessment.exact_risk == pytest.approx(least, rel=1e-3)
    assert plan.assessment.check.rate == pytest.approx(least, abs=0.006)
    with pytest.raises(InfeasibleError):
        plan_stages(TASKS, guarantee=Guarantee(risk=0.99 * least), **options)
