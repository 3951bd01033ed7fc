"""``apportion train``: learn a local policy for one site."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Exit, Option, Typer

from apportion.console.flags import Json, Report, with_options
from apportion.console.output import (
    announce,
    check_outputs,
    print_json,
    print_table,
    print_text,
    refuse_overwriting,
    write_report,
)
from apportion.core.errors import InputError
from apportion.core.text import format_number
from apportion.sites.learning.options import TrainOptions
from apportion.sites.options import EpidemicOptions, Given, WildfireOptions

train = Typer(help="Learn a vaccination or firefighting policy (extra 'rl').", no_args_is_help=True)


PolicyFile = Annotated[
    Path, Option(metavar="PATH", help="The policy's file, which is also its checkpoint.")
]


@train.command()
@with_options
def epidemic(
    *,
    site: EpidemicOptions,
    out: PolicyFile,
    options: TrainOptions,
    report: Report = None,
    json: Json = False,
) -> None:
    """Learn whom to vaccinate, then compare the policy with the built-in ones.

    \b
    Example, after `apportion demo simulate --folder .`:
      apportion train epidemic --contacts contacts.csv --people people.csv --out town.policy
    """
    _train("epidemic", site, out, options, report, json)


@train.command()
@with_options
def wildfire(
    *,
    site: WildfireOptions,
    out: PolicyFile,
    options: TrainOptions,
    report: Report = None,
    json: Json = False,
) -> None:
    """Learn where crews should go, then compare the policy with the built-in ones.

    \b
    Example:
      apportion train wildfire --location 1 --seconds 60 --out forest.policy
      apportion train wildfire --location 1 --as-published --out paper.policy
    """
    _train("wildfire", site, out, options, report, json)


def _train(
    kind: str, given: Given, out: Path, options: TrainOptions, report: Path | None, json: bool
) -> None:
    from apportion.sites.learning import page as describe
    from apportion.sites.learning.api import train_policy
    from apportion.sites.read import input_files, open_site
    from apportion.sites.simulate.page import site_labels

    if options.get("as_published") and options.get("imitate"):
        raise InputError(
            "--as-published takes nothing from the default policy; leave --imitate out"
        )
    refuse_overwriting(out, input_files(given))
    check_outputs(None, report, [*input_files(given), out])
    site = open_site(kind, given)
    before, show = _stamp(out), partial(_show, site_labels(site).losses)
    try:
        training = train_policy(site, **options, out=out, progress=show)
    except KeyboardInterrupt:
        kept = f"{out} holds the last checkpoint; add --resume to go on from it."
        outcome = "Nothing was written." if _stamp(out) == before else kept
        print(f"\nInterrupted. {outcome}", file=sys.stderr)
        raise Exit(130) from None
    announce(out)
    verdicts, method = describe.verdicts(training), describe.method(training)
    if json:
        tables = {"comparison": training.comparison, "curve": training.curve}
        found = {"standings": describe.standings(training), "summary": [*verdicts, method]}
        found["fixed_cases"] = describe.fixed_cases(training)
        print_json({"policy": out, **describe.settings(training), **found, **tables})
    else:
        table = describe.comparison_table(training)
        print_table(table.frame, table.title)
        print_text(table.note, "", *verdicts, "", method)
    write_report(report, lambda: describe.training_page(training))


def _stamp(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None


def _show(losses: str, seconds: float, timesteps: int, means: dict[int, float]) -> None:
    cells = ", ".join(f"{format_number(mean, 3)} with {units}" for units, mean in means.items())
    print(f"{seconds:5.0f} s {timesteps:>11,} actions   mean {losses}: {cells}", file=sys.stderr)
