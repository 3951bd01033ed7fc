"""Actuals: read them, match them to the forecasts' events and regions, and lay them out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, listed
from apportion.forecasts.read.layouts import EVENT, OPTIONAL_ACTUAL, REGION
from apportion.tables.events import event_key, from_serials, is_date
from apportion.tables.headers import Field, locate, wanted_headers
from apportion.tables.labels import Coded, match_labels
from apportion.tables.open import TableSource, open_sheet
from apportion.tables.read import InputTable, clean_table, other_columns
from apportion.tables.sheet import Sheet

ACTUAL = replace(OPTIONAL_ACTUAL, required=True)
# Tried only when no header means 'actual' more plainly.
_VAGUE = ("value", "demand", "count", "cases", "admissions", "y")
FIELDS = (EVENT, REGION, ACTUAL)


def read_actuals(source: TableSource, columns: Mapping[str, str] | None) -> InputTable:
    """Read event, region and actual; or event and a column for each region."""
    sheet = open_sheet(
        source, "actuals", wanted_headers([*FIELDS, Field("value", "number")], columns)
    )
    loose = [EVENT, replace(REGION, required=False), OPTIONAL_ACTUAL]
    places = locate(sheet, loose, columns)
    if len(places) == 1 and len(sheet.headers) > 2 and (wide := _wide(sheet, places)):
        return distinct_actuals(wide)
    return distinct_actuals(clean_table(sheet, FIELDS, locate_actuals(sheet, columns, places)))


def locate_actuals(
    sheet: Sheet, columns: Mapping[str, str] | None, found: Mapping[str, int]
) -> dict[str, int]:
    """Complete the places ``found`` so far, with vaguer headers for the actual."""
    vague = replace(ACTUAL, synonyms=(*_VAGUE, *ACTUAL.synonyms))
    missing = [field for field in (EVENT, REGION, vague) if field.name not in found]
    return {**found, **locate(sheet, missing, columns)}


def _wide(sheet: Sheet, places: dict[str, int]) -> InputTable | None:
    others = other_columns(sheet, places)
    if not others or any(header.casefold() in _VAGUE for header in others):
        return None
    fields = [Field(header, "number", blank=True) for header in others]
    try:
        table = clean_table(sheet, [EVENT, *fields], places | others)
    except InputError:
        return None  # Not a column for each region after all: the missing header is the news.
    height = len(table.coded["event"].codes)
    rows = np.tile(np.arange(height), len(others))
    regions = Coded(np.arange(len(others)).repeat(height), tuple(others))
    return InputTable(
        table.origin.take(rows),
        {"event": table.coded["event"].take(rows), "region": regions},
        {"actual": np.concatenate([table.numbers[header] for header in others])},
        ("event", "region", "actual"),
    )


def distinct_actuals(table: InputTable, *, repeats_expected: bool = False) -> InputTable:
    """One row for each event and region whose actual is known."""
    table = replace(table, columns=("event", "region", "actual"))
    table = table.take(np.flatnonzero(~np.isnan(table.numbers["actual"])))
    return table.without_duplicates(["event", "region"], quietly=repeats_expected)


def event_positions(table: InputTable, events: Sequence[str]) -> Ints:
    """Each row's position in ``events``, or -1. Say so if the two have nothing in common."""
    column, dated = table.coded["event"], is_date(event_key(events[0]))
    labels = (dated and from_serials(column.labels)) or list(column.labels)
    known = {event_key(event): place for place, event in enumerate(events)}
    positions = np.array([known.get(event_key(label), -1) for label in labels], dtype=np.intp)
    if len(column.codes) and positions.max() < 0:
        problem = (
            f"no event matches: it has {listed(labels[-3:])}, the forecasts {listed(events[:3])}"
        )
        if dated != is_date(event_key(labels[0])):
            raise table.error(0, problem)
        warn(f"{table.name}: {problem}, so there is no history to learn from")
    return positions[column.codes]


def actuals_array(
    table: InputTable, events: Sequence[str], regions: Sequence[str], *, signed: bool
) -> Floats:
    """(n_events, n_regions), NaN where unknown. Other events and regions are left out."""
    event, column = event_positions(table, events), table.coded["region"]
    region = match_labels(column.labels, regions)[column.codes]
    rows = np.flatnonzero((event >= 0) & (region >= 0))
    where, values = (event[rows], region[rows]), table.numbers["actual"][rows]
    actuals = np.full((len(events), len(regions)), np.nan)
    actuals[where] = values
    if (clash := actuals[where] != values).any():
        index = int(rows[clash.argmax()])
        cause = f"conflicting duplicate: region {column[index]!r} is also given in another spelling"
        raise table.error(index, cause)
    if not signed and (negative := values < 0).any():
        warn(
            f"raised {counted(int(negative.sum()), 'negative actual')} to 0, since demand cannot "
            f"be negative (the first is in {table.origin.place(int(rows[negative.argmax()]))})"
        )
        return np.maximum(actuals, 0)
    return actuals
