import inspect
import re

import matplotlib
import polars as pl
import pytest
from markupsafe import escape

import apportion
from apportion.pages import html, style
from apportion.pages.svg import Drawing
from apportion.portfolio import demo as portfolio
from tests.pages.helpers import certain
from tests.planning.test_api import ACTUALS, COSTS, FORECASTS

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")

RETURNS = portfolio.portfolio().files["returns.csv"].head(24)
TOWNS = {"a": apportion.epidemic_location(1), "b": apportion.epidemic_location(2)}
INCIDENT = apportion.Incident(TOWNS, 2, steps=6, episodes=3)
TASKS = pl.DataFrame({"stage": [1, 2], "slot": ["A", "B"], "min": 2, "survival": 0.9})
LOSS = [apportion.LossPiece(uncertain=[cost], decision=[-cost]) for cost in (5, -1)]
SALES = pl.DataFrame({"event": range(30), "region": "gloves", "actual": [8, 12, 9] * 10})
STOCK = pl.DataFrame({"region": ["gloves"], "on_hand": [8], "arriving_1": [6]})


def stage_plan():
    return apportion.plan_stages(TASKS, supply=5, move_cost=1, survivors="chance")


def training():
    pytest.importorskip("torch")
    return apportion.train_policy(TOWNS["a"], timesteps=1, episodes=4, as_published=True)


RESULTS = {
    "Allocation": lambda: apportion.allocate([[10, 40], [30, 60]], budget=70, **COSTS),
    "Backtest": lambda: apportion.backtest(FORECASTS, ACTUALS, **COSTS),
    "Clearing": lambda: apportion.clear_market({"a": apportion.Curve([0, 2], [0, 1])}, 1),
    "Decision": lambda: apportion.decide_shares(INCIDENT),
    "DemandForecast": lambda: apportion.forecast(SALES, ahead=2),
    "Orders": lambda: apportion.restock(SALES, STOCK, lead_time=1, **COSTS),
    "Plan": lambda: apportion.plan(FORECASTS, ACTUALS, **COSTS),
    "Portfolio": lambda: apportion.solve_portfolio([[0.02, -0.01], [-0.01, 0.03]]),
    "PortfolioBacktest": lambda: apportion.backtest_portfolio(RETURNS),
    "PortfolioPlan": lambda: apportion.plan_portfolio(RETURNS),
    "Response": lambda: apportion.respond(INCIDENT, runs=2),
    "RobustSolution": lambda: apportion.solve_robust(LOSS, [[10], [30]], radius=1),
    "Settling": lambda: apportion.settle([[[0.7, 0.3]]] * 12),
    "Simulation": lambda: apportion.simulate_site(TOWNS["a"], 2, episodes=4),
    "StageMoves": lambda: apportion.next_moves(stage_plan().policy),
    "StagePlan": stage_plan,
    "Training": training,
    "TransmissionFit": lambda: apportion.fit_transmission(TOWNS["a"], [1, 2, 1, 3], episodes=40),
    "TrustReview": lambda: apportion.review_trust(FORECASTS, ACTUALS),
    "WorstCase": lambda: apportion.worst_case(LOSS, [[10], [30]], decision=[20], radius=2),
}
# What functions return for other functions to take.
INPUTS = {"Curve", "Epidemic", "Incident", "LearnedPolicy", "StagePolicy", "Terrain"}
INPUTS |= {"Wildfire", "WildfireState"}


def test_no_public_result_is_left_out():
    public = [getattr(apportion, name) for name in apportion.__all__]
    returned = [each.__annotations__["return"] for each in public if inspect.isfunction(each)]
    names = {getattr(each, "__name__", each) for each in returned} & set(apportion.__all__)
    assert names - INPUTS == set(RESULTS)


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_describes_draws_and_reports_itself(name, tmp_path, monkeypatch):
    result = RESULTS[name]()
    assert re.fullmatch(f"<{name} .{{1,200}}>", repr(result))
    assert result.plot().axes[0].has_data()
    # Drawing is most of a page's cost, and each feature's own tests draw its charts.
    monkeypatch.setattr(html, "draw", lambda *_: Drawing("<svg></svg>", ""))
    apportion.write_report(result, tmp_path / "page.html")
    opening = escape(result.summary().partition("\n")[0])
    for text in ((tmp_path / "page.html").read_text("utf-8"), result._repr_html_()):
        assert opening and opening in text and "<svg>" in text
        assert not re.search(r"\de-\d\d\b", re.sub(r"(?s)<(script|style).*?</\1>", "", text))


def test_a_plot_keeps_the_house_style_and_leaves_the_users_own_alone(tmp_path):
    before = matplotlib.rcParams.copy()
    figure = certain(unit="$x_$").plot()
    figure.savefig(tmp_path / "plot.png")
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.axes[0].get_xticklabels()[-1].get_color() == style.MUTED
    assert matplotlib.rcParams.copy() == before


def test_the_notebook_view_is_short_and_runs_nothing():
    demands = {"event": 1, "region": [f"<b>{k}" for k in range(12)], "source": "s", "forecast": 5}
    view = apportion.plan(pl.DataFrame(demands), **COSTS)._repr_html_()
    assert "the first 10 of 12 rows" in view and "&lt;b&gt;9" in view
    assert not re.search("<(b|script|style)[ >]", view)


def test_anything_else_is_refused(tmp_path):
    with pytest.raises(apportion.InputError, match="dict has no report"):
        apportion.write_report({}, tmp_path / "page.html")


def test_caught_warnings_reach_the_page(tmp_path):
    with pytest.warns(apportion.ApportionWarning) as caught:
        plan = apportion.plan(FORECASTS, **COSTS)
    apportion.write_report(plan, tmp_path / "page.html", warnings=caught)
    assert "sources are trusted equally" in (tmp_path / "page.html").read_text("utf-8")
