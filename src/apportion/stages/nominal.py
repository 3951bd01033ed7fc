"""The plan for known survival rates: a linear program, or an exact integer one."""

from contextlib import suppress
from fractions import Fraction

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError, SolverError
from apportion.core.highs import LinearProgram
from apportion.stages.arcs import Arcs, arcs_before
from apportion.stages.policy import DecisionRule
from apportion.stages.problem import Deadline, StageProblem
from apportion.stages.rounding import HAIR, margins


def solve_nominal(problem: StageProblem, survival: Floats, deadline: Deadline) -> DecisionRule:
    """Minimise Σ‖W(s)u(s)‖₁ at (n_stages, n_slots) rates: the report's problem 12.

    The variables are the teams x, the survivors y that reach each stage, and the positive and
    negative parts of the flows. Among the cheapest plans, one with few units and moves is taken.
    """
    arcs = [arcs_before(problem, stage) for stage in range(len(survival))]
    cells, scale = survival.size, problem.scale
    held = margins(problem, survival[..., None])
    prices = np.concatenate([*(a.forward for a in arcs), *(a.backward for a in arcs)])
    unit_price = prices[prices > 0].min() if prices.any() else 1.0
    costs = np.concatenate([np.zeros(2 * cells), prices / unit_price])
    lower, upper = np.zeros(len(costs)), np.full(len(costs), np.inf)
    lower[:cells] = (problem.lower + held.teams[..., 0]).ravel() / scale
    upper[:cells] = (problem.upper - held.teams[..., 0]).ravel() / scale
    if (lower > upper).any():
        raise InfeasibleError("the margins against rounding leave a team no room")
    exact = problem.rounding == "exact"
    whole = exact & (np.arange(len(costs)) < 2 * cells)
    program = LinearProgram(costs, lower, upper, integer=whole, mip_feasibility_tolerance=1e-8)
    _add_losses(program, survival, exact)
    _add_moves(program, arcs, (problem.supply - held.supply) / scale)
    best = deadline.solve(program).x
    if not (exact and prices.all()):
        best = _break_ties(program, costs, best, survival.shape, deadline)
    best = np.rint(best) if exact else best * scale
    teams, survivors = best[: 2 * cells].reshape(2, *survival.shape)
    watched = (np.zeros(0, np.intp),) * len(arcs)
    gains = (np.zeros((len(problem.slots), 0)),) * len(arcs)
    cost = float(prices @ best[2 * cells :]) + held.cost
    return DecisionRule(problem, survival, teams - survivors, watched, gains, cost)


def _add_losses(program: LinearProgram, survival: Floats, exact: bool) -> None:
    """Require y(s+1) = r(s)∘x(s), or for whole units its floor: 0 ≤ r∘x - y < 1."""
    n_slots, rates = survival.shape[1], survival[:-1].ravel()
    carried = sparse.diags_array(rates, offsets=-n_slots, shape=(survival.size,) * 2)
    lost = np.zeros(survival.size)
    if exact:
        lost[n_slots:] = [_largest_remainder(rate) for rate in rates]
    program.add_rows(sparse.hstack([carried, -sparse.eye_array(survival.size)]), 0.0, lost)


def _largest_remainder(rate: float) -> float:
    """The most by which a whole multiple of the rate can exceed its floor: 1 - 1/q for p/q."""
    ratio = Fraction(rate).limit_denominator(10**6)
    return 1 - (1 / ratio.denominator if abs(ratio - rate) < HAIR**1.5 else 1e-6)


def _add_moves(program: LinearProgram, arcs: list[Arcs], supply: float) -> None:
    """Require x = y + u, with Σu(0) within the supply and Σu(s) = 0 afterwards."""
    flows = sparse.block_diag([sparse.csr_array(a.incidence) for a in arcs], format="csr")
    same = sparse.eye_array(flows.shape[0])
    program.add_rows(sparse.hstack([same, -same, -flows, flows]), 0.0, 0.0)
    totals = sparse.kron(sparse.eye_array(len(arcs)), np.ones((1, len(arcs[0].incidence))))
    most = np.zeros(len(arcs))
    most[0] = supply
    program.add_rows(sparse.hstack([totals, -totals]), 0.0, most)


def _break_ties(
    program: LinearProgram, costs: Floats, best: Floats, shape: tuple[int, ...], deadline: Deadline
) -> Floats:
    """Hold the cost at its optimum, and minimise the units placed and then the units moved."""
    n_stages, n_slots = shape
    second = np.zeros(len(costs))
    second[:n_slots] = 1.0
    second[2 * n_stages * n_slots :] = 1e-3 / n_stages
    # The first plan is already optimal, so it stands if this thin face defeats the solver.
    with suppress(InfeasibleError, SolverError):
        program.add_rows(costs[None], upper=costs @ best)
        program.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), second)
        return deadline.solve(program).x
    return best
