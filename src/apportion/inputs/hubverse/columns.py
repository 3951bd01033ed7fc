"""Which column of a hub's table has which role, and the labels and dates in it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl

from apportion.inputs.hubverse.config import HubConfig
from apportion.inputs.hubverse.time_units import as_date
from apportion.tables.events import clean_events
from apportion.tables.headers import Field, header_key, missing_columns, wanted_headers
from apportion.tables.labels import MISSING, Coded, clean_labels
from apportion.tables.open import TableSource, open_sheet
from apportion.tables.sheet import Sheet

Headers = Mapping[str, Sequence[str]]
"""The headers that each role may have, best first."""


def usual_headers(role: str) -> list[str]:
    """The headers that "event" or "region" has in any table."""
    return Field(role, "label").spellings()


def open_table(
    source: TableSource, hub: HubConfig, headers: Headers, columns: Mapping[str, str] | None
) -> tuple[Sheet, dict[str, int]]:
    """The sheet, and the place of each role that it has. The user's ``columns`` come first."""
    fields = [Field(role, "label", synonyms=names) for role, names in headers.items()]
    wanted = wanted_headers([*fields, Field("value", "number")], columns)
    sheet = open_sheet(source, "actuals", wanted)
    if isinstance(source, Path) and source.is_relative_to(hub.root):
        sheet = _with_partitions(sheet, source.relative_to(hub.root))
    given = [(role.lower(), [str(name)]) for role, name in (columns or {}).items()]
    places: dict[str, int] = {}
    for role, names in [*given, *headers.items()]:
        free = [at for at in places_of(sheet, names).values() if at not in places.values()]
        if free and role in headers:
            places.setdefault(role, free[0])
    return sheet, places


def places_of(sheet: Sheet, names: Sequence[str]) -> dict[str, int]:
    """The places of those of the named columns that the sheet has, in the order asked for."""
    keys = list(map(header_key, sheet.headers))
    return {name: keys.index(header_key(name)) for name in names if header_key(name) in keys}


def other_tasks(sheet: Sheet, hub: HubConfig, places: Mapping[str, int]) -> dict[str, Coded]:
    """The task columns that have no role, such as age_group."""
    found = places_of(sheet, hub.tasks.others)
    return {name: labels(sheet, at) for name, at in found.items() if at not in places.values()}


def require(sheet: Sheet, places: Mapping[str, int], role: str) -> None:
    """Refuse a sheet that lacks a role."""
    if role not in places:
        spare = [name for at, name in enumerate(sheet.headers) if at not in places.values()]
        raise missing_columns(sheet, [Field(role, "label")], spare, None)


def labels(sheet: Sheet, place: int | None) -> Coded:
    """A column's labels; all blank if there is no such column."""
    if place is None:
        return Coded(np.full(sheet.cells.height, -1), ())
    return clean_labels(sheet.column(place), MISSING)


def constant(sheet: Sheet, label: str) -> Coded:
    """One label in every row."""
    return Coded(np.zeros(sheet.cells.height, dtype=np.intp), (label,))


def dates(sheet: Sheet, place: int) -> Coded:
    """A column of ISO dates, which may be blank in places."""
    column = clean_events(sheet.column(place), sheet.origin)
    if (bad := column.where(lambda label: bool(label) and not as_date(label))).any():
        row = int(bad.argmax())
        raise sheet.origin.error(row, f"{sheet.headers[place]} {column[row]!r} is not a date")
    return column


def _with_partitions(sheet: Sheet, path: Path) -> Sheet:
    """Add the columns that are held in folder names, such as as_of=2025-01-04."""
    for name, _, value in (part.partition("=") for part in path.parent.parts):
        if value and name not in sheet.headers:
            cells = sheet.cells.with_columns(pl.lit(unquote(value)).alias(f"folder {name}"))
            sheet = replace(sheet, headers=(*sheet.headers, name), cells=cells)
    return sheet
