import pytest

import apportion
from apportion.portfolio import demo as portfolio
from apportion.stages import demo as stages
from tests.planning.test_api import ACTUALS, COSTS, FORECASTS

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")

RETURNS = portfolio.portfolio().files["returns.csv"].head(24)
TOWNS = {"a": apportion.epidemic_location(1), "b": apportion.epidemic_location(2)}
RESULTS = {
    "Plan for": lambda: apportion.plan(FORECASTS, ACTUALS, **COSTS),
    "Backtest from": lambda: apportion.backtest(FORECASTS, ACTUALS, **COSTS),
    "Which sources": lambda: apportion.review_trust(FORECASTS, ACTUALS),
    "Robust portfolio": lambda: apportion.plan_portfolio(RETURNS),
    "Portfolio backtest": lambda: apportion.backtest_portfolio(RETURNS),
    "Team plan": lambda: apportion.plan_stages(
        stages.stages().files["tasks.csv"], supply=40, move_cost=1
    ),
    "Shares by price": lambda: apportion.clear_market({"a": apportion.Curve([0, 2], [0, 1])}, 1),
    "Rolling": lambda: apportion.respond(apportion.Incident(TOWNS, 2, steps=6, episodes=3), runs=2),
}


@pytest.mark.parametrize("title", RESULTS)
def test_each_result_gets_its_own_page(title, tmp_path):
    apportion.write_report(RESULTS[title](), tmp_path / "page.html")
    assert title in (tmp_path / "page.html").read_text("utf-8").partition("</title>")[0]


def test_anything_else_is_refused(tmp_path):
    with pytest.raises(apportion.InputError, match="dict has no report"):
        apportion.write_report({}, tmp_path / "page.html")


def test_caught_warnings_reach_the_page(tmp_path):
    with pytest.warns(apportion.ApportionWarning) as caught:
        plan = apportion.plan(FORECASTS, **COSTS)
    apportion.write_report(plan, tmp_path / "page.html", warnings=caught)
    assert "sources are trusted equally" in (tmp_path / "page.html").read_text("utf-8")
