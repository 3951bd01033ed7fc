"""The scenario program, solved by adding the rows that a rule breaks to a warm HiGHS model."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import SolverError, UnboundedError
from apportion.core.highs import LinearProgram, Solution
from apportion.core.progress import track
from apportion.stages.policy import DecisionRule
from apportion.stages.problem import Deadline, StageProblem
from apportion.stages.recourse import Recourse, RuleVariables, ScenarioSample, varying
from apportion.stages.rounding import Margins, margins

_VIOLATED = 2e-8
_PARTS = 3


class Cuts(NamedTuple):
    """The constraints ``rows @ θ - ξ[peaks] <= bounds``, with no ξ where ``peaks`` is -1."""

    rows: sparse.csr_array
    peaks: Ints
    bounds: Floats


def violated_rows(
    problem: StageProblem, sample: ScenarioSample, held: Floats, theta: Floats, peaks: Floats
) -> list[Cuts]:
    """Follow θ through every scenario, and cut off the worst breaches of each bound.

    Args:
        problem: The bounds on teams.
        sample: The scenarios.
        held: (n_stages, n_slots, n) margins against rounding.
        theta: The flows' coefficients, in units of the problem's scale.
        peaks: ξ, the bound on each arc's flow.
    """
    cuts: list[Cuts] = []
    teams, first = np.zeros(sample.rates.shape[1:]), 0
    for stage, arcs in enumerate(sample.layout.arcs):
        block, features = sample.layout.block(theta, stage), sample.features[stage]
        teams += (arcs.incidence @ block) @ features
        cuts += _team_cuts(problem, sample, stage, teams, held[stage])
        cuts += _flow_cuts(sample, stage, block @ features, peaks, first)
        teams *= sample.rates[stage]
        first += len(arcs)
    return cuts


def _team_cuts(
    problem: StageProblem, sample: ScenarioSample, stage: int, teams: Floats, held: Floats
) -> Iterator[Cuts]:
    for sign, bounds in ((-1, problem.lower[stage]), (1, problem.upper[stage])):
        # Margins exist only for whole units, whose scale is 1.
        pushed = teams + sign * held if problem.rounding == "immunised" else teams
        limits = sign * bounds / problem.scale
        slots, scenarios = _worst(pushed, sign, np.ones(len(teams)), limits)
        if len(slots):
            rows = sign * sample.team_rows(stage, slots, scenarios)
            yield Cuts(rows, np.full(len(slots), -1), limits[slots] - held[slots, scenarios])


def _flow_cuts(
    sample: ScenarioSample, stage: int, flows: Floats, peaks: Floats, first: int
) -> Iterator[Cuts]:
    """An arc costs ξ times its dearer direction's price, so the cheaper way counts for less."""
    arcs = sample.layout.arcs[stage]
    for sign, price in ((1, arcs.forward), (-1, arcs.backward)):
        shares = np.divide(price, arcs.dearer, np.ones(len(arcs)), where=arcs.dearer > 0)
        which, scenarios = _worst(flows, sign, shares, peaks[first : first + len(arcs)])
        if len(which):
            rows = sample.flow_rows(stage, which, scenarios, sign * shares[which])
            yield Cuts(rows, first + which, np.zeros(len(which)))


def _worst(values: Floats, sign: int, factors: Floats, limits: Floats) -> tuple[Ints, Ints]:
    """Find where sign × factor × value passes a row's limit most, in each part of the columns."""
    count = values.shape[1]
    edges = np.linspace(0, count, min(_PARTS, count) + 1).astype(np.intp)
    extreme = np.argmax if sign > 0 else np.argmin
    columns = np.column_stack([a + extreme(values[:, a:b], axis=1) for a, b in pairwise(edges)])
    found = np.take_along_axis(values, columns, axis=1)
    excess = sign * factors[:, None] * found - limits[:, None]
    # A row that is the same in every scenario is added once.
    excess[:, 1:][found[:, 1:] == found[:, :1]] = 0.0
    rows, parts = np.nonzero(excess > _VIOLATED)
    return rows, columns[rows, parts]


_TIE_BREAK = 1e-6
_IDLE_ROUNDS = 3


class Master:
    """A linear program over (θ⁺, θ⁻, ξ), in units of the problem's scale.

    The sample-size bounds assume a unique optimum, so ties are broken by a tiny fixed cost on
    every variable.

    Attributes:
        stalled: Whether the last rows added were already met, to the solver's accuracy.
    """

    def __init__(self, problem: StageProblem, sample: ScenarioSample, supply: float) -> None:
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

    def _add_pinned(self, problem: StageProblem, sample: ScenarioSample) -> None:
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


_PENALTIES = (1.0, 0.3, 0.1, 0.03, 0.0)
_ROUNDS_EACH = 4
_MOST_ROUNDS = 5000


def solve_scenarios(
    problem: StageProblem, survival: Floats, rates: Floats, recourse: Recourse, deadline: Deadline
) -> DecisionRule:
    """Solve the report's problem 28 to 35 on (n_stages, n_slots, n) rates.

    Each round follows the current rule through every scenario and adds, for each bound, a few
    scenarios that break it most. It ends when none does, so the optimum is the whole program's.

    With few rows, H can fit them in many wild ways, and the rows that cut those off are of no
    later use. So the first rounds put a falling L1 penalty on H, and the last have none.
    """
    sample = ScenarioSample.of(RuleVariables.of(problem, varying(rates), recourse), rates, survival)
    held = margins(problem, rates)
    master = Master(problem, sample, problem.supply - held.supply)
    for penalty in track(_PENALTIES, "Adding scenarios"):
        master.penalise(penalty)
        for _ in range(_ROUNDS_EACH if penalty else _MOST_ROUNDS):
            theta, peaks = master.solve(deadline)
            cuts = violated_rows(problem, sample, held.teams, theta, peaks)
            if not cuts or master.stalled:
                break
            master.add(cuts)
        else:
            if not penalty:
                raise SolverError("the scenarios did not settle; look for very different teams")
    return _rule(problem, survival, sample, held, theta, peaks)


def _rule(
    problem: StageProblem,
    survival: Floats,
    sample: ScenarioSample,
    held: Margins,
    theta: Floats,
    peaks: Floats,
) -> DecisionRule:
    """Turn the coefficients back into net changes, in the user's units."""
    layout, scale = sample.layout, problem.scale
    net = [scale * a.incidence @ layout.block(theta, s) for s, a in enumerate(layout.arcs)]
    gains = tuple(
        block[:, 1:] / sample.spread[cells]
        for block, cells in zip(net, layout.watched, strict=True)
    )
    changes = np.array([block[:, 0] for block in net])
    cost = scale * float(layout.prices @ peaks) + held.cost
    return DecisionRule(problem, survival, changes, layout.watched, gains, cost)
