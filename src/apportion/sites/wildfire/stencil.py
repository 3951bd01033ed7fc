"""The straight lines along which the physical fire travels from a cell's centre to others.

Sixteen lines, to cells up to two away, draw a circle to within 3% of its area. A thin ellipse needs
finer angles near its head, so longer lines are used there alone.

Attributes:
    OFFSETS: Each line's end, in rows and columns, shortest first, (ways, 2).
    ALIGNMENT: The least eccentricity × cos(angle to the head) at which it is used, (ways,).
    STARTS: Line w crosses the cells ``CROSSED[STARTS[w]:STARTS[w + 1]]``, its own first.
    SHARES: The share of the line's length in each of those cells.
    SIDES: The two cells between whose corners it passes, or else its end twice, (ways, 4).
"""

import itertools
import math

import numpy as np

from apportion.core.arrays import Floats, Ints

_REACH = 8


def _crossings(down: int, right: int) -> tuple[Ints, Floats, Ints]:
    """A line's cells, its share in each, and the two cells beside any corner that it meets."""
    borders = [(np.arange(abs(length)) + 0.5) / max(abs(length), 1) for length in (down, right)]
    cuts = np.unique(np.concatenate([[0, 1], *borders]))
    cells = np.rint(np.outer((cuts[:-1] + cuts[1:]) / 2, (down, right))).astype(np.intp)
    sides = np.array([down, right, down, right])
    for before, after in itertools.pairwise(cells):
        if (before != after).all():
            sides = np.array([before[0], after[1], after[0], before[1]])
    return cells, np.diff(cuts), sides


_span = range(-_REACH, _REACH + 1)
_ends = [end for end in itertools.product(_span, _span) if math.gcd(*end) == 1]
_ends.sort(key=lambda end: max(map(abs, end)))
_cells, _shares, _sides = zip(*itertools.starmap(_crossings, _ends), strict=True)

OFFSETS = np.array(_ends)
_lengths = np.abs(OFFSETS).max(axis=1)
ALIGNMENT = np.where(_lengths > 2, 1 - (2 + 2 * (_lengths == 3)) / _lengths**2, -np.inf)
STARTS = np.cumsum([0, *map(len, _cells)])
CROSSED, SHARES, SIDES = np.concatenate(_cells), np.concatenate(_shares), np.array(_sides)
