"""Which region's stock goes to which."""

import numpy as np

from apportion.core.arrays import Floats, Ints


def match_transfers(amounts: Floats, product: Ints) -> tuple[Ints, Ints, Floats]:
    """The giver, the taker and the amount of each transfer, within each product.

    A cost of moving does not depend on the route, so the largest givers serve the largest takers,
    which keeps the transfers few. What takers still lack comes from the central supply.
    """
    rows: list[tuple[int, int, float]] = []
    order = np.lexsort((amounts, product))
    for group in np.split(order, np.flatnonzero(np.diff(product[order])) + 1):
        givers, takers = group[amounts[group] < 0], group[amounts[group] > 0][::-1]
        if not len(givers) or not len(takers):
            continue
        given, taken = (-amounts[givers]).cumsum(), amounts[takers].cumsum()
        ends = np.union1d(given, taken)
        ends = ends[ends <= min(given[-1], taken[-1])]
        sizes = np.diff(ends, prepend=0.0)
        real = sizes > 1e-7 * given[-1]
        pairs = givers[given.searchsorted(ends[real])], takers[taken.searchsorted(ends[real])]
        rows += zip(*pairs, sizes[real], strict=True)
    table = np.array(rows).reshape(-1, 3)
    return table[:, 0].astype(np.intp), table[:, 1].astype(np.intp), table[:, 2]


def new_stock(amounts: Floats, product: Ints) -> Floats:
    """What each region gets from the central supply, and not by a transfer."""
    if amounts.min() >= 0:
        return amounts
    _, takers, sizes = match_transfers(amounts, product)
    return np.maximum(amounts - np.bincount(takers, sizes, len(amounts)), 0.0)
