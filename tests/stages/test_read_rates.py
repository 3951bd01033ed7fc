import numpy as np
import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.stages.api import plan_stages
from tests.stages.reference import chain

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")
TERMS = {"supply": 99, "move_cost": 0}


def past(*events):
    return pl.concat(chain([rates], event=n) for n, rates in enumerate(events)).drop("min")


def test_past_events_keep_their_rates_together():
    """The two slots never do badly at once, so half of all units always survive."""
    with pytest.warns(ApportionWarning, match="too few to show it for new ones"):
        plan = plan_stages(chain([[1, 1]] * 2), past_rates=past([0.2, 0.8], [0.8, 0.2]), **TERMS)
    assert plan.units == pytest.approx(4)
    assert (plan.assessment.check.violations, plan.assessment.holdout.violations) == (0, 1)


def test_tasks_with_no_past_keep_the_tables_rate():
    with pytest.warns(ApportionWarning, match="no rate for 1 task .*stage 1, slot b"):
        plan = plan_stages(chain([[1, 0.8], [1, 1]]), past_rates=past([0.4], [0.5]), **TERMS)
    assert plan.units == pytest.approx(1 + 1.6 / 0.8)


def test_an_incomplete_event_is_refused():
    with pytest.raises(InputError, match="event 1 has no rate for stage 1, slot b"):
        plan_stages(chain([[1, 1]] * 2), past_rates=past([0.2, 0.8], [0.8]), **TERMS)


def test_one_event_is_no_history():
    with pytest.raises(InputError, match="at least two events"):
        plan_stages(chain([[1]] * 2), past_rates=past([0.2]), **TERMS)


def test_a_sampler_follows_the_tables_rows():
    tasks = chain([[1], [1]]).reverse()
    plan = plan_stages(
        tasks, sampler=lambda rng, n: rng.choice([0.5, 1], (n, 1)) * [1, 0.5], **TERMS
    )
    assert plan.units == pytest.approx(4)


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (lambda rng, n: np.ones((2, n)), "returned shape"),
        (lambda rng, n: np.full((n, 2), np.nan), "returned nan"),
    ],
)
def test_bad_samplers(sampler, message):
    with pytest.raises(InputError, match=message):
        plan_stages(chain([[1], [1]]), sampler=sampler, **TERMS)


FORECASTS = pl.DataFrame(
    {"event": [1, 2], "region": "roads", "source": "s", "forecast": [0.8, 0.4], "sd": 0.01}
)


def test_forecasts_replace_the_tables_rates():
    tasks = chain([[1], [1]], region="roads")
    latest, earlier = (plan_stages(tasks, forecasts=FORECASTS, event=e, **TERMS) for e in (None, 1))
    assert 1 / 0.39 < latest.units < 1 / 0.35
    assert 1 / 0.79 < earlier.units < 1 / 0.75
    by_name = plan_stages(tasks.rename({"region": "task"}), forecasts=FORECASTS, **TERMS)
    assert by_name.units == latest.units


@pytest.mark.parametrize(
    ("tasks", "options", "message"),
    [
        (chain([[1], [1]], region="rivers"), {}, "region 'rivers' has no forecast"),
        (chain([[1], [1]]), {}, "no task has a forecast"),
        (chain([[1], [1]]), {"past_rates": past([1])}, "give only one"),
        (chain([[1]]), {"forecasts": FORECASTS.with_columns(forecast=65)}, "from 0 to 1"),
        (chain([[1]]), {"forecasts": None, "event": 1}, "need forecasts"),
    ],
)
def test_bad_forecasts(tasks, options, message):
    with pytest.raises(InputError, match=message):
        plan_stages(tasks, **{"forecasts": FORECASTS, **TERMS, **options})
