"""The warm HiGHS model that holds the scenario rows found so far."""

from typing import Any

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats
from apportion.core.errors import SolverError, UnboundedError
from apportion.core.highs import LinearProgram, Solution
from apportion.stages.cuts import Cuts
from apportion.stages.deadline import Deadline
from apportion.stages.problem import StageProblem
from apportion.stages.recourse import Sample

_TIE_BREAK = 1e-6
_IDLE_ROUNDS = 3


class Master:
    """A linear program over (θ⁺, θ⁻, ξ), in units of the problem's scale.

    The sample-size bounds assume a unique optimum, so ties are broken by a tiny fixed cost on
    every variable.

    Attributes:
        stalled: Whether the last rows added were already met, to the solver's accuracy.
    """

    def __init__(self, problem: StageProblem, sample: Sample, supply: float) -> None:
        self.layout = layout = sample.layout
        paid = layout.prices[layout.prices > 0] if layout.prices.any() else np.ones(1)
        unit = np.sqrt(paid.min() * paid.max())
        self.costs = np.concatenate([np.zeros(2 * layout.size), layout.prices / unit])
        uneven = 1 + np.random.default_rng(0).random(len(self.costs))
        self.costs += _TIE_BREAK * paid.min() / unit * uneven
        self.usual_price = float(np.median(paid) / unit)
        self.program = LinearProgram(
            self.costs,
            primal_feasibility_tolerance=1e-8,
            dual_feasibility_tolerance=1e-9,
            simplex_scale_strategy=0,  # The rows are already of one size.
        )
        self._add_totals(supply / problem.scale)
        self._add_pinned(problem, sample)
        self.fixed = self.program.highs.getNumRow()
        self.bounds, self.idle = np.zeros(0), np.zeros(0, np.intp)
        self.objective = self.dropped_at = -np.inf
        self.stalled = self.just_added = False

    def _require(self, rows: Any, lower: float, upper: float) -> None:
        self.program.add_rows(sparse.hstack([rows, -rows], format="csr"), lower, upper)

    def _add_totals(self, supply: float) -> None:
        """Add the supply, and conservation for every δ: equations 29 to 31."""
        for stage, arcs in enumerate(self.layout.arcs):
            if stage == 0 or arcs.pooled:
                width = 1 + len(self.layout.watched[stage])
                rows = self.layout.rows([(stage, np.ones((width, len(arcs))), np.eye(width))])
                self._require(rows, *((0.0, 0.0) if stage else (-np.inf, supply)))

    def _add_pinned(self, problem: StageProblem, sample: Sample) -> None:
        """Hold each closed slot, or team of fixed size, at that size in every scenario."""
        for stage, slot in np.argwhere(problem.pinned):
            if self.layout.arcs[stage].incidence[slot].any():
                size = problem.lower[stage, slot] / problem.scale
                first, differences = sample.pinned_rows(stage, slot)
                self._require(first, size, size)
                self._require(differences, 0.0, 0.0)

    def penalise(self, penalty: float) -> None:
        """Charge this fraction of the usual price for the size of each entry of H."""
        gains = np.zeros(self.layout.size)
        for stage in range(len(self.layout.arcs)):
            self.layout.block(gains, stage)[:, 1:] = penalty * self.usual_price
        costs = self.costs + np.concatenate([gains, gains, np.zeros_like(self.layout.prices)])
        self.program.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self.dropped_at, self.just_added = -np.inf, False

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats]:
        """Return θ and ξ at the optimum of the rows held."""
        found, size = self._solve_or_restart(deadline), self.layout.size
        self.stalled = self.just_added and not self.program.highs.getInfo().simplex_iteration_count
        self.objective = found.objective
        return found.x[:size] - found.x[size : 2 * size], np.maximum(found.x[2 * size :], 0.0)

    def _solve_or_restart(self, deadline: Deadline) -> Solution:
        try:
            return deadline.solve(self.program)
        except (SolverError, UnboundedError):  # No cost is negative, so both mean a bad basis.
            self.just_added = False
            self.program.highs.clearSolver()
            self.program.highs.setOptionValue("simplex_scale_strategy", 2)
            self.program.highs.setOptionValue("dual_feasibility_tolerance", 1e-7)
            return deadline.solve(self.program)

    def add(self, cuts: list[Cuts]) -> None:
        """Add rows, and drop those that have long been slack."""
        self._drop_idle()
        rows = sparse.vstack([cut.rows for cut in cuts], format="csr")
        peaks = np.concatenate([cut.peaks for cut in cuts])
        bounds = np.concatenate([cut.bounds for cut in cuts])
        where = np.flatnonzero(peaks >= 0)
        entries = -np.ones(len(where)), (where, peaks[where])
        limited = sparse.csr_array(entries, shape=(len(peaks), len(self.layout.prices)))
        self.program.add_rows(sparse.hstack([rows, -rows, limited], format="csr"), upper=bounds)
        self.bounds = np.concatenate([self.bounds, bounds])
        self.idle = np.concatenate([self.idle, np.zeros(len(peaks), np.intp)])
        self.just_added = True

    def _drop_idle(self) -> None:
        """Rows go only after the objective has risen, so that the rounds cannot cycle."""
        highs = self.program.highs
        slack = self.bounds - np.array(highs.getSolution().row_value)[self.fixed :] > 1e-6
        self.idle = (self.idle + 1) * slack
        stale = self.idle >= _IDLE_ROUNDS
        if stale.any() and self.objective > self.dropped_at:
            highs.deleteRows(int(stale.sum()), self.fixed + np.flatnonzero(stale).astype(np.int32))
            self.bounds, self.idle = self.bounds[~stale], self.idle[~stale]
            self.dropped_at = self.objective
