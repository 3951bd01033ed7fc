"""The scenario program's variables, and its rows for any one scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from apportion.core.arrays import Bools, Floats, Ints
from apportion.stages.arcs import Arcs, arcs_before
from apportion.stages.problem import StageProblem

Recourse = Literal["last", "history"]
"""What a move responds to: the survival in the stage just ended, or in every stage so far."""


def varying(rates: Floats) -> Bools:
    """Find which of (n_stages, n_slots, n) rates differ between the scenarios."""
    return np.ptp(rates, axis=-1) > 1e-12


@dataclass(frozen=True, eq=False)
class RuleVariables:
    """Where the coefficients of the affine flows d(s) = θ(s) @ (1, δ) sit in one vector.

    Attributes:
        arcs: Each stage's arcs.
        watched: For each stage, the flat indices of the rates in its δ.
        starts: (n_stages + 1,) where each θ(s), of shape (n_arcs, 1 + n_watched), begins.
    """

    arcs: tuple[Arcs, ...]
    watched: tuple[Ints, ...]
    starts: Ints

    @classmethod
    def of(cls, problem: StageProblem, uncertain: Bools, recourse: Recourse) -> "RuleVariables":
        """Lay out a rule that responds to the (n_stages, n_slots) rates marked uncertain."""
        n_stages, n_slots = uncertain.shape
        cells = np.flatnonzero(uncertain)
        ages = [stage - cells // n_slots for stage in range(n_stages)]
        watched = tuple(cells[age == 1 if recourse == "last" else age >= 1] for age in ages)
        arcs = tuple(arcs_before(problem, stage) for stage in range(n_stages))
        sizes = [len(a) * (1 + len(w)) for a, w in zip(arcs, watched, strict=True)]
        return cls(arcs, watched, np.cumsum([0, *sizes]))

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return int(self.starts[-1])

    @property
    def prices(self) -> Floats:
        """The cost of each arc's bound ξ, stage after stage."""
        return np.concatenate([arcs.dearer for arcs in self.arcs])

    @property
    def dimension(self) -> int:
        """The n of the sample-size bounds: coefficients and cost bounds, less the equalities."""
        count = self.size + sum(map(len, self.arcs))
        for arcs, cells in zip(self.arcs, self.watched, strict=True):
            count -= (1 + len(cells)) * (arcs.pooled and len(arcs) > 0)
        return count

    def block(self, theta: Floats, stage: int) -> Floats:
        """View one stage's coefficients as (n_arcs, 1 + n_watched)."""
        width = 1 + len(self.watched[stage])
        return theta[self.starts[stage] : self.starts[stage + 1]].reshape(-1, width)

    def rows(self, terms: Sequence[tuple[int, Floats, Floats]]) -> sparse.csr_array:
        """Write n sums of load × flow as rows on θ.

        Each term is a stage, its (n, n_arcs) loads and its (n, 1 + n_watched) features.
        """
        parts = []
        for stage, loads, features in terms:
            row, arc = np.nonzero(loads)
            width = features.shape[1]
            values = loads[row, arc, None] * features[row]
            columns = self.starts[stage] + arc[:, None] * width + np.arange(width)
            parts.append((values.ravel(), row.repeat(width), columns.ravel()))
        values, row, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (row, columns)), shape=(len(terms[0][1]), self.size))


@dataclass(frozen=True, eq=False)
class ScenarioSample:
    """Scenarios in the form that the program's rows need.

    Attributes:
        layout: The variables.
        rates: (n_stages, n_slots, n).
        spread: (n_stages × n_slots,) each rate's greatest distance from its typical value.
        features: For each stage, (1 + n_watched, n): a row of ones, then δ over its spread.
    """

    layout: RuleVariables
    rates: Floats
    spread: Floats
    features: tuple[Floats, ...]

    @classmethod
    def of(cls, layout: RuleVariables, rates: Floats, survival: Floats) -> "ScenarioSample":
        """Measure the rates from their (n_stages, n_slots) typical values."""
        flat, centre = rates.reshape(survival.size, -1), survival.ravel()
        spread = np.maximum(flat.max(axis=1) - centre, centre - flat.min(axis=1))
        ones = np.ones((1, flat.shape[1]))
        features = tuple(
            np.vstack([ones, (flat[cells] - centre[cells, None]) / spread[cells, None]])
            for cells in layout.watched
        )
        return cls(layout, rates, spread, features)

    def team_rows(self, stage: int, slots: Ints, scenarios: Ints) -> sparse.csr_array:
        """Rows of Φ(s, δ)(Ū + Hδ), the report's equation 32, for pairs of slot and scenario."""
        terms, carried = [], np.ones(len(slots))
        for move in range(stage, -1, -1):
            loads = carried[:, None] * self.layout.arcs[move].incidence[slots]
            terms.append((move, loads, self.features[move][:, scenarios].T))
            carried = carried * self.rates[move - 1, slots, scenarios]
        return self.layout.rows(terms)

    def flow_rows(
        self, stage: int, arcs: Ints, scenarios: Ints, factors: Floats
    ) -> sparse.csr_array:
        """Multiples of Ū + Hδ, as in the report's equation 34, for pairs of arc and scenario."""
        loads = np.zeros((len(arcs), len(self.layout.arcs[stage])))
        loads[np.arange(len(arcs)), arcs] = factors
        return self.layout.rows([(stage, loads, self.features[stage][:, scenarios].T)])

    def pinned_rows(self, stage: int, slot: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Say "this team has one size in every scenario" in few, sparse, well-scaled rows.

        Returns one scenario's row, and a basis in echelon form for how the others differ from
        it. The raw rows are nearly parallel, which makes the simplex method slow and inexact.
        """
        unknowns = sum(len(features) for features in self.features[: stage + 1])
        scenarios = np.arange(min(3 * unknowns + 20, self.rates.shape[-1]))
        rows = self.team_rows(stage, np.full(len(scenarios), slot), scenarios)
        used = np.unique(rows.indices)
        dense = rows[:, used].toarray()
        triangle, order = linalg.qr(dense - dense[0], mode="r", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > 1e-9).sum())
        echelon = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
        row, column = np.nonzero(np.abs(echelon) > 1e-10)
        entries = echelon[row, column], (row, used[order[column]])
        return rows[[0]], sparse.csr_array(entries, shape=(rank, self.layout.size))
