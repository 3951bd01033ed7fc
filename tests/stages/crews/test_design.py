import json
import re

import numpy as np
import polars as pl
import pytest
from scipy.stats import binom

from apportion.core.errors import InfeasibleError, InputError, SolverError
from apportion.stages.api import next_moves, plan_stages
from apportion.stages.crews import search
from apportion.stages.crews.rule import ListedMoves, PricedMoves, TargetMoves
from apportion.stages.guarantee import Guarantee
from apportion.stages.store import load_stage_policy, save_stage_policy
from tests.stages.crews.reference import EveryState, campaigns, random_crews
from tests.stages.reference import chain

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")


def by_chance(tasks, supply=99, **options):
    return plan_stages(tasks, supply=supply, **{"move_cost": 1, "survivors": "chance", **options})


@pytest.mark.parametrize(("rate", "need", "days"), [(0.99, 2, 5), (0.9, 7, 3), (0.97, 150, 4)])
def test_a_lone_team_is_the_binomial_quantile(rate, need, days):
    plan = by_chance(chain([[rate]] * days, least=need), supply=500)
    risks = binom.cdf(need - 1, np.arange(500), rate ** (days - 1))
    assert plan.units == np.argmax(risks <= 0.05)
    assert plan.assessment.exact_risk == pytest.approx(risks[int(plan.units)])


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", [100, 101, 102])
def test_keeps_its_risk_and_is_near_dynamic_programming(seed, exact, monkeypatch):
    if not exact:
        monkeypatch.setattr(search, "is_small", lambda *_: False)
    table = random_crews(np.random.default_rng(seed), 3, 2, 0.04 * (seed % 2))
    plan = by_chance(table, 16)
    risk, cost = campaigns(plan, table, "chance")
    assert isinstance(plan.policy.rules[0].moves, ListedMoves if exact else PricedMoves)
    assert risk <= 0.05
    assert plan.cost == pytest.approx(cost, rel=0.01)
    assert 0.99 <= cost / EveryState(table, 16, "chance").least_cost(0.05) <= 1.1
    if exact:
        assert plan.assessment.exact_risk == pytest.approx(risk, abs=0.003)


def test_a_supply_is_refused_only_below_the_least():
    tasks = chain([[0.8, 0.9], [0.7, 0.95], [1, 1]], least=2)
    with pytest.raises(InfeasibleError, match="survives by chance") as error:
        by_chance(tasks, 5)
    least = int(re.search(r"least supply that would do is (\d+)", str(error.value))[1])
    risks = [EveryState(tasks, supply, "chance").least_risk() for supply in (least - 1, least)]
    assert risks[0] > 0.05 >= risks[1]
    assert by_chance(tasks, least).units == least


def test_the_risk_of_several_resources_is_joint():
    tasks = pl.concat(chain([[0.9], [1]], least=2, resource=name) for name in "xy")
    plan = by_chance(tasks, {"x": 9, "y": 9}, place_cost={"x": 5, "y": 1})
    assert plan.units_by_resource == {"x": 3, "y": 4}
    assert plan.assessment.exact_risk == pytest.approx(1 - binom.sf(1, [3, 4], 0.9).prod())
    with pytest.raises(InfeasibleError, match="together they fail too often"):
        by_chance(tasks, {"x": 3, "y": 3})


def test_rates_that_move_together_need_more_units():
    def storm(rng, count):
        return np.where(rng.random((count, 1)) < 0.2, 0.55, 0.99) * np.ones(6)

    plan = by_chance(chain([[0.9] * 3, [1] * 3], least=2), sampler=storm, move_cost=0)
    risks = 0.2 * binom.cdf(5, np.arange(30), 0.55) + 0.8 * binom.cdf(5, np.arange(30), 0.99)
    assert plan.units == np.argmax(risks <= 0.05)
    assert plan.assessment.exact_risk is None


def test_what_is_not_proved_is_not_called_infeasible():
    def apart(rng, count):
        return np.where(rng.random((count, 1)) < 0.5, [1, 0, 1, 1], [0, 1, 1, 1])

    tasks = chain([[0.5, 0.5], [1, 1]]).with_columns(min=pl.Series([0, 0, 2, 2]))
    with pytest.raises(SolverError, match="one may exist"):
        by_chance(tasks, 5, sampler=apart)


def test_teams_too_large_to_follow_are_refused():
    with pytest.raises(InputError, match="at most 1,000 units"):
        by_chance(chain([[0.9], [1]], least=1e6), 1e7)


@pytest.mark.parametrize("kind", [ListedMoves, PricedMoves, TargetMoves])
def test_a_saved_policy_runs_a_campaign_as_it_was_checked(kind, tmp_path, monkeypatch):
    if kind is not ListedMoves:
        monkeypatch.setattr(search, "is_small", lambda *_: False)
    if kind is TargetMoves:
        monkeypatch.setattr(search, "_approximate_candidates", lambda *_: [])
    rng, path = np.random.default_rng(0), tmp_path / "p.json"
    tasks = chain([[0.8, 0.9, 0.7], [0.8, None, 0.9], [1, 1, 1]])
    routes = pl.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "cost": [0.2, 0.3]})
    plan = by_chance(tasks, routes=routes, guarantee=Guarantee(check_draws=5000))
    rule = plan.policy.rules[0]
    save_stage_policy(plan.policy, path)
    assert isinstance(load_stage_policy(path).rules[0].moves, kind)
    for _ in range(5):
        teams, seen = rule.placed, []
        for stage in (1, 2):
            left = rng.binomial(teams, 0.7)
            rows = zip("abc", left, rule.problem.rows[stage - 1], strict=True)
            seen += [{"stage": stage, "slot": s, "survivors": n} for s, n, row in rows if row >= 0]
            moves = next_moves(path, pl.DataFrame(seen))
            teams = rule.regroup(stage, left[:, None].astype(float))[:, 0].astype(int)
            given = dict(moves.teams["slot", "units"].rows())
            assert [given.get(slot, 0) for slot in "abc"] == teams.tolist()
            assert moves.feasible == (left.sum() >= rule.problem.lower[stage].sum())
    with pytest.raises(InputError, match="counts whole units"):
        next_moves(path, pl.DataFrame({"stage": 1, "slot": ["a"], "survivors": 0.5}))
    document = json.loads(path.read_text())
    assert document["version"] == 2
    document["crew_rules"][0]["placed"][0] = 500
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged"):
        load_stage_policy(path)
