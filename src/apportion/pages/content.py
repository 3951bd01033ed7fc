"""What a page says, apart from how it is drawn."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import polars as pl

from apportion.core.text import format_cell, format_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
class Section:
    """A heading over paragraphs, tables and charts. All text is plain text."""

    title: str
    blocks: Sequence[str | Table | Chart]


@dataclass(frozen=True)
class Page:
    """A report: the answer in plain words, headline figures, the detail, then the settings."""

    title: str
    lead: Sequence[str]
    sections: Sequence[Section]
    figures: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, object] = field(default_factory=dict)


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
