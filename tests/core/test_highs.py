import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from apportion import InfeasibleError, UnboundedError
from apportion.core.highs import LinearProgram
from tests.core import checks


def test_rows_can_be_added_between_solves():
    program = LinearProgram([-3, -2], upper=4)
    rows = program.add_rows([[1, 1]], upper=5)
    assert program.solve().row_duals[rows] == pytest.approx([-2])
    program.add_rows([[1]], upper=2.5)
    assert program.solve().x == pytest.approx([2.5, 2.5])


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_and_unbounded_are_told_apart(integer):
    program = LinearProgram([-1, 0], integer=integer)
    program.add_rows(np.array([[0, 1]]), lower=1)
    with pytest.raises(UnboundedError):
        program.solve()
    program.add_rows(np.array([[0, 1]]), upper=0)
    with pytest.raises(InfeasibleError):
        program.solve()


def packing(seed, height=5, width=8):
    """Most gain within some capacities, with one row that forces a least total."""
    rng = np.random.default_rng(seed)
    matrix = rng.uniform(0.2, 2, (height, width)) * (rng.random((height, width)) < 0.7)
    matrix[0] = 1
    lower = np.r_[1.0, np.full(height - 1, -np.inf)]
    return -rng.uniform(0.5, 2, width), matrix, lower, rng.uniform(5, 9, height)


@pytest.mark.parametrize("seed", range(30))
def test_every_row_and_column_may_have_its_own_unit(seed):
    cost, matrix, lower, upper = packing(seed)
    plain = linprog(cost, matrix, upper)
    rng, (amount, money) = np.random.default_rng(seed), checks.scales(seed)
    columns, rows = amount * 10 ** rng.uniform(-3, 3, 8), 10 ** rng.uniform(-10, 10, 5)
    program = LinearProgram(cost * money * amount / columns, upper=1e8 * columns)
    program.add_rows(rows[:, None] * matrix / columns, lower * rows, upper * rows)
    found = program.solve()
    checks.assert_same_up_to_scale(found.x, plain.x, columns)
    checks.assert_no_duality_gap(found.objective, found.row_duals @ (upper * rows))
    checks.assert_same_up_to_scale(found.row_values, matrix @ plain.x, rows)


def test_changes_to_a_warm_model_are_in_its_own_units():
    program = LinearProgram([-3e-9, -2e-9], upper=4e12)
    program.add_rows([[1e-11, 1e-11]], upper=50)
    assert program.solve().x == pytest.approx([4e12, 1e12])
    program.set_costs([-2e5, -3e5])
    program.set_row_bounds(0, upper=60)
    program.add_rows([[0, 1e4]], upper=3.5e16)
    assert program.solve().x == pytest.approx([2.5e12, 3.5e12])
    program.delete_rows([0])
    found = program.solve()
    assert found.x == pytest.approx([4e12, 3.5e12])
    assert found.row_duals == pytest.approx([-30])
    assert found.column_duals == pytest.approx([-2e5, 0])


def test_a_conflict_between_tiny_limits_is_found():
    program = LinearProgram([1.0, 1.0], upper=1e-9)
    program.add_rows([[1, 1]], lower=3e-9)
    with pytest.raises(InfeasibleError):
        program.solve()


@pytest.mark.parametrize("seed", range(20))
def test_whole_numbers_far_from_zero_equal_brute_force(seed):
    rng, (amount, money) = np.random.default_rng(seed), checks.scales(seed)
    matrix, cost = rng.integers(1, 9, (2, 3)), -rng.uniform(1, 2, 3) * money
    room, origin = rng.integers(10, 30, 2), np.floor(amount * rng.uniform(0.5, 1, 3))
    points = np.array(list(itertools.product(range(7), repeat=3)))
    best = (points[(points @ matrix.T <= room).all(axis=1)] @ cost).min()
    program = LinearProgram(cost, origin, origin + 6, integer=True, mip_rel_gap=0.0)
    program.add_rows(matrix, upper=matrix @ origin + room)
    x = program.solve().x
    checks.assert_whole(x)
    assert (matrix @ (x - origin) <= room).all()
    assert cost @ (x - origin) == pytest.approx(best, abs=1e-14 * abs(cost @ origin) + 1e-9 * money)


@pytest.mark.parametrize("size", [1e3, 1e8, 1e12])
@pytest.mark.parametrize(("fee", "opened"), [(0.4, 1), (0.6, 0)])
def test_a_fixed_charge_on_a_large_amount(size, fee, opened):
    program = LinearProgram([-1, fee * size], upper=[size / 2, 1], integer=True)
    program.add_rows([[1, -size]], upper=0)
    assert program.solve().x.tolist() == [opened * size / 2, opened]


@pytest.mark.parametrize("size", [1e7, 1e12])
def test_large_whole_numbers_that_no_rounding_fits(size):
    # y is the whole part of 0.7 x, and z that of 0.9 y; z must reach a target.
    program = LinearProgram([1, 0, 0, 5], [0, 0, size + 1, 0], integer=True)
    program.add_rows([[0.7, -1, 0, 0], [0, 0.9, -1, 1]], 0, 0.9)
    x, y, z, bought = (int(value) for value in program.solve().x)
    assert (y, z) == (7 * x // 10, 9 * y // 10 + bought)
    assert x + 5 * bought == pytest.approx((size + 1) / 0.63, rel=1e-6)


def test_a_node_limit_gives_the_best_solution_found_and_a_bound():
    rng = np.random.default_rng(0)
    matrix = rng.integers(20, 99, (5, 30))
    program = LinearProgram(-matrix.sum(axis=0), upper=1, integer=True, mip_max_nodes=1)
    program.add_rows(matrix, upper=matrix.sum(axis=1) // 2)
    found = program.solve()
    checks.assert_rows_hold(matrix, found.x, upper=matrix.sum(axis=1) // 2)
    assert found.bound < found.objective < 0


@pytest.mark.parametrize("size", [1e-4, 1, 50])
def test_a_far_limit_does_not_hide_small_rows_that_are_added_later(size):
    program = LinearProgram([1, 2])
    program.add_rows([[1, 1]], upper=1e15)
    program.solve()
    program.add_rows([[1, 1], [0, 1]], [3 * size, size])
    assert program.solve().x / size == pytest.approx([2, 1])


@pytest.mark.parametrize("seed", range(6))
def test_tiny_losses_still_steer_whole_variables(seed):
    """The least of the largest of some losses, over four switches of which two are on."""
    losses = np.random.default_rng(seed).uniform(1, 9, (5, 4))
    program = LinearProgram([0, 0, 0, 0, 1], upper=[1, 1, 1, 1, np.inf], integer=[1, 1, 1, 1, 0])
    program.add_rows([[1, 1, 1, 1]], 2, 2)
    program.add_rows(np.c_[1e-9 * losses, -np.ones(5)], upper=0)
    best = min((losses[:, i] + losses[:, j]).max() for i in range(4) for j in range(i))
    found = program.solve()
    assert np.array([found.objective, found.bound]) / 1e-9 == pytest.approx(best)
