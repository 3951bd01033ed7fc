"""The ways in which units can move before a stage, and what each way costs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats
from apportion.core.highs import LinearProgram
from apportion.stages.problem import StageProblem


@dataclass(frozen=True, eq=False)
class Arcs:
    """Signed flows d that make the changes u = incidence @ d.

    Without routes an arc joins one slot to a common pool, so d is u. With routes it joins two
    slots, and d is the upper triangle of the skew-symmetric D in the report's equation 11.

    Attributes:
        incidence: (n_slots, n_arcs).
        forward: (n_arcs,) the cost of a unit of positive flow.
        backward: (n_arcs,) the cost of a unit of negative flow.
        pooled: Whether the flows must be made to sum to zero.
    """

    incidence: Floats
    forward: Floats
    backward: Floats
    pooled: bool

    def __len__(self) -> int:
        return len(self.forward)

    @property
    def dearer(self) -> Floats:
        """(n_arcs,) the greater of the two costs."""
        return np.maximum(self.forward, self.backward)


def arcs_before(problem: StageProblem, stage: int) -> Arcs:
    """List the arcs between the slots that can hold units in this stage or the one before."""
    usable = np.flatnonzero((problem.upper[max(stage - 1, 0) : stage + 1] > 0).any(axis=0))
    identity = np.eye(len(problem.slots))
    if stage == 0 or problem.routes is None:
        weights = problem.weights[stage, usable]
        return Arcs(identity[:, usable], weights, weights, pooled=stage > 0)
    origins, destinations = (usable[side] for side in np.triu_indices(len(usable), 1))
    costs = problem.routes[stage]
    incidence = identity[:, destinations] - identity[:, origins]
    return Arcs(incidence, costs[origins, destinations], costs[destinations, origins], False)


def transfers(problem: StageProblem, stage: int, changes: Floats) -> Floats:
    """Find who goes where: (n_slots, n_slots) units by origin and destination, at least cost."""
    count = len(changes)
    if problem.routes is None:
        # All pairings cost the same, so senders and receivers are matched in order.
        sent, received = np.maximum(-changes, 0), np.maximum(changes, 0)
        ends = np.minimum.outer(sent.cumsum(), received.cumsum())
        starts = np.maximum.outer(sent.cumsum() - sent, received.cumsum() - received)
        return np.maximum(ends - starts, 0)
    arcs = arcs_before(problem, stage)
    flows = np.zeros((count, count))
    if len(arcs):
        both = np.hstack([arcs.incidence, -arcs.incidence])
        costs = np.concatenate([arcs.forward, arcs.backward])
        # The small extra cost keeps a unit from changing hands on the way for no gain.
        program = LinearProgram(costs / (costs.max() or 1.0) + 1e-6)
        # The last slot's row follows from the others, but for the rounding in the changes.
        rows = np.flatnonzero(both.any(axis=1))[:-1]
        program.add_rows(sparse.csr_array(both[rows]), changes[rows], changes[rows])
        flows[both.argmin(axis=0), both.argmax(axis=0)] = program.solve().x
    return flows
