"""Forecasts gathered into one row for each (event, region, source), a column for each slot.

A slot is a quantile level, ``POINT`` or ``SD``. Values are scattered into place rather than
pivoted, and the row that a value came from is worked out only for a message.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import counted
from apportion.tables.labels import Coded
from apportion.tables.limits import check_limit, check_memory
from apportion.tables.sheet import Origin

POINT, SD = -2.0, -1.0
KEYS = ("event", "region", "source")
PANEL_LIMITS = {
    "events": 200_000,
    "regions": 2_000_000,
    "sources": 5_000,
    "quantile levels": 2_000,
    "pairs of event and region": 500_000_000,
    "forecasts": 1_000_000_000,
}
_LARGE = 1_000_000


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

    def positions(self) -> Ints:
        """Each row's position in the flattened grid of events, regions and sources."""
        return _flat(self.keys)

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
    return _scatter(
        origin.name, distinct, slots, positions, values, origin.place, origin.tell_apart
    )


def merge(name: str, tables: Sequence[ForecastRows]) -> ForecastRows:
    """Join tables whose keys have the same labels."""
    if len(tables) == 1 and _is_sorted(tables[0].keys):
        return tables[0]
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


def check_size(name: str, shape: tuple[int, int, int], n_rows: int, n_slots: int) -> None:
    """Refuse forecasts, of (n_events, n_regions, n_sources), beyond the limits or the memory."""
    counts = (*shape, n_slots, shape[0] * shape[1], n_rows)
    for count, what in zip(counts, PANEL_LIMITS, strict=True):
        check_limit(name, count, what, PANEL_LIMITS)
    check_memory(name, n_rows * (16 + 12 * n_slots) + shape[0] * shape[1] * 16)


def compact(codes: Ints, n_rows: int) -> Ints:
    """Codes in 32 bits, if they are for so many rows that their memory counts."""
    return cast(Ints, codes.astype(np.int32, copy=False)) if n_rows > _LARGE else codes


def _flat(keys: Mapping[str, Coded], rows: Ints | slice = slice(None)) -> Ints:
    """One number for each row's key, which rises as the keys do."""
    flat = keys["event"].codes[rows].astype(np.intp)
    for key in KEYS[1:]:
        flat *= len(keys[key].labels)
        flat += keys[key].codes[rows]
    return flat


def _is_sorted(keys: Mapping[str, Coded]) -> bool:
    """Whether the keys rise strictly."""
    starts = range(0, len(keys["event"].codes), 1 << 16)
    pieces = (_flat(keys, slice(start, start + (1 << 16) + 1)) for start in starts)
    return all((flat[1:] > flat[:-1]).all() for flat in pieces)


def _distinct(name: str, keys: Mapping[str, Coded], n_slots: int) -> tuple[dict[str, Coded], Ints]:
    """The distinct keys in order, and each row's position among them."""
    n_events, n_regions, n_sources = (len(keys[key].labels) for key in KEYS)
    check_size(name, (n_events, n_regions, n_sources), 0, n_slots)
    event, region, source = (keys[key].codes for key in KEYS)
    # A forecast's rows are usually together, so only the first of each run is looked up.
    starts = np.ones(len(event), dtype=bool)
    starts[1:] = (
        (event[1:] != event[:-1]) | (region[1:] != region[:-1]) | (source[1:] != source[:-1])
    )
    heads = slice(None) if starts.all() else np.flatnonzero(starts)
    flat, size = _flat(keys, heads), n_events * n_regions * n_sources
    if size <= 4 * len(flat):  # Marking every possible key is quicker than sorting.
        seen = np.zeros(size, dtype=bool)
        seen[flat] = True
        distinct, rows = np.flatnonzero(seen), (seen.cumsum() - 1)[flat]
    else:
        distinct, rows = np.unique(flat, return_inverse=True)
    del flat
    if not isinstance(heads, slice):
        rows = rows.repeat(np.diff(heads, append=len(event)))
    check_size(name, (n_events, n_regions, n_sources), len(distinct), n_slots)
    found = {}
    for key in KEYS[::-1]:
        codes = compact(distinct % max(len(keys[key].labels), 1), len(distinct))
        found[key] = Coded(codes, keys[key].labels)
        distinct //= max(len(keys[key].labels), 1)
    return found, rows


def _scatter(
    name: str,
    keys: Mapping[str, Coded],
    slots: Floats,
    positions: Ints,
    values: Floats,
    place: Callable[[int], str],
    tell_apart: Callable[[int, int], str] = lambda later, earlier: "",
) -> ForecastRows:
    table = np.full((len(keys["event"].codes), len(slots)), np.nan)
    table.ravel()[positions] = values
    forecasts = ForecastRows(
        name, keys, slots, table, lambda at: place(int((positions == at).argmax()))
    )
    if table.size - np.count_nonzero(np.isnan(table)) < len(values):
        _check_repeats(forecasts, positions, values, place, tell_apart)
    return forecasts


def _check_repeats(
    forecasts: ForecastRows,
    positions: Ints,
    values: Floats,
    place: Callable[[int], str],
    tell_apart: Callable[[int, int], str],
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
            f"{tell_apart(later, earlier)}"
        )
    index = int(repeats[0])
    warn(
        f"ignored {counted(len(repeats), 'identical duplicate forecast value')} "
        f"(the first is in {place(index)}){tell_apart(index, int(originals[0]))}"
    )
