import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.stages.api import next_moves, plan_stages
from apportion.stages.demo import example_tasks
from apportion.stages.guarantee import Guarantee
from tests.stages.reference import chain


def seen(rates, column="survival"):
    return chain(rates).select("stage", "slot", pl.col("survival").alias(column))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"recourse": "history"}, {"immunise": True}])
def test_a_campaign_run_by_the_policy_staffs_every_task(options):
    tasks = example_tasks(0.05)
    plan = plan_stages(tasks, supply=60, move_cost=1, guarantee=Guarantee(risk=0.1), **options)
    noise = np.random.default_rng(1).uniform(-0.03, 0.03, tasks.height)
    met = tasks.select("stage", "slot", pl.col("survival") + (pl.col("survival") < 1) * noise)
    units, cost = np.zeros(7), 0.0
    for stage in range(1, 5):
        moves = next_moves(plan.policy, met.filter(pl.col("stage") < stage))
        assert (moves.stage, moves.feasible) == (str(stage), True)
        slots = moves.teams["slot"].cast(int).to_numpy() - 1
        slack = 0.5 if "immunise" in options else 1e-6
        assert moves.teams["survivors"].to_numpy() == pytest.approx(units[slots], abs=slack)
        assert stage == 1 or moves.teams["change"].sum() == pytest.approx(0, abs=1e-6)
        rates = met.filter(stage=stage)["survival"].to_numpy()
        teams = moves.teams["units"].to_numpy()
        assert (teams[: len(rates)] >= 1 - 1e-6).all()
        assert not teams[len(rates) :].any()
        units, cost = np.pad(teams[: len(rates)] * rates, (0, 7 - len(rates))), cost + moves.cost
    assert cost <= plan.cost


@pytest.fixture(scope="module")
def policy():
    """Sends 4 and 4, and expects 2 and 2."""
    tasks = chain([[0.5, 0.5], [1, 1], [1, 1]], least=2)
    return plan_stages(tasks, supply=9, move_cost=1, whole=True).policy


def test_with_nothing_seen_it_gives_the_first_placement(policy):
    moves = next_moves(policy)
    assert (moves.stage, moves.teams["units"].to_list(), moves.cost) == ("1", [4, 4], 8)


def test_surprises_are_mended_and_remembered(policy):
    with pytest.warns(ApportionWarning, match="adjusted to keep its teams within bounds"):
        moves = next_moves(policy, seen([[0.25, 1]]))
        later = next_moves(policy, seen([[0.25, 1], [1, 1]]))
    assert moves.teams["units"].to_list() == [2, 3]
    assert moves.transfers.rows() == [("2", "b", "a", 1)]
    assert later.teams["survivors"].to_list() == [2, 3]


def test_too_few_survivors_are_shared_and_flagged(policy):
    with pytest.warns(ApportionWarning, match="stage 2 needs 4 units, but only 2 are left"):
        moves = next_moves(policy, seen([[0, 2]], "survivors"))
    assert (moves.teams["units"].to_list(), moves.feasible) == ([1, 1], False)


def test_too_many_survivors_are_flagged():
    tasks = chain([[0.5], [1]]).with_columns(max=pl.Series([9, 1]))
    with pytest.warns(ApportionWarning, match="has room for 1 units, but 2 are left"):
        moves = next_moves(plan_stages(tasks, supply=9, move_cost=1).policy, seen([[1]]))
    assert not moves.feasible


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (seen([[5, 2]], "survivors"), "5 survivors, but the policy sent only 4"),
        (seen([[None, None], [1, 1]]), "nothing for stage 1"),
        (seen([[1, 1]] * 3), "no moves are left"),
        (seen([[1, 1, 1]]), "row .*no slot 'c'"),
        (seen([[50, 50]]), "65% is 0.65"),
        (seen([[1, 1]]).drop("survival"), "needs a column 'survival'"),
    ],
)
def test_bad_observations(policy, table, message):
    with pytest.raises(InputError, match=message):
        next_moves(policy, table)


def test_a_missing_task_takes_its_typical_rate(policy):
    with pytest.warns(ApportionWarning, match="no rate for 1 task .*stage 1, slot b"):
        assert next_moves(policy, seen([[0.75]])).teams["survivors"].to_list() == [3, 2]
