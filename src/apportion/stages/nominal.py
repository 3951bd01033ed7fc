"""The plan for known survival rates: a linear program, or an exact integer one."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError, SolverError
from apportion.core.highs import LinearProgram
from apportion.stages.arcs import arcs_before
from apportion.stages.policy import DecisionRule
from apportion.stages.problem import Limit, StageProblem
from apportion.stages.rounding import HAIR, margins

_LARGEST_DENOMINATOR = 100_000


def solve_nominal(
    problems: Sequence[StageProblem],
    survivals: Sequence[Floats],
    limits: Sequence[Limit] = (),
    **options: float,
) -> list[DecisionRule]:
    """Minimise Σ‖W(s)u(s)‖₁ at each type's (n_stages, n_slots) rates: the report's problem 12.

    Among the cheapest plans, one with few units and moves is taken. ``options`` go to HiGHS.
    """
    blocks = [
        _ResourceProgram(*pair, bool(limits)) for pair in zip(problems, survivals, strict=True)
    ]

    def joined(name: str) -> Floats:
        return np.concatenate([getattr(block, name) for block in blocks])

    costs, lower, upper, whole = map(joined, ("costs", "lower", "upper", "whole"))
    if (lower > upper).any():
        raise InfeasibleError("a team has no room between its bounds")
    options["mip_feasibility_tolerance"] = 1e-8
    program = LinearProgram(costs, lower, upper, integer=whole, time_limit=None, **options)
    rows = sparse.block_diag([block.rows for block in blocks], format="csr")
    program.add_rows(rows, joined("least"), joined("most"))
    for limit in limits:
        loads = [sparse.diags_array(u) @ b.arrivals for u, b in zip(limit.use, blocks, strict=True)]
        held = (limit.use * [block.held.arrivals for block in blocks]).sum(axis=0)
        program.add_rows(sparse.hstack(loads), upper=limit.capacity - held)
    best = program.solve().x
    if not (whole.any() and joined("prices").all()):
        # The first plan is already optimal, so it stands if this thin face defeats the solver.
        with suppress(InfeasibleError, SolverError):
            program.add_rows(costs[None], upper=costs @ best)
            program.set_costs(joined("effort"))
            best = program.solve().x
    parts = np.split(best, np.cumsum([len(block.costs) for block in blocks])[:-1])
    return [block.rule(part) for block, part in zip(blocks, parts, strict=True)]


class _ResourceProgram:
    """One resource type's variables and rows.

    The variables are the teams x, the survivors y that reach each stage, the positive and negative
    parts of the flows, and under shared limits the arrivals a ≥ x - y in each slot.
    """

    def __init__(self, problem: StageProblem, survival: Floats, limited: bool) -> None:
        (n_stages, n_slots), cells = survival.shape, survival.size
        arcs = [arcs_before(problem, stage) for stage in range(n_stages)]
        self.problem, self.held = problem, margins(problem, survival[..., None])
        self.survival, carried, lost = _losses(problem, survival)
        self.prices = np.concatenate([*(a.forward for a in arcs), *(a.backward for a in arcs)])
        self.costs = np.concatenate([np.zeros(2 * cells), self.prices, np.zeros(limited * cells)])
        index = np.arange(len(self.costs))
        self.whole = (problem.rounding == "exact") & (index < 2 * cells)
        self.effort = (index < n_slots) + 1e-3 / n_stages * (index >= 2 * cells)
        self.lower, self.upper = np.zeros(len(index)), np.full(len(index), np.inf)
        self.lower[:cells] = (problem.lower + self.held.teams[..., 0]).ravel()
        self.upper[:cells] = (problem.upper - self.held.teams[..., 0]).ravel()

        flows = sparse.block_diag([sparse.csr_array(a.incidence) for a in arcs], format="csr")
        same = sparse.eye_array(cells)
        totals = sparse.kron(sparse.eye_array(n_stages), np.ones((1, n_slots)))
        earlier = sparse.diags_array(carried[:-1].ravel(), offsets=-n_slots, shape=(cells, cells))
        supply = np.append(problem.supply - self.held.arrivals[0], np.zeros(n_stages - 1))
        grid = [
            [earlier, -same, None, None],  # The losses.
            [same, -same, -flows, flows],  # x = y + u
            [totals, -totals, None, None],  # The supply, and then conservation.
        ]
        most = [np.zeros(n_slots), lost[:-1].ravel(), np.zeros(cells), supply]
        if limited:
            grid = [*([*row, None] for row in grid), [-same, same, None, None, same]]
            most.append(np.full(cells, np.inf))
            self.arrivals = totals @ sparse.eye_array(cells, len(index), k=len(index) - cells)
        self.rows, self.most = sparse.block_array(grid), np.concatenate(most)
        self.least = np.zeros(len(self.most))

    def rule(self, values: Floats) -> DecisionRule:
        """The fixed moves that these values of the variables make."""
        n_stages, n_slots = self.survival.shape
        teams, survivors = values[: 2 * self.survival.size].reshape(2, n_stages, n_slots)
        watched, gains = (np.zeros(0, np.intp),) * n_stages, (np.zeros((n_slots, 0)),) * n_stages
        exact = self.problem.rounding == "exact"
        cost = float(self.costs @ (np.rint(values) if exact else values)) + self.held.cost
        return DecisionRule(self.problem, self.survival, teams - survivors, watched, gains, cost)


def _losses(problem: StageProblem, survival: Floats) -> tuple[Floats, Floats, Floats]:
    """The rates that the rule keeps, and r and e for the rows 0 ≤ r∘x - y ≤ e.

    For whole units y is the floor of r∘x. A solver cannot ask for e < 1, but if r = p/q, then
    e = 1 - 1/q says the same. Any other rate has the same floors, on teams of up to q units, as
    the nearest such fraction below it.
    """
    kept, carried, lost = survival.copy(), survival.copy(), np.zeros_like(survival)
    if problem.rounding != "exact":
        return kept, carried, lost
    for rate in np.unique(survival):
        ratio, where = Fraction(rate).limit_denominator(_LARGEST_DENOMINATOR), survival == rate
        if abs(ratio - rate) * ratio.denominator < HAIR:
            kept[where] = float(ratio)
        elif problem.lower.sum(axis=1).max() > _LARGEST_DENOMINATOR / 10:
            lost[where] = 0.99  # Among teams this large, many have a smaller remainder.
            continue
        elif ratio > rate:
            ratio = _fraction_before(ratio)
        carried[where], lost[where] = float(ratio), 1 - 1 / ratio.denominator
    return kept, carried, lost


def _fraction_before(ratio: Fraction) -> Fraction:
    """The largest fraction below this one whose denominator is allowed: its Farey neighbour."""
    p, q = ratio.as_integer_ratio()
    below = _LARGEST_DENOMINATOR - (_LARGEST_DENOMINATOR - pow(p, -1, q)) % q
    return Fraction((p * below - 1) // q, below)
