"""``apportion simulate``: run one site many times under one policy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from apportion.console import flags as options
from apportion.console.flags import with_groups
from apportion.console.output import (
    check_outputs,
    print_json,
    print_table,
    print_text,
    write_outputs,
)
from apportion.sites.options import EpidemicFlags, WildfireFlags, input_files

simulate = Typer(
    help="Run one epidemic or wildfire many times under a policy.", no_args_is_help=True
)


@dataclass(frozen=True)
class RunFlags:
    """The flags that do not depend on the kind of site."""

    steps: Annotated[int, Option(min=1, help="The length of an episode.")] = 50
    episodes: Annotated[int, Option(min=1, max=10**8, help="How many times to run it.")] = 1000
    seed: options.Seed = 0
    workers: options.Workers = 1
    scheduler: options.Scheduler = None
    out: options.Out = None
    report: options.Report = None
    json: options.Json = False


@simulate.command()
@with_groups
def epidemic(
    *,
    site: EpidemicFlags,
    policy: Annotated[
        str, Option(help="none, random, oldest-first, default, or a trained policy's path.")
    ] = "default",
    units: Annotated[int, Option(min=0, help="Doses a step.")] = 1,
    run: RunFlags,
) -> None:
    """Count the deaths on a contact graph, with so many vaccine doses a step.

    --out gives each person's chance of ending infected, dead, vaccinated or recovered.

    \b
    Example, after `apportion demo simulate --folder .`:
      apportion simulate epidemic --contacts contacts.csv --people people.csv --units 2
    """
    _simulate(site, policy, units, run)


@simulate.command()
@with_groups
def wildfire(
    *,
    site: WildfireFlags,
    policy: Annotated[
        str, Option(help="none, random, nearest-fire, default, or a trained policy's path.")
    ] = "default",
    units: Annotated[int, Option(min=0, help="Crews.")] = 1,
    run: RunFlags,
) -> None:
    """Count the cells that catch fire on a grid, with so many crews.

    --out gives each cell's chance of ending burning, burnt or extinguished.

    \b
    Example, after `apportion demo simulate --folder .`:
      apportion simulate wildfire --fuel fuel.asc --fuel-table fuels.csv --state fire.asc --units 3
    """
    _simulate(site, policy, units, run)


def _simulate(flags: EpidemicFlags | WildfireFlags, asked: str, units: int, run: RunFlags) -> None:
    from apportion.core.parallel import open_executor
    from apportion.sites.policies import read_policy
    from apportion.sites.simulate.model import simulate_site
    from apportion.sites.simulate.page import Outcome, simulation_page

    check_outputs(run.out, run.report, [*input_files(flags), Path(asked)])
    site = flags.open()
    policy = read_policy(asked, site.kind)
    name = policy if isinstance(policy, str) else asked
    rivals = {rival: rival for rival in site.policies if run.report}
    with open_executor(run.workers, run.scheduler) as executor:
        runs = {
            label: simulate_site(
                site.with_policy(each),
                units,
                steps=run.steps,
                episodes=run.episodes,
                seed=run.seed,
                executor=executor,
            )
            for label, each in ({name: policy} | rivals).items()
        }
    outcome = Outcome(site, units, run.seed, runs)
    if run.json:
        print_json(outcome.document())
    else:
        print_table(outcome.breakdown(), "At the end, on average")
        print_text(outcome.headline())
    write_outputs(run.out, outcome.endings(), run.report, lambda: simulation_page(outcome))
