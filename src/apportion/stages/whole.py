"""Plans in whole units: which method makes one, and how far rounding drives it."""

import math
from dataclasses import replace

import numpy as np

from apportion.core.errors import InfeasibleError, InputError, SolverError, warn
from apportion.core.text import format_number
from apportion.stages.crews.design import design_crews
from apportion.stages.crews.refusal import within_reach
from apportion.stages.crews.search import MOST_UNITS
from apportion.stages.design import design
from apportion.stages.guarantee import Guarantee
from apportion.stages.options import DEFAULTS
from apportion.stages.plan import StagePlan
from apportion.stages.policy import Rule
from apportion.stages.rounding import margins, round_survivors
from apportion.stages.solver import StageSolver, SupplyError
from apportion.stages.survival import EmpiricalSampler, SurvivalModel

_LARGE_MARGIN = 0.25


def design_whole(
    model: SurvivalModel, solver: StageSolver, guarantee: Guarantee, seed: int
) -> StagePlan:
    """Plan by a linear or integer program where one applies, and otherwise unit by unit."""
    problems = model.tasks.problems
    rounding = problems[0].rounding
    if rounding == "immunised" or (rounding == "exact" and not model.uncertain):
        plan = _by_program(model, solver, guarantee, seed)
    else:
        if not all(map(within_reach, problems)):
            raise InputError(
                f"survivors are followed one by one for at most {MOST_UNITS:,} units of a type, "
                "and a stage needs more. Count in larger units, or use --whole"
            )
        unused = guarantee.scenarios, guarantee.bound, solver.recourse
        if model.random and unused != (None, DEFAULTS["bound"], DEFAULTS["recourse"]):
            warn("this plan responds to the survivors, so scenarios, bound and recourse do nothing")
        plan = _unit_by_unit(model, guarantee, seed)
    for rule in plan.policy.rules:
        effect, drives = rounding_effect(rule)
        if drives:
            warn(f"{effect} To let each unit survive by chance instead, use --survivors chance")
    return plan


def _by_program(
    model: SurvivalModel, solver: StageSolver, guarantee: Guarantee, seed: int
) -> StagePlan:
    """Margins and the interaction's iteration can miss a plan, so their failure proves nothing."""
    immunised = model.tasks.problems[0].rounding == "immunised"
    try:
        plan = design(model, solver, guarantee, seed)
    except InfeasibleError as error:
        if not immunised and model.interaction is None:
            raise
        if immunised:
            problems = tuple(replace(each, rounding="nearest") for each in model.tasks.problems)
            model = replace(model, tasks=replace(model.tasks, problems=problems))
        try:
            plan = _unit_by_unit(model, guarantee, seed, cautious=True)
        except (InfeasibleError, SolverError) as verdict:
            if len(model.tasks.problems) > 1 or not isinstance(error, SupplyError):
                raise verdict from None
            if model.independent and within_reach(model.tasks.problems[0]):
                raise verdict from None  # It names a supply of its own.
            raise type(verdict)(
                f"{verdict}. A supply of {math.ceil(error.least)} would do"
            ) from None
        if immunised:
            warn(
                "no plan has room for margins against every rounding, so this one rounds survivors "
                "to the nearest and responds to their count. Its cost is a mean, not a bound"
            )
        return plan
    if immunised:
        warn(
            "the exact whole plan needs known survival, so this one is immunised against rounding "
            "instead, which takes more units. For fewer, use --survivors nearest; for the exact "
            "plan at known rates, add --nominal"
        )
    return plan


def _unit_by_unit(
    model: SurvivalModel, guarantee: Guarantee, seed: int, cautious: bool = False
) -> StagePlan:
    plan, outcomes = design_crews(model, guarantee, seed, cautious), model.sampler
    if isinstance(outcomes, EmpiricalSampler) and outcomes.observed:
        warn(
            f"the stated risk holds for repeats of the {len(outcomes.rates):,} past events. "
            "The plan was not tried on events that it has not seen"
        )
    return plan


def rounding_effect(rule: Rule) -> tuple[str, bool]:
    """Say what rounding does at typical survival, if much; and whether it outweighs the losses."""
    problem, rates = rule.problem, rule.survival[..., None]
    units = problem.resource or "units"
    if problem.rounding == "immunised":
        held, needs = margins(problem, rates).teams.sum(axis=(1, 2)), problem.lower.sum(axis=1)
        stage = int(held.argmax())
        if held[stage] <= _LARGE_MARGIN * needs[stage]:
            return "", False
        return (
            f"Rounding drives this plan: its margins hold {format_number(held[stage], 3)} {units} "
            f"in stage {problem.stages[stage]}, whose tasks need {format_number(needs[stage])}."
        ), False
    if problem.rounding not in ("exact", "nearest"):
        return "", False
    teams = rule.teams(rates)[:-1]
    real = float(np.sum(teams * (1 - rates[:-1])))
    counted = float(np.sum(teams - round_survivors(teams * rates[:-1], problem.rounding)))
    if abs(counted - real) <= _LARGE_MARGIN * real + 1e-6:
        return "", False
    drives = not real / 2 <= counted <= 2 * real
    return (
        f"Rounding {'drives' if drives else 'affects'} this plan: it counts the {units} lost as "
        f"{format_number(counted)}, where the survival rates give {format_number(real, 3)}."
    ), drives
