"""``apportion train``: learn a local policy for one site."""

import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Exit, Option, Typer

from apportion.console import flags as options
from apportion.console.flags import with_groups
from apportion.console.output import (
    announce,
    check_outputs,
    print_json,
    print_table,
    print_text,
    refuse_overwriting,
    write_report,
)
from apportion.core.text import format_number
from apportion.sites.options import EpidemicFlags, WildfireFlags, input_files

train = Typer(help="Learn a vaccination or firefighting policy (extra 'rl').", no_args_is_help=True)


@dataclass(frozen=True)
class TrainFlags:
    """The flags that do not depend on the kind of site."""

    out: Annotated[
        Path, Option(metavar="PATH", help="The policy's file, which is also its checkpoint.")
    ]
    seconds: Annotated[
        float | None, Option(metavar="S", help="Train for this long [60, without --timesteps].")
    ] = None
    timesteps: Annotated[
        int | None, Option(metavar="N", help="Train on this many actions; a seed then repeats.")
    ] = None
    units: Annotated[
        list[int] | None,
        Option(metavar="N", help="Doses a step, or crews, to practise with. Repeat it [1, 2, 4]."),
    ] = None
    steps: Annotated[int | None, Option(metavar="N", help="The length of an episode [50].")] = None
    seed: Annotated[int | None, Option(metavar="N", help="Seed of the random numbers [0].")] = None
    imitate: Annotated[bool, Option(help="Start by copying the default policy.")] = True
    resume: Annotated[
        bool, Option("--resume", help="Go on from the --out file, for this much more.")
    ] = False
    episodes: Annotated[
        int | None,
        Option(metavar="N", help="For the closing comparison [2,000, or fewer on a large site]."),
    ] = None
    report: options.Report = None
    json: options.Json = False


@train.command()
@with_groups
def epidemic(*, site: EpidemicFlags, run: TrainFlags) -> None:
    """Learn whom to vaccinate, then compare the policy with the built-in ones.

    \b
    Example, after `apportion demo simulate --folder .`:
      apportion train epidemic --contacts contacts.csv --people people.csv --out town.policy
    """
    _train(site, run)


@train.command()
@with_groups
def wildfire(*, site: WildfireFlags, run: TrainFlags) -> None:
    """Learn where crews should go, then compare the policy with the built-in ones.

    \b
    Example:
      apportion train wildfire --location 1 --seconds 60 --out forest.policy
    """
    _train(site, run)


def _train(flags: EpidemicFlags | WildfireFlags, run: TrainFlags) -> None:
    from apportion.sites.learning import page as describe
    from apportion.sites.learning.api import train_policy
    from apportion.sites.simulate.page import WORDS

    refuse_overwriting(run.out, input_files(flags))
    check_outputs(None, run.report, [*input_files(flags), run.out])
    site = flags.open()
    asked = {name: value for name, value in vars(run).items() if name not in ("report", "json")}
    before = _stamp(run.out)
    try:
        training = train_policy(site, **asked, progress=partial(_show, WORDS[site.kind].losses))
    except KeyboardInterrupt:
        kept = f"{run.out} holds the last checkpoint; add --resume to go on from it."
        outcome = "Nothing was written." if _stamp(run.out) == before else kept
        print(f"\nInterrupted. {outcome}", file=sys.stderr)
        raise Exit(130) from None
    announce(run.out)
    verdicts, method = describe.verdicts(training), describe.method(training)
    if run.json:
        tables = {"comparison": training.comparison, "curve": training.curve}
        found = {"standings": describe.standings(training), "summary": [*verdicts, method]}
        print_json({"policy": run.out, **describe.settings(training), **found, **tables})
    else:
        table = describe.comparison_table(training)
        print_table(table.frame, table.title)
        print_text(table.note, "", *verdicts, "", method)
    write_report(run.report, lambda: describe.training_page(training))


def _stamp(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None


def _show(losses: str, seconds: float, timesteps: int, means: dict[int, float]) -> None:
    cells = ", ".join(f"{format_number(mean, 3)} with {units}" for units, mean in means.items())
    print(f"{seconds:5.0f} s {timesteps:>11,} actions   mean {losses}: {cells}", file=sys.stderr)
