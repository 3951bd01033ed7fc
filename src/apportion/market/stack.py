"""Many sites' curves in flat arrays, so that they all answer a price at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.curve import Curve, unchecked_curve
from apportion.core.errors import InputError
from apportion.market.fit import fitted_utilities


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
        utilities, standard_errors: (n_points,).
        counts: (n_sites,) how many points each site has.
        firsts: (n_sites,) where each site's points begin.
    """

    def __init__(
        self, amounts: Floats, utilities: Floats, standard_errors: Floats, counts: Ints
    ) -> None:
        self.amounts, self.utilities, self.standard_errors = amounts, utilities, standard_errors
        self.counts = counts
        self.firsts: Ints = counts.cumsum() - counts

    @classmethod
    def of(cls, curves: Mapping[Any, Curve]) -> "StackedCurves":
        """Join curves that have the same number of resources."""
        if isinstance(curves, SiteCurves):
            return curves.stack
        utilities = [curve.utilities for curve in curves.values()]
        amounts = np.concatenate([curve.amounts for curve in curves.values()])
        errors = np.concatenate([curve.standard_errors for curve in curves.values()])
        counts = np.fromiter(map(len, utilities), np.intp, len(curves))
        return cls(amounts.reshape(len(amounts), -1), np.concatenate(utilities), errors, counts)

    def __len__(self) -> int:
        return len(self.counts)

    def __iter__(self) -> Iterator[Curve]:
        return map(self.curve, range(len(self)))

    def curve(self, site: int) -> Curve:
        """One site's curve."""
        own = self._points(site)
        return unchecked_curve(self.amounts[own], self.utilities[own], self.standard_errors[own])

    def _points(self, site: int) -> slice:
        return slice(self.firsts[site], self.firsts[site] + self.counts[site])

    @cached_property
    def sites(self) -> Ints:
        """(n_points,) whose each point is."""
        return np.repeat(np.arange(len(self)), self.counts)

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
        passed = np.add.reduceat(
            pieces.starts <= amounts.repeat(self.counts), self.firsts, dtype=np.intp
        )
        at = self.firsts + np.maximum(passed - 1, 0)
        return self.utilities[at] + pieces.slopes[at] * np.maximum(amounts - pieces.starts[at], 0.0)

    def fitted(self) -> "StackedCurves":
        """The concave fits; this very stack if its curves need none."""
        doubtful = range(len(self)) if self.amounts.shape[1] > 1 else self._bent()
        if not len(doubtful):
            return self
        utilities = self.utilities.copy()
        for own in map(self._points, doubtful):
            utilities[own] = fitted_utilities(self.amounts[own], self.utilities[own])
        return StackedCurves(self.amounts, utilities, self.standard_errors, self.counts)

    def on_whole_amounts(self) -> "StackedCurves":
        """Move each corner to the whole amounts beside it; their utilities do not change."""
        amounts, slopes = self.amounts[:, 0], self.segments.slopes
        floors, ceilings = np.floor(amounts), np.ceil(amounts)
        if (floors == amounts).all():
            return self
        # The first point above a whole amount, or the last below it, has the piece that holds it.
        first, last = np.diff(floors, prepend=-1) != 0, np.diff(ceilings, append=-1) != 0
        first[self.firsts], last[self.firsts - 1] = (floors == amounts)[self.firsts], True
        kept = np.flatnonzero(np.column_stack([first, last]))
        points, corners = kept // 2, np.column_stack([floors, ceilings]).ravel()[kept]
        utilities = self.utilities[points] + slopes[(kept - 1) // 2] * (corners - amounts[points])
        sites = self.sites[points]
        new = np.r_[True, (np.diff(corners) != 0) | (np.diff(sites) != 0)]
        return StackedCurves(
            corners[new, None], utilities[new], np.zeros(new.sum()), np.bincount(sites[new])
        )

    def _bent(self) -> list[int]:
        """The sites whose slopes rise by more than rounding, if only to the last piece's 0."""
        pieces = self.segments
        rising = pieces.slopes[1:] > pieces.slopes[:-1] * (1 + 1e-11)
        return np.unique(self.sites[:-1][rising & (pieces.lengths[:-1] > 0)]).tolist()


class SiteCurves(Mapping[str, Curve]):
    """A stack's curves by name. A ``Curve`` is made only for a site that is looked up."""

    def __init__(self, names: Sequence[str], stack: StackedCurves) -> None:
        self.names, self.stack = names, stack

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: site for site, name in enumerate(self.names)}

    def __getitem__(self, name: str) -> Curve:
        return self.stack.curve(self._positions[name])

    def __contains__(self, name: object) -> bool:
        return name in self._positions

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)
