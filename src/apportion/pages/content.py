"""What a page says, apart from how it is drawn."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import polars as pl

from apportion.core.text import format_cell, format_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Block = TypeVar("_Block")


@dataclass(frozen=True, eq=False)
class Table:
    """A titled table, with a note under it."""

    title: str
    frame: pl.DataFrame
    note: str = ""


@dataclass(frozen=True)
class Chart:
    """A figure that is drawn only when a page is rendered.

    ``draw`` fills an empty Matplotlib figure of ``size`` inches, under the house style.
    ``caption`` says what to read from it, and is also its alternative text.
    """

    title: str
    draw: Callable[["Figure"], None]
    caption: str = ""
    size: tuple[float, float] = (7.5, 3.6)


@dataclass(frozen=True)
class Widget:
    """A part of a page that a script drives.

    Attributes:
        name: The script's function, which is called with the widget's element and its data.
        markup: HTML of our own. Users' text belongs in ``data``.
        script: JavaScript, which may use what ``templates/tables.js`` defines.
        data: Makes the JSON values, only when a page is rendered.
        fallback: What to say where scripts do not run.
    """

    name: str
    markup: str
    script: str
    data: Callable[[], Mapping[str, object]]
    fallback: str


class Deferred(Sequence[str | Table | Chart]):
    """A section's blocks, made at first use, so that a summary does not wait for them."""

    def __init__(self, make: Callable[[], Sequence[str | Table | Chart]]) -> None:
        self._blocks = cache(make)

    def __getitem__(self, index: Any) -> Any:
        return self._blocks()[index]

    def __len__(self) -> int:
        return len(self._blocks())


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables and charts. All text is plain text."""

    title: str
    blocks: Sequence[str | Table | Chart]
    widget: Widget | None = None


@dataclass(frozen=True)
class Page:
    """A report: the answer in plain words, headline figures, the detail, then the settings."""

    title: str
    lead: Sequence[str]
    sections: Sequence[Section]
    figures: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, object] = field(default_factory=dict)

    def blocks(self, kind: type[_Block]) -> Iterator[_Block]:
        """The page's tables, or its charts, in order."""
        return (each for part in self.sections for each in part.blocks if isinstance(each, kind))


def setting_text(value: object) -> str:
    """Write one of a page's settings in full."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name}: {setting_text(item)}" for name, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(setting_text, value)) or "none"
    if isinstance(value, float):
        return format_number(value, 8)
    if value is None:
        return "none"
    return format_cell(value) if isinstance(value, bool) else str(value)
