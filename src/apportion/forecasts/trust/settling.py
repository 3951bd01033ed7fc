"""Finding the interval in which trust has stopped drifting."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats, Ints, as_floats, require_finite
from apportion.core.errors import InputError
from apportion.pages.result import Result

_SHORTEST = 10  # Events, or a fifth of the history if that is more.
_STILL = 0.005  # A band this narrow is settled, whatever its shape.
_WIDEST = 0.3  # A band wider than this is not.


@dataclass(frozen=True, eq=False, repr=False)
class Settling(Result):
    """Where trust has settled. The (n_regions, n_sources) arrays are NaN where it has not.

    Attributes:
        settled: (n_regions,) whether it has.
        start: (n_regions,) the index of the interval's first event, or −1.
        low: The interval's lower end.
        high: Its upper end.
        mean: The mean trust within it.
        maximum: The trust at the event when the most trusted source was at its highest.
    """

    settled: Bools
    start: Ints
    low: Floats
    high: Floats
    mean: Floats
    maximum: Floats


def settle(history: ArrayLike) -> Settling:
    """Find where trust settles.

    The warm-up is cut where the rest has the least standard error (White's MSER rule, 1997).
    The rest is settled if it is narrow, and its two halves agree to within a third of its width
    or one typical step. A steady climb fails that, as its halves differ by half its width.

    Args:
        history: (n_events, n_regions, n_sources) trust after each event.

    Returns:
        For each region, whether trust has settled, from which event, and in what interval.

    Example:
        >>> settle([[[0.5, 0.5]]] * 5 + [[[0.8, 0.2]]] * 20).mean
        array([[0.8, 0.2]])
    """
    trust = as_floats(history, "history")
    if trust.ndim != 3:
        raise InputError(f"history has shape {trust.shape}, not (n_events, n_regions, n_sources)")
    require_finite(trust, "history")
    events, regions, sources = trust.shape
    start, found = np.full(regions, -1), np.full((4, regions, sources), np.nan)
    shortest = max(_SHORTEST, events // 5)
    for region in range(regions if events >= shortest else 0):
        path = trust[:, region]
        first = _warm_up(path, shortest)
        tail = path[first:]
        width, half = np.ptp(tail, axis=0).max(), len(tail) // 2
        drift = np.abs(tail[:half].mean(axis=0) - tail[half:].mean(axis=0)).max()
        step = np.abs(np.diff(tail, axis=0)).max(axis=1).mean()
        if width <= _STILL or (width <= _WIDEST and drift <= max(width / 3, step)):
            mean = tail.mean(axis=0)
            start[region] = first
            found[:, region] = (
                tail.min(axis=0),
                tail.max(axis=0),
                mean,
                tail[tail[:, mean.argmax()].argmax()],
            )
    return Settling(start >= 0, start, *found)


def _warm_up(path: Floats, shortest: int) -> int:
    backwards = path[::-1] - path[-1]
    count = np.arange(1, len(path) + 1)[:, None]
    squares = (backwards**2).cumsum(axis=0) - backwards.cumsum(axis=0) ** 2 / count
    error = np.maximum((squares / count**2).sum(axis=1), 1e-12)[shortest - 1 :]
    return int(error[::-1].argmin())
