"""Read tables of what is known ahead, and lay them out over a history and the events to come."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from apportion.core.arrays import Bools, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import choose, counted, format_number, listed
from apportion.forecasts.drivers import Drivers, Term
from apportion.forecasts.history import DemandHistory
from apportion.inputs.actuals import not_drivers, truth
from apportion.inputs.forecasts.fields import EVENT, holds_numbers
from apportion.inputs.holidays import by_time_of_year, holiday_terms, yearly_closures
from apportion.inputs.settings import Reading
from apportion.tables.calendar import Calendar
from apportion.tables.events import in_time_order, match_events
from apportion.tables.headers import Field, header_key, key_headers, locate, wanted_headers
from apportion.tables.keys import with_region_columns
from apportion.tables.labels import match_labels
from apportion.tables.open import open_sheet
from apportion.tables.read import InputTable, TableSource, clean_table, other_columns

_MOST_WORDS = 30
_FULL = 0.8  # A driver that is given for this share of the past is meant to be given for all of it.
_RATIOS = 20.0  # Numbers above 0 that stay within this factor, as prices do, act by their ratios.


def with_drivers(
    history: DemandHistory, source: TableSource, reading: Reading, needed: int, ahead: int
) -> DemandHistory:
    """The history, read from ``source``, with its drivers up to ``ahead`` events after it.

    A driver that is missing for the first ``needed`` of those is named.
    """
    drivers = _read(history, source, reading, needed, ahead) if reading.driven else Drivers()
    if drivers.shut is None:
        drivers = replace(drivers, shut=yearly_closures(history, needed, ahead))
    return replace(history, _drivers=drivers)


def _read(
    history: DemandHistory, source: TableSource, reading: Reading, needed: int, ahead: int
) -> Drivers:
    calendar = Calendar(history.events)
    events = (*history.events, *calendar.following(ahead))
    tables: list[tuple[TableSource, Sequence[str]]] = [(each, ()) for each in reading.drivers]
    tables += [(source, reading.driver_columns)] if reading.driver_columns else []
    terms, shut, names = list[Term](), None, list[str]()
    for each, chosen in tables:
        table, keys = _open(each, chosen, history, reading)
        rows = _lay_out(table, keys, events, history.regions)
        for name in table.columns[1 + len(keys) :]:
            if header_key(name) in map(header_key, names):
                raise InputError(f"{table.name}: the driver {name!r} is given twice")
            names.append(name)
            column = _Column(table, name, rows, history, events, needed)
            if header_key(name) == "open":
                shut = column.shut()
            else:
                terms += column.terms()
    terms += [detail for term in terms for detail in by_time_of_year(term, calendar)]
    if reading.holidays is not None:
        terms += holiday_terms(reading.holidays, calendar, ahead)
    return Drivers(tuple(terms), shut)


def _open(
    source: TableSource, chosen: Sequence[str], history: DemandHistory, reading: Reading
) -> tuple[InputTable, dict[str, Sequence[str]]]:
    """A table of event, keys and drivers, and each key's value in each of the history's regions."""
    columns, parts = dict(reading.columns), key_headers(reading.columns.get("region", ""))
    keys: dict[str, Sequence[str]] = {"region": history.regions}
    if len(parts) > 1:  # The table may have only some of the columns that make a region.
        split = with_region_columns(
            pl.DataFrame({"region": history.regions}), {"region": columns.pop("region")}
        )
        keys = {
            part: split[:, at].to_list() for at, part in enumerate(parts, 1) if at < split.width
        } | keys
    if "product" not in map(header_key, keys) and (products := reading.products(history.regions)):
        keys["product"] = products
    fields = [EVENT, *(Field(key, "label", False, blank=True) for key in keys)]
    sheet = open_sheet(source, "drivers", wanted_headers(fields, columns))
    places = locate(sheet, fields, columns)
    taken = not_drivers(sheet, places, columns)
    others = {h: at for h, at in other_columns(sheet, places).items() if at not in taken}
    if chosen:
        headers = [
            list(others)[choose(name, list(others), "column of the history")] for name in chosen
        ]
        others = {header: others[header] for header in headers}
    if not others:
        raise InputError(f"{sheet.origin.name} has no driver; add a column such as promo or price")
    kinds = [
        Field(
            h,
            "number"
            if holds_numbers(sheet, at) and sheet.column(at).dtype != pl.Boolean
            else "label",
            blank=True,
        )
        for h, at in others.items()
    ]
    table = clean_table(sheet, [*fields, *kinds], places | others)
    keys = {key: values for key, values in keys.items() if key in places}
    try:
        return table.without_duplicates(["event", *keys], quietly=True), keys
    except InputError as error:
        if keys or not table.coded.keys() - {"event"}:
            raise
        raise InputError(
            f"{error}. If a column names a site or a product, make it part of the history's "
            "region, as in --column region=Site,Product"
        ) from None


def _lay_out(
    table: InputTable,
    keys: Mapping[str, Sequence[str]],
    events: Sequence[str],
    regions: Sequence[str],
) -> list[Ints]:
    """For each pattern of blank keys, widest first, the row that holds in each cell, or -1."""
    column = table.coded["event"]
    places = match_events(column.labels, events)
    if (places < 0).all():
        raise InputError(
            f"{table.name} has none of the history's events: it has {listed(column.labels, 3)}, "
            f"and they are like {events[-1]!r}"
        )
    if (places < 0).any():
        ordered = in_time_order([*column.labels, events[0], events[-1]])
        inside = set(ordered[ordered.index(events[0]) : ordered.index(events[-1])])
        if stray := [
            x for x, at in zip(column.labels, places, strict=True) if at < 0 and x in inside
        ]:
            warn(f"{table.name}: ignored {listed(stray)}, between the history's events")
    event, given, held = places[column.codes], [], []
    for key, values in keys.items():
        own, (distinct, codes) = table.coded[key], np.unique(values, return_inverse=True)
        matched = match_labels(own.labels, distinct.tolist())
        if unknown := [x for x, at in zip(own.labels, matched, strict=True) if at < 0]:
            warn(f"{table.name}: ignored the {key} {listed(unknown)}, which the history lacks")
        given.append(np.r_[matched, -2][own.codes])
        held.append(codes)
        event = np.where(given[-1] == -1, -1, event)
    filled = (np.array(given).reshape(len(keys), len(event)) != -2).T @ (1 << np.arange(len(keys)))
    layers = []
    for pattern in sorted(np.unique(filled).tolist(), key=int.bit_count):
        rows = np.flatnonzero((filled == pattern) & (event >= 0))
        ours, theirs = (
            np.zeros(len(regions) if pattern else 1, np.int64),
            np.zeros(len(rows), np.int64),
        )
        for at in (at for at in range(len(keys)) if pattern >> at & 1):
            ours, theirs = ours * len(regions) + held[at], theirs * len(regions) + given[at][rows]
        groups, of_region = np.unique(ours, return_inverse=True)
        found, grid = np.isin(theirs, groups), np.full((len(events), len(groups)), -1)
        grid[event[rows[found]], groups.searchsorted(theirs[found])] = rows[found]
        layers.append(grid[:, of_region])
    return layers


class _Column:
    """One driver's values by event and region, NaN where none is given. Words are held as codes."""

    def __init__(
        self,
        table: InputTable,
        name: str,
        layers: Sequence[Ints],
        history: DemandHistory,
        events: Sequence[str],
        needed: int,
    ) -> None:
        self._needed = needed
        self._table, self._name, self._history, self._events = table, name, history, events
        self._words = table.coded[name].labels if name in table.coded else ()
        if name in table.numbers:
            self._rows = table.numbers[name]
        elif None in (flags := [*map(truth, self._words)]):
            self._rows = np.r_[np.arange(len(flags)), np.nan][table.coded[name].codes]
        else:
            self._rows, self._words = np.array([*flags, np.nan], float)[table.coded[name].codes], ()
        values = np.full((len(events), 1), np.nan)
        for rows in layers:
            layer = np.r_[self._rows, np.nan][rows]
            values = np.where(layer == layer, layer, values)
        # A value that is the same in every region is held once.
        once = np.fmax.reduce(values, axis=1, keepdims=True)
        self._values = values = (
            once
            if np.array_equal(values, np.broadcast_to(once, values.shape), equal_nan=True)
            else values
        )
        past, known = values[: len(history.events)], ~np.isnan(history.actuals)
        self._full = (known & (past == past)).sum() >= _FULL * known.sum()

    def shut(self) -> Bools:
        """Where the column ``open`` says no."""
        if (
            odd := ~np.isnan(self._rows) & (bool(self._words) | ~np.isin(self._rows, (0, 1)))
        ).any():
            raise self._table.error(int(odd.argmax()), f"{self._name} must be 1 or 0, or yes or no")
        shut = self._values == 0
        if sold := int((shut[: len(self._history.events)] & (self._history.actuals > 0)).sum()):
            warn(
                f"{self._table.name}: {counted(sold, 'actual')} above 0 came when a region was "
                "shut, and will teach nothing"
            )
        return shut

    def terms(self) -> Iterator[Term]:
        """The driver as numbers. A list of only the special events makes the rest ordinary."""
        name, values = self._name, self._values
        given = values[values == values]
        if not len(given):
            return
        if self._words:
            yield from self._of_words(given.astype(np.intp))
        elif np.isin(given, (0, 1)).all():
            yield from self._flag(name, values == 1)
        else:
            if not self._full:
                yield Term(name, f"any {name}", (values == values) * 1.0)
            ratios = 0 < given.max() <= _RATIOS * given.min()
            yield Term(
                name, name, np.log(values) if ratios else values, "ratio" if ratios else "number"
            )
            self._warn_of_outliers()
        self._warn_of_gaps()

    def _of_words(self, given: Ints) -> Iterator[Term]:
        counts = np.bincount(given)
        if np.count_nonzero(counts) > _MOST_WORDS:
            raise InputError(
                f"{self._table.name}: {self._name!r} has over {_MOST_WORDS} different words, too "
                "many to learn from. Group them, or leave the column out"
            )
        # Where every event has a word, the commonest is the ordinary one.
        counts[counts.argmax()] *= not self._full
        codes = np.flatnonzero(counts).tolist()
        for code in codes:
            yield from self._flag(f"{self._name} {self._words[code]}", self._values == code)

    def _flag(self, label: str, marked: Bools) -> Iterator[Term]:
        seen = len(self._history.events)
        if marked[seen:].any() and not marked[:seen].any():
            warn(
                f"{label!r} is coming but has never happened, so its effect is not known; the "
                "range is widened"
            )
        yield Term(self._name, label, marked.astype(float))

    def _coming(self, marked: Bools) -> str:
        """The first coming event that is marked for a region with recent demand, and where."""
        history = self._history
        marked = marked & (~np.isnan(history.actuals[-3:])).any(axis=0)
        if not marked.any():
            return ""
        at = int(marked.any(axis=1).argmax())
        where = (
            "" if marked[at].all() else f" in {listed(np.array(history.regions)[marked[at]], 4)}"
        )
        return f"{self._events[len(history.events) + at]}{where}"

    def _warn_of_gaps(self) -> None:
        if self._full and (
            cells := self._coming(
                np.isnan(self._values[len(self._history.events) :][: self._needed])
            )
        ):
            warn(
                f"{self._table.name}: {self._name!r} is missing for {cells}, so an ordinary value "
                "is assumed"
            )

    def _warn_of_outliers(self) -> None:
        past, coming = np.split(self._values, [len(self._history.events)])
        if np.isnan(past).all():
            return
        low, high = np.nanmin(past), np.nanmax(past)
        if cells := self._coming(np.abs(coming - (low + high) / 2) > 0.75 * (high - low)):
            warn(
                f"{self._table.name}: {self._name!r} for {cells} is far outside its past values, "
                f"{format_number(low)} to {format_number(high)}, so its effect is a guess"
            )
