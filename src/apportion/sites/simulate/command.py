"""``apportion simulate``: run one site many times under one policy."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from apportion.console.flags import Json, Out, Report, Scheduler, Workers, with_options
from apportion.console.output import (
    check_outputs,
    print_json,
    print_table,
    print_text,
    write_outputs,
)
from apportion.core.options import with_defaults
from apportion.sites.options import EpidemicOptions, Given, SimulateOptions, WildfireOptions

simulate = Typer(
    help="Run one epidemic or wildfire many times under a policy.", no_args_is_help=True
)


@simulate.command()
@with_options
def epidemic(
    *,
    site: EpidemicOptions,
    policy: Annotated[
        str, Option(help="none, random, oldest-first, default, or a trained policy's path.")
    ] = "default",
    units: Annotated[int, Option(min=0, help="Doses a step.")] = 1,
    options: SimulateOptions,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    out: Out = None,
    report: Report = None,
    json: Json = False,
) -> None:
    """Count the deaths on a contact graph, with so many vaccine doses a step.

    --out gives each person's chance of ending infected, dead, vaccinated or recovered.

    \b
    Example, after `apportion demo simulate --folder .`:
      apportion simulate epidemic --contacts contacts.csv --people people.csv --units 2
    """
    _simulate("epidemic", site, policy, units, options, workers, scheduler, out, report, json)


@simulate.command()
@with_options
def wildfire(
    *,
    site: WildfireOptions,
    policy: Annotated[
        str, Option(help="none, random, nearest-fire, default, or a trained policy's path.")
    ] = "default",
    units: Annotated[int, Option(min=0, help="Crews.")] = 1,
    options: SimulateOptions,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    out: Out = None,
    report: Report = None,
    json: Json = False,
) -> None:
    """Count the cells that catch fire on a grid, with so many crews.

    --out gives each cell's chance of ending burning, burnt or extinguished.

    \b
    Example, after `apportion demo simulate --folder .`:
      apportion simulate wildfire --fuel fuel.asc --fuel-table fuels.csv --state fire.asc --units 3
    """
    _simulate("wildfire", site, policy, units, options, workers, scheduler, out, report, json)


def _simulate(
    kind: str,
    given: Given,
    asked: str,
    units: int,
    options: SimulateOptions,
    workers: int,
    scheduler: str | None,
    out: Path | None,
    report: Path | None,
    json: bool,
) -> None:
    from apportion.core.parallel import open_executor
    from apportion.sites.learning.store import read_policy
    from apportion.sites.read import input_files, open_site
    from apportion.sites.simulate.model import simulate_site
    from apportion.sites.simulate.page import PolicyRuns, simulation_page

    check_outputs(out, report, [*input_files(given), Path(asked)])
    site = open_site(kind, given)
    policy = read_policy(asked, site.kind)
    name = policy if isinstance(policy, str) else asked
    rivals = {rival: rival for rival in site.policies if report}
    with open_executor(workers, scheduler) as executor:
        runs = {
            label: simulate_site(site.with_policy(each), units, **options, executor=executor)
            for label, each in ({name: policy} | rivals).items()
        }
    outcome = PolicyRuns(site, units, with_defaults(SimulateOptions, options)["seed"], runs)
    if json:
        print_json(outcome.document())
    else:
        print_table(outcome.breakdown(), "At the end, on average")
        print_text(outcome.headline())
    write_outputs(out, outcome.endings(), report, lambda: simulation_page(outcome))
