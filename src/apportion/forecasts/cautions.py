"""Warnings about what one event's plan rests on."""

from collections.abc import Sequence

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import warn
from apportion.core.text import counted, format_number, listed
from apportion.forecasts.fusion import DOUBTED
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import Fused
from apportion.forecasts.schedule import usable_cells

_FAVOURITE = 0.25  # The least share of a region's trust that makes its leading source a favourite.
_BELIEVED = 3.0
_BEYOND, _BEYOND_ACTUALS = 3.0, 10.0
_FEWEST_ACTUALS = 4


def warn_about_sources(panel: Panel, fused: Fused, amounts: Floats, lag: int | None) -> None:
    """Name each source that is doubted, stale, absent or alone, and each amount far too large."""
    warn_of_surprises(fused.blend.surprise, fused.sources, panel.sources, panel.regions)
    _warn_of_stale(panel, fused)
    _warn_of_absent(panel, fused)
    warn_of_single_sources(panel, fused)
    _warn_of_excess(panel, fused, amounts, lag)


def warn_of_surprises(
    surprise: Floats, slots: Ints, sources: Sequence[str], regions: Sequence[str]
) -> None:
    """Name the forecasts that were doubted, and the bold ones that were believed.

    ``surprise`` is as in ``Blend``, and ``slots`` has the source of each of its entries.
    """

    def named(marked: Bools) -> tuple[str, str]:
        cells = (f"{sources[slots[s, k]]} in {regions[k]}" for s, k in np.argwhere(marked))
        return counted(int(marked.sum()), "forecast"), listed(cells, 4)

    if (doubted := surprise < DOUBTED).any():
        count, cells = named(doubted)
        warn(
            f"discounted {count} far from what the recent actuals and the other sources suggest, "
            f"with too little record to bear that out: {cells}. To use a source as given, fix its "
            "trust with --trust FILE"
        )
    if (believed := surprise > _BELIEVED).any():
        count, cells = named(believed)
        warn(
            f"followed {count} far from what the history suggests, as the source has a good "
            f"record: {cells}. Check that no slip was made"
        )


def warn_of_single_sources(panel: Panel, fused: Fused) -> None:
    """Name the regions in which only one of several sources has a forecast."""
    alone = np.flatnonzero(fused.forecasts.awake.sum(axis=0) == 1)
    if len(alone) and len(set(panel.sources) - set(panel.held_out)) > 1:
        total = len(fused.regions)
        names = np.unique(fused.sources[:, alone][fused.forecasts.awake[:, alone]])
        warn(
            f"{len(alone):,}{f' of {total:,}' if len(alone) < total else ''} "
            f"region{'' if total == 1 else 's'} "
            f"{'rests' if len(alone) == 1 else 'rest'} on a single source "
            f"({listed(_named(panel.sources, names), 3)}), with none to compare it to: "
            f"{listed(_named(panel.regions, alone))}"
        )


def _named(names: tuple[str, ...], positions: Ints) -> list[str]:
    return [names[each] for each in positions]


def _warn_of_stale(panel: Panel, fused: Fused) -> None:
    """A source is stale if it repeats all its last forecasts, though it had always changed them."""
    count, repeats = len(panel.sources), []
    for event in range(fused.event, max(fused.event - 8, 0), -1):
        now, before = panel.rows(event), panel.rows(event - 1)
        new_keys, old_keys = (
            panel.region_index[rows].astype(np.int64) * count + panel.source_index[rows]
            for rows in (now, before)
        )
        _, new, old = np.intersect1d(new_keys, old_keys, assume_unique=True, return_indices=True)
        values, source = panel.centres[now][new], panel.source_index[now][new]
        same = values == panel.centres[before][old]
        shared, unchanged, telling = (
            np.bincount(source, each, count) for each in (None, same, same & (values != 0))
        )
        repeats.append((shared > 0, (unchanged == shared) & (telling > 0), telling))
    if len(repeats) < 3:
        return
    compared, repeated, telling = map(np.array, zip(*repeats, strict=True))
    run = np.logical_and.accumulate(repeated)
    changed = (compared & ~repeated).sum(axis=0)
    # One region can repeat by chance, so it needs a longer record of change.
    stale = run[0] & (changed >= np.where(telling[0] > 1, 2, 5)) & ~(repeated & ~run).any(axis=0)
    stale &= [name not in panel.built_in + panel.held_out for name in panel.sources]
    if stale.any():
        warn(
            f"{listed(_named(panel.sources, np.flatnonzero(stale)))} may be stale: the forecasts "
            f"for {panel.events[fused.event]} repeat those for {panel.events[fused.event - 1]} in "
            "every region, and earlier ones changed each time"
        )


def _warn_of_absent(panel: Panel, fused: Fused) -> None:
    usual, regions = fused.blend.usual[:, fused.regions], fused.regions
    slots = usual.argmax(axis=0)
    absent = ~fused.forecasts.awake[slots, regions]
    absent &= usual.max(axis=0) > _FAVOURITE * usual.sum(axis=0)
    sources = fused.sources[slots, regions]
    for source in np.argsort(-np.bincount(sources[absent]), kind="stable")[:3]:
        if len(where := regions[absent & (sources == source)]) and fused.history:
            warn(
                f"{panel.sources[source]!r} is the most trusted source in "
                f"{listed(_named(panel.regions, where))}, but has no forecast for "
                f"{panel.events[fused.event]} there, so the plan rests on the others"
            )


def _warn_of_excess(panel: Panel, fused: Fused, amounts: Floats, lag: int | None) -> None:
    known = (usable_cells(panel, lag) <= fused.event) & ~np.isnan(panel.known)
    largest, count = np.where(known, panel.known, 0.0).max(axis=0), known.sum(axis=0)
    if panel.earlier is not None:
        largest = np.fmax(largest, np.fmax.reduce(panel.earlier, initial=0.0))
    forecasts = fused.forecasts
    tops = forecasts.filled + (0 if forecasts.ranges is None else forecasts.ranges[:, -1])
    tops = (tops * ~fused.blend.doubted).max(axis=0)
    # A point says nothing of how high demand may go, so the past must say that.
    tops = np.where(
        (forecasts.awake > forecasts.stated).any(axis=0), np.maximum(tops, largest), tops
    )
    largest, count, tops = (each[fused.regions] for each in (largest, count, tops))
    beyond_all = amounts > _BEYOND * tops
    beyond_past = (amounts > _BEYOND_ACTUALS * largest) & (largest > 0) & (count >= _FEWEST_ACTUALS)

    def say(marked: Bools, evidence: Floats, what: str) -> None:
        if len(where := np.flatnonzero(marked)):
            cells = (
                f"{panel.regions[fused.regions[k]]}: {format_number(amounts[k])} against "
                f"{format_number(evidence[k])}"
                for k in where[np.argsort(-amounts[where], kind="stable")]
            )
            warn(
                f"check the amounts for {counted(len(where), 'region')}, {what}: {listed(cells, 4)}"
            )

    say(beyond_all, tops, "over three times the most that any source expects")
    say(beyond_past & ~beyond_all, largest, "over ten times every past actual")
