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
from apportion.tables.limits import check_limit
from apportion.tables.sheet import Origin

POINT, SD = -2.0, -1.0
KEYS = ("event", "region", "source")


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
    """Build a block from one value a row. A row whose value is NaN is no forecast."""
    given = ~np.isnan(values)
    if not given.all():
        rows = np.flatnonzero(given)
        keys = {name: column.take(rows) for name, column in keys.items()}
        origin, slot_index, values = origin.take(rows), slot_index[rows], values[rows]
    distinct, positions = _distinct(origin.name, keys, len(slots))
    positions *= len(slots)
    positions += slot_index
    return _scatter(origin.name, distinct, slots, positions, values, origin.place)


def merge(name: str, blocks: Sequence[ForecastRows]) -> ForecastRows:
    """Join blocks whose keys have the same labels."""
    keys = {
        key: Coded(np.concatenate([b.keys[key].codes for b in blocks]), blocks[0].keys[key].labels)
        for key in KEYS
    }
    slots = np.unique(np.concatenate([block.slots for block in blocks]))
    distinct, rows = _distinct(name, keys, len(slots))
    targets = np.split(rows, np.cumsum([len(block.values) for block in blocks])[:-1])
    if len(distinct["event"].codes) < len(rows):
        return _merge_overlapping(name, blocks, distinct, slots, targets)
    values = np.full((len(rows), len(slots)), np.nan)
    for block, target in zip(blocks, targets, strict=True):
        whole = len(block.slots) == len(slots)
        values[target if whole else np.ix_(target, slots.searchsorted(block.slots))] = block.values

    def place(at: int) -> str:
        row, slot = divmod(at, len(slots))
        block, target = next(pair for pair in zip(blocks, targets, strict=True) if row in pair[1])
        own_row, own_slot = (target == row).argmax(), block.slots.searchsorted(slots[slot])
        return block.place(int(own_row * len(block.slots) + own_slot))

    return ForecastRows(name, distinct, slots, values, place)


def _merge_overlapping(
    name: str,
    blocks: Sequence[ForecastRows],
    keys: dict[str, Coded],
    slots: Floats,
    targets: list[Ints],
) -> ForecastRows:
    given = [np.flatnonzero(~np.isnan(block.values)) for block in blocks]
    positions, values = [], []
    for block, target, flat in zip(blocks, targets, given, strict=True):
        row, slot = np.divmod(flat, len(block.slots))
        positions.append(target[row] * len(slots) + slots.searchsorted(block.slots)[slot])
        values.append(block.values.ravel()[flat])
    starts = np.cumsum([0, *map(len, given)])

    def place(index: int) -> str:
        which = int(starts.searchsorted(index, side="right")) - 1
        return blocks[which].place(int(given[which][index - starts[which]]))

    return _scatter(name, keys, slots, np.concatenate(positions), np.concatenate(values), place)


def _distinct(name: str, keys: Mapping[str, Coded], n_slots: int) -> tuple[dict[str, Coded], Ints]:
    """The distinct keys in order, and each row's position among them."""
    shape = n_events, n_regions, n_sources = tuple(len(keys[key].labels) for key in KEYS)
    for count, what in zip(shape, ("events", "regions", "sources"), strict=True):
        check_limit(name, count, what)
    check_limit(name, n_events * n_regions, "pairs of event and region")
    check_limit(name, n_regions * n_sources, "pairs of region and source")
    check_limit(name, n_slots, "quantile levels")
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
    check_limit(name, len(distinct), "forecasts")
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
    block = ForecastRows(
        name, keys, slots, table, lambda at: place(int((positions == at).argmax()))
    )
    if table.size - np.count_nonzero(np.isnan(table)) < len(values):
        _check_repeats(block, positions, values, place)
    return block


def _check_repeats(
    block: ForecastRows, positions: Ints, values: Floats, place: Callable[[int], str]
) -> None:
    first = np.full(block.values.size, len(positions))
    np.minimum.at(first, positions, np.arange(len(positions)))
    repeats = np.flatnonzero(first[positions] != np.arange(len(positions)))
    originals = first[positions[repeats]]
    differ = ~np.isclose(values[repeats], values[originals], rtol=1e-12, atol=0)
    if differ.any():
        later, earlier = int(repeats[differ][0]), int(originals[differ][0])
        row, slot = divmod(int(positions[later]), len(block.slots))
        what = {POINT: "forecast", SD: "sd"}.get(
            block.slots[slot], f"{block.slots[slot]:g} quantile"
        )
        whose = ", ".join(f"{key} {block.keys[key][row]!r}" for key in KEYS)
        raise InputError(
            f"{place(later)}: conflicting duplicate: the {what} for {whose} is "
            f"{values[later]:.12g} here, but {values[earlier]:.12g} in {place(earlier)}"
        )
    warn(
        f"ignored {counted(len(repeats), 'identical duplicate forecast value')} "
        f"(the first is in {place(int(repeats[0]))})"
    )


def repaired_quantiles(block: ForecastRows, *, signed: bool) -> Floats:
    """(n_rows, n_levels) at ``LEVELS``. The block's values are repaired in place."""
    inner = slice(*block.slots.searchsorted([1e-9, 1 - 1e-9]))
    if not signed:
        _raise_negatives(block)
    _sort_crossings(block, int(block.slots.searchsorted(0)))
    _warn_of_extremes(block)
    levels, given = block.slots[inner], block.values[:, inner]
    if len(levels) == len(block.slots):
        return from_quantiles(levels, given)
    has_levels = np.count_nonzero(~np.isnan(given), axis=1) > 0
    points, sds = _slot(block, POINT), _slot(block, SD)
    _check_forms(block, has_levels, ~np.isnan(points))
    quantiles = np.empty((len(points), len(LEVELS)))
    quantiles[~has_levels] = from_normal(points[~has_levels], np.nan_to_num(sds[~has_levels]))
    if has_levels.any():
        quantiles[has_levels] = from_quantiles(levels, given[has_levels])
    return quantiles


def _slot(block: ForecastRows, slot: float) -> Floats:
    if slot not in block.slots:
        return np.full(len(block.values), np.nan)
    return block.values[:, block.slots.searchsorted(slot)]


def _raise_negatives(block: ForecastRows) -> None:
    negative = block.values < 0
    if count := int(np.count_nonzero(negative)):
        warn(
            f"raised {counted(count, 'negative forecast value')} to 0, since demand cannot be "
            f"negative (the first is in {block.place(int(negative.argmax()))})"
        )
        block.values[negative] = 0


def _sort_crossings(block: ForecastRows, start: int) -> None:
    """Sorting is the rearrangement of Chernozhukov, Fernández-Val and Galichon (2010)."""
    values = block.values[:, start:]
    doubtful = np.flatnonzero(~(values[:, 1:] >= values[:, :-1]).all(axis=1))
    before = values[doubtful]
    given = ~np.isnan(before)
    ordered, after = np.sort(before, axis=1), before.copy()
    after[given] = ordered[~np.isnan(ordered)]
    values[doubtful] = after
    moved = given & ~np.isclose(after, before, rtol=1e-12, atol=0)
    if moved.any():
        row, slot = divmod(int(moved.argmax()), moved.shape[1])
        first = block.place(int(doubtful[row]) * len(block.slots) + start + slot)
        warn(
            f"sorted crossing quantiles in {counted(int(moved.any(axis=1).sum()), 'forecast')}, "
            f"which moved {counted(int(moved.sum()), 'value')} (the first is in {first})"
        )


def _warn_of_extremes(block: ForecastRows) -> None:
    extremes = block.values[:, np.isin(block.slots, (0, 1))]
    if count := int(np.count_nonzero(~np.isnan(extremes))):
        warn(f"{block.name}: ignored {counted(count, 'value')} at quantile level 0 or 1")


def _check_forms(block: ForecastRows, has_levels: Bools, has_point: Bools) -> None:
    if (neither := ~has_levels & ~has_point).any():
        raise InputError(
            f"{block.row_place(int(neither.argmax()))}: the forecast is missing; an sd, or a "
            "quantile at level 0 or 1, is not enough"
        )
    if (both := has_levels & has_point).any():
        warn(
            f"used the quantiles of {counted(int(both.sum()), 'forecast')} also given as a point "
            f"(the first is in {block.row_place(int(both.argmax()))})"
        )
