"""Forecasts gathered into one row for each (event, region, source), a column for each slot.

A slot is a quantile level, ``POINT`` or ``SD``. Values are scattered into place rather than
pivoted, and the row that a value came from is worked out only for a message.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import counted
from apportion.forecasts.levels import LEVELS, from_normal, from_quantiles
from apportion.tables.labels import Coded
from apportion.tables.sheet import Origin, check_limit

POINT, SD = -2.0, -1.0
KEYS = ("event", "region", "source")
PANEL_LIMITS = {
    "events": 200_000,
    "regions": 200_000,
    "sources": 5_000,
    "quantile levels": 2_000,
    "pairs of event and region": 100_000_000,
    "pairs of region and source": 5_000_000,
    "forecasts": 10_000_000,
}


@dataclass(frozen=True, eq=False)
class ForecastRows:
    """The forecasts of one or more tables.

    Attributes:
        name: What messages call them.
        keys: The event, region and source of each of n_rows forecasts, sorted in that order.
        slots: (n_slots,) rising.
        values: (n_rows, n_slots), NaN where not given. Every row has a number.
        place: The file and row that a position in the flattened ``values`` came from.
    """

    name: str
    keys: Mapping[str, Coded]
    slots: Floats
    values: Floats
    place: Callable[[int], str]

    def row_place(self, row: int) -> str:
        """The file and row of one of a forecast's values."""
        return self.place(row * len(self.slots) + int(np.isnan(self.values[row]).argmin()))

    def take(self, rows: Ints) -> "ForecastRows":
        """Some of the forecasts."""
        width, place = len(self.slots), self.place
        return ForecastRows(
            self.name,
            {name: column.take(rows) for name, column in self.keys.items()},
            self.slots,
            self.values[rows],
            lambda at: place(int(rows[at // width]) * width + at % width),
        )


def gather(
    origin: Origin, keys: Mapping[str, Coded], slots: Floats, slot_index: Ints, values: Floats
) -> ForecastRows:
    """Gather forecasts from one value a row. A row whose value is NaN is no forecast."""
    given = ~np.isnan(values)
    if not given.all():
        rows = np.flatnonzero(given)
        keys = {name: column.take(rows) for name, column in keys.items()}
        origin, slot_index, values = origin.take(rows), slot_index[rows], values[rows]
    distinct, positions = _distinct(origin.name, keys, len(slots))
    positions *= len(slots)
    positions += slot_index
    return _scatter(origin.name, distinct, slots, positions, values, origin.place)


def merge(name: str, tables: Sequence[ForecastRows]) -> ForecastRows:
    """Join tables whose keys have the same labels."""
    keys = {
        key: Coded(np.concatenate([b.keys[key].codes for b in tables]), tables[0].keys[key].labels)
        for key in KEYS
    }
    slots = np.unique(np.concatenate([forecasts.slots for forecasts in tables]))
    distinct, rows = _distinct(name, keys, len(slots))
    targets = np.split(rows, np.cumsum([len(forecasts.values) for forecasts in tables])[:-1])
    if len(distinct["event"].codes) < len(rows):
        return _merge_overlapping(name, tables, distinct, slots, targets)
    values = np.full((len(rows), len(slots)), np.nan)
    for forecasts, target in zip(tables, targets, strict=True):
        whole = len(forecasts.slots) == len(slots)
        values[target if whole else np.ix_(target, slots.searchsorted(forecasts.slots))] = (
            forecasts.values
        )

    def place(at: int) -> str:
        row, slot = divmod(at, len(slots))
        forecasts, target = next(
            pair for pair in zip(tables, targets, strict=True) if row in pair[1]
        )
        own_row, own_slot = (target == row).argmax(), forecasts.slots.searchsorted(slots[slot])
        return forecasts.place(int(own_row * len(forecasts.slots) + own_slot))

    return ForecastRows(name, distinct, slots, values, place)


def _merge_overlapping(
    name: str,
    tables: Sequence[ForecastRows],
    keys: dict[str, Coded],
    slots: Floats,
    targets: list[Ints],
) -> ForecastRows:
    given = [np.flatnonzero(~np.isnan(forecasts.values)) for forecasts in tables]
    positions, values = [], []
    for forecasts, target, flat in zip(tables, targets, given, strict=True):
        row, slot = np.divmod(flat, len(forecasts.slots))
        positions.append(target[row] * len(slots) + slots.searchsorted(forecasts.slots)[slot])
        values.append(forecasts.values.ravel()[flat])
    starts = np.cumsum([0, *map(len, given)])

    def place(index: int) -> str:
        which = int(starts.searchsorted(index, side="right")) - 1
        return tables[which].place(int(given[which][index - starts[which]]))

    return _scatter(name, keys, slots, np.concatenate(positions), np.concatenate(values), place)


def _distinct(name: str, keys: Mapping[str, Coded], n_slots: int) -> tuple[dict[str, Coded], Ints]:
    """The distinct keys in order, and each row's position among them."""
    shape = n_events, n_regions, n_sources = tuple(len(keys[key].labels) for key in KEYS)
    for count, what in zip(shape, ("events", "regions", "sources"), strict=True):
        check_limit(name, count, what, PANEL_LIMITS)
    check_limit(name, n_events * n_regions, "pairs of event and region", PANEL_LIMITS)
    check_limit(name, n_regions * n_sources, "pairs of region and source", PANEL_LIMITS)
    check_limit(name, n_slots, "quantile levels", PANEL_LIMITS)
    event, region, source = (keys[key].codes for key in KEYS)
    # A forecast's rows are usually together, so only the first of each run is looked up.
    starts = np.ones(len(event), dtype=bool)
    starts[1:] = (
        (event[1:] != event[:-1]) | (region[1:] != region[:-1]) | (source[1:] != source[:-1])
    )
    heads = np.flatnonzero(starts)
    flat = (event[heads] * n_regions + region[heads]) * n_sources + source[heads]
    distinct, rows = np.unique(flat, return_inverse=True)
    rows = rows.repeat(np.diff(heads, append=len(event)))
    check_limit(name, len(distinct), "forecasts", PANEL_LIMITS)
    check_limit(name, len(distinct) * n_slots, "cells")
    codes = (
        distinct // n_sources // n_regions,
        distinct // n_sources % n_regions,
        distinct % n_sources,
    )
    return {key: Coded(c, keys[key].labels) for key, c in zip(KEYS, codes, strict=True)}, rows


def _scatter(
    name: str,
    keys: Mapping[str, Coded],
    slots: Floats,
    positions: Ints,
    values: Floats,
    place: Callable[[int], str],
) -> ForecastRows:
    table = np.full((len(keys["event"].codes), len(slots)), np.nan)
    table.ravel()[positions] = values
    forecasts = ForecastRows(
        name, keys, slots, table, lambda at: place(int((positions == at).argmax()))
    )
    if table.size - np.count_nonzero(np.isnan(table)) < len(values):
        _check_repeats(forecasts, positions, values, place)
    return forecasts


def _check_repeats(
    forecasts: ForecastRows, positions: Ints, values: Floats, place: Callable[[int], str]
) -> None:
    first = np.full(forecasts.values.size, len(positions))
    np.minimum.at(first, positions, np.arange(len(positions)))
    repeats = np.flatnonzero(first[positions] != np.arange(len(positions)))
    originals = first[positions[repeats]]
    differ = ~np.isclose(values[repeats], values[originals], rtol=1e-12, atol=0)
    if differ.any():
        later, earlier = int(repeats[differ][0]), int(originals[differ][0])
        row, slot = divmod(int(positions[later]), len(forecasts.slots))
        what = {POINT: "forecast", SD: "sd"}.get(
            forecasts.slots[slot], f"{forecasts.slots[slot]:g} quantile"
        )
        whose = ", ".join(f"{key} {forecasts.keys[key][row]!r}" for key in KEYS)
        raise InputError(
            f"{place(later)}: conflicting duplicate: the {what} for {whose} is "
            f"{values[later]:.12g} here, but {values[earlier]:.12g} in {place(earlier)}"
        )
    warn(
        f"ignored {counted(len(repeats), 'identical duplicate forecast value')} "
        f"(the first is in {place(int(repeats[0]))})"
    )


def repaired_quantiles(forecasts: ForecastRows, *, signed: bool) -> Floats:
    """(n_rows, n_levels) at ``LEVELS``. The given values are repaired in place."""
    inner = slice(*forecasts.slots.searchsorted([1e-9, 1 - 1e-9]))
    if not signed:
        _raise_negatives(forecasts)
    _sort_crossings(forecasts, int(forecasts.slots.searchsorted(0)))
    _warn_of_extremes(forecasts)
    levels, given = forecasts.slots[inner], forecasts.values[:, inner]
    if len(levels) == len(forecasts.slots):
        return from_quantiles(levels, given)
    has_levels = np.count_nonzero(~np.isnan(given), axis=1) > 0
    points, sds = _slot(forecasts, POINT), _slot(forecasts, SD)
    _check_forms(forecasts, has_levels, ~np.isnan(points))
    quantiles = np.empty((len(points), len(LEVELS)))
    quantiles[~has_levels] = from_normal(points[~has_levels], np.nan_to_num(sds[~has_levels]))
    if has_levels.any():
        quantiles[has_levels] = from_quantiles(levels, given[has_levels])
    return quantiles


def _slot(forecasts: ForecastRows, slot: float) -> Floats:
    if slot not in forecasts.slots:
        return np.full(len(forecasts.values), np.nan)
    return forecasts.values[:, forecasts.slots.searchsorted(slot)]


def _raise_negatives(forecasts: ForecastRows) -> None:
    negative = forecasts.values < 0
    if count := int(np.count_nonzero(negative)):
        warn(
            f"raised {counted(count, 'negative forecast value')} to 0, since demand cannot be "
            f"negative (the first is in {forecasts.place(int(negative.argmax()))})"
        )
        forecasts.values[negative] = 0


def _sort_crossings(forecasts: ForecastRows, start: int) -> None:
    """Sorting is the rearrangement of Chernozhukov, Fernández-Val and Galichon (2010)."""
    values = forecasts.values[:, start:]
    doubtful = np.flatnonzero(~(values[:, 1:] >= values[:, :-1]).all(axis=1))
    before = values[doubtful]
    given = ~np.isnan(before)
    ordered, after = np.sort(before, axis=1), before.copy()
    after[given] = ordered[~np.isnan(ordered)]
    values[doubtful] = after
    moved = given & ~np.isclose(after, before, rtol=1e-12, atol=0)
    if moved.any():
        row, slot = divmod(int(moved.argmax()), moved.shape[1])
        first = forecasts.place(int(doubtful[row]) * len(forecasts.slots) + start + slot)
        warn(
            f"sorted crossing quantiles in {counted(int(moved.any(axis=1).sum()), 'forecast')}, "
            f"which moved {counted(int(moved.sum()), 'value')} (the first is in {first})"
        )


def _warn_of_extremes(forecasts: ForecastRows) -> None:
    extremes = forecasts.values[:, np.isin(forecasts.slots, (0, 1))]
    if count := int(np.count_nonzero(~np.isnan(extremes))):
        warn(f"{forecasts.name}: ignored {counted(count, 'value')} at quantile level 0 or 1")


def _check_forms(forecasts: ForecastRows, has_levels: Bools, has_point: Bools) -> None:
    if (neither := ~has_levels & ~has_point).any():
        raise InputError(
            f"{forecasts.row_place(int(neither.argmax()))}: the forecast is missing; an sd, or a "
            "quantile at level 0 or 1, is not enough"
        )
    if (both := has_levels & has_point).any():
        warn(
            f"used the quantiles of {counted(int(both.sum()), 'forecast')} also given as a point "
            f"(the first is in {forecasts.row_place(int(both.argmax()))})"
        )
