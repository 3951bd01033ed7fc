"""Many sites' curves in flat arrays, so that they all answer a price at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.curve import Curve
from apportion.core.errors import InputError
from apportion.market.fit import fit_concave


@dataclass(frozen=True, eq=False)
class Segments:
    """The straight pieces of curves in one resource. All arrays are (n_segments,).

    Read as a demand schedule: a site asks for a piece at any price below its slope.
    """

    sites: Ints
    starts: Floats
    lengths: Floats
    slopes: Floats

    def without_empty(self) -> "Segments":
        """Only the pieces that have a length."""
        real = self.lengths > 0
        return Segments(self.sites[real], self.starts[real], self.lengths[real], self.slopes[real])


class StackedCurves:
    """The points of several curves, end to end.

    Attributes:
        amounts: (n_points, n_resources).
        utilities: (n_points,).
        firsts: (n_sites,) where each site's points begin.
        sites: (n_points,) whose each point is.
    """

    def __init__(self, curves: Sequence[Curve]) -> None:
        self.curves = curves
        utilities = [curve.utilities for curve in curves]
        counts = np.fromiter(map(len, utilities), np.intp, len(curves))
        self.utilities: Floats = np.concatenate(utilities)
        amounts = np.concatenate([curve.amounts for curve in curves])
        self.amounts: Floats = amounts.reshape(len(amounts), -1)
        self.firsts: Ints = counts.cumsum() - counts
        self.sites: Ints = np.repeat(np.arange(len(curves)), counts)

    @cached_property
    def standard_errors(self) -> Floats:
        """(n_points,) of the utilities."""
        return np.concatenate([curve.standard_errors for curve in self.curves])

    @cached_property
    def segments(self) -> Segments:
        """The piece after each point, empty after a site's last; for one resource only."""
        amounts, lasts = self.amounts[:, 0], self.firsts - 1
        lengths, slopes = np.empty((2, len(amounts)))
        np.subtract(amounts[1:], amounts[:-1], out=lengths[:-1])
        np.subtract(self.utilities[1:], self.utilities[:-1], out=slopes[:-1])
        lengths[lasts], slopes[lasts] = 1.0, 0.0
        with np.errstate(over="ignore"):
            slopes /= lengths
        if not np.isfinite(slopes).all():
            raise InputError(
                "a curve is too steep to work with: two of its amounts nearly coincide"
            )
        lengths[lasts] = 0.0
        return Segments(self.sites, amounts, lengths, slopes)

    def largest(self, values: Floats) -> Floats:
        """Each site's maximum of values given for every point."""
        return np.maximum.reduceat(values, self.firsts)

    def total(self, values: Floats) -> Floats:
        """Each site's sum of values given for every point."""
        return np.add.reduceat(values, self.firsts)

    def best_points(self, price: Floats) -> Ints:
        """Each site's first point that maximises utility − price·amount (equation 11)."""
        surplus = self.utilities - self.amounts @ price
        best = np.flatnonzero(surplus == self.largest(surplus)[self.sites])
        return best[np.searchsorted(best, self.firsts)]

    def interpolate(self, amounts: Floats) -> Floats:
        """Each site's utility at its own amount of one resource; flat beyond its points."""
        pieces = self.segments
        used = amounts[pieces.sites]
        used -= pieces.starts
        np.minimum(np.maximum(used, 0.0, out=used), pieces.lengths, out=used)
        used *= pieces.slopes
        return self.utilities[self.firsts] + self.total(used)

    def fitted(self) -> "StackedCurves":
        """The concave fits; this very stack if its curves need none."""
        doubtful = range(len(self.curves)) if self.amounts.shape[1] > 1 else self._bent()
        if not len(doubtful):
            return self
        curves = list(self.curves)
        for site in doubtful:
            curves[site] = fit_concave(curves[site])
        return StackedCurves(curves)

    def _bent(self) -> list[int]:
        """The sites whose slopes rise by more than rounding, if only to the last piece's 0."""
        pieces = self.segments
        rising = pieces.slopes[1:] > pieces.slopes[:-1] * (1 + 1e-11)
        return np.unique(self.sites[:-1][rising & (pieces.lengths[:-1] > 0)]).tolist()
