"""What the sources said about one event, and arithmetic that copes with the gaps.

Regions run along the last axis, so that sums over a few sources or levels are quick. The first
axis has a slot for each source that a region ever has, so a sparse panel stays small.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, divide
from apportion.forecasts.drivers import Occasion
from apportion.forecasts.levels import LEVELS, MEDIAN, SCORED, SCORES
from apportion.forecasts.panel import Panel

_DISAGREEMENT = 0.25  # Stated ranges already allow for the rest of the variance between sources.
_MASS = np.diff([0, *(LEVELS[SCORED][1:] + LEVELS[SCORED][:-1]) / 2, 1])


@dataclass(frozen=True, eq=False)
class Round:
    """One event's forecasts.

    Attributes:
        centres: (n_slots, n_regions) each point, mean or median; NaN where a source is asleep.
        ranges: (n_slots, n_levels, n_regions) stated quantiles less the centre; zero for a point.
            None if no source states any.
        occasion: What else is known of the event, if anything.
    """

    centres: Floats
    ranges: Floats | None = None
    occasion: Occasion | None = None

    @classmethod
    def stacked(cls, parts: Sequence["Round"]) -> "Round":
        """The slots of several rounds together."""
        centres = np.vstack([part.centres for part in parts])
        if all(part.ranges is None for part in parts):
            return cls(centres)
        none = [np.zeros((len(part.centres), len(LEVELS), centres.shape[1])) for part in parts]
        ranges = [z if p.ranges is None else p.ranges for p, z in zip(parts, none, strict=True)]
        return cls(centres, np.concatenate(ranges))

    def part(self, regions: slice | Ints) -> "Round":
        """The forecasts for some of the regions."""
        ranges = None if self.ranges is None else np.ascontiguousarray(self.ranges[..., regions])
        occasion = self.occasion.part(regions) if self.occasion else None
        return Round(np.ascontiguousarray(self.centres[:, regions]), ranges, occasion)

    @cached_property
    def awake(self) -> Bools:
        """Where a source has a forecast."""
        return self.centres == self.centres

    @cached_property
    def covered(self) -> Bools:
        """The regions that have a forecast."""
        return np.asarray(self.awake.any(axis=0))

    @cached_property
    def stated(self) -> Bools:
        """Where a forecast states a spread."""
        if self.ranges is None:
            return np.zeros_like(self.awake)
        return self.ranges[:, 0] < self.ranges[:, -1]

    @cached_property
    def filled(self) -> Floats:
        """The centres, with zero where a source is asleep."""
        return self.centres if self.awake.all() else np.where(self.awake, self.centres, 0.0)

    def mean(self, trust: Floats) -> Floats:
        """(n_regions,) the centres' mean under (n_slots, n_regions) trust; 0 if there is none."""
        return np.einsum("sk,sk->k", trust, self.filled)

    def disagreement(self, trust: Floats) -> Floats:
        """(n_regions,) the centres' mean distance from their mean."""
        return np.einsum("sk,sk->k", trust, np.abs(self.filled - self.mean(trust)))

    def stated_offsets(self, trust: Floats, widen: bool) -> tuple[Floats, Floats | None]:
        """The trust in the sources that state ranges, and the weighted mean of those ranges.

        With ``widen``, that also grows by how far their centres disagree.
        """
        weights = trust * self.stated
        share = weights.sum(axis=0)
        if self.ranges is None:
            return share, None
        weights = divide(weights, share)
        offsets = np.einsum("sk,slk->lk", weights, self.ranges)
        if widen:
            gaps = np.where(weights > 0, self.filled - self.mean(trust), 0.0)
            extra = np.sqrt(_DISAGREEMENT * (weights * gaps * gaps).sum(axis=0)) * SCORES[:, None]
            middle = offsets[MEDIAN]
            offsets = middle + np.sign(SCORES[:, None]) * np.hypot(offsets - middle, extra)
        return share, offsets

    def losses(self, actuals: Floats, errors: Floats) -> Floats:
        """(n_slots, n_regions) each forecast's loss, where a point has this expected error."""
        losses = point_loss(self.centres, actuals, errors)
        if self.ranges is None:
            return losses
        stated = range_loss(self.centres[:, None] + self.ranges[:, SCORED], actuals)
        return np.where(self.stated, stated, losses)


class Rounds:
    """A panel's events as rounds.

    Args:
        used: (n_sources,) the sources to take.
        aligned: Give each source the same slot in every region, however sparse the panel is.

    Attributes:
        sources: (n_slots, n_regions) the source in each slot. A spare slot is never awake.
    """

    def __init__(self, panel: Panel, used: Bools, *, aligned: bool = False) -> None:
        self._panel, self._used = panel, used
        regions, count = len(panel.regions), len(panel.sources)
        self._pairs: Ints | None = None
        self.sources: Ints = np.broadcast_to(np.arange(count)[:, None], (count, regions))
        if aligned or 2 * np.bincount(panel.event_index).max() > regions * count:
            return
        pairs = last = np.zeros(0, dtype=np.int64)
        for event in range(len(panel.events)):
            if not np.array_equal(keys := self._keys(panel.rows(event)), last):
                pairs, last = np.union1d(pairs, keys), keys
        region, source = np.divmod(pairs, count)
        self._slots = np.arange(len(pairs)) - region.searchsorted(region)
        if 2 * (self._slots.max() + 1) <= count:
            self._pairs = pairs
            self.sources = np.zeros((self._slots.max() + 1, regions), dtype=np.intp)
            self.sources[self._slots, region] = source

    def _keys(self, rows: slice) -> Ints:
        panel = self._panel
        regions = panel.region_index[rows].astype(np.int64)
        return regions * len(panel.sources) + panel.source_index[rows]

    def __getitem__(self, event: int) -> Round:
        panel, rows = self._panel, self._panel.rows(event)
        region, slot, values = (
            panel.region_index[rows],
            panel.source_index[rows],
            panel.centres[rows],
        )
        if not self._used.all():
            values = np.where(self._used[slot], values, np.nan)
        if self._pairs is not None:
            slot = self._slots[self._pairs.searchsorted(self._keys(rows))]
        centres, occasion = np.full(self.sources.shape, np.nan), panel.occasions.get(event)
        centres[slot, region] = values
        ranged = slice(*panel.range_rows.searchsorted([rows.start, rows.stop]))
        own, stated = panel.range_rows[ranged] - rows.start, panel.ranges[ranged]
        if not (kept := ~np.isnan(values[own])).any():
            return Round(centres, None, occasion)
        if not kept.all():
            own, stated = own[kept], stated[kept]
        ranges = np.zeros((len(centres), len(LEVELS), len(panel.regions)))
        ranges[slot[own], :, region[own]] = stated - values[own, None]
        return Round(centres, ranges, occasion)


def compact_slots(sources: Ints) -> Ints:
    """The source in each slot, as one column if that is the same in every region."""
    return sources[:, :1] if 0 in sources[0].strides else sources


def by_source(sources: Ints, count: int, values: Floats | Bools) -> Floats:
    """(count,) each source's sum of (n_slots, n_regions) values."""
    if compact_slots(sources).shape[1] == 1:
        return np.bincount(sources[:, 0], values.sum(axis=1), count).astype(float)
    return np.bincount(sources.ravel(), values.ravel(), count).astype(float)


def middle_pair(values: Floats) -> tuple[Floats, Floats]:
    """The two middle values along the first axis, passing over NaN; NaN if there is no other."""
    rows = values.reshape(len(values), -1)
    count, ordered = (rows == rows).sum(axis=0), rows.T.copy()
    ordered.sort()
    starts = np.arange(0, ordered.size, len(values))
    low, high = (ordered.take(starts + np.maximum(count - step, 0) // 2) for step in (1, 0))
    return low.reshape(values.shape[1:]), high.reshape(values.shape[1:])


def median(values: Floats) -> Floats:
    """The median along the first axis, passing over NaN."""
    low, high = middle_pair(values)
    return (low + high) / 2


def among(weights: Floats | Bools, awake: Bools, axis: int = -1) -> Floats:
    """Scale weights to sum to 1 over the sources awake; equal if none of them has any."""
    held = np.where(awake, weights, 0.0)
    if not (total := held.sum(axis=axis, keepdims=True)).all():
        held = np.where(total > 0, held, awake)
        total = held.sum(axis=axis, keepdims=True)
    return held * divide(np.ones(1), total)


def softmax(logs: Floats, awake: Bools, axis: int = -1) -> Floats:
    """Like ``among``, from logarithms of any size."""
    held = np.where(awake, logs, -np.inf)
    top = held.max(axis=axis, keepdims=True)
    return among(np.exp(held - np.where(np.isfinite(top), top, 0.0)), awake, axis)


def range_loss(quantiles: Floats, actuals: Floats) -> Floats:
    """The continuous ranked probability score, from (..., n_scored, n_regions) quantiles."""
    gap = actuals - quantiles
    return 2 * ((_MASS * LEVELS[SCORED]) @ gap - _MASS @ np.minimum(gap, 0.0))


def point_loss(centres: Floats, actuals: Floats, errors: Floats) -> Floats:
    """Nearly the same score, for normals with these centres and mean absolute errors."""
    return np.hypot(actuals - centres, errors) - errors / np.sqrt(2)
