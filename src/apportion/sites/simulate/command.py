"""``apportion simulate``: run one site many times under one policy."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from apportion.console.flags import Json, Out, Report, Scheduler, Workers, with_options
from apportion.console.output import (
    announce,
    check_outputs,
    print_json,
    print_table,
    print_text,
    refuse_overwriting,
    write_outputs,
)
from apportion.core.options import with_defaults
from apportion.sites.options import EpidemicOptions, Given, SimulateOptions, WildfireOptions

if TYPE_CHECKING:
    from apportion.sites.simulate.page import PolicyRuns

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
    """Count the deaths and infections on a contact graph, with so many vaccine doses a step.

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
    burn_probability: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write each cell's chance of burning as .tif or .asc."),
    ] = None,
) -> None:
    """Count the hectares that a fire burns, with so many crews.

    --out gives each cell's chance of ending burning, burnt or extinguished.

    \b
    Example, after `apportion demo simulate --folder .`:
      apportion simulate wildfire --fuel landfire.asc --ignition 500600,4201300 --wind wind.csv
    """
    from apportion.sites.read import input_files
    from apportion.sites.wildfire.grid import check_grid_output, write_grid
    from apportion.sites.wildfire.model import Wildfire

    if burn_probability:
        check_grid_output(burn_probability)
        refuse_overwriting(burn_probability, input_files(site))
    runs = _simulate(
        "wildfire", site, policy, units, options, workers, scheduler, out, report, json
    )
    if burn_probability:
        assert isinstance(runs.site, Wildfire)
        write_grid(runs.burn_probability(), runs.site.terrain.georeference, burn_probability)
        announce(burn_probability)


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
) -> "PolicyRuns":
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
        print_text(*outcome.notes(), outcome.headline())
    write_outputs(out, outcome.endings(), report, lambda: simulation_page(outcome))
    return outcome
