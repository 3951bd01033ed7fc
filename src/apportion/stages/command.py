"""``apportion stages``: plan teams through stages of tasks, or apply a saved policy."""

import importlib
import runpy
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from apportion.console.flags import Json, Out, Report, amounts_by_resource, with_options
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
from apportion.core.options import declared
from apportion.stages.options import DEFAULTS, GuaranteeOptions, StageOptions

if TYPE_CHECKING:
    from apportion.stages.guarantee import ViolationCheck
    from apportion.stages.plan import StagePlan


@with_options
def stages(
    tasks: Annotated[
        Path | None,
        Argument(
            metavar="TASKS",
            help="A table of stage, slot, survival, min [, max, task, resource, move_cost, "
            "survival_low, survival_high, survival_best, half_units, region].",
        ),
    ] = None,
    *,
    options: StageOptions,
    save_policy: Annotated[
        Path | None, Option(metavar="FILE.json", help="Write the policy.")
    ] = None,
    policy: Annotated[
        Path | None,
        Option(
            metavar="FILE.json", help="Give the next moves of a saved policy, in place of TASKS."
        ),
    ] = None,
    seen: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="With --policy: stage, slot, and survival or survivors so far."
        ),
    ] = None,
    as_json: Json = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Plan teams through stages of tasks, with losses between them.

    A slot that is not listed in a stage is closed. With uncertain survival the result is a
    policy: save it, then give it the survival seen so far to get the next moves.

    \b
    Example:
      apportion demo stages --folder .
      apportion stages tasks.csv --supply 40 --move-cost 1 --whole
      apportion stages tasks-crews.csv --supply 20 --move-cost 1 --survivors chance
      apportion stages tasks-uncertain.csv --supply 40 --move-cost 1 --save-policy policy.json
      apportion stages --policy policy.json --seen seen.csv
    """
    from apportion.stages.api import plan_stages
    from apportion.stages.page import stages_page
    from apportion.stages.store import save_stage_policy

    inputs = [tasks, policy, seen, *options.get("forecasts", ())]
    inputs += [value for value in options.values() if isinstance(value, Path)]
    check_outputs(out, report, inputs)
    _check_policy_output(save_policy, inputs)
    given = {name: value for name, value in options.items() if value != DEFAULTS[name]}
    given.pop("columns", None)
    columns = options.get("columns", {})
    if policy is not None:
        making = {"tasks": tasks, **given, "save_policy": save_policy, "report": report}
        if others := [name for name, value in making.items() if value is not None]:
            raise InputError(f"{_flag(others[0])} is for making a policy, not for applying one")
        _apply(policy, seen, columns, as_json, out)
        return
    if seen is not None:
        raise InputError("--seen needs --policy, a file written by --save-policy")
    if tasks is None:
        raise InputError("give a table of tasks, or --policy. For examples: apportion demo stages")
    plan = plan_stages(tasks, columns=columns, **_keywords(given))
    if save_policy is not None:
        save_stage_policy(plan.policy, save_policy)
        announce(save_policy)
    if columns:
        given["column"] = [f"{ours}={theirs}" for ours, theirs in columns.items()]
    if plan.assessment:
        given.setdefault("seed", DEFAULTS["seed"])
    settings = {"tasks": tasks} | {name.replace("_", " "): value for name, value in given.items()}
    write_outputs(out, plan.teams, report, lambda: stages_page(plan, settings))
    _show(plan, as_json)


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Turn the flags' values into the keywords of ``plan_stages``."""
    from apportion.stages.guarantee import Guarantee

    keywords = dict(given)
    for name in ("supply", "move_cost", "place_cost"):
        if name in given:
            amounts = amounts_by_resource(_flag(name), given[name])
            keywords[name] = amounts.get("", amounts)
        elif DEFAULTS[name] is None:
            raise InputError(
                f"{_flag(name)} is needed, as in: apportion stages TASKS --supply 40 --move-cost 1"
            )
    keywords |= {n: load_function(given[n]) for n in ("sampler", "interaction") if n in given}
    promised = {name: keywords.pop(name) for name in declared(GuaranteeOptions) if name in given}
    return keywords | {"guarantee": Guarantee(**promised)}


def _flag(name: str) -> str:
    return "TASKS" if name == "tasks" else "--" + name.replace("_", "-")


def _check_policy_output(policy: Path | None, inputs: list[Any]) -> None:
    from apportion.tables.write import check_output

    if policy is not None:
        check_output(policy, [".json"])
        refuse_overwriting(policy, inputs)


def _show(plan: "StagePlan", as_json: bool) -> None:
    from apportion.stages.summary import left_out, readable_moves, stages_summary

    if as_json:
        print_json(_document(plan))
        return
    title = "Teams at typical survival" if plan.assessment else "Teams"
    teams, transfers = readable_moves(plan)
    print_table(teams, title, limit=300)
    if plan.policy.rules[0].problem.routes is not None and transfers.height:
        print_table(transfers, "Transfers before each stage")
    if plan.limits.height:
        print_table(plan.limits, "Shared limits")
    print_text(*stages_summary(plan), *left_out(plan))


def _document(plan: "StagePlan") -> dict[str, Any]:
    assessment = None
    if (found := plan.assessment) is not None:
        checks = {n: _check(getattr(found, n)) for n in ("check", "nominal_check", "holdout")}
        assessment = asdict(found) | checks | {"passed": found.passed}
    return {
        "cost": plan.cost,
        "cost_kind": plan.cost_kind,
        "units": plan.units,
        "units_by_resource": plan.units_by_resource,
        "typical_cost": plan.typical_cost,
        "assessment": assessment,
        "limits": plan.limits.to_dicts(),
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
    from apportion.stages.api import next_moves
    from apportion.stages.summary import left_out, moves_summary, readable_moves

    moves = next_moves(policy, seen, columns=columns)
    if as_json:
        print_json(vars(moves))
    else:
        teams, transfers = readable_moves(moves)
        print_table(teams, f"Teams for stage {moves.stage}")
        if transfers.height:
            print_table(transfers, "Transfers to make")
        print_text(moves_summary(moves), *left_out(moves))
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
