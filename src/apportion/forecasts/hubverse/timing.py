"""What was known when each round was due: which actuals, and in which vintage."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import warn
from apportion.core.text import counted
from apportion.forecasts.panel import Panel
from apportion.forecasts.read.actuals import event_positions
from apportion.tables.events import is_date
from apportion.tables.labels import match_labels
from apportion.tables.read import InputTable

Days = NDArray[np.datetime64]


def days(labels: Sequence[str] | Sequence[date]) -> Days:
    """ISO dates, without any time of day."""
    return np.array([str(label)[:10] for label in labels], dtype="datetime64[D]")


def deadlines(rounds: Days, due: int) -> Days:
    """When each event's plan was due. No plan is taken to be due after a later event's."""
    return np.minimum.accumulate((rounds + np.timedelta64(due, "D"))[::-1])[::-1]


def first_use(events: Days, due: Days) -> Ints:
    """For each event, the first later one whose plan was due after its date; n_events if none.

    A period that ends on the day of a deadline has not been reported by then.
    """
    return np.maximum(due.searchsorted(events, side="right"), np.arange(len(events)) + 1)


def latest_vintage(table: InputTable) -> InputTable:
    """The rows that have the newest as_of for their event and region."""
    if "as_of" not in table.coded:
        return table
    if (bad := ~table.coded["as_of"].where(is_date)).any():
        raise table.error(int(bad.argmax()), "as_of is not a date")
    codes = pl.DataFrame({name: table.coded[name].codes for name in ("event", "region", "as_of")})
    newest = codes.select(pl.col("as_of") == pl.col("as_of").max().over("event", "region"))
    return table.take(np.flatnonzero(newest.to_series().to_numpy()))


def as_first_used(panel: Panel, table: InputTable, due: Days, usable: Ints) -> tuple[Floats, Ints]:
    """Each actual as the first plan that could use it saw it, and that plan for each event.

    An event waits for the first deadline by which some vintage reports it. One that was due to
    be used before the oldest vintage takes the value in that vintage, with a warning.
    """
    table = table.without_duplicates(["event", "region", "as_of"], quietly=True)
    column, vintages = table.coded["region"], table.coded["as_of"]
    event, values = event_positions(table, panel.events), table.numbers["actual"]
    region = match_labels(column.labels, panel.regions)[column.codes]
    published = days(vintages.labels)[vintages.codes]
    oldest, never = published.min(), np.datetime64("9999-12-31")
    rows = np.flatnonzero((event >= 0) & (region >= 0) & ~np.isnan(values))
    first = np.full(len(panel.events), never)
    np.minimum.at(first, event[rows], published[rows])
    due = np.append(due, never)
    early = (due[usable] < oldest) & (first == oldest)
    usable = np.where(early | (first == never), usable, np.maximum(usable, due.searchsorted(first)))
    rows = rows[published[rows] <= np.where(early, oldest, due[usable])[event[rows]]]
    rows = rows[vintages.codes[rows].argsort(kind="stable")][::-1]
    _, newest = np.unique(event[rows] * len(panel.regions) + region[rows], return_index=True)
    reported = np.full(panel.actuals.shape, np.nan)
    reported[event[rows[newest]], region[rows[newest]]] = np.maximum(values[rows[newest]], 0)
    if early.any():
        warn(
            f"{table.name} has no vintage before {oldest}, so trust learns the actuals of "
            f"{counted(int(early.sum()), 'event')} as revised by then"
        )
    return reported, usable
