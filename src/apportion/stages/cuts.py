"""Find the rows of the scenario program that a candidate rule breaks."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats, Ints
from apportion.stages.problem import StageProblem
from apportion.stages.recourse import Sample

_VIOLATED = 2e-8
_PARTS = 3


class Cuts(NamedTuple):
    """The constraints ``rows @ θ - ξ[peaks] <= bounds``, with no ξ where ``peaks`` is -1."""

    rows: sparse.csr_array
    peaks: Ints
    bounds: Floats


def violated_rows(
    problem: StageProblem, sample: Sample, held: Floats, theta: Floats, peaks: Floats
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
    problem: StageProblem, sample: Sample, stage: int, teams: Floats, held: Floats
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
    sample: Sample, stage: int, flows: Floats, peaks: Floats, first: int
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
