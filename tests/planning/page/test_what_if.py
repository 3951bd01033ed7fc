# ruff: noqa: F401, F811
from importlib.resources import files

import numpy as np
import polars as pl
import pytest

import apportion
from apportion.pages.content import Page
from apportion.pages.report import build_page
from apportion.planning.page import what_if
from tests.pages.browser import chromium, column, saved, visit
from tests.pages.helpers import inputs

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")

REGIONS = ("</script>", "=A1", "South", "West")
FORECASTS, ACTUALS = inputs(REGIONS, events=8)
SAVE = "Save this plan as CSV"


def planned(**options):
    usual = {"under": 5, "over": 1, "budget": 900, "fusion": "residual"}
    return apportion.plan(FORECASTS, ACTUALS, **usual | options)


def sliders(plan):
    return Page("Plan", [], [what_if.what_if_section(plan)])


def regions(**columns):
    return pl.DataFrame({"region": REGIONS, **columns})


def assert_shows(tab, plan):
    table = saved(tab, SAVE)
    np.testing.assert_allclose(table["allocation"], plan.table["allocation"], 1e-9, 1e-9)
    for name in ("need_met", "shortfall_chance"):
        np.testing.assert_allclose(table[name], plan.table[name], atol=5.1e-4)
    shown = [float(cell.replace(",", "")) for cell in column(tab, 3, ".changed")]
    np.testing.assert_allclose(shown, plan.table["allocation"], atol=0.51)


LIMITS = regions(on_hand=[30.5, 0, 400, 12], minimum=[0, 20, 5, 0], maximum=[None, 150, None, None])
LIVE = {
    "plain": {},
    "no budget": {"budget": None, "fusion": "quantile"},
    "whole": {"whole": True, "reserve": "12.5%"},
    "limits": {"regions": LIMITS.with_columns(over=pl.Series([1, 0, 2, 9])), "reserve": 10},
    "all spent": {"regions": LIMITS, "whole": True, "spend_all": True, "fusion": "auto"},
}


@pytest.mark.parametrize("options", LIVE.values(), ids=LIVE)
def test_the_page_solves_as_a_new_run_does(visit, options):
    tab = visit(sliders(planned(**options)))
    assert "solved exactly" in tab.inner_text("#method")
    for budget, under in [(101, 5), (985, 0.7), (3000, 40)]:
        tab.fill("#budget", str(budget))
        tab.fill("#cost", str(under))
        assert_shows(tab, planned(**options | {"budget": budget, "under": under}))


def test_the_script_shares_ties_as_the_solver_does(chromium):
    rng, cases, expected = np.random.default_rng(0), [], []
    for _ in range(150):
        count, size, whole, spend_all = *rng.integers(1, 7, 2), *(rng.random(2) < 0.4).tolist()
        values = np.sort(rng.integers(0, 40, (size, count)) / 4, axis=0)
        weights = rng.multinomial(4, np.full(size, 1 / size), count).T / 4
        terms = {name: rng.integers(0, 3, count) * 1.0 for name in ("under", "over", "minimum")}
        terms["maximum"] = np.r_[np.inf, rng.choice([2, 5, np.inf], count - 1)]
        budget = terms["minimum"].sum() + int(rng.integers(0, 30))
        best = apportion.allocate(
            values, weights, budget=budget, whole=whole, spend_all=spend_all, **terms
        )
        expected += [*best.amounts, best.nominal_loss]
        below = np.pad(weights.cumsum(axis=0), ((1, 0), (0, 0)))
        arrays = terms | {"values": values.T, "below": below.T, "on_hand": np.zeros(count)}
        case = {"whole": whole, "spendAll": spend_all, "reserve": 0, "reserveShare": 0}
        case |= {name: array.ravel().tolist() for name, array in arrays.items()}
        cases.append(case | {"budget": float(budget)})
    script = files("apportion.planning.page").joinpath("templates/solve.js").read_text("utf-8")
    solve = (
        "cases.map((c) => new Solver(c).solve(c.budget, 1)).flatMap((p) => [...p.amounts, p.loss])"
    )
    with chromium.new_page() as tab:
        found = tab.evaluate(f"(cases) => {{ {script}; return {solve} }}", cases)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_costs_that_differ_are_multiplied_together(visit):
    costs = np.array([2, 5, 5, 9.5])
    tab = visit(sliders(planned(regions=regions(under=costs))))
    tab.fill("#cost", "3")
    tab.locator("#budget-slider").fill("60")
    budget = float(tab.input_value("#budget"))
    assert_shows(tab, planned(regions=regions(under=3 * costs), budget=budget))


@pytest.mark.parametrize(
    ("reason", "options"),
    [
        ("caps", {"caps": {("South", "West"): 500}, "reserve": "10%"}),
        ("packs", {"regions": regions(pack=[5, 10, 1, 25])}),
        ("risk aversion", {"risk_aversion": 0.5}),
    ],
)
def test_other_plans_step_through_solved_points_and_say_so(visit, reason, options):
    tab = visit(sliders(planned(**options)))
    assert f"With {reason}, " in tab.inner_text("#method")
    tab.press("#budget-slider", "ArrowRight")
    tab.press("#cost-slider", "ArrowRight")
    assert_shows(tab, planned(**options, budget=990, under=10))


def test_a_large_plan_moves_one_slider_at_a_time(visit, monkeypatch):
    monkeypatch.setattr(what_if, "MOST_LIVE_VALUES", 10)
    monkeypatch.setattr(what_if, "_FEW_REGIONS", 2)
    tab = visit(sliders(planned()))
    tab.press("#cost-slider", "ArrowRight")
    tab.press("#budget-slider", "ArrowLeft")
    assert (tab.input_value("#budget"), tab.input_value("#cost")) == ("810", "5")
    assert_shows(tab, planned(budget=810))


def test_on_the_whole_page_everything_follows_and_names_stay_text(visit):
    demands = {"event": 1, "region": REGIONS[:2], "source": "s", "forecast": [10, 30]}
    plan = apportion.plan(pl.DataFrame(demands), under=5, over=1, budget=20, minimum=2, unit="<b>")
    tab = visit(build_page(plan))
    assert tab.inner_text(".answer").startswith("The plan gives out 20 <b>.")
    tab.fill("#budget", "50")
    assert tab.inner_text(".answer") == (
        "Give out 40 <b> in place of 20. =A1 rises from 14.4 to 30; </script> rises from 5.6 to 10."
        " Expect to be 0 short (20 in the plan), with a loss of 0 (100 in the plan)."
    )
    assert tab.locator(".bars .number").all_text_contents() == ["30.0", "10.0"]
    assert column(tab, 1, ".changed") == ["</script>", "=A1"]
    assert saved(tab, SAVE)["region"].to_list() == ["</script>", "'=A1"]
    tab.fill("#budget", "3")
    assert "the minimums add up to more than the budget" in tab.inner_text(".answer")
    assert tab.is_disabled("#save") and tab.is_hidden(".changed")
    tab.click("#reset")
    assert_shows(tab, plan)


def test_without_scripts_there_are_no_dead_sliders(visit):
    tab = visit(sliders(planned()), java_script_enabled=False)
    assert tab.is_hidden("#budget-slider")
    assert "In a browser that runs scripts" in tab.inner_text("main")
