"""What was known when each round was due: which actuals, and in which version."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import warn
from apportion.core.text import counted
from apportion.forecasts.panel import Panel
from apportion.inputs.hubverse.observations import Observations
from apportion.inputs.hubverse.outputs import ModelOutputs
from apportion.inputs.hubverse.time_units import shift
from apportion.tables.labels import label_key

Days = NDArray[np.datetime64]
_DAY = timedelta(days=1)


@dataclass(frozen=True, eq=False)
class _Limits:
    """By event, what its plan could know. None of the three ever falls.

    Attributes:
        deadline: When the plan was due.
        possible: The date of the newest actual that it may learn, given proof of publication.
        presumed: The same without proof.
    """

    deadline: Days
    possible: Days
    presumed: Days


def with_timing(
    panel: Panel, outputs: ModelOutputs, observed: Observations | None, *, signed: bool
) -> Panel:
    """Set the first plan that may learn each actual, and the value that this plan saw."""
    events, limits = _period_ends(panel, outputs.unit), _limits(panel, outputs)
    if observed is None or not _has_versions(observed, limits):
        usable = limits.presumed.searchsorted(events)[:, None].repeat(len(panel.regions), axis=1)
        learned = ~np.isnan(panel.actuals) & (usable < len(events))
        return replace(panel, usable_from=usable, revised=bool(learned.any()))
    reported, usable = _as_first_seen(panel, observed.versions, events, limits)
    _warn_of_gaps(panel, observed, reported, events, limits)
    reported = reported if signed else np.maximum(reported, 0)
    # Dates that never follow the periods, such as a season's first day, do not date publication.
    versions = observed.versions.filter(pl.col("event").is_in(panel.events))
    dated = (versions["as_of"].str.head(10) > versions["event"]).any()
    revised = not dated and bool((usable < len(events)).any())
    # The actuals from before the first round are revised values, which no plan could know.
    return replace(panel, reported=reported, usable_from=usable, revised=revised, earlier=None)


def _period_ends(panel: Panel, unit: str) -> Days:
    """An event's date is the end of its period, unless it is the first day of a month."""
    days = np.array(panel.events, dtype="datetime64[D]")
    months = days.astype("datetime64[M]")
    starts = (months == days) & (unit == "month")
    return np.where(starts, (months + 1).astype("datetime64[D]") - 1, days)


def _limits(panel: Panel, outputs: ModelOutputs) -> _Limits:
    place = {event: at for at, event in enumerate(panel.events)}
    limits = np.full((len(place), 3), date.max, dtype="datetime64[D]")
    for each in outputs.submissions:
        if (at := place.get(str(each.event))) is None:
            continue
        # A period that ends on the day of the deadline has not been reported by then. Nor has one
        # after the round's date, however late the deadline, or one at a horizon of 1 or more.
        at_zero = shift(each.event, -(outputs.task.horizon or 0), outputs.unit)
        possible = min(
            each.deadline - _DAY,
            each.round,
            shift(at_zero, 1, outputs.unit) - _DAY,
            each.event - _DAY,
            each.last_data_date or date.max,
        )
        nowcast = each.round in outputs.nowcast_rounds
        presumed = min(possible, at_zero - _DAY) if nowcast else possible
        own = np.array([each.deadline, possible, presumed], dtype="datetime64[D]")
        limits[at] = np.minimum(limits[at], own)
    return _Limits(*np.minimum.accumulate(limits[::-1])[::-1].T)


def _days(column: pl.Series) -> Days:
    return column.str.head(10).str.to_date("%Y-%m-%d").to_numpy()


def _has_versions(observed: Observations, limits: _Limits) -> bool:
    """Whether the dated versions say what the rounds could have seen."""
    if observed.versions.is_empty():
        return False
    oldest, newest = _days(observed.versions["as_of"].gather([0, -1]))
    lone = oldest == newest and (limits.deadline < oldest).mean() > 0.5
    if late := bool(lone or oldest > limits.deadline[-1]):
        rounds = "every round" if oldest > limits.deadline[-1] else "most rounds, and the only one"
        warn(
            f"{observed.name}: the oldest version, of {oldest}, is newer than {rounds}, so the "
            "actuals are learned as revised"
        )
    return not late


def _as_first_seen(
    panel: Panel, versions: pl.DataFrame, events: Days, limits: _Limits
) -> tuple[Floats, Ints]:
    """Each cell waits for the first deadline by which some version reports it."""
    positions = (
        ("event", {label: at for at, label in enumerate(panel.events)}),
        ("key", {label_key(label): at for at, label in enumerate(panel.regions)}),
    )
    rows = versions.with_columns(
        pl.col(name).replace_strict(known, default=None, return_dtype=pl.Int64)
        for name, known in positions
    ).drop_nulls(["event", "key"])
    event, region, published = (
        rows["event"].to_numpy(),
        rows["key"].to_numpy(),
        _days(rows["as_of"]),
    )
    # A version dated by the period that it ends with does not prove when it came out.
    allowed = np.where(
        published > events[event],
        limits.possible.searchsorted(events)[event],
        limits.presumed.searchsorted(events)[event],
    )
    first = np.maximum(allowed, limits.deadline.searchsorted(published))
    usable = np.full(panel.actuals.shape, len(events))
    np.minimum.at(usable, (event, region), first)
    seen = np.flatnonzero((first == usable[event, region]) & (first < len(events)))[::-1]
    newest = seen[np.unique((event * len(panel.regions) + region)[seen], return_index=True)[1]]
    reported = np.full(panel.actuals.shape, np.nan)
    reported[event[newest], region[newest]] = rows["actual"].to_numpy()[newest]
    return reported, usable


def _warn_of_gaps(
    panel: Panel, observed: Observations, reported: Floats, events: Days, limits: _Limits
) -> None:
    """Say so if the dated versions begin long after the rounds do, or leave many actuals out."""
    advice = "--learn-revised learns from the latest actuals instead"
    oldest = _days(observed.versions["as_of"][:1])[0]
    waiting = int(((limits.deadline < oldest) & (limits.presumed >= events[0])).sum())
    if waiting > 2:
        warn(
            f"{observed.name}: no version is older than {oldest}, so the plans of "
            f"{counted(waiting, 'round')} before that learn nothing; {advice}"
        )
    due = ~np.isnan(panel.actuals) & (events <= limits.presumed[max(len(events) - 3, 0)])[:, None]
    if (missing := int((due & np.isnan(reported)).sum())) > 0.1 * due.sum():
        warn(
            f"{observed.name}: {missing:,} of {counted(int(due.sum()), 'actual')} are in no "
            f"version dated before the last round was due, so they are not learned; {advice}"
        )
