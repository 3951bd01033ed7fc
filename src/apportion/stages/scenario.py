"""The scenario program, solved by adding violated rows to a warm model."""

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import SolverError
from apportion.core.progress import track
from apportion.stages.cuts import violated_rows
from apportion.stages.deadline import Deadline
from apportion.stages.master import Master
from apportion.stages.problem import StageProblem
from apportion.stages.recourse import Layout, Recourse, Sample, varying
from apportion.stages.rounding import Margins, margins
from apportion.stages.rule import DecisionRule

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
    sample = Sample.of(Layout.of(problem, varying(rates), recourse), rates, survival)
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
    sample: Sample,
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
