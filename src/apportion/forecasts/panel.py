"""The forecast panel: every source's forecasts by event and region, with gaps, and the actuals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError
from apportion.forecasts.drivers import Effect, Occasion
from apportion.forecasts.levels import LEVELS, from_point


@dataclass(frozen=True, eq=False)
class Panel:
    """Forecasts held as one row for each (event, region, source) that has one.

    Attributes:
        events: The events that have a forecast, in time order.
        regions: The regions' labels.
        sources: The sources' names.
        event_index: (n_rows,) positions in ``events``, never falling.
        region_index: (n_rows,) positions in ``regions``.
        source_index: (n_rows,) positions in ``sources``.
        centres: (n_rows,) each forecast's point, mean or median.
        range_rows: (n_ranges,) the rows that state a spread, rising. The others are points.
        ranges: (n_ranges, n_levels) their quantiles at ``LEVELS``.
        actuals: (n_events, n_regions), NaN where unknown. Plans are scored on these.
        reported: Like ``actuals``, as first published. Trust learns from these when given.
        usable_from: Like ``actuals``: the first event whose plan may learn from each cell, where
            dates settle that; n_events if none may. It stands in for a lag.
        held_out: Sources that are scored but left out of fusion, such as a hub's own ensembles.
        in_stock: Like ``actuals``: False where a stock-out may have cut the sales short.
        earlier: (n_earlier, n_regions) the actuals of the events just before the first one.
        built_in: The sources that were made here from the history.
        occasions: By event, what else is known of it.
        effects: What the drivers were found to do.
        asked: The events that a backtest plans, if not all. The others are only learned from.
        revised: Some actuals were learned as later revised, since no earlier version was kept.
        regions_vary: Regions come and go, as in a hub, so a plan covers those with a forecast.
        actuals_file: The file of actuals that was chosen from a hub.
        task: The target and horizon that were read from a hub.
    """

    events: tuple[str, ...]
    regions: tuple[str, ...]
    sources: tuple[str, ...]
    event_index: Ints
    region_index: Ints
    source_index: Ints
    centres: Floats
    range_rows: Ints
    ranges: Floats
    actuals: Floats
    reported: Floats | None = None
    usable_from: Ints | None = None
    held_out: tuple[str, ...] = ()
    in_stock: Bools | None = None
    earlier: Floats | None = None
    built_in: tuple[str, ...] = ()
    occasions: Mapping[int, Occasion] = field(default_factory=dict)
    effects: tuple[Effect, ...] = ()
    asked: frozenset[int] | None = None
    revised: bool = False
    regions_vary: bool = False
    actuals_file: str = ""
    task: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def from_arrays(
        cls,
        quantiles: Floats,
        actuals: Floats,
        *,
        sources: tuple[str, ...] | None = None,
    ) -> "Panel":
        """Build from (n_events, n_regions, n_sources, n_levels) quantiles, NaN where absent.

        Point forecasts may have one level.
        """
        n_events, n_regions, n_sources, _ = quantiles.shape
        if actuals.shape != (n_events, n_regions):
            raise InputError(f"actuals has shape {actuals.shape}, not {(n_events, n_regions)}")
        rows = np.nonzero(~np.isnan(quantiles[..., 0]))
        return cls(
            _numbered("", n_events),
            _numbered("", n_regions),
            sources or _numbered("source ", n_sources),
            rows[0],
            rows[1],
            rows[2],
            *split_points(quantiles[rows]),
            actuals,
        )

    @property
    def known(self) -> Floats:
        """The actuals as a planner would have learned them."""
        return self.actuals if self.reported is None else self.reported

    @cached_property
    def _starts(self) -> Ints:
        return self.event_index.searchsorted(np.arange(len(self.events) + 1))

    def rows(self, event: int) -> slice:
        """The rows of one event."""
        return slice(self._starts[event], self._starts[event + 1])

    def quantiles_of(self, rows: slice) -> Floats:
        """(n_rows, n_levels) the quantiles of a run of rows; a point has the same at each level."""
        start, stop, _ = rows.indices(len(self.centres))
        ranged = slice(*self.range_rows.searchsorted([start, stop]))
        if ranged.stop - ranged.start == stop - start:
            return self.ranges[ranged]
        quantiles = from_point(self.centres[rows])
        quantiles[self.range_rows[ranged] - start] = self.ranges[ranged]
        return quantiles

    @property
    def quantiles(self) -> Floats:
        """Every row's quantiles. Points take 23 times their stored size here."""
        return self.quantiles_of(slice(None))

    def before(self, event: int) -> "Panel":
        """The events before this one."""
        rows = slice(self._starts[event])
        ranged = slice(self.range_rows.searchsorted(rows.stop))
        cut: dict[str, Any] = {"range_rows": ranged, "ranges": ranged}
        cut |= dict.fromkeys(("event_index", "region_index", "source_index", "centres"), rows)
        cut |= dict.fromkeys(
            ("events", "actuals", "reported", "usable_from", "in_stock"), slice(event)
        )
        held = {name: getattr(self, name) for name in cut}
        return replace(self, **{n: v[cut[n]] for n, v in held.items() if v is not None})

    def at(self, event: int) -> Floats:
        """One event's (n_regions, n_sources, n_levels) quantiles, NaN where a source is asleep."""
        rows = self.rows(event)
        dense = np.full((len(self.regions), len(self.sources), len(LEVELS)), np.nan)
        dense[self.region_index[rows], self.source_index[rows]] = self.quantiles_of(rows)
        return dense


def split_points(quantiles: Floats) -> tuple[Floats, Ints, Floats]:
    """A panel's centres, range_rows and ranges, from (n_rows, n_levels or 1) quantiles."""
    rows = np.flatnonzero(quantiles[:, 0] != quantiles[:, -1])
    ranges = quantiles if len(rows) == len(quantiles) else quantiles[rows]
    return quantiles[:, quantiles.shape[1] // 2].copy(), rows, ranges.reshape(-1, len(LEVELS))


def _numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{i + 1}" for i in range(count))
