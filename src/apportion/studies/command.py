"""``apportion study``: run one paper's experiments."""

import importlib
import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from apportion.console.flags import Json, Report, Scheduler, Seed, Workers, with_options
from apportion.console.output import (
    check_outputs,
    print_json,
    print_table,
    print_text,
    write_report,
)
from apportion.core.errors import InputError
from apportion.studies.options import StudyFlags, StudyOptions

if TYPE_CHECKING:
    from apportion.pages.content import Page

# Each is a module of ``apportion.studies``, listed with the flags that only some studies take.
STUDIES = {
    "parametric": (),
    "parametric-talk": (),
    "residual": (),
    "dominance": (),
    "portfolio": ("--returns",),
    "stages": (),
    "epidemic": ("--policy", "--train", "--timesteps"),
    "wildfire": ("--policy", "--train", "--timesteps"),
}


@with_options
def study(
    name: Annotated[str, Argument(metavar="NAME", help=f"One of: {', '.join(STUDIES)}.")],
    flags: StudyFlags,
    seed: Seed = StudyOptions.seed,
    as_json: Json = False,
    report: Report = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
) -> None:
    """Run a paper's experiments, and show its numbers beside ours.

    \b
    Example:
      apportion study parametric --quick --report parametric.html
    """
    from apportion.core.parallel import open_executor
    from apportion.core.text import choose

    name = list(STUDIES)[choose(name, list(STUDIES), "study")]
    _refuse_other_flags(name, flags)
    if "timesteps" in flags and not flags.get("train"):
        raise InputError("--timesteps is the budget of --train; give both, or neither")
    check_outputs(None, report, [flags.get("returns"), flags.get("policy")])
    study = importlib.import_module(f"apportion.studies.{name.replace('-', '_')}")
    with open_executor(workers, scheduler) as executor:
        page = study.run(StudyOptions(seed=seed, executor=executor, **flags))
    write_report(report, lambda: page)
    if as_json:
        print_json({"study": name, **_document(page)})
    else:
        _print_page(page)
    if report is None and not as_json:
        print(f"For the figures, run this again with --report {name}.html", file=sys.stderr)


def _refuse_other_flags(name: str, given: StudyFlags) -> None:
    for flag in (f"--{keyword}" for keyword in given if keyword != "quick"):
        if flag not in STUDIES[name]:
            takers = " and ".join(study for study, flags in STUDIES.items() if flag in flags)
            raise InputError(f"{flag} does not apply to the {name} study, only to {takers}")


def _document(page: "Page") -> dict[str, Any]:
    from apportion.pages.content import Table

    sections = [
        {
            "title": section.title,
            "text": [block for block in section.blocks if isinstance(block, str)],
            "tables": [
                {"title": block.title, "rows": block.frame, "note": block.note}
                for block in section.blocks
                if isinstance(block, Table)
            ],
        }
        for section in page.sections
    ]
    return {
        "title": page.title,
        "summary": list(page.lead),
        "figures": page.figures,
        "sections": sections,
        "settings": page.settings,
    }


def _print_page(page: "Page") -> None:
    from apportion.pages.content import Chart, Table, setting_text

    _print_heading(page.title, "=")
    for paragraph in page.lead:
        print_text(paragraph, "")
    if page.figures:
        print_text(*(f"{name}: {value}" for name, value in page.figures.items()), "")
    for section in page.sections:
        blocks = [block for block in section.blocks if not isinstance(block, Chart)]
        if blocks:
            _print_heading(section.title, "-")
        for block in blocks:
            if isinstance(block, Table):
                print_table(block.frame, block.title, limit=block.frame.height)
            text = block.note if isinstance(block, Table) else block
            if text:
                print_text(text, "")
    if page.settings:
        _print_heading("Settings", "-")
        print_text(*(f"{name}: {setting_text(value)}" for name, value in page.settings.items()))


def _print_heading(title: str, rule: str) -> None:
    print_text(title, rule * min(len(title), 60), "")
