"""The report's whole procedure: count scenarios, solve, check, and add more if asked."""

from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError, InputError, warn
from apportion.stages.guarantee import (
    MOST_CHECKS,
    Guarantee,
    ViolationCheck,
    check_size,
    count_failures,
    doubt_in_round,
    run_check,
    scenario_count,
)
from apportion.stages.interaction import Convergence, iterate
from apportion.stages.plan import Assessment, StagePlan
from apportion.stages.policy import DecisionRule, StagePolicy
from apportion.stages.recourse import RuleVariables, varying
from apportion.stages.solver import RatedProblem, StageSolver
from apportion.stages.survival import EmpiricalSampler, SurvivalModel

_PILOT = 1000
_MOST_RATES = 100_000_000


def design(model: SurvivalModel, solver: StageSolver, guarantee: Guarantee, seed: int) -> StagePlan:
    """Make the cheapest policy for these tasks, and assess it if survival is uncertain."""
    if model.uncertain:
        rules, convergence, assessment = _under_uncertainty(model, solver, guarantee, seed)
    else:
        rules, convergence = _solve(model, model.tasks.survival[:, None], solver)
        assessment = None
    if convergence is not None and not convergence.converged:
        ending = "goes round in a cycle" if convergence.cycling else "was still moving"
        warn(
            f"the interaction did not converge: it {ending} after {convergence.rounds} rounds. "
            f"The plan assumes survival rates that differ by up to {convergence.gap:.3g} from "
            "those that its teams would meet, so it may miss its bounds"
        )
    policy = StagePolicy(tuple(rules), model.tasks.names, solver.limits)
    return StagePlan(policy, assessment, convergence)


def _solve(
    model: SurvivalModel, drawn: Floats, solver: StageSolver
) -> tuple[list[DecisionRule], Convergence | None]:
    if model.interaction is not None:
        return iterate(model, drawn, solver)
    typical = model.tasks.survival if model.sampler is None else drawn.mean(axis=1)
    types = [RatedProblem(p, p.grid(typical), p.grid(drawn)) for p in model.tasks.problems]
    return solver.solve(types), None


def _under_uncertainty(
    model: SurvivalModel, solver: StageSolver, guarantee: Guarantee, seed: int
) -> tuple[list[DecisionRule], Convergence | None, Assessment]:
    seeds = np.random.SeedSequence(seed).spawn(MOST_CHECKS + 2)
    rng = np.random.default_rng(seeds[0])
    drawn, variables = _first_scenarios(model, solver, guarantee, rng)
    for index in range(1, MOST_CHECKS + 1):
        doubt = doubt_in_round(guarantee, index)
        trial = seeds[index], check_size(guarantee, doubt), 1 - doubt
        rules, convergence = _solve(model, drawn, solver)
        check = run_check(rules, model, *trial)
        full = index == MOST_CHECKS or 2 * drawn.size > _MOST_RATES
        stuck = convergence is not None and not convergence.converged
        if check.binomial[1] <= guarantee.risk or not guarantee.refine or full or stuck:
            break
        drawn = _extended(model, drawn, 2 * drawn.shape[1], rng)
    nominal = _nominal_rules(rules, solver)
    needed = _needed(variables, guarantee)
    assessment = Assessment(
        risk=guarantee.risk,
        confidence=guarantee.confidence,
        recourse=solver.recourse,
        variables=variables,
        scenarios=drawn.shape[1],
        scenarios_needed=needed,
        guaranteed=drawn.shape[1] >= needed and convergence is None and not guarantee.refine,
        rounds=index,
        check=check,
        nominal_cost=sum(rule.cost for rule in nominal) if nominal else None,
        nominal_check=run_check(nominal, model, *trial) if nominal else None,
        holdout=_holdout(model, solver, guarantee, drawn.shape[1], seeds[-1]),
    )
    _warn_of_risk(assessment, guarantee)
    return rules, convergence, assessment


def _first_scenarios(
    model: SurvivalModel, solver: StageSolver, guarantee: Guarantee, rng: np.random.Generator
) -> tuple[Floats, int]:
    """Draw the scenarios to start with, and count the program's variables.

    The count depends on which rates vary. A pilot shows that, and the scenarios may show more.
    """
    pilot = model.draw(rng, _PILOT)
    drawn, variables = pilot[:, :0], _variables(model, solver, pilot)
    while True:
        # A plan on M scenarios fails about once in M / variables draws, and mostly less often.
        few = max(round(variables / guarantee.risk / 8), 2)
        count = guarantee.scenarios or (few if guarantee.refine else _needed(variables, guarantee))
        drawn = _extended(model, drawn, count, rng)
        found = _variables(model, solver, np.column_stack([pilot, drawn.min(1), drawn.max(1)]))
        if found == variables:
            return drawn, variables
        variables = found


def _variables(model: SurvivalModel, solver: StageSolver, rates: Floats) -> int:
    return sum(
        RuleVariables.of(problem, varying(problem.grid(rates)), solver.recourse).dimension
        for problem in model.tasks.problems
    )


def _needed(variables: int, guarantee: Guarantee) -> int:
    risk, confidence, bound = guarantee.risk, guarantee.confidence, guarantee.bound
    return scenario_count(max(variables, 1), risk=risk, confidence=confidence, bound=bound)


def _extended(model: SurvivalModel, drawn: Floats, count: int, rng: np.random.Generator) -> Floats:
    if count * sum(problem.rows.size for problem in model.tasks.problems) > _MOST_RATES:
        raise InputError(
            f"{count:,} scenarios of these tasks would not fit in memory. Accept a larger risk, "
            "use the exact bound, or let --refine find how few are enough"
        )
    extra = count - drawn.shape[1]
    return np.hstack([drawn, model.draw(rng, extra)]) if extra > 0 else drawn


def _nominal_rules(rules: list[DecisionRule], solver: StageSolver) -> list[DecisionRule]:
    """The plan that takes the typical rates as certain; empty if there is none."""
    return solver.attempt(
        [RatedProblem(r.problem, r.survival, r.survival[..., None]) for r in rules]
    )


def _holdout(
    model: SurvivalModel,
    solver: StageSolver,
    guarantee: Guarantee,
    count: int,
    seed: np.random.SeedSequence,
) -> ViolationCheck | None:
    """Plan without a quarter of the past events, and try that plan on them.

    Resampling repeats the events that the plan was built on, so the usual check cannot show
    that there are too few of them.
    """
    outcomes = model.sampler
    if not isinstance(outcomes, EmpiricalSampler) or not outcomes.observed:
        return None
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(outcomes.rates))
    unseen, seen = np.split(order, [max(len(order) // 4, 1)])
    fewer = replace(outcomes, rates=outcomes.rates[seen], weights=outcomes.weights[seen])
    try:
        rules, _ = _solve(model, fewer(rng, count).T, solver)
    except InfeasibleError:
        return None
    rates = model.met_by(rules, outcomes.completed(outcomes.rates[unseen], rng).T)
    violations, shortfalls = count_failures(rules, rates, solver.limits).tolist()
    return ViolationCheck(len(unseen), violations, shortfalls, guarantee.confidence)


def _warn_of_risk(assessment: Assessment, guarantee: Guarantee) -> None:
    check, holdout = assessment.check, assessment.holdout
    if not assessment.passed:
        more = "Use more scenarios, or --refine" if check.rate > guarantee.risk else ""
        warn(
            f"the check does not show that the risk is within {guarantee.risk:g}: the plan failed "
            f"in {check.violations:,} of {check.draws:,} draws"
            + ("" if guarantee.refine else f". {more or 'Use more scenarios or more check draws'}")
        )
    if holdout is not None and holdout.binomial[1] > guarantee.risk:
        warn(
            "the stated risk holds for repeats of the past events, which are too few to show "
            f"it for new ones: planned without {holdout.draws:,} of them, the policy failed in "
            f"{holdout.violations:,} of those"
        )
