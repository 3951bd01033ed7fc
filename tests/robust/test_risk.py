import itertools

import cvxpy as cp
import numpy as np
import pytest

from apportion.core.cones import ConeProgram
from apportion.core.errors import InfeasibleError, InputError, SolverError
from apportion.core.scenarios import Scenarios
from apportion.robust import risk
from apportion.robust.allocation import allocate
from apportion.robust.general.losses import LossPiece
from apportion.robust.general.polytope import Polytope
from apportion.robust.general.solve import solve_robust
from apportion.robust.newsvendor.problem import Constraint, Problem, Terms
from apportion.robust.risk import allocate_risk_averse
from tests.core import checks

RHO, TAIL = 2.0, 0.25


def plan(values, weights=None, *, risk_aversion=RHO, tail=TAIL, **terms):
    scenarios = Scenarios.checked(values, weights)
    problem = Problem(scenarios, Terms.checked(scenarios.values.shape[1], **terms))
    return allocate_risk_averse(problem, risk_aversion=risk_aversion, tail=tail)


def case(seed):
    rng = np.random.default_rng(seed)
    terms = {
        "under": rng.uniform(1, 6, 3),
        "over": rng.uniform(0.5, 3, 3),
        "budget": [14.0, 40.0][seed % 2],
        "radius": [0, 0.5, 3, 30][seed % 4],
        "upper": [np.inf, 12.0, np.array([11, np.inf, 14])][seed % 3],
    }
    return rng.uniform(1, 10, (8, 3)), rng.dirichlet(np.ones(8)), terms


def every_piece(values, weights, *, under, over, budget, radius, upper, whole=False):
    """The same model with all 2·2³ pieces of the loss written out; the last decision is τ."""
    pieces = []
    for short in itertools.product([True, False], repeat=3):
        slope = np.where(short, under, -over)
        for c, b in ((1, RHO), (1 + RHO / TAIL, RHO * (1 - 1 / TAIL))):
            pieces.append(LossPiece(uncertain=c * slope, decision=[*(-c * slope), b]))
    return solve_robust(
        pieces,
        values,
        weights,
        radius=radius,
        support=Polytope(lower=0, upper=upper),
        constraints=Polytope(lower=[0, 0, 0, -np.inf], matrix=[1, 1, 1, 0], at_most=budget),
        whole=[whole] * 3 + [False],
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_plan_equals_the_model_with_every_piece_written_out(seed):
    values, weights, terms = case(seed)
    found = plan(values, weights, **terms)
    assert found.objective == pytest.approx(every_piece(values, weights, **terms).objective, 1e-7)
    assert found.amounts.sum() <= terms["budget"] * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_whole_units_are_best_or_say_how_far_off_they_could_be(seed):
    values, weights, terms = case(seed)
    found = plan(values, weights, whole=True, **terms)
    best = every_piece(values, weights, whole=True, **terms).objective
    fixed = plan(values, weights, minimum=found.amounts, maximum=found.amounts, **terms)
    gaps = [float(note.split()[-1][:-2]) / 100 for note in found.notes if "whole" in note]
    assert (found.amounts % 1 == 0).all()
    assert found.objective == pytest.approx(fixed.objective, 1e-6)
    assert found.objective * (1 - 1.06 * sum(gaps) - 1e-4) <= best <= found.objective * (1 + 1e-6)
    if not found.radius_matters or not terms["radius"]:
        assert found.objective == pytest.approx(best, 1e-4)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("upper", [None, 10.5])
def test_a_type_2_ball_matches_the_best_moves_found_directly(upper, whole):
    values, weights, _ = case(1)
    terms = {"under": 4, "over": 1, "radius": 0.7, "order": 2, "scale": [1, 2, 3], "upper": upper}
    found = plan(values, weights, budget=20, whole=whole, **terms)
    # The primal: split each scenario over the 16 pieces, with mass × displacement as a variable.
    masses, gain, cost, limits = cp.Variable((16, 8), nonneg=True), 0, 0, []
    sides = itertools.product([1, 1 + RHO / TAIL], *[[4, -1]] * 3)
    for mass, (c, *slope) in zip(masses, sides, strict=True):
        move, used = cp.Variable((8, 3)), cp.Variable(8)
        gain += c * (mass @ (values - found.amounts) + cp.sum(move, axis=0)) @ np.array(slope)
        rotated = cp.vstack([2 * (move @ np.diag([1, 1 / 2, 1 / 3])).T, used - mass])
        limits += [cp.SOC(used + mass, rotated), move >= -cp.diag(mass) @ values]
        limits += [move <= cp.diag(mass) @ (upper - values)] if upper else []
        cost += cp.sum(used)
    limits += [cp.sum(masses, axis=0) == weights, cp.sum(masses[8:]) == TAIL, cost <= 0.7**2]
    worst = cp.Problem(cp.Maximize(gain), limits).solve("CLARABEL")
    assert found.objective == pytest.approx(worst, 1e-5)


def test_a_tail_of_everything_scales_the_risk_neutral_plan():
    values, weights, terms = case(1)
    terms["budget"] = 13.3
    found, neutral = plan(values, weights, tail=1, **terms), allocate(values, weights, **terms)
    assert found.objective == pytest.approx((1 + RHO) * neutral.objective, 1e-7)
    assert found.shadow_price == pytest.approx((1 + RHO) * neutral.shadow_price, 1e-4)
    assert plan(values, weights, risk_aversion=0, **terms).objective == neutral.objective


def test_risk_aversion_covers_a_rare_surge_that_the_mean_would_not():
    values = np.array([[10.0, 10.0]] * 9 + [[50.0, 50.0]])
    assert allocate(values, under=5, over=1).amounts.tolist() == [10, 10]
    found = plan(values, under=5, over=1, tail=0.1)
    assert found.amounts == pytest.approx([130 / 3] * 2, 1e-6)
    assert found.shortfall_chance == pytest.approx([0.1, 0.1])
    assert found.loss_curve([0, 20]) == pytest.approx([140 + 2 * 500, 40 + 2 * 400], 1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_change_nothing_else(unit):
    values, weights, _ = case(2)
    base, scaled = (
        plan(values * u, weights, under=5 / u, over=1 / u, budget=15 * u, radius=u, upper=12 * u)
        for u in (1, unit)
    )
    assert scaled.amounts / unit == pytest.approx(base.amounts, 1e-5)


def test_limits_are_kept_and_a_free_surplus_is_not_handed_out():
    values, _, _ = case(0)
    cap = Constraint([1, 1, 0], at_most=5)
    found = plan(values, under=5, over=1, budget=50, spend_all=True, constraints=[cap])
    assert [found.amounts[:2].sum(), found.amounts[2]] == pytest.approx([5, 45], 1e-6)
    assert found.shadow_price == pytest.approx(-(1 + RHO), 1e-5)
    for whole, most in ((False, values.max(axis=0)), (True, np.ceil(values.max(axis=0)))):
        assert plan(values, under=5, over=0, whole=whole).amounts == pytest.approx(most)


def test_what_cannot_be_done_is_refused():
    values = [[1.0, 2.0], [3.0, 4.0]]
    with pytest.raises(InputError, match="joint scenarios"):
        plan(values, [[0.5, 0.1], [0.5, 0.9]], under=5, over=1)
    with pytest.raises(InputError, match="tail is 20"):
        plan(values, under=5, over=1, tail=20)
    with pytest.raises(InputError, match="above the upper"):
        plan(values, under=5, over=1, upper=3)
    with pytest.raises(InfeasibleError, match="extra constraints"):
        plan(values, under=5, over=1, budget=3, constraints=[Constraint([1, 0], at_least=4)])


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_decomposition_brackets_the_single_program(seed, whole, monkeypatch):
    rng = np.random.default_rng(seed)
    values = rng.gamma(4, 3, (15, 8)) * rng.uniform(0.5, 1.5, (15, 1))
    terms = {"under": rng.uniform(1, 6, 8), "over": rng.uniform(0, 3, 8).round(), "whole": whole}
    terms |= [
        {},
        {"radius": 3, "upper": values.max() + 5},
        {"radius": 2, "order": 2, "scale": rng.uniform(1, 2, 8)},
        {"radius": 1, "minimum": 9, "maximum": 15},
    ][seed % 4]
    cap = Constraint(rng.uniform(1, 2, 8), at_most=140)
    terms |= [{"budget": 90}, {"budget": 118, "spend_all": True}, {"constraints": [cap]}][seed % 3]
    weights = rng.dirichlet(np.ones(15))
    single = plan(values, weights, **terms)
    with monkeypatch.context() as patch:
        for name in ("_FEW_REGIONS", "_FEW_CELLS", "_MILP_REGIONS"):
            patch.setattr(risk, name, 0)
        found = plan(values, weights, **terms)
    scored = plan(values, weights, **terms | {"minimum": found.amounts, "maximum": found.amounts})
    assert found.objective == pytest.approx(scored.objective, 2e-5)
    assert found.objective * (1 - found.gap) <= single.objective * (1 + 1e-7)
    assert found.objective >= single.objective * (1 - single.gap - 1e-7)
    assert found.gap <= (0.03 if whole else 1e-5)
    assert (found.gap > 1e-4) == any("is better by more than" in note for note in found.notes)
    if whole:
        checks.assert_whole(found.amounts)
    else:
        assert found.shadow_price == pytest.approx(single.shadow_price, abs=0.1)


def test_when_every_region_is_sure_to_be_short_none_is_starved():
    found = plan([[100.0, 10.0], [120.0, 14.0]], under=5, over=1, budget=55)
    assert found.amounts == pytest.approx([50, 5])


def test_a_small_cap_holds_beside_a_huge_region_and_nothing_at_stake_is_no_error():
    values = np.array([[3e7, 0.4, 0.2], [5e7, 0.9, 0.6]])
    found = plan(values, under=5, over=1, constraints=[Constraint([0, 900, 7], at_most=2)])
    checks.assert_rows_hold([0, 900, 7], found.amounts, upper=2)
    assert plan(values * 0, under=5, over=1).amounts == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_simplex_method_takes_over_when_the_cone_solver_fails(seed, monkeypatch):
    def stall(_):
        raise SolverError("stalled")

    values = np.random.default_rng(seed).gamma(3, 10, (9, 4))
    terms = {"under": 5, "over": 1, "budget": 90, "radius": seed, "upper": 200}
    usual = plan(values, **terms)
    monkeypatch.setattr(ConeProgram, "solve", stall)
    assert plan(values, **terms).objective == pytest.approx(usual.objective, rel=1e-6)
