"""What the sources said about one event, and arithmetic that copes with the gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.forecasts.levels import LEVELS, MEDIAN
from apportion.forecasts.panel import Panel


@dataclass(frozen=True, eq=False)
class Round:
    """One event's forecasts.

    Attributes:
        quantiles: (n_regions, n_sources, n_levels); zero where a source is asleep.
        awake: (n_regions, n_sources): whether the source has a forecast for the region.
    """

    quantiles: Floats
    awake: Bools

    @classmethod
    def of(cls, panel: Panel, event: int, sources: Bools | None = None) -> Self:
        """Take an event from a panel, with all its sources or only those marked."""
        rows = panel.rows(event)
        region, source = panel.region_index[rows], panel.source_index[rows]
        values = panel.quantiles_of(rows)
        if sources is not None and not (keep := sources[source]).all():
            region, source, values = region[keep], source[keep], values[keep]
        shape = len(panel.regions), len(panel.sources)
        quantiles, awake = np.zeros((*shape, len(LEVELS))), np.zeros(shape, dtype=bool)
        quantiles[region, source], awake[region, source] = values, True
        return cls(quantiles, awake)

    @cached_property
    def centres(self) -> Floats:
        """(n_regions, n_sources): each point, mean or median; NaN where asleep."""
        return np.where(self.awake, self.quantiles[..., MEDIAN], np.nan)

    @cached_property
    def level(self) -> Floats:
        """(n_regions,): the median of the centres; NaN where no source is awake."""
        return median(self.centres)

    @cached_property
    def points(self) -> Bools:
        """Where a forecast has no spread."""
        return self.awake & (self.quantiles[..., 0] == self.quantiles[..., -1])

    @cached_property
    def covered(self) -> Bools:
        """The regions that have a forecast."""
        return ~np.isnan(self.level)

    def barycentre(self, trust: Floats) -> Floats:
        """(n_regions, n_levels): the trust-weighted mean of the quantile functions."""
        return (trust[:, None, :] @ self.quantiles)[:, 0]


def median(values: Floats) -> Floats:
    """The median over the last axis, passing over NaN; NaN if that is all there is."""
    ordered = np.sort(values, axis=-1).reshape(-1, values.shape[-1])
    count, rows = (ordered == ordered).sum(axis=1), np.arange(len(ordered))
    middle = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return middle.reshape(values.shape[:-1])


def among(weights: Floats | Bools, awake: Bools) -> Floats:
    """Scale weights to sum to 1 over the sources awake; equal if none of them has any."""
    held = np.where(awake, weights, 0.0)
    held = np.where(held.sum(axis=-1, keepdims=True) > 0, held, awake)
    return divide(held, held.sum(axis=-1, keepdims=True))


def softmax(logs: Floats, awake: Bools) -> Floats:
    """Like ``among``, from logarithms of any size."""
    held = np.where(awake, logs, -np.inf)
    top = held.max(axis=-1, keepdims=True)
    return among(np.exp(held - np.where(np.isfinite(top), top, 0.0)), awake)


def pinball(quantiles: Floats, actuals: Floats) -> Floats:
    """The mean pinball loss over the last axis, against actuals that broadcast over the rest."""
    gap = actuals[..., None] - quantiles
    linear = gap @ LEVELS
    return np.maximum(linear - np.minimum(gap, 0.0, out=gap) @ np.ones_like(LEVELS), 0) / len(
        LEVELS
    )
