import warnings

import polars as pl
import pytest

import apportion
from apportion import ApportionWarning, InputError
from apportion.pages.html import render_page
from apportion.planning.page.plan import plan_page

pytestmark = pytest.mark.filterwarnings("ignore::apportion.ApportionWarning")
COSTS = {"under": 5, "over": 1}
KEYS = {"columns": {"region": "Clinic,Drug"}}


def forecasts(sd=1e-9, **demand):
    table = {"region": list(demand), "forecast": list(demand.values()), "sd": sd}
    return pl.DataFrame(table | {"event": 1, "source": "desk"})


def regions(**columns):
    return pl.DataFrame({"region": ["A", "B", "C"]} | columns)


def drugs():
    table = {"Clinic": list("NNSS"), "Drug": ["ors", "zinc"] * 2, "forecast": [30, 8, 10, 24]}
    return pl.DataFrame(table | {"event": 1, "source": "desk"})


def amounts(plan):
    return pytest.approx(plan.table["allocation"].to_list(), abs=1e-6)


def said(*given, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ApportionWarning)
        apportion.plan(*given, **options)
    return " ".join(str(each.message) for each in caught)


THREE = forecasts(A=50, B=50, C=20)


def test_money_buys_whole_packs_on_top_of_the_stock():
    table = regions(on_hand=[80, 14, 0], pack=[6, 12, None], price=[1, 2, 10], name=list("abc"))
    plan = apportion.plan(THREE, **COSTS, budget=105, regions=table)
    assert plan.table["allocation", "packs", "cost", "name"].rows() == [
        (0, 0, 0, "a"),
        (36, 3, 72, "b"),
        (3, 3, 30, "c"),
    ]
    assert plan.table["need_met"].to_list() == pytest.approx([1, 1, 0.15])
    assert plan.summary().startswith("Give out 39 units, spending 102 of a budget of 105: b gets")


def test_products_come_from_a_key_column_and_keep_to_their_supplies_and_the_budget():
    plan = apportion.plan(drugs(), **COSTS, **KEYS, supplies={"ors": 20, "zinc": 100})
    assert amounts(plan) == [15, 8, 5, 24]
    assert plan.table["Drug"].to_list() == ["ors", "zinc"] * 2
    assert plan.products["product", "allocation"].rows() == [("ors", 20), ("zinc", 32)]
    both = apportion.plan(drugs(), **COSTS, **KEYS, supplies={"ors": 4}, budget=30)
    assert both.products["allocation"].sum() == pytest.approx(30)
    assert both.products["allocation"][0] <= 4


def test_stock_is_never_moved_between_products():
    held = drugs()["Clinic", "Drug"].with_columns(on_hand=pl.Series([0, 0, 90, 0]))
    options = {"regions": held, "budget": 0, "move_cost": 1, **COSTS}
    with pytest.raises(InputError, match="--column product=HEADER"):
        apportion.plan(drugs(), **options, **KEYS)
    plan = apportion.plan(drugs(), **options, columns=KEYS["columns"] | {"product": "Drug"})
    assert plan.transfers.rows() == [("S/ors", "N/ors", 30, 30, "ors")]


def test_a_service_level_is_the_chance_of_meeting_demand():
    uncertain = forecasts(sd=10, A=100, B=100, C=100)
    plan = apportion.plan(
        uncertain, service_level=0.9, regions=regions(service_level=[0.5, None, None])
    )
    assert plan.allocation.amounts == pytest.approx([100, 112.8, 112.8], abs=0.3)
    assert "service level is 0.5 to 0.9" in render_page(plan_page(plan))
    assert "below the service level" in said(uncertain, service_level=0.9, budget=300)
    assert "below the service level" not in said(uncertain, service_level=0.9)


def test_starving_a_region_for_little_is_warned_of():
    unsure = forecasts(sd=[10, 300], Known=600, Unknown=600)
    assert "starves 'Unknown'" in said(unsure, **COSTS, budget=100)
    assert "starves" not in said(unsure, **COSTS, budget=100, fair_share=0.5)
    assert "starves" not in said(unsure, **COSTS, budget=1200)
    costs = pl.DataFrame({"region": ["Known", "Unknown"], "under": [50, 1]})
    assert "starves" not in said(unsure, over=1, regions=costs, budget=300)


def test_a_confidence_level_widens_a_short_history_most():
    events = pl.DataFrame({"event": range(1, 31)})
    table = forecasts(sd=10, A=100).drop("event").join(events, how="cross")
    actuals = table.select("event", "region", actual=100)

    def plan(event, **options):
        return apportion.plan(table, actuals, **COSTS, fusion="quantile", event=event, **options)

    short, long = (plan(event, confidence=0.9).table["allocation"][0] for event in (4, 30))
    assert short > long > plan(30).table["allocation"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (COSTS | {"regions": regions(price=[1, None, 2])}, "row 2: the price is blank"),
        (COSTS | {"regions": regions(price=1).head(2)}, "price is missing for 'C'"),
        ({"regions": regions(service_level=0.9, under=3)}, "one or the other"),
        (COSTS | {"service_level": 0.9}, "one or the other"),
        ({"service_level": 95}, "between 0 and 1"),
        (COSTS | {"fair_share": 2}, "at most 1"),
        (COSTS | {"confidence": 0.9, "radius": 3}, "one or the other"),
        (COSTS | {"regions": regions(product=["x", None, "y"]), "supplies": {"x": 1}}, "for 'B'"),
        (COSTS | {"previous": pl.DataFrame({"region": ["Z"], "allocation": 1})}, "none of"),
    ],
)
def test_doubtful_terms_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        apportion.plan(THREE, **options)


def test_the_changes_name_new_and_dropped_regions():
    before = apportion.plan(forecasts(A=50, B=80, D=5), **COSTS, whole=True)
    plan = apportion.plan(THREE, **COSTS, whole=True, previous=before)
    assert plan.changes["region", "change"].rows() == [("B", -30), ("C", 20), ("D", -5), ("A", 0)]
    assert (
        "the total goes from 135 to 120: B falls from 80 to 50; C is new, with 20; "
        "D, which had 5, is no longer in the plan."
    ) in plan.summary()


def test_transfers_and_changes_reach_the_terminal_the_files_and_the_page(
    cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    THREE.write_csv("f.csv")
    regions(on_hand=[90, 0, 20]).write_csv("r.csv")
    words = ("plan", "f.csv", "--under", 5, "--over", 1, "--whole", "--regions", "r.csv")
    assert cli(*words, "--out", "old.csv").code == 0
    words += ("--budget", 15, "--reserve", 10, "--move-cost", 2, "--previous", "old.csv")
    run = cli(*words, "--transfers", "t.csv", "--report", "p.html", "--unit", "pumps")
    assert pl.read_csv("t.csv").rows() == [("A", "B", 40, 80)]
    for text in (" ".join(run.out.split()), (tmp_path / "p.html").read_text(encoding="utf-8")):
        assert "A reserve of 10 is held back from the 15" in text
        assert "B falls from 50 to 45" in text
    assert "Give out all 5 pumps and move 40: B gets 45. Stock is taken from A (40)." in text
    result = cli(*words, "--json").json
    assert result["allocation"] == {"A": -40, "B": 45, "C": 0}
    assert (result["transfers"][0]["to"], result["changes"][0]["change"]) == ("B", -40)


def test_a_page_gives_a_middling_chance_of_a_shortfall_as_it_is():
    plan = apportion.plan(forecasts(sd=9, A=50, B=50, C=50, D=50, E=50), under=3, over=2)
    assert "is 40% in each region, so about 2 of the 5 will run short" in plan.summary()


def test_a_risk_averse_plan_is_warned_of_starving_a_region_too():
    unsure = forecasts(sd=[10, 300], Known=600, Unknown=600)
    words = said(unsure, **COSTS, budget=100, risk_aversion=0.5)
    assert "starves 'Unknown'" in words
    assert "add at most" in words


def test_planning_the_last_of_several_events_to_come_is_pointed_out():
    table = (
        forecasts(sd=5, A=100).drop("event").join(pl.DataFrame({"event": range(9)}), how="cross")
    )
    actuals = table.select("event", "region", actual=100).head(6)
    assert "for the first, give --event 6" in said(table, actuals, **COSTS)
    for options in ({"event": 8}, {"lag": 3}):
        assert "follow the last actual" not in said(table, actuals, **COSTS, **options)


def test_a_table_of_regions_may_set_nothing_and_unplanned_stock_is_named():
    assert "sets nothing" in said(THREE, **COSTS, regions=regions(colour="red"))
    assert "sets nothing" not in said(THREE, **COSTS, regions=regions(name="x"))
    stock = pl.DataFrame({"region": ["A", "B", "C", "Depot", "Shed"], "on_hand": [1, 1, 1, 90, 0]})
    words = said(THREE, **COSTS, regions=stock)
    assert "row 4: there is no forecast for 'Depot', so" in words
    assert "left out" not in said(THREE, **COSTS, regions=stock, exclude_regions=["Depot"])


def test_the_table_replaces_the_keywords_costs_in_either_form():
    unsure = forecasts(sd=10, A=100, B=100, C=100)
    costs = apportion.plan(unsure, over=1, regions=regions(under=[9, 3, 3]))
    level = apportion.plan(
        unsure, under=3, over=1, regions=regions(service_level=[0.9, None, None])
    )
    keyword = apportion.plan(unsure, service_level=0.75, regions=regions(under=[9, None, None]))
    assert level.table["allocation"].to_list() == costs.table["allocation"].to_list()
    assert keyword.table["allocation"].to_list() == costs.table["allocation"].to_list()


def test_movable_stock_is_not_listed_as_a_minimum():
    stock = regions(on_hand=[160, 0, 0])
    plan = apportion.plan(THREE, **COSTS, regions=stock, move_cost=1, budget=0)
    assert "minimum" not in plan.settings
