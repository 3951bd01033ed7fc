"""What the concave fit costs: bounds on the gap, and the best allocation on the raw samples.

The bounds are Theorem 1 of Scaglione and Karakoç.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.deadline import check_time
from apportion.core.errors import InputError, warn
from apportion.core.text import format_number, listed
from apportion.market.single import spare_supply
from apportion.market.stack import StackedCurves


@dataclass(frozen=True)
class GapBounds:
    """Bounds on the optimality gap.

    Attributes:
        error: ε, the most by which the fitted total utility differs from the true one.
        utility: 2ε, the most true utility that is lost (equation 25).
        distance: 2√(ε/m), the furthest that the allocation lies from the true optimum
            (equation 22). Infinite unless the utilities are strongly concave.
        curvature: m, the modulus of strong concavity.
    """

    error: float
    utility: float
    distance: float
    curvature: float


def bounds_of(
    samples: StackedCurves, fits: StackedCurves, curvature: float | None, whole: bool
) -> GapBounds:
    """Add up each site's largest miss, with two standard errors, and its room between samples."""
    misses = np.abs(fits.utilities - samples.utilities) + 2 * samples.standard_errors
    error = float(samples.largest(misses).sum())
    if fits.amounts.shape[1] == 1 and fits.segments.lengths.any():
        error += float(_bulges(fits, whole).sum())
        curvature = _least_curvature(fits) if curvature is None else curvature
    distance = 2 * (error / curvature) ** 0.5 if curvature and not whole else np.inf
    return GapBounds(error, 2 * error, distance, curvature or 0.0)


def _bulges(fits: StackedCurves, whole: bool) -> Floats:
    """Each site's greatest room above a chord, under the extensions of its two neighbours.

    With the slope falling by a before a piece of length h and by b after it, the room is
    h·a·b/(a + b). Nothing limits the first piece's a; after the last, the slope is at least 0.
    """
    pieces = fits.segments.without_empty()
    joined = pieces.sites[1:] == pieces.sites[:-1]
    drops = np.maximum(-np.diff(pieces.slopes), 0.0)
    before = np.r_[np.inf, np.where(joined, drops, np.inf)]
    after = np.maximum(np.where(np.r_[joined, False], np.r_[drops, 0.0], pieces.slopes), 0.0)
    room = pieces.lengths * after / (1 + after / np.maximum(before, 1e-100))
    if whole:
        room[(pieces.lengths == 1) & (pieces.starts % 1 == 0)] = 0.0
    bulges = np.zeros(len(fits))
    np.maximum.at(bulges, pieces.sites, room)
    return bulges


def _least_curvature(fits: StackedCurves) -> float:
    pieces = fits.segments.without_empty()
    if np.bincount(pieces.sites, minlength=len(fits)).min() < 2:
        return 0.0
    joined = pieces.sites[1:] == pieces.sites[:-1]
    drops = -np.diff(pieces.slopes)[joined]
    if drops.min() <= 1e-9 * pieces.slopes.max():
        return 0.0
    return float((2 * drops / (pieces.lengths[1:] + pieces.lengths[:-1])[joined]).min())


_FAR = 0.05
"""A fit is far from a sample that it misses by this share of the curve's range, beyond noise."""

_QUICK_WORK, _MOST_WORK = 3e8, 2e10
_LOOP_COST = 3000
"""Work is counted in additions. One pass of a Python loop costs about this many."""


def best_on_samples(stack: StackedCurves, minimums: Floats, supply: float) -> Floats:
    """The best whole amounts of one resource on any curves, by dynamic programming."""
    grid = _Grid(stack.on_whole_amounts(), minimums, supply)
    if grid.work > _MOST_WORK or len(stack) * grid.count > 1e8:
        raise InputError(
            f"{len(stack):,} sites and {supply:,.0f} units are too many for the method "
            "'samples'; count in larger lots, or use 'exact'"
        )
    return grid.solve()


class _Grid:
    """The amounts least + k·step, which hold an optimum when all corners are whole.

    Some optimum has every site but one at a corner, so the corners' common divisor is fine enough.
    """

    def __init__(self, stack: StackedCurves, minimums: Floats, supply: float) -> None:
        self.stack = stack
        self.least = np.maximum(minimums, stack.amounts[stack.firsts, 0])
        spare = spare_supply(self.least, supply)
        reach = np.clip(stack.amounts[:, 0] - self.least[stack.sites], 0.0, spare)
        spare = min(spare, float(stack.largest(reach).sum()))
        marks = np.r_[reach, spare]
        self.exact = bool((marks == np.floor(marks)).all()) and spare < 2**53
        step = np.gcd.reduce(marks.astype(np.int64)) if self.exact else spare / 1000
        self.step = float(step) or 1.0
        self.count = round(spare / self.step) + 1
        self.choices: Ints = np.ceil(stack.largest(reach) / self.step - 1e-9).astype(np.intp) + 1
        self.work = float(self.choices.sum()) * (self.count + _LOOP_COST)

    def solve(self) -> Floats:
        """best[k] is the most utility that the sites so far can draw from k steps."""
        best, stages = np.zeros(self.count), []
        for curve, least, choices in zip(self.stack, self.least, self.choices, strict=True):
            amounts = least + self.step * np.arange(choices)
            values = np.interp(amounts, curve.amounts, curve.utilities)
            stages.append((best, values))
            before, best = best, best + values[0]
            for taken in range(1, choices):
                check_time()
                np.maximum(best[taken:], before[:-taken] + values[taken], out=best[taken:])
        left, steps = self.count - 1, []
        for before, values in reversed(stages):
            options = values[: left + 1]
            steps.append(int((options + before[left - np.arange(len(options))]).argmax()))
            left -= steps[-1]
        return self.least + self.step * np.array(steps[::-1])


def far_sites(samples: StackedCurves, fits: StackedCurves) -> Ints:
    """The sites whose samples are further from concave than noise explains."""
    if fits is samples:
        return np.empty(0, np.intp)
    misses = np.abs(fits.utilities - samples.utilities) - 2 * samples.standard_errors
    spread = samples.largest(samples.utilities) + samples.largest(-samples.utilities)
    return np.flatnonzero(samples.largest(misses) > _FAR * spread)


def warn_if_falling(names: Sequence[str], samples: StackedCurves, far: Ints) -> None:
    """A curve that only falls was probably meant as a loss."""
    slopes = samples.segments.slopes
    falling = far[samples.largest(slopes)[far] <= 0]
    if len(falling):
        warn(
            f"the utility of {listed(names[site] for site in falling)} falls as the amount "
            "grows, so more is worth nothing there. If the figures are losses, such as deaths, "
            "give them with a minus sign"
        )


def describe_loss(
    samples: StackedCurves,
    minimums: Floats,
    amounts: Floats,
    supply: float,
    price: float,
    whole: bool,
) -> str:
    """Say how much more utility than these amounts the samples could draw from the supply.

    When dynamic programming would be slow, the Lagrangian at the price bounds the best instead.
    """
    reached = float(samples.interpolate(amounts).sum())
    grid = _Grid(samples.on_whole_amounts() if whole else samples, minimums, supply)
    if grid.work <= _QUICK_WORK:
        best, bound = float(samples.interpolate(grid.solve()).sum()), "" if grid.exact else "about "
    else:
        surplus = samples.largest(samples.utilities - price * samples.amounts[:, 0])
        best, bound = float(surplus.sum()) + price * supply, "at most "
    loss = best - reached
    opening = f"On the samples themselves this allocation yields {format_number(reached, 6)}"
    if loss <= 1e-9 * np.ptp(samples.utilities):
        return f"{opening}, and no other yields more: the loss is {bound}0"
    return (
        f"{opening} and the best {bound}{format_number(best, 6)}: a loss of {bound}"
        f"{format_number(loss)}. The method 'samples' finds the best in whole units"
    )
