"""The scenario program, solved by adding the rows that a rule breaks to a warm HiGHS model."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import SolverError, UnboundedError
from apportion.core.highs import LinearProgram
from apportion.core.progress import track
from apportion.stages.policy import DecisionRule
from apportion.stages.problem import Limit, StageProblem
from apportion.stages.recourse import Recourse, RuleVariables, ScenarioSample, varying
from apportion.stages.rounding import margins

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
        held: (n_stages, n_slots, n) margins against rounding, in units of the problem's scale.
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


class _RuleColumns:
    """One resource type's variables (θ⁺, θ⁻, ξ), in units of its scale, from column ``start``."""

    def __init__(
        self, problem: StageProblem, survival: Floats, rates: Floats, recourse: Recourse, start: int
    ) -> None:
        self.problem, self.survival, self.held = problem, survival, margins(problem, rates)
        self.layout = layout = RuleVariables.of(problem, varying(rates), recourse)
        self.sample = ScenarioSample.of(layout, rates, survival)
        self.start, self.end = start, start + 2 * layout.size + len(layout.prices)
        self.margins = self.held.teams
        if problem.rounding != "none":
            self.margins = self.margins / problem.scale
        self.prices = np.concatenate([np.zeros(2 * layout.size), layout.prices * problem.scale])
        gains = np.zeros(layout.size)
        for stage in range(len(layout.arcs)):
            layout.block(gains, stage)[:, 1:] = 1.0
        self.is_gain = np.concatenate([gains, gains, np.zeros_like(layout.prices)])

    def read(self, x: Floats) -> tuple[Floats, Floats]:
        """θ and ξ, from the values of all the program's variables."""
        plus, minus, peaks = np.split(x[self.start : self.end], self.layout.size * np.arange(1, 3))
        return plus - minus, np.maximum(peaks, 0.0)

    def placed(self, rows: Any, width: int, peaks: Ints | None = None) -> sparse.csr_array:
        """Write rows on θ, less a ξ where ``peaks`` names one, as rows of the whole program."""
        count = rows.shape[0]
        peaks = np.full(count, -1) if peaks is None else peaks
        where = np.flatnonzero(peaks >= 0)
        entries = -np.ones(len(where)), (where, peaks[where])
        limited = sparse.csr_array(entries, shape=(count, len(self.layout.prices)))
        own = sparse.hstack([rows, -rows, limited], format="csr")
        return sparse.csr_array((own.data, own.indices + self.start, own.indptr), (count, width))

    def fixed_rows(self) -> Iterator[tuple[Any, float, float]]:
        """Conservation for every δ (equations 30 and 31), and the teams of only one size."""
        problem, layout = self.problem, self.layout
        for stage, arcs in enumerate(layout.arcs):
            if arcs.pooled:
                yield self._totals(stage), 0.0, 0.0
        for stage, slot in np.argwhere(problem.pinned):
            if layout.arcs[stage].incidence[slot].any():
                size = problem.lower[stage, slot] / problem.scale
                first, differences = self.sample.pinned_rows(stage, slot)
                yield first, size, size
                yield differences, 0.0, 0.0

    def _totals(self, stage: int) -> sparse.csr_array:
        width, count = 1 + len(self.layout.watched[stage]), len(self.layout.arcs[stage])
        return self.layout.rows([(stage, np.ones((width, count)), np.eye(width))])

    def cuts(self, x: Floats) -> list[Cuts]:
        """The rows that x breaks.

        The supply (equation 29) is one of these. Held from the start, a supply far beyond need
        would set the units in which the solver counts.
        """
        theta, peaks = self.read(x)
        cuts = violated_rows(self.problem, self.sample, self.margins, theta, peaks)
        supply = (self.problem.supply - self.held.arrivals[0]) / self.problem.scale
        if self.layout.block(theta, 0).sum() > supply + _VIOLATED / 100:
            cuts.append(Cuts(self._totals(0), np.array([-1]), np.array([supply])))
        return cuts

    def net(self, x: Floats, stage: int) -> Floats:
        """(n_slots, 1 + n_watched) the net changes' coefficients, in the user's units."""
        block = self.layout.block(self.read(x)[0], stage)
        return self.problem.scale * self.layout.arcs[stage].incidence @ block

    def rule(self, x: Floats) -> DecisionRule:
        """Turn the coefficients back into a decision rule."""
        watched = self.layout.watched
        net = [self.net(x, stage) for stage in range(len(watched))]
        gains = tuple(n[:, 1:] / self.sample.spread[w] for n, w in zip(net, watched, strict=True))
        changes = np.array([block[:, 0] for block in net])
        cost = self.problem.scale * float(self.layout.prices @ self.read(x)[1]) + self.held.cost
        return DecisionRule(self.problem, self.survival, changes, watched, gains, cost)


def _broken_rows(
    blocks: Sequence[_RuleColumns], limits: Sequence[Limit], x: Floats
) -> Iterator[tuple[sparse.csr_array, Floats]]:
    """Rows of the whole program that x breaks, with their upper bounds."""
    for block in blocks:
        if cuts := block.cuts(x):
            rows, peaks, bounds = zip(*cuts, strict=True)
            stacked = sparse.vstack(rows, format="csr")
            yield block.placed(stacked, len(x), np.concatenate(peaks)), np.concatenate(bounds)
    for limit in limits:
        for stage in np.flatnonzero(np.isfinite(limit.capacity) & limit.use.any(axis=0)):
            yield from _overloads(blocks, limit, int(stage), x)


def _overloads(
    blocks: Sequence[_RuleColumns], limit: Limit, stage: int, x: Floats
) -> Iterator[tuple[sparse.csr_array, Floats]]:
    """In the scenarios that load a limit most, bound the changes of the slots that gain units."""
    use = limit.use[:, stage]
    size = max(use * [block.problem.scale for block in blocks])
    room = (limit.capacity[stage] - use @ [block.held.arrivals[stage] for block in blocks]) / size
    changes = [block.net(x, stage) @ block.sample.features[stage] for block in blocks]
    load = use @ [np.maximum(own, 0).sum(axis=0) for own in changes] / size
    _, scenarios = _worst(load[None], 1, np.ones(1), np.array([room]))
    if len(scenarios):
        rows = sparse.csr_array((len(scenarios), len(x)))
        for block, each, own in zip(blocks, use, changes, strict=True):
            gaining = (own[:, scenarios].T > 0) * each * block.problem.scale / size
            loads = gaining @ block.layout.arcs[stage].incidence
            term = stage, loads, block.sample.features[stage][:, scenarios].T
            rows += block.placed(block.layout.rows([term]), len(x))
        yield rows, np.full(len(scenarios), room)


class Master:
    """The linear program over every block, with the rows that are held for now.

    The sample-size bounds assume a unique optimum, so ties are broken by a tiny fixed cost on
    every variable.

    Attributes:
        stalled: Whether the last rows added were already met, to the solver's accuracy.
    """

    def __init__(self, blocks: Sequence[_RuleColumns]) -> None:
        prices = np.concatenate([block.prices for block in blocks])
        paid = prices[prices > 0] if prices.any() else np.ones(1)
        unit = np.sqrt(paid.min() * paid.max())
        uneven = 1 + np.random.default_rng(0).random(len(prices))
        self.costs = (prices + _TIE_BREAK * paid.min() * uneven) / unit
        self.gain_costs = np.median(paid) / unit * np.concatenate([b.is_gain for b in blocks])
        self.program = LinearProgram(
            self.costs,
            primal_feasibility_tolerance=1e-8,
            dual_feasibility_tolerance=1e-9,
            simplex_scale_strategy=0,  # The rows are already of one size.
        )
        for block in blocks:
            for rows, lower, upper in block.fixed_rows():
                self.program.add_rows(block.placed(rows, len(prices)), lower, upper)
        self.fixed = self.program.row_count
        self.bounds, self.idle = np.zeros(0), np.zeros(0, np.intp)
        self.dropped_at = -np.inf
        self.stalled = self.just_added = False

    def penalise(self, penalty: float) -> None:
        """Charge this fraction of the usual price for the size of each entry of H."""
        self.program.set_costs(self.costs + penalty * self.gain_costs)
        self.dropped_at, self.just_added = -np.inf, False

    def solve(self) -> Floats:
        """Return the optimum of the rows held."""
        try:
            self.found = self.program.solve()
        except (SolverError, UnboundedError):  # No cost is negative, so both are numerical.
            self.just_added = False
            self.program.restart(simplex_scale_strategy=2, dual_feasibility_tolerance=1e-7)
            self.found = self.program.solve()
        self.stalled = self.just_added and not self.found.iterations
        return self.found.x

    def add(self, broken: Sequence[tuple[sparse.csr_array, Floats]]) -> None:
        """Add rows, and drop those that have long been slack."""
        self._drop_idle()
        rows, bounds = zip(*broken, strict=True)
        added = np.concatenate(bounds)
        self.program.add_rows(sparse.vstack(rows, format="csr"), upper=added)
        self.bounds = np.concatenate([self.bounds, added])
        self.idle = np.concatenate([self.idle, np.zeros(len(added), np.intp)])
        self.just_added = True

    def _drop_idle(self) -> None:
        """Rows go only after the objective has risen, so that the rounds cannot cycle."""
        slack = self.bounds - self.found.row_values[self.fixed :] > 1e-6
        self.idle = (self.idle + 1) * slack
        stale = self.idle >= _IDLE_ROUNDS
        if stale.any() and self.found.objective > self.dropped_at:
            self.program.delete_rows(self.fixed + np.flatnonzero(stale))
            self.bounds, self.idle = self.bounds[~stale], self.idle[~stale]
            self.dropped_at = self.found.objective


_PENALTIES = (1.0, 0.3, 0.1, 0.03, 0.0)
_ROUNDS_EACH = 4
_MOST_ROUNDS = 5000


def solve_scenarios(
    problems: Sequence[StageProblem],
    survivals: Sequence[Floats],
    rates: Sequence[Floats],
    recourse: Recourse,
    limits: Sequence[Limit] = (),
) -> list[DecisionRule]:
    """Solve the report's problem 28 to 35 on each type's (n_stages, n_slots, n) rates.

    Each round follows the current rules through every scenario and adds, for each bound, a few
    scenarios that break it most. It ends when none does, so the optimum is the whole program's.

    With few rows, H can fit them in many wild ways, and the rows that cut those off are of no
    later use. So the first rounds put a falling L1 penalty on H, and the last have none.
    """
    blocks: list[_RuleColumns] = []
    for own in zip(problems, survivals, rates, strict=True):
        blocks.append(_RuleColumns(*own, recourse, blocks[-1].end if blocks else 0))
    master = Master(blocks)
    for penalty in track(_PENALTIES, "Adding scenarios"):
        master.penalise(penalty)
        for _ in range(_ROUNDS_EACH if penalty else _MOST_ROUNDS):
            x = master.solve()
            broken = list(_broken_rows(blocks, limits, x))
            if not broken or master.stalled:
                break
            master.add(broken)
        else:
            if not penalty:
                raise SolverError("the scenarios did not settle; look for very different teams")
    return [block.rule(x) for block in blocks]
