"""``apportion respond``: share a supply between simulated sites, again and again or just today."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from apportion.console.flags import (
    Json,
    Out,
    Report,
    Scheduler,
    Workers,
    files_by_site,
    with_options,
)
from apportion.console.output import (
    check_outputs,
    print_json,
    print_table,
    print_text,
    write_outputs,
)
from apportion.core.errors import InputError
from apportion.core.options import with_defaults
from apportion.sites.options import RespondOptions

if TYPE_CHECKING:
    from apportion.sites.respond.incident import Decision, Incident
    from apportion.sites.respond.rolling import Response


@with_options
def respond(
    scenario: Annotated[
        Path, Argument(metavar="SCENARIO.toml", help="The sites, the supply and the planner.")
    ],
    live: Annotated[
        bool, Option("--live", help="Give only today's shares, from the observed states or counts.")
    ] = False,
    state: Annotated[
        list[str] | None,
        Option(metavar="SITE=FILE", help="A site's observed state. May be repeated."),
    ] = None,
    *,
    options: RespondOptions,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Share a supply between simulated sites as things change.

    Estimate each site's curve from its present state, clear the market, act, and repeat.

    The outcome is compared with equal, proportional and fixed shares on common random numbers.

    \b
    Example:
      apportion demo respond --folder .
      apportion respond towns.toml --report towns.html
      apportion respond fires.toml --live --state Ridge=ridge-today.asc
    """
    from apportion.core.parallel import open_executor
    from apportion.sites.respond import page as pages
    from apportion.sites.respond.incident import decide_shares
    from apportion.sites.respond.read import named_files, read_incident
    from apportion.sites.respond.rolling import respond

    if live and "runs" in options:
        raise InputError("--runs does not apply with --live; for more precision use --episodes")
    states = files_by_site("--state", state)
    check_outputs(out, report, [*states.values(), *named_files(scenario)])
    incident = read_incident(scenario, states=states)
    values = with_defaults(RespondOptions, options)
    changes = {key: values[key] for key in ("supply", "episodes") if key in options}
    incident, seed = replace(incident, **changes), values["seed"]
    settings = {"scenario": scenario.name, "seed": seed}
    if live:
        _require_states(incident)
        with open_executor(workers, scheduler) as executor:
            decision = decide_shares(incident, seed=seed, executor=executor)
        _print_today(incident, decision, as_json)
        frame = pages.today_file(incident, decision)
        page = partial(pages.today_page, decision, settings)
    else:
        with open_executor(workers, scheduler) as executor:
            response = respond(incident, runs=values["runs"], seed=seed, executor=executor)
        _print_response(response, as_json)
        frame = pages.history_frame(response)
        page = partial(pages.response_page, response, settings)
    write_outputs(out, frame, report, page)


def _require_states(incident: "Incident") -> None:
    from apportion.core.text import listed

    sites = incident.sites.items()
    starts = ("observed", "ignition", "present")
    if unseen := [
        name for name, site in sites if all(getattr(site, each, None) is None for each in starts)
    ]:
        raise InputError(
            f"--live needs the observed state of {listed(unseen)}: give --state SITE=FILE, or a "
            "state in the scenario, or for an epidemic its counts as fit"
        )


def _print_today(incident: "Incident", decision: "Decision", as_json: bool) -> None:
    from apportion.sites.respond.page import fire_reasons, result_notes, today_frame, today_summary

    if not as_json:
        print_table(today_frame(incident, decision))
        _print_outbreaks(incident)
        summary = " ".join(today_summary(incident, decision))
        print_text(summary, *fire_reasons(decision), *result_notes(decision))
        return
    clearing = decision.clearing
    curves = [
        {"site": site, "amount": amount, "utility": utility, "standard_error": error}
        for site, curve in clearing.curves.items()
        for amount, utility, error in zip(
            curve.amounts, curve.utilities, curve.standard_errors, strict=True
        )
    ]
    answer = {"allocation": decision.allocation, "price": clearing.price}
    print_json({**answer, "utility": clearing.utility, "curves": curves, **_about(decision)})


def _print_response(response: "Response", as_json: bool) -> None:
    from apportion.sites.respond.page import outcome_frame, result_notes, shares_by_step, verdict

    decisions = response.first_run.decisions
    if as_json:
        rules = list(response.utilities)
        document = {
            "runs": len(response.utilities["market"]),
            "utility": {rule: asdict(response.outcome(rule)) for rule in rules},
            "gain": {rule: asdict(response.gain(rule)) for rule in rules if rule != "market"},
            "first_run": [
                {"step": step, "allocation": made.allocation, "price": made.clearing.price}
                for step, made in decisions.items()
            ],
        }
        print_json(document | _about(response))
        return
    shares = shares_by_step(response)
    more = " (--out gives them all)" if len(decisions) >= shares.width else ""
    print_table(shares, f"Shares in the first run{more}")
    print_table(outcome_frame(response), "Outcome by rule, with 95% intervals")
    _print_outbreaks(response.incident)
    print_text(verdict(response), *result_notes(response))


def _print_outbreaks(incident: "Incident") -> None:
    from apportion.sites.respond.outbreaks import TITLE, outbreak_frame

    if len(frame := outbreak_frame(incident)):
        print_table(frame, TITLE)


def _about(result: "Decision | Response") -> dict[str, object]:
    from apportion.sites.respond.charts import labels_for
    from apportion.sites.respond.outbreaks import outbreak_frame
    from apportion.sites.respond.page import result_notes

    about = {"losses": labels_for(result.incident).outcome, "notes": result_notes(result)}
    outbreaks = outbreak_frame(result.incident).to_dicts()
    return {**about, **({"outbreaks": outbreaks} if outbreaks else {})}
