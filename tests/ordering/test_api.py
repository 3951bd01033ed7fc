import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from scipy import stats

from apportion.core.errors import ApportionWarning, InputError
from apportion.ordering import orders as orders_module
from apportion.ordering.api import restock
from apportion.pages.report import write_report

pytestmark = pytest.mark.filterwarnings("error::apportion.ApportionWarning")

COSTS = {"lead_time": 1, "under": 1, "over": 0.2}


def history(demand):
    demand = np.asarray(demand, float).reshape(len(demand), -1)
    event, item = np.indices(demand.shape).reshape(2, -1)
    return pl.DataFrame(
        {"event": event, "region": [f"i{k}" for k in item], "actual": demand.ravel()}
    )


def stock(on_hand, **columns):
    return pl.DataFrame(
        {"region": [f"i{k}" for k in range(len(on_hand))], "on_hand": on_hand, **columns}
    )


def noisy(means, events=30, seed=0):
    return history(np.random.default_rng(seed).poisson(means, (events, len(means))))


def steady(count):
    return history(np.full((30, count), 10))


def order(*tables, **options):
    return restock(*tables, **COSTS | options).table["order"].to_list()


def test_steady_demand_is_met_exactly_at_each_items_lead_time():
    held = stock(
        [4, 25, 0, 100],
        arriving_1=[0, 0, 12, 0],
        arriving_2=[0, 0, 3, 0],
        lead_time=[0, 2, None, 5],
    )
    result = restock(steady(4), held, **COSTS, whole=True)
    assert result.table["order", "arrives"].rows() == [(6, "30"), (5, "32"), (5, "31"), (0, "35")]
    assert result.projection.filter(region="i1")["stock_median"].to_list() == [15, 5, 0]


def test_unmet_demand_is_lost_or_waits():
    assert order(steady(1), stock([3]), whole=True) == [10]
    assert order(steady(2), stock([3, -4]), whole=True, backorders=True) == [17, 24]


def test_backorders_give_the_base_stock_level_and_a_service_level_its_quantile():
    past, held = noisy([20] * 60, 60), stock([0] * 60)
    waiting = order(past, held, lead_time=2, backorders=True)
    assert np.mean(waiting) == pytest.approx(stats.poisson(60).ppf(1 / 1.2), abs=2)
    served = order(past, held, under=None, over=None, service_level=0.95)
    assert np.mean(served) == pytest.approx(stats.poisson(20).ppf(0.95), abs=0.7)


def test_where_stock_runs_out_is_said_and_drawn(tmp_path):
    result = restock(
        steady(2),
        stock([14, 50], name=["<b>Gauze</b>", None]),
        **COSTS | {"lead_time": 3},
        whole=True,
    )
    assert result.table["runs_out"].to_list() == ["31", None]
    assert result.table["unmet_before"].to_list() == pytest.approx([16, 0], abs=0.1)
    assert "run out before the order arrives for <b>Gauze</b> (in event 31)" in result.summary()
    write_report(result, tmp_path / "page.html")
    assert "<b>Gauze" not in (tmp_path / "page.html").read_text("utf-8")


def test_dead_items_get_nothing_and_units_change_nothing():
    demand = np.random.default_rng(0).gamma(3, [0, 5, 1e-3, 1e6], (40, 4))
    demand[15:, 1] = 0
    orders = np.array(order(history(demand), stock([0] * 4)))
    assert orders[0] == 0
    assert orders[1] < 0.1
    assert (np.abs(orders[2:] / demand.mean(axis=0)[2:] - 1.4) < 0.6).all()
    assert order(history(demand / 7e3), stock([0] * 4)) == pytest.approx(orders / 7e3, rel=1e-4)


@pytest.mark.parametrize("events", [1, 2])
def test_a_very_short_history_gives_a_sane_order_and_a_warning(events):
    with pytest.warns(ApportionWarning, match="says little"):
        first, second = order(history([[20, 0]] * events), stock([0, 0]), lead_time=4)
    assert 10 <= first <= 40
    assert second == 0


def test_a_short_budget_goes_where_a_unit_of_money_is_worth_most():
    held = stock([0, 0, 0], price=[1, 1, 4], under=[1, 3, 6], pack=[1, 5, 2])
    assert order(steady(3), held, budget=35) == [1, 10, 6]
    assert order(steady(3), held, budget=45, reserve=10) == [1, 10, 6]


def test_supplies_and_fair_shares_apply():
    held = stock([0, 0, 0], product=["a", "a", "b"], under=[1, 5, 1])
    limits = {"supplies": {"a": 10, "b": 7}, "whole": True}
    assert order(steady(3), held, **limits) == [0, 10, 7]
    assert order(steady(3), held, **limits, fair_share=0.7) == [4, 6, 7]


def test_only_stock_that_can_be_spared_is_moved():
    result = restock(steady(2), stock([26, 0]), **COSTS, budget=1, move_cost=0.1, whole=True)
    assert result.table["order", "moved"].rows() == [(0, -6), (1, 6)]
    assert result.transfers["from", "to", "amount"].rows() == [("i0", "i1", 6)]


def test_blocks_and_workers_change_nothing(monkeypatch):
    past, held = noisy([1, 5, 9, 30, 2]), stock([0.5] * 5)
    alone = restock(past, held, **COSTS).table
    monkeypatch.setattr(orders_module, "_BLOCK", 2)
    with ThreadPoolExecutor(2) as executor:
        assert restock(past, held, **COSTS, executor=executor).table.equals(alone)


def test_forecasts_of_coming_events_are_followed_with_their_spread_under_fixed_trust():
    given = pl.DataFrame(
        {"event": [30, 31], "region": "i0", "source": "us", "forecast": [50, 200], "sd": [0.1, 20]}
    )
    past = history(np.full((30, 2), 10.5))
    trust = pl.DataFrame({"source": ["us"], "trust": [1]})
    options = {"under": None, "over": None, "service_level": 0.84, "trust": trust}
    with pytest.warns(ApportionWarning, match="no trust to the unlisted sources"):
        found = order(past, stock([60, 0]), given, **options)
    assert found == pytest.approx([210, 10.5], rel=0.02)


@pytest.mark.parametrize("error", [0, 60])
def test_forecasts_at_several_horizons_are_trusted_by_their_record(error):
    rng = np.random.default_rng(0)
    demand = rng.poisson(30, (40, 4))
    future = np.vstack([demand + error, np.full((2, 4), 90)])
    rows = [
        (t + h, t, f"i{k}", "us", future[t + h, k])
        for t in range(40)
        for h in (1, 2)
        for k in range(4)
    ]
    given = pl.DataFrame(rows, ["event", "cutoff", "region", "source", "forecast"], orient="row")
    with pytest.warns(ApportionWarning, match="discounted 4" if error else "followed 4"):
        table = restock(history(demand), stock([0] * 4), given, **COSTS).table
    unaided = restock(history(demand), stock([0] * 4), **COSTS).table["demand"].to_list()
    assert np.mean(unaided) == pytest.approx(30, rel=0.1)
    assert table["demand"].to_list() == pytest.approx([30 if error else 90] * 4, abs=5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("region,on_hand\ni0,1\ni1,-2", "row 3.*cannot be negative.*--backorders"),
        ("region,on_hand\ni0,1\ni1,", "row 3.*on_hand is missing"),
        ("region,on_hand,arriving_2\ni0,1,-1\ni1,2,0", "row 2.*delivery cannot be negative"),
        ("region,on_hand,on order\ni0,1,5\ni1,2,0", "'on order' does not say when"),
        ("region,on_hand,lead_time\ni0,1,1.5\ni1,2,0", "row 2.*whole number of events"),
        ("region,on_hand\ni0,1\nii1,2", "no row for 'i1'.*Did you mean 'ii1'"),
        ("region,on_hand,over\ni0,1,0\ni1,2,", "holding 'i0' costs nothing"),
    ],
)
def test_bad_stock_is_refused_by_row_and_cause(tmp_path, text, message):
    (tmp_path / "stock.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        order(steady(2), tmp_path / "stock.csv")


def test_an_unknown_item_and_a_late_delivery_are_named_and_kept():
    held = pl.read_csv(io.StringIO("region,on_hand,In Transit W+4\ni0,0,500\nnew,3,0"))
    with pytest.warns(ApportionWarning) as caught:
        table = restock(steady(1), held, **COSTS, whole=True).table
    assert table["region", "order", "arriving"].rows() == [("i0", 10, 500), ("new", 0, 0)]
    said = " ".join(str(each.message) for each in caught)
    assert "no history or forecast of 'new'" in said
    assert "delivery of 'i0' comes later than today's order" in said


def test_the_replay_equals_ordering_event_by_event():
    demand = np.random.default_rng(1).poisson([3, 20], (24, 2))
    replay = restock(history(demand), stock([0, 0]), **COSTS, whole=True, replay=3).replay
    on_hand = due = demand[7:20].mean(axis=0).round()
    costs = []
    for event in range(20, 24):
        placed = order(history(demand[:event]), stock(on_hand, arriving_1=due), whole=True)
        left = on_hand + due - demand[event]
        on_hand, due = np.maximum(left, 0), np.array(placed)
        costs.append(np.maximum(0.2 * left, -left).sum())
    assert replay.by_event.filter(rule="restock")["cost"].to_list() == pytest.approx(costs[1:])
    assert replay.comparison["rule"].to_list() == ["restock", "cover", "order-up-to"]


def test_every_rule_is_rationed_under_a_budget():
    held = stock([0, 0], under=[1, 5])
    replay = restock(steady(2), held, **COSTS, whole=True, budget=10, replay=12).replay
    last = dict(replay.by_event.filter(event="29")["rule", "cost"].rows())
    assert last == pytest.approx(
        {"restock": 10, "cover": 30, "order-up-to": 30, "proportional": 30}
    )
    assert (replay.comparison["cost_low"] <= replay.comparison["cost"]).all()
    with pytest.raises(InputError, match="allow at most 26"):
        order(steady(2), held, replay=27)


def test_a_fair_share_earns_a_full_shelf_no_pack():
    held = stock([0, 215, 265], pack=[5, 5, 5])
    found = order(noisy([100] * 3), held, under=10, budget=60, fair_share=0.5)
    assert found[2] == 0
    assert sum(found) == 60


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ([38, 410, 44], "'i1 in 21' is over 4 times any other"),
        ([0], "steady demand for 'i1' has just dropped to 0"),
        ([0, np.nan, 0], "steady demand for 'i1' has just dropped to 0"),
    ],
)
def test_an_actual_that_looks_misreported_is_named(last, message):
    doubted = [*np.random.default_rng(0).poisson(40, 20), *last]
    sparse = np.resize([0, 3, 0, 0, 9, 0, 0], len(doubted))
    demand = history(np.column_stack([sparse, doubted])).fill_nan(None)
    with pytest.warns(ApportionWarning, match=message):
        order(demand, stock([0, 0]))


def test_zeros_of_an_empty_shelf_are_not_doubted_and_do_not_lower_the_order():
    demand = history([40] * 20 + [0, 0]).with_columns(in_stock=pl.col("actual") > 0)
    assert order(demand, stock([0]), whole=True) == [40]


def test_an_item_that_has_just_started_is_named():
    demand = steady(2).filter((pl.col("region") == "i0") | (pl.col("event") == 29))
    with pytest.warns(ApportionWarning, match="under 3 actuals for 'i1'"):
        order(demand, stock([0, 0]))


def test_a_lone_forecast_of_the_arrival_is_used_and_a_stray_one_is_named():
    given = pl.DataFrame({"event": [33, 900], "region": "i1", "source": "me", "mean": 50})
    with pytest.warns(ApportionWarning, match="forecasts for '900' were not used"):
        result = restock(steady(1), stock([0, 0]), given, **COSTS | {"lead_time": 3})
    assert result.table["demand"].to_list() == pytest.approx([10, 50], rel=1e-3)


@pytest.mark.parametrize("events", [4, 9, 30])
def test_the_size_of_a_freak_actual_does_not_reach_the_order(events):
    usual = np.random.default_rng(0).poisson(40, events).tolist()
    with pytest.warns(ApportionWarning):
        tenfold, hundredfold = (order(history([*usual, k]), stock([0]))[0] for k in (400, 4000))
    assert tenfold == pytest.approx(hundredfold)
    assert tenfold < 200


def test_a_tenfold_rise_that_lasts_is_followed():
    assert order(history([40] * 20 + [400] * 5), stock([0]))[0] > 300
