"""Time at a site: the time column of a table of wind or cases, and steps in words."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InputError
from apportion.core.text import counted, format_number
from apportion.tables.events import is_date
from apportion.tables.headers import locate, wanted_headers
from apportion.tables.open import open_sheet
from apportion.tables.read import Field, InputTable, TableSource

_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::00)?")


def step_minutes(site: object) -> float | None:
    """The length of a site's step, if it has one."""
    physical = getattr(site, "model", None) == "physical"
    return getattr(site, "step_minutes", None) if physical else None


def step_label(site: object) -> str:
    """The label of an axis of steps."""
    minutes = step_minutes(site)
    return "Step" if minutes is None else f"Step of {minutes:g} minutes"


def duration(site: object, steps: int) -> str:
    """So many steps, with their length if they have one."""
    if (minutes := step_minutes(site)) is None:
        return counted(steps, "step")
    total = steps * minutes
    length = f"{format_number(total / 60, 2)} hours" if total >= 120 else f"{total:g} minutes"
    return f"{counted(steps, 'step')} ({length})"


def header_of(
    source: TableSource, fields: Sequence[Field], name: str, columns: Mapping[str, str] | None
) -> str:
    """A field's header as the table spells it, which may name its unit."""
    sheet = open_sheet(source, name, wanted_headers(fields, columns, totals=True))
    return sheet.headers[locate(sheet, fields, columns)[name]]


def elapsed(table: InputTable, column: str, unit: np.timedelta64) -> Floats:
    """Each row's time since the earliest. Dates are counted in ``unit``, and numbers are it.

    Numbers and clock times must rise down the table, as one that falls may be of the next day.
    """
    labels = table.frame[column].to_list()
    if not labels:
        raise InputError(f"{table.name} has no rows")
    if all(map(is_date, labels)):
        moments = np.array(labels, dtype="datetime64[s]")
        return (moments - moments.min()) / unit
    if unit == np.timedelta64(1, "h") and _is_military(labels):
        labels = [f"{int(label) // 100}:{int(label) % 100:02}" for label in labels]
    times = np.empty(len(labels))
    for row, label in enumerate(labels):
        if clock := _CLOCK.fullmatch(label):
            times[row] = np.timedelta64(60 * int(clock[1]) + int(clock[2]), "m") / unit
        elif re.fullmatch(r"-?\d+([.,]\d+)?", label):
            times[row] = float(label.replace(",", "."))
        else:
            raise table.error(row, f"{column} is {label!r}; use numbers throughout, or dates")
        if row and times[row] <= times[row - 1]:
            cause = f"{column} is {label}, after {labels[row - 1]}; it must rise, or be a date"
            raise table.error(row, cause)
    return times - times[0]


def _is_military(labels: Sequence[str]) -> bool:
    """Whether these are clock times with no colon, such as 0900 and 1330."""
    quarters = all(re.fullmatch(r"0|([01]?\d|2[0-4])?(00|15|30|45)", label) for label in labels)
    return quarters and max(map(int, labels)) >= 100
