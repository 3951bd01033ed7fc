from itertools import product

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from apportion import Constraint, InfeasibleError, InputError, allocate
from apportion.core.scenarios import Scenarios
from apportion.robust.stock import relaxation
from apportion.robust.stock.solve import allocate_stock
from apportion.robust.stock.terms import StockTerms
from apportion.robust.stock.transfers import match_transfers


def random_case(seed, count=6, draws=7, packs=True):
    """Scenarios, and keywords with a random choice of the limits."""
    rng = np.random.default_rng(seed)
    values = rng.gamma(4, rng.uniform(3, 12, count), (draws, count))
    kinds = np.arange(count) % 2
    given = {
        "under": rng.uniform(2, 9, count) if seed % 3 else np.full(count, 5.0),
        "over": rng.uniform(0.3, 2, count) if seed % 3 else np.ones(count),
        "on_hand": rng.uniform(0, 70, count).round(1) * (rng.random(count) < 0.5),
        "price": rng.uniform(0.5, 4, count).round(2),
        "budget": rng.uniform(5, 25) * count,
        "products": ["ab"[kind] for kind in kinds],
    }
    if packs:
        given["pack"] = rng.choice([1, 2, 5, 6, 12], count)
    if rng.random() < 0.5:
        given["supplies"] = {"a": rng.uniform(0, 5) * count}
    if rng.random() < 0.4:
        given |= {"move_cost": rng.uniform(0, 2, count), "price": given["price"][kinds]}
    if rng.random() < 0.4:
        given["constraints"] = [Constraint(np.arange(count) < count / 2, rng.uniform(2, 5) * count)]
    if rng.random() < 0.3:
        given |= {"maximum": 30.0, "minimum": (np.arange(count) == 1) * 1.0, "budget": 14.0 * count}
    return values, given


def solved(values, given, **how):
    terms = StockTerms.checked(values.shape[1], **given)
    return allocate_stock(Scenarios.checked(values), terms, **how)


def reference(values, given, risk_aversion=0.0, tail=1.0, fixed=None):
    """The least objective, from a MILP with a variable for every scenario of every region."""
    draws, count = values.shape
    pack, held = given.get("pack", np.ones(count)), given["on_hand"]
    sizes = {"packs": count, "taken": count, "cell": draws * count, "up": count, "down": count}
    sizes |= {"multiplier": 1, "threshold": 1, "excess": draws}
    eye = np.eye(sum(sizes.values()))
    v = dict(zip(sizes, np.split(eye, np.cumsum(list(sizes.values()))[:-1]), strict=True))
    sent, cell = pack[:, None] * v["packs"], v["cell"].reshape(draws, count, -1)
    under, over, upper = given["under"][:, None], given["over"][:, None], given.get("upper", 1e4)
    movable = ("move_cost" in given) & (np.broadcast_to(given.get("minimum", 0), count) == 0)
    rows = [
        (sent, np.where(movable, -held, given.get("minimum", 0)), given.get("maximum", np.inf)),
        (sent + v["taken"], 0, np.inf),
        (given["price"] @ sent, given["budget"] * given.get("spend_all", 0), given["budget"]),
        (v["up"] + v["multiplier"], given["under"], np.inf),
        (v["down"] + v["multiplier"], given["over"], np.inf),
    ]
    if fixed is not None:
        rows.append((sent, fixed - 1e-5, fixed + 1e-5))
    for name in "ab":
        members = np.array(given["products"]) == name
        rows.append((members @ sent, 0, given.get("supplies", {}).get(name, np.inf)))
    rows += [(c.coefficients @ sent, -np.inf, c.at_most) for c in given.get("constraints", ())]
    for i, demand in enumerate(values):
        short = cell[i] + under * sent - (upper - demand)[:, None] * v["up"]
        spare = cell[i] - over * sent - demand[:, None] * v["down"]
        rows.append((short, given["under"] * (demand - held), np.inf))
        rows.append((spare, given["over"] * (held - demand), np.inf))
        rows.append((v["excess"][i] + v["threshold"] - cell[i].sum(axis=0), 0, np.inf))
    moving = given.get("move_cost", np.zeros(count)) @ v["taken"]
    cost = cell.sum(axis=1).mean(axis=0) + given.get("radius", 0) * v["multiplier"][0] + moving
    cost += risk_aversion * (v["threshold"][0] + v["excess"].mean(axis=0) / tail + moving)
    whole = v["packs"].any(axis=0)
    found = milp(
        cost,
        integrality=whole & ("pack" in given),
        bounds=(np.where(whole, -np.inf, 0), np.inf),
        constraints=[LinearConstraint(*row) for row in rows],
        options={"mip_rel_gap": 1e-9},
    )
    return found.fun if found.success else None


@pytest.mark.parametrize("packs", [False, True])
@pytest.mark.parametrize("seed", range(16))
def test_the_plan_is_that_of_a_milp(seed, packs):
    values, given = random_case(seed, packs=packs)
    plan, best = solved(values, given), reference(values, given)
    assert plan.objective == pytest.approx(best, rel=1e-6)
    assert reference(values, given, fixed=plan.amounts) == pytest.approx(best, rel=1e-5)
    assert plan.nominal_loss == pytest.approx(plan.objective)
    assert plan.gap == 0


@pytest.mark.parametrize("seed", range(6))
def test_packs_and_prices_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    values, pack, price = rng.uniform(5, 40, (5, 3)), np.array([4, 6, 10]), rng.uniform(1, 3, 3)
    plans = np.array(list(product(range(12), repeat=3))) * pack
    gap = values - plans[plans @ price <= 70, None]
    best = np.maximum(5 * gap, -gap).sum(axis=2).mean(axis=1).min()
    given = {"under": 5, "over": 1, "pack": pack, "price": price, "budget": 70}
    assert solved(values, given).objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(12))
def test_the_knapsack_equals_the_milp_that_a_slack_cap_calls_for(seed):
    values, given = random_case(seed, count=14)
    given = {name: given[name] for name in ("under", "over", "on_hand", "pack", "price", "budget")}
    capped = given | {"constraints": [Constraint(np.ones(14), 1e6)]}
    assert solved(values, given).objective == pytest.approx(solved(values, capped).objective, 1e-9)


def test_many_products_can_each_be_moved_in_whole_units():
    rng = np.random.default_rng(0)
    values, kinds = rng.gamma(3, 6, (20, 3000)), rng.integers(0, 300, 3000)
    given = {"under": 5, "over": 1, "budget": 0, "whole": True, "move_cost": 1}
    plan = solved(
        values, given | {"on_hand": rng.uniform(0, 30, 3000), "products": kinds.astype(str)}
    )
    assert not np.bincount(kinds, plan.amounts).any()
    assert plan.amounts.min() < 0 == plan.gap


@pytest.mark.parametrize("packs", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_radius_is_exact_or_within_the_stated_gap(seed, packs):
    values, given = random_case(seed, packs=packs)
    given |= {"radius": 60.0, "upper": values.max() + 10}
    plan, best = solved(values, given), reference(values, given)
    assert plan.objective * (1 - plan.gap) <= best * (1 + 1e-6)
    assert plan.objective == pytest.approx(best, rel=0.01 if packs else 1e-6)
    assert reference(values, given, fixed=plan.amounts) == pytest.approx(plan.objective, rel=1e-5)


@pytest.mark.parametrize("packs", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_risk_aversion_equals_a_milp(seed, packs):
    values, given = random_case(seed, packs=packs)
    plan, best = solved(values, given, risk_aversion=2, tail=0.3), reference(values, given, 2, 0.3)
    assert plan.objective == pytest.approx(best, rel=2e-4)
    assert reference(values, given, 2, 0.3, plan.amounts) == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_packs_under_a_radius_and_risk_aversion_keep_the_limits_and_the_stated_gap(seed):
    values, given = random_case(seed)
    given |= {"radius": 30.0, "upper": values.max() + 10}
    plan, best = solved(values, given, risk_aversion=1, tail=1), 2 * reference(values, given)
    assert 2 * reference(values, given, fixed=plan.amounts) == pytest.approx(plan.objective, 1e-4)
    assert plan.objective * (1 - plan.gap) <= best * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_lp_and_a_budget_spent_in_full_agree_with_the_reference(seed):
    values, given = random_case(seed, packs=False)
    given |= {"spend_all": True, "budget": 500.0, "maximum": np.inf}
    best = reference(values, given)
    assert solved(values, given).objective == pytest.approx(best, rel=1e-7)
    assert solved(values, given, method="lp").objective == pytest.approx(best, rel=1e-7)


def test_a_type_2_ball_with_prices_is_the_plain_problem_in_money():
    values, given = random_case(1, packs=False)
    price, costs = given["price"], {name: given[name] for name in ("under", "over")}
    ball = {"radius": 9.0, "order": 2, "budget": 200.0}
    plan = solved(values, costs | ball | {"price": price})
    in_money = allocate(
        values * price, **{k: c / price for k, c in costs.items()}, **ball, scale=price
    )
    assert plan.objective == pytest.approx(in_money.objective, rel=1e-8)


def test_the_program_finds_the_optimum_from_a_few_columns(monkeypatch):
    values, given = random_case(2, count=30, draws=12, packs=False)
    given |= {"supplies": {"a": 100.0}, "constraints": [Constraint(np.arange(30) < 15, 70.0)]}
    monkeypatch.setattr(relaxation, "_COLUMNS", 8)
    assert solved(values, given).objective == pytest.approx(reference(values, given), rel=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_budgets_price_is_the_slope_of_the_loss(seed):
    values, given = random_case(seed, packs=False)
    plan, budget = solved(values, given), given["budget"]
    here, there = plan.loss_curve([budget, budget + 1e-3])
    assert plan.shadow_price == pytest.approx((here - there) / 1e-3, abs=1e-4)


def test_a_large_knapsack_keeps_its_limits_and_states_a_small_gap():
    rng = np.random.default_rng(0)
    values, pack = rng.gamma(3, 20, (20, 3000)), rng.choice([1, 6, 12, 50], 3000)
    given = {"under": 5, "over": 1, "price": rng.uniform(0.2, 9, 3000), "budget": 3e5}
    plan, divisible = solved(values, given | {"pack": pack}), solved(values, given)
    assert (plan.amounts % pack == 0).all()
    assert given["price"] @ plan.amounts <= 3e5
    assert divisible.objective <= plan.objective * (1 - plan.gap)
    assert plan.gap < 1e-4


@pytest.mark.parametrize("more", [{"pack": 5}, {"price": 2, "budget": 120}, {"pack": [5, 5, 10]}])
def test_regions_that_tie_share_evenly(more):
    plan = solved(np.full((1, 3), 500.0), {"under": 5, "over": 1, "budget": 60} | more)
    assert plan.amounts == pytest.approx([20, 20, 20])


def test_stock_on_hand_is_not_sent_again():
    given = {"under": 5, "over": 1, "budget": 120, "on_hand": [150, 10, 0], "whole": True}
    plan = solved(np.array([[90.0, 90, 30], [110, 100, 30]]), given)
    assert plan.amounts.tolist() == [0, 90, 30]
    assert plan.need_met.tolist() == [1, 1, 1]


@pytest.mark.parametrize(("cost", "moved"), [(0, 30), (2, 30), (7, 0)])
def test_stock_moves_only_while_that_pays(cost, moved):
    given = {"under": 5, "over": 1, "budget": 0, "on_hand": [50, 0, 9], "move_cost": cost}
    plan = solved(np.array([[20.0, 40, 9]]), given)
    assert plan.amounts == pytest.approx([-moved, moved, 0])


def test_transfers_add_up_and_stay_within_a_product():
    amounts, kinds = np.array([-7.0, 4, 5, -2, -1, 1, 3]), np.array([0, 0, 0, 1, 0, 1, 1])
    givers, takers, sizes = match_transfers(amounts, kinds)
    assert (kinds[givers] == kinds[takers]).all()
    assert np.bincount(givers, sizes, 7).tolist() == np.maximum(-amounts, 0).tolist()
    assert (np.bincount(takers, sizes, 7) <= np.maximum(amounts, 0)).all()


def test_a_fair_share_follows_need_and_reports_its_cost():
    values = np.array([[95.0, 10, 50], [105, 390, 50]])
    given = {"under": 5, "over": 1, "budget": 90, "on_hand": [0, 0, 80]}
    free, fair = solved(values, given), solved(values, given | {"fair_share": 0.5})
    assert free.amounts[1] < 30
    assert fair.amounts == pytest.approx([60, 30, 0])
    assert fair.fair_share_cost == pytest.approx(fair.objective - free.objective)
    assert fair.fair_share_cost == pytest.approx(20 * 5 - 20 * 2)


@pytest.mark.parametrize("seed", range(12))
def test_a_full_fair_share_never_breaks_a_limit(seed):
    values, given = random_case(seed, packs=seed % 2)
    plan = solved(values, given | {"fair_share": 1})
    assert reference(values, given, fixed=plan.amounts) == pytest.approx(plan.objective, rel=1e-5)


def test_fair_shares_that_cannot_all_be_rounded_up_go_by_largest_remainder():
    given = {"under": [9, 5, 2], "over": 1, "budget": 100, "pack": 10, "fair_share": 1}
    plan = solved(np.array([[520.0, 300, 180]]), given)
    assert plan.amounts.tolist() == [50, 30, 20]
    assert "rounded down" in plan.notes[0]


@pytest.mark.parametrize(
    ("given", "amounts"),
    [
        ({"on_hand": [100, 0], "budget": 500}, [100, 10]),
        ({"on_hand": [5000, 0], "budget": 0, "move_cost": 2}, [-10, 10]),
    ],
)
def test_a_fair_share_forces_no_stock_on_a_region_that_has_enough(given, amounts):
    values = np.array([[0.0, 10], [200, 10]])
    plan = solved(values, given | {"under": 5, "over": 1, "fair_share": 0.9})
    assert plan.amounts == pytest.approx(amounts)


def test_a_reserve_comes_off_the_budget_and_the_supplies():
    given = {"under": 5, "over": 1, "budget": 100, "products": ["a", "b"], "supplies": {"a": 20}}
    values = np.full((1, 2), 500.0)
    assert solved(values, given | {"reserve": 30}).amounts.sum() == pytest.approx(70)
    given |= {"reserve": "10%", "under": [9, 5]}
    assert solved(values, given).amounts == pytest.approx([18, 72])


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"pack": 10, "minimum": 3, "maximum": 8}, InfeasibleError, "packs of 10"),
        ({"price": 4, "minimum": 3, "budget": 20}, InfeasibleError, "above the budget"),
        ({"pack": 10, "budget": 25, "spend_all": True}, InfeasibleError, "in whole packs"),
        ({"reserve": 5}, InputError, "held back from the budget"),
        ({"supplies": {"a": 1}}, InputError, "no region has one"),
        ({"products": ["mask", "gown"], "supplies": {"masks": 1}}, InputError, "mean 'mask'"),
        ({"on_hand": 5, "move_cost": 1, "price": [1, 2]}, InputError, "one price"),
    ],
)
def test_terms_that_cannot_be_met_say_why(given, error, words):
    with pytest.raises(error, match=words):
        solved(np.full((1, 2), 9.0), {"under": 5, "over": 1} | given)


@pytest.mark.parametrize(
    ("given", "sent"),
    [
        ({"price": 0.1, "budget": 5}, [30, 20]),
        ({"on_hand": [0, 80], "move_cost": 0.5, "budget": 0}, [30, -30]),
    ],
)
def test_minimums_above_the_budget_can_be_met_by_cheap_or_moved_stock(given, sent):
    limits = {"under": 5, "over": 0.1, "minimum": [30, 0]}
    assert solved(np.array([[10.0, 40.0]]), limits | given).amounts == pytest.approx(sent)


@pytest.mark.parametrize("spend_all", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_risk_averse_plan_ignores_the_unit_that_each_product_is_counted_in(seed, spend_all):
    values, given = random_case(seed, packs=False)
    given = {name: given[name] for name in given.keys() - {"constraints", "minimum", "maximum"}}
    given["spend_all"] = spend_all
    unit = np.array([1e-3, 1e7])[np.arange(6) % 2]
    costs = given.keys() & {"under", "over", "price", "move_cost"}
    recounted = given | {name: given[name] / unit for name in costs}
    recounted["on_hand"] = given["on_hand"] * unit
    recounted["supplies"] = {name: most * 1e-3 for name, most in given.get("supplies", {}).items()}
    plan, best = (
        solved(values * unit, recounted, risk_aversion=1, tail=0.3),
        (values, given, 1, 0.3),
    )
    assert plan.objective == pytest.approx(reference(*best), rel=1e-6)
    assert reference(*best, fixed=plan.amounts / unit) == pytest.approx(plan.objective, rel=1e-5)
    assert recounted["price"] @ plan.amounts <= given["budget"] * (1 + 1e-9)


def test_a_cap_holds_under_a_type_2_ball_as_a_budget_would():
    values = np.random.default_rng(0).gamma(4, 10, (9, 3))
    given = {"under": 5, "over": 1, "radius": 6, "order": 2}
    capped = solved(values, given | {"constraints": [Constraint(np.ones(3), 130)]})
    assert capped.objective == pytest.approx(allocate(values, **given, budget=130).objective)
