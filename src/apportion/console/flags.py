"""Flags that mean the same in every command, and the flags of a group of options."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args, is_typeddict

from typer import Argument, Option

from apportion.core.errors import InputError
from apportion.core.options import COLUMNS, SEED, declared

History = Annotated[
    Path, Argument(metavar="HISTORY", help="A table of event, region, actual [, in_stock].")
]
OwnForecasts = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="Your own forecasts of coming events. May be repeated."),
]
Json = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]
Out = Annotated[
    Path | None,
    Option(metavar="FILE", help="Write the result as .csv, .xlsx, .parquet or .json."),
]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Write a self-contained page to hand over.")
]
Seed = Annotated[int, Option(min=0, help=SEED.help)]
Columns = Annotated[
    list[str] | None, Option(COLUMNS.flag, metavar=COLUMNS.metavar, help=COLUMNS.help)
]
Workers = Annotated[int, Option(min=1, help="Local processes to spread the work over.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Spread the work over this Dask cluster (extra 'cluster')."),
]


def amounts_by_resource(flag: str, words: list[str], unnamed: str = "") -> dict[str, float]:
    """Turn ``6`` into {unnamed: 6}, or ``doses=6`` and ``staff=2`` into {resource: amount}."""
    amounts = {}
    for word in words:
        name, _, figure = (part.strip() for part in word.rpartition("="))
        if name in amounts or (not name and len(words) > 1):
            raise InputError(f"give {flag} once as a number, or once for each resource by name")
        try:
            amounts[name or unnamed] = float(figure)
        except ValueError:
            raise InputError(f"{flag} {word!r} must be a number, or RESOURCE=NUMBER") from None
    return amounts


def files_by_site(flag: str, words: list[str] | None) -> dict[str, Path]:
    """Turn a flag's SITE=FILE values into {site: path}."""
    files = {}
    for word in words or ():
        site, _, path = (part.strip() for part in word.partition("="))
        if not site or not path or site in files:
            raise InputError(f"{flag} {word!r} must be SITE=FILE, once for each site")
        files[site] = Path(path)
    return files


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give Typer a flag for each option of each parameter that is a group of options.

    The command gets each group as keywords, with only the flags that the user gave.
    """
    flat: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if is_typeddict(parameter.annotation):
            groups[name] = {k: o for k, o in declared(parameter.annotation).items() if o.flag != ""}
            flat += (_flag(parameter.annotation, keyword) for keyword in groups[name])
        else:
            flat.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @wraps(command)
    def call(**values: Any) -> None:
        gathered: dict[str, Any] = {name: {} for name in groups}
        for name, options in groups.items():
            for keyword, option in options.items():
                if (value := values.pop(keyword)) is not None and value != []:
                    gathered[name][keyword] = option.parse(value) if option.parse else value
        command(**values, **gathered)

    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call


def _flag(group: Any, keyword: str) -> inspect.Parameter:
    kind, option = get_args(group.__annotations__[keyword])
    default = f"{option.default:g}" if isinstance(option.default, float) else option.default
    flag = Option(
        option.flag or f"--{keyword.replace('_', '-')}",
        metavar=option.metavar,
        help=option.help + ("" if default is None or kind is bool else f"  [default: {default}]"),
        show_default=False,
    )
    hint = Annotated[(option.typed or kind) | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(keyword, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
