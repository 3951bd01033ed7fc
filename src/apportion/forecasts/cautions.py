"""Warnings about what one event's plan rests on."""

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import warn
from apportion.core.text import counted, format_number, listed
from apportion.forecasts.panel import Panel
from apportion.forecasts.replay import Fused
from apportion.forecasts.schedule import usable_cells

_FAVOURITE = 0.25  # The least share of a region's trust that makes its leading source a favourite.
_BEYOND, _BEYOND_ACTUALS = 3.0, 10.0
_FEWEST_ACTUALS = 4


def warn_about_sources(panel: Panel, fused: Fused, amounts: Floats, lag: int | None) -> None:
    """Name each source that is wild, stale, absent or alone, and each amount far too large."""
    slots, regions = np.nonzero(fused.blend.wild)
    if len(slots):
        pairs = zip(fused.sources[slots, regions], regions, strict=True)
        cells = (f"{panel.sources[source]} in {panel.regions[region]}" for source, region in pairs)
        warn(
            f"set aside {counted(len(slots), 'forecast')} whose centre or upper tail is far from "
            f"what the other sources and the recent actuals suggest: {listed(cells, 4)}. To use "
            "them as given, fix the trust with --trust FILE, or choose --fusion quantile"
        )
    _warn_of_stale(panel, fused)
    _warn_of_absent(panel, fused)
    warn_of_single_sources(panel, fused)
    _warn_of_excess(panel, fused, amounts, lag)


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
                f"the most trusted source, {panel.sources[source]!r}, has no forecast for "
                f"{panel.events[fused.event]} in {counted(len(where), 'region')}, so the plan "
                f"rests on the others there: {listed(_named(panel.regions, where))}"
            )


def _warn_of_excess(panel: Panel, fused: Fused, amounts: Floats, lag: int | None) -> None:
    known = (usable_cells(panel, lag) <= fused.event) & ~np.isnan(panel.known)
    largest, count = np.where(known, panel.known, 0.0).max(axis=0), known.sum(axis=0)
    if panel.earlier is not None:
        largest = np.fmax(largest, np.fmax.reduce(panel.earlier, initial=0.0))
    centres = (fused.forecasts.filled * ~fused.blend.wild).max(axis=0)
    largest, count, centres = (each[fused.regions] for each in (largest, count, centres))
    beyond_all = amounts > _BEYOND * np.maximum(largest, centres)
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

    say(beyond_all, np.maximum(largest, centres), "over three times every forecast and past actual")
    say(beyond_past & ~beyond_all, largest, "over ten times every past actual")
