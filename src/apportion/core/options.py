"""Options, each declared once for the command line, the Python keyword and the settings.

A group of options is a ``TypedDict`` whose entries are ``Annotated[type, Option(...)]``. Modules
that declare groups import nothing heavy, because ``apportion --help`` loads them all.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from apportion.core.errors import InputError
from apportion.core.text import choose

S = TypeVar("S")


@dataclass(frozen=True)
class Option:
    """One option.

    Attributes:
        help: What it means.
        metavar: What ``--help`` calls its value.
        default: Its value when it is not given.
        flag: Its flag, where that is not the keyword with dashes; empty if it has none.
        typed: The flag's type, where that is not the keyword's.
        parse: From the flag's value to the keyword's.
        setting: A value other than the default is listed among a result's settings.
    """

    help: str
    metavar: str | None = None
    default: Any = None
    flag: str | None = None
    typed: Any = None
    parse: Callable[[Any], Any] | None = None
    setting: bool = True


def declared(group: Any) -> dict[str, Option]:
    """A group's options, by keyword."""
    return {name: hint.__metadata__[0] for name, hint in group.__annotations__.items()}


def defaults(group: Any) -> dict[str, Any]:
    """A group's default values, by keyword."""
    return {name: option.default for name, option in declared(group).items()}


def with_defaults(group: Any, given: Mapping[str, object]) -> Any:
    """Fill in the keywords that were not given, and refuse one that would be ignored."""
    known = sorted(group.__annotations__)
    for keyword in given.keys() - known:
        near = known[choose(keyword, known, "keyword")]
        raise InputError(f"the keyword {keyword!r} must be written {near!r}")
    return defaults(group) | dict(given)


def settings_of(kind: type[S], keywords: Mapping[str, object], **others: object) -> S:
    """A dataclass of settings, from those of a function's keywords that are its fields."""
    names = {item.name for item in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: keywords[name] for name in names & keywords.keys()} | others)


def changed_settings(group: Any, values: Mapping[str, object]) -> dict[str, Any]:
    """The settings that are plain values, and not at their defaults."""
    return {
        name: values[name]
        for name, option in declared(group).items()
        if option.setting
        and isinstance(values[name], str | int | float)
        and values[name] != option.default
    }


def as_labels(value: str | Sequence[str] | None) -> list[str]:
    """The value of a keyword that takes one label or several."""
    return [value] if isinstance(value, str) else [str(item) for item in value or ()]


def number_or_name(text: str) -> float | str:
    """A flag's value as a number, if it is one."""
    try:
        return int(text) if text.strip().isdecimal() else float(text)
    except ValueError:
        return text.strip()


def column_map(pairs: list[str] | None) -> dict[str, str]:
    """Turn ``--column`` values into {our name: the file's header}."""
    mapping = {}
    for pair in pairs or ():
        ours, _, theirs = pair.partition("=")
        if not ours.strip() or not theirs.strip():
            raise InputError(f"--column {pair!r} must be OURS=YOURS, as in region=County")
        mapping[ours.strip().lower()] = theirs.strip()
    return mapping


COLUMNS = Option(
    "Map a header that is not recognised, as in region=County. May be repeated.",
    "OURS=YOURS",
    flag="--column",
    typed=list[str],
    parse=column_map,
    setting=False,
)
SEED = Option("Seed of the random numbers.", "N", 0)
TIME_LIMIT = Option("Give up if no optimum is proved in this time.", "SECONDS", setting=False)
