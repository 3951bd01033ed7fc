"""Which source's errors are smaller than which (Guo, Jiang and Shen, section 4.4)."""

from dataclasses import dataclass
from itertools import combinations
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats, Ints, as_floats, divide, number
from apportion.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Dominance:
    """Pairwise comparisons on the cells that both sources cover. Arrays are (row, rival).

    Attributes:
        cells: How many cells the two share.
        probability: The share of them in which the row's error is strictly smaller; NaN if none.
        low: The lower end of its confidence interval.
        high: The upper end.
        dominant: The source whose interval lies above ½ against every rival, if there is one.
    """

    cells: Ints
    probability: Floats
    low: Floats
    high: Floats
    dominant: int | None


def dominance(errors: ArrayLike, confidence: float = 0.95) -> Dominance:
    """Compare (n_events, [n_regions,] n_sources) errors by size. NaN marks a gap.

    The interval is Wilson's. Regions tend to miss together, so its sample size is cut to what
    the variation between events supports.
    """
    sizes = _sizes(errors)
    z = NormalDist().inv_cdf((1 + number(confidence, "confidence", 0.5, 1 - 1e-9)) / 2)
    count = sizes.shape[-1]
    events, cells, wins, squares = np.zeros((4, count, count))
    present = ~np.isnan(sizes)
    for source in range(count):
        shared = (present[..., source, None] & present).sum(axis=1)
        won = (sizes[..., source, None] < sizes).sum(axis=1)
        events[source], cells[source], wins[source] = (shared > 0).sum(0), shared.sum(0), won.sum(0)
        squares[source] = ((won - shared * divide(wins[source], cells[source])) ** 2).sum(axis=0)
    for table in (events, cells):
        np.fill_diagonal(table, 0)
    chance = divide(wins, cells, np.nan)
    variance = divide(squares * events, cells**2 * (events - 1))
    size = np.where(
        variance > 0, np.clip(divide(chance * (1 - chance), variance), events, cells), events
    )
    size[size == 0] = np.nan
    centre = (chance + z**2 / (2 * size)) / (1 + z**2 / size)
    margin = z * np.sqrt(chance * (1 - chance) / size + z**2 / (4 * size**2)) / (1 + z**2 / size)
    low, high = np.maximum(centre - margin, 0.0), np.minimum(centre + margin, 1.0)
    active = present.any(axis=(0, 1))
    leaders = np.flatnonzero(((low > 0.5).sum(axis=1) == active.sum() - 1) & (active.sum() > 1))
    return Dominance(
        cells.astype(np.intp), chance, low, high, int(leaders[0]) if len(leaders) else None
    )


def first_order(errors: ArrayLike, confidence: float = 0.95) -> Bools:
    """Whether the row's errors are smaller than the rival's in the first order.

    Sampled distribution functions nearly always cross somewhere. So the row's must be above the
    rival's by more than the one-sided Kolmogorov-Smirnov margin somewhere, and nowhere below it
    by half that margin.
    """
    sizes = _sizes(errors)
    flat = np.ascontiguousarray(sizes.reshape(-1, sizes.shape[-1]).T)
    present = ~np.isnan(flat)
    result = np.zeros((len(flat), len(flat)), dtype=bool)
    for a, b in combinations(range(len(flat)), 2):
        if (both := present[a] & present[b]).any():
            first, second = np.sort(flat[a, both]), np.sort(flat[b, both])
            ahead, behind = (
                (x.searchsorted(x, "right") - y.searchsorted(x, "right")).max() / len(x)
                for x, y in ((first, second), (second, first))
            )
            margin = np.sqrt(-np.log(1 - confidence) / len(first))
            result[a, b] = ahead > margin > 2 * behind
            result[b, a] = behind > margin > 2 * ahead
    return result


def _sizes(errors: ArrayLike) -> Floats:
    sizes = np.abs(as_floats(errors, "errors"))
    if sizes.ndim not in (2, 3):
        raise InputError(f"errors has shape {sizes.shape}, not (n_events, [n_regions,] n_sources)")
    return sizes if sizes.ndim == 3 else sizes[:, None]
