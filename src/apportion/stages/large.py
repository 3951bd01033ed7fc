"""Whole teams so large that branch and bound is slow or inexact, and rounding costs little."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError, SolverError
from apportion.stages.guarantee import find_failures
from apportion.stages.nominal import solve_nominal
from apportion.stages.policy import DecisionRule, joined, typical_moves
from apportion.stages.problem import Limit, StageProblem
from apportion.stages.rounding import margins, round_survivors

_LARGE = 10_000
_GAP = 1e-5
_MOST_NODES = 2000


def is_large(problem: StageProblem) -> bool:
    """Whether it asks for whole units, rounded down, of which a stage needs very many."""
    return problem.rounding == "exact" and bool(problem.lower.sum(axis=1).max() > _LARGE)


def solve_large(
    problems: Sequence[StageProblem], survivals: Sequence[Floats], limits: Sequence[Limit]
) -> list[DecisionRule]:
    """Round the plan in fractions. Search in whole numbers too, if rounding fails or costs much."""
    rates, found = [own[..., None] for own in survivals], []
    fractional = np.inf
    with suppress(InfeasibleError):
        plain = [replace(problem, rounding="none") for problem in problems]
        fractional = _cost(solve_nominal(plain, survivals, limits))
        padded = solve_nominal(list(map(_padded, problems, rates)), survivals, limits)
        rounded = list(map(_rounded, padded, problems))
        if not find_failures(rounded, rates, limits).any():
            found.append(rounded)
    if found and _cost(found[0]) <= (1 + _GAP) * fractional:
        return found[0]
    try:
        rules = solve_nominal(
            problems, survivals, limits, mip_rel_gap=_GAP, mip_max_nodes=_MOST_NODES
        )
    except (InfeasibleError, SolverError):
        if not found:
            raise
        return found[0]
    if not found and _cost(rules) > 1.01 * fractional:
        raise SolverError(
            "whole teams this large could not be planned reliably: the search's plan costs over "
            "1% more than one in fractions. Drop --whole, or count in larger units"
        )
    if not found or not find_failures(rules, [r.survival[..., None] for r in rules], limits).any():
        found.append(rules)
    return min(found, key=_cost)


def _cost(rules: Sequence[DecisionRule]) -> float:
    return sum(rule.cost for rule in rules)


def _padded(problem: StageProblem, rates: Floats) -> StageProblem:
    """Rounding down errs twice as much as rounding to the nearest, so double the margins."""
    immunised = replace(problem, rounding="immunised")
    held = margins(immunised, rates).teams[..., 0]
    return replace(immunised, lower=problem.lower + held, upper=problem.upper - held)


def _rounded(rule: DecisionRule, problem: StageProblem) -> DecisionRule:
    """The whole moves that follow a fractional plan, with their true cost."""
    rule = replace(rule, problem=problem)
    changes = rule.teams(rule.survival[..., None])[..., 0]
    changes[1:] -= round_survivors(rule.survival * changes, "exact")[:-1]
    rule = replace(rule, changes=changes)
    return replace(rule, cost=joined(typical_moves([rule], [""] * (problem.rows.max() + 1))).cost)
