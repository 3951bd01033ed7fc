import numpy as np
import polars as pl
import pytest

import apportion
from apportion.pages.html import render_page
from apportion.planning.backtest import track_record
from apportion.planning.page.plan import plan_page, summary
from tests.pages.helpers import COSTS, block, certain, draw_all, drawn, inputs

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")


@pytest.fixture(scope="module")
def plan():
    return apportion.plan(*inputs(), **COSTS, budget=560, baseline="hub")


def test_a_plan_leads_with_who_gets_what_the_shortfall_and_the_worth_of_a_unit():
    assert summary(certain(budget=20)) == [
        "Give out all 20 units: B gets 15 and A 5.",
        "A shortfall is likely in every region, with a chance of 100%. "
        "In all, expect to be 20 short, most of all in B (15).",
        "One more unit of budget is worth 5: it would take that much off the expected loss of 100.",
    ]


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({}, "No budget was set"),
        ({}, "No shortfall is expected"),
        ({"budget": 50}, "Give out 40 of the 50 units"),
        ({"budget": 50}, "is worth nothing"),
        ({"budget": 50, "spend_all": True, "whole": True}, "raise the expected loss by 1."),
        ({"budget": 35, "minimum": 10}, "likely in B,"),
        ({"budget": 20, "radius": 1}, "worst-case expected loss of 105"),
        ({"budget": 0}, "expect to be 40 short"),
    ],
)
def test_the_lead_fits_the_case(options, phrase):
    page = plan_page(certain(**options))
    assert phrase in " ".join(page.lead)
    assert len(draw_all(page)) == 3


def test_region_codes_do_not_run_into_the_amounts():
    table = {"event": 1, "region": ["06", "48"], "source": "s", "forecast": [10, 30]}
    lead = summary(apportion.plan(pl.DataFrame(table), **COSTS))
    assert lead[0] == "Give out 40 units: region 48 gets 30 and region 06 gets 10."


def test_a_hopeless_budget_is_called_out():
    def said(budget):
        return any(
            "many other splits" in str(b)
            for b in plan_page(certain(budget=budget)).sections[0].blocks
        )

    assert said(20)
    assert not said(40)


def test_the_charts_show_the_plans_own_numbers(plan):
    page, ranked = plan_page(plan), plan.table.sort("demand_median", descending=True)
    axes = drawn(block(page, "Allocation against demand"))
    assert [label.get_text() for label in axes.get_yticklabels()] == ranked["region"].to_list()
    assert [bar.get_x() for bar in axes.patches] == pytest.approx(ranked["demand_p05"].to_list())
    marks = [line for line in axes.lines if line.get_label().startswith("allocation")]
    assert sorted(x for line in marks for x in line.get_xdata()) == sorted(ranked["allocation"])
    budgets, losses = drawn(block(page, "Expected loss against budget")).lines[0].get_data()
    assert (np.diff(losses) <= 1e-9).all()
    assert np.interp(560, budgets, losses) == pytest.approx(plan.allocation.objective)
    good = drawn(block(page, "Trust over time")).lines[0]
    assert good.get_ydata() / 100 == pytest.approx(
        plan.trust_history.filter(source="_good")["trust"].to_numpy()
    )


def test_awkward_names_stay_text_throughout_a_plans_page(plan):
    text = render_page(plan_page(plan))
    assert "<script>" not in text
    for name in ("&lt;script&gt;", "$x_$", "_good", "hub"):
        assert f"{name}</text>" in text


def test_a_plans_record_is_the_backtest_of_what_it_knew():
    forecasts, actuals = inputs()
    record = track_record(apportion.plan(forecasts, actuals, **COSTS, event=11, lag=2))
    known = (table.filter(pl.col("event") <= 9) for table in (forecasts, actuals))
    assert record.comparison.equals(apportion.backtest(*known, **COSTS, lag=2).comparison)
    assert track_record(certain()) is None


def test_a_plan_keeps_its_page_when_an_earlier_event_is_infeasible():
    forecasts, actuals = inputs()
    late = forecasts.filter((pl.col("region") != "South") | (pl.col("event") > 3))
    plan = apportion.plan(late, actuals, **COSTS, budget=600, maximum=250, spend_all=True)
    assert "not replayed" in plan_page(plan).sections[-1].blocks[0]


def test_the_hub_command_writes_a_page(cli, real_data, tmp_path):
    run = cli(
        *("plan", real_data / "flu-hub", "--target", "wk inc flu hosp", "--horizon", 1),
        *("--exclude-region", "US", "--under", 5, "--over", 1, "--budget", 5000),
        *("--report", tmp_path / "plan.html"),
    )
    assert run.code == 0, run.err
    text = (tmp_path / "plan.html").read_text(encoding="utf-8")
    for phrase in ("Give out all 5,000 units", "Wyoming</text>", "left out of fusion"):
        assert phrase in text
