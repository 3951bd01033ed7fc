"""``apportion stages``: plan teams through stages of tasks, or apply a saved policy."""

import importlib
import runpy
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Context

from apportion.console import flags as options
from apportion.console.output import (
    announce,
    check_outputs,
    print_json,
    print_table,
    print_text,
    refuse_overwriting,
    write_outputs,
)
from apportion.core.errors import InputError
from apportion.core.options import column_map
from apportion.stages import options as flags

if TYPE_CHECKING:
    from apportion.stages.check import ViolationCheck
    from apportion.stages.plan import StagePlan

_FOR_APPLYING = ("policy", "seen", "column", "as_json", "out")
_NOT_SETTINGS = ("save_policy", "as_json", "out", "report")


def stages(
    context: Context,
    tasks: flags.Tasks = None,
    supply: flags.Supply = None,
    move_cost: flags.MoveCost = None,
    place_cost: flags.PlaceCost = None,
    routes: flags.Routes = None,
    wait: flags.Wait = False,
    whole: flags.Whole = False,
    immunise: flags.Immunise = False,
    nominal: flags.Nominal = False,
    sampler: flags.Sampler = None,
    past_rates: flags.PastRates = None,
    forecasts: flags.Forecasts = None,
    actuals: flags.Actuals = None,
    event: flags.Event = None,
    fusion: flags.Fusion = None,
    trust: flags.Trust = None,
    lag: flags.Lag = None,
    interaction: flags.Interaction = None,
    recourse: flags.Recourse = "last",
    risk: flags.Risk = 0.05,
    confidence: flags.Confidence = 0.99,
    bound: flags.Bound = "exact",
    scenarios: flags.Scenarios = None,
    refine: flags.Refine = False,
    check_draws: flags.CheckDraws = None,
    accuracy: flags.Accuracy = None,
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = None,
    save_policy: flags.SavePolicy = None,
    policy: flags.Policy = None,
    seen: flags.Seen = None,
    column: options.Columns = None,
    as_json: options.Json = False,
    out: options.Out = None,
    report: options.Report = None,
) -> None:
    """Plan teams through stages of tasks, with losses between them.

    A slot that is not listed in a stage is closed. With uncertain survival the result is a
    policy: save it, then give it the survival seen so far to get the next moves.

    \b
    Example:
      apportion demo stages --folder .
      apportion stages tasks.csv --supply 40 --move-cost 1 --whole
      apportion stages tasks-uncertain.csv --supply 40 --move-cost 1 --save-policy policy.json
      apportion stages --policy policy.json --seen seen.csv
    """
    from apportion.stages.api import plan_stages
    from apportion.stages.guarantee import Guarantee
    from apportion.stages.page import stages_page
    from apportion.stages.store import save_stage_policy

    inputs = [tasks, routes, past_rates, actuals, policy, seen, *(forecasts or ())]
    check_outputs(out, report, inputs)
    _check_policy_output(save_policy, out, inputs)
    given = _given(context)
    if policy is not None:
        if others := [name for name in given if name not in _FOR_APPLYING]:
            raise InputError(f"{_flag(others[0])} is for making a policy, not for applying one")
        _apply(policy, seen, column_map(column), as_json, out)
        return
    if seen is not None:
        raise InputError("--seen needs --policy, a file written by --save-policy")
    if tasks is None:
        raise InputError("give a table of tasks, or --policy. For examples: apportion demo stages")
    plan = plan_stages(
        tasks,
        supply=flags.by_resource("--supply", supply),
        move_cost=flags.by_resource("--move-cost", move_cost),
        place_cost=flags.by_resource("--place-cost", place_cost or ["1"]),
        routes=routes,
        wait=wait,
        whole=whole,
        immunise=immunise,
        nominal=nominal,
        sampler=None if sampler is None else load_function(sampler),
        past_rates=past_rates,
        forecasts=forecasts or None,
        actuals=actuals,
        event=event,
        fusion=fusion,
        trust=trust,
        lag=lag,
        interaction=None if interaction is None else load_function(interaction),
        recourse=recourse,  # type: ignore[arg-type]
        guarantee=Guarantee(
            risk=risk,
            confidence=confidence,
            bound=bound,  # type: ignore[arg-type]
            scenarios=scenarios,
            refine=refine,
            check_draws=check_draws,
            accuracy=accuracy,
        ),
        seed=seed,
        time_limit=time_limit,
        columns=column_map(column),
    )
    if save_policy is not None:
        save_stage_policy(plan.policy, save_policy)
        announce(save_policy)
    given |= {"seed": seed} if plan.assessment else {}
    settings = {n.replace("_", " "): v for n, v in given.items() if n not in _NOT_SETTINGS}
    write_outputs(out, plan.teams, report, lambda: stages_page(plan, settings))
    _show(plan, as_json)


def _given(context: Context) -> dict[str, Any]:
    """The parameters that differ from their defaults."""
    values = (
        (p.name or "", p.default, context.params[p.name or ""]) for p in context.command.params
    )
    return {name: value for name, default, value in values if value not in (default, (), [])}


def _flag(name: str) -> str:
    return "TASKS" if name == "tasks" else "--" + name.replace("_", "-")


def _check_policy_output(policy: Path | None, out: Path | None, inputs: list[Any]) -> None:
    from apportion.tables.write import check_output

    if policy is not None:
        check_output(policy, [".json"])
        refuse_overwriting(policy, inputs)
        if out == policy:
            raise InputError(f"--out and --save-policy would both write {out}")


def _show(plan: "StagePlan", as_json: bool) -> None:
    from apportion.stages.page import readable_moves, stages_summary

    if as_json:
        print_json(_document(plan))
        return
    title = "Teams at typical survival" if plan.assessment else "Teams"
    teams, transfers = readable_moves(plan)
    print_table(teams, title, limit=300)
    if plan.policy.rules[0].problem.routes is not None and transfers.height:
        print_table(transfers, "Transfers before each stage")
    print_text(*stages_summary(plan))


def _document(plan: "StagePlan") -> dict[str, Any]:
    assessment = None
    if (found := plan.assessment) is not None:
        checks = {n: _check(getattr(found, n)) for n in ("check", "nominal_check", "holdout")}
        assessment = asdict(found) | checks | {"passed": found.passed}
    return {
        "cost": plan.cost,
        "units": plan.units,
        "units_by_resource": plan.units_by_resource,
        "typical_cost": plan.typical_cost,
        "assessment": assessment,
        "convergence": plan.convergence and asdict(plan.convergence),
        "teams": plan.teams,
        "transfers": plan.transfers,
    }


def _check(check: "ViolationCheck | None") -> dict[str, Any] | None:
    if check is None:
        return None
    return asdict(check) | {n: getattr(check, n) for n in ("rate", "binomial", "hoeffding")}


def _apply(
    policy: Path, seen: Path | None, columns: dict[str, str], as_json: bool, out: Path | None
) -> None:
    from apportion.core.text import format_number
    from apportion.stages.api import next_moves
    from apportion.stages.page import readable_moves

    moves = next_moves(policy, seen, columns=columns)
    if as_json:
        print_json(vars(moves))
    else:
        teams, transfers = readable_moves(moves)
        print_table(teams, f"Teams for stage {moves.stage}")
        if transfers.height:
            print_table(transfers, "Transfers to make")
        verdict = "Every team is" if moves.feasible else "NOT every team is"
        print_text(f"These moves cost {format_number(moves.cost)}. {verdict} within its bounds.")
    write_outputs(out, moves.teams)


def load_function(spec: str) -> Callable[..., Any]:
    """Run FILE.py or import MODULE, and return its function, from ``FILE.py:NAME``.

    Whatever the user's code raises, then or later, becomes an ``InputError`` that names it.
    """
    place, _, name = spec.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"{spec!r} must be FILE.py:FUNCTION or MODULE:FUNCTION")
    if place.endswith(".py") and not Path(place).is_file():
        raise InputError(f"there is no file {place}")
    function = _reporting(_contents, place)(place).get(name)
    if not callable(function):
        raise InputError(f"{place} has no function {name!r}")
    return _reporting(function, spec)


def _contents(place: str) -> dict[str, Any]:
    return runpy.run_path(place) if place.endswith(".py") else vars(importlib.import_module(place))


def _reporting(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise InputError(f"{name} raised {type(error).__name__}: {error}") from error

    return call
