"""Read a table of actuals alone into a history."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from apportion.core.errors import InputError, warn
from apportion.core.text import counted, listed
from apportion.forecasts.history import DemandHistory
from apportion.inputs.actuals import (
    actuals_array,
    read_actuals,
    read_in_stock,
    stock_array,
    warn_of_missing_zeros,
)
from apportion.inputs.forecasts.quantiles import PANEL_LIMITS
from apportion.inputs.region_codes import distinct_codes, excluded_keys
from apportion.inputs.settings import Reading
from apportion.inputs.totals import warn_of_totals
from apportion.tables.calendar import Calendar
from apportion.tables.events import match_events, require_order
from apportion.tables.labels import label_key
from apportion.tables.limits import check_limit
from apportion.tables.read import InputTable, TableSource


def read_history(source: TableSource, reading: Reading | None = None) -> DemandHistory:
    """Read a table of actuals alone, in any layout."""
    reading = reading or Reading()
    zero = reading.missing_zero
    own = any(
        each is source or (isinstance(each, str | Path) and str(each) == str(source))
        for each in reading.drivers
    )
    table = read_actuals(
        source, reading.columns, missing_zero=zero, drivers=None if own else reading.driver_columns
    )
    labels = table.coded["region"].used()
    excluded = excluded_keys(reading.exclude_regions, labels)
    regions = [label for label in labels if not excluded or label_key(label) not in excluded]
    longest = {label_key(label): label for label in sorted(regions, key=len)}
    if len(longest) < len(regions):
        apart = distinct_codes(table.name, table.coded["region"], [table.coded["event"]])
        kept = {*apart, *longest.values()}
        regions = [label for label in regions if label in kept]
    if labels and not regions:
        raise InputError(f"{table.name}: every region is excluded")
    history = on_calendar(table, regions, reading)
    if not zero:
        warn_of_missing_zeros(table.name, history.actuals, np.ones(history.actuals.shape, bool))
    warn_of_totals(history.regions, history.actuals)
    return history


def on_calendar(table: InputTable, regions: Sequence[str], reading: Reading) -> DemandHistory:
    """Lay out some regions' actuals from the first event that has one to the last."""
    column, zero = table.coded["event"], reading.missing_zero
    given = column.take(~np.isnan(table.numbers["actual"])).used()
    if not given:
        raise InputError(f"{table.name} has no actuals")
    require_order(table.name, given)
    events = Calendar(given, finest=zero).events
    check_limit(table.name, len(events) * len(regions), "pairs of event and region", PANEL_LIMITS)
    present = set(column.labels)
    if skipped := [event for event in events if event not in present]:
        warn(
            f"{table.name} skips {counted(len(skipped), 'event')}, whose demand was taken as "
            f"{'0' if zero else 'unknown'}: {listed(skipped)}"
        )
    actuals = actuals_array(
        table,
        match_events(column.labels, events)[column.codes],
        (len(events), regions),
        signed=reading.signed,
        zero_in=slice(None) if zero else None,
    )
    apart = reading.in_stock
    stock = table if apart is None else read_in_stock(apart, reading.columns)
    return DemandHistory(events, tuple(regions), actuals, stock_array(stock, events, regions))
