"""Exact clearing of several resources, by cutting planes on the dual (Kelley's method)."""

from collections.abc import Sequence

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError, warn
from apportion.core.highs import LinearProgram
from apportion.core.text import format_number
from apportion.market.bidders import FREE, PROHIBITIVE, Auctioneer
from apportion.market.hull import TIGHT, unit_of

_GAP = 1e-9
_MOST_ROUNDS = 3000
_CEILINGS = (1e3, 1e6, 1e9)
"""Caps on the scaled prices. If demand exceeds the supply at the last, nothing is feasible."""

Bids = tuple[Floats, Floats]


def clear_by_cuts(auctioneer: Auctioneer, supply: Floats) -> tuple[Floats, Floats, Sequence[Bids]]:
    """Return the amounts (n_sites, n_resources), the prices, and every round's bids.

    A round at some price reveals the total demand Yₖ and utility Uₖ. The next price solves

        min θ + λ·z   s.t.   θ ≥ Uₖ − λ·Yₖ for all k,   λ ≥ 0

    and the duals mix the rounds into an allocation. Every site gets the same mix, so sites
    that tie share alike, whatever their order.
    """
    width = len(supply)
    rounds = [auctioneer.bids(np.full(width, price)) for price in (FREE, PROHIBITIVE)]
    most = rounds[0][0]
    if (most.sum(axis=0) <= supply).all():
        return most, np.zeros(width), rounds
    cuts = _Cuts(auctioneer, rounds, unit_of(np.where(supply > 0, supply, most.sum(axis=0))))
    for ceiling in _CEILINGS:
        amounts = _mixed(rounds, cuts.settle(supply, ceiling)[1])
        if (amounts.sum(axis=0) <= supply + _GAP * cuts.sizes).all():
            # Where many prices clear, a little more supply picks out the lowest.
            return amounts, cuts.settle(supply + 1e-6 * cuts.sizes, ceiling)[0], rounds
    raise InfeasibleError("the supply cannot cover any mixture of the amounts that the sites list")


class _Cuts:
    """The master program, in amounts divided by ``sizes`` and utilities scaled to about 1."""

    def __init__(self, auctioneer: Auctioneer, rounds: list[Bids], sizes: Floats) -> None:
        self.auctioneer, self.rounds, self.sizes = auctioneer, rounds, sizes
        (_, best), (_, self.worst) = rounds
        self.worth = float(unit_of(np.abs(best - self.worst).sum()))

    def settle(self, supply: Floats, ceiling: float) -> tuple[Floats, Floats]:
        """Add rounds until none tells more; return the prices and the rounds' weights."""
        width = len(supply)
        bounds = np.r_[-np.inf, np.zeros(width)], np.r_[np.inf, np.full(width, ceiling)]
        cost = np.r_[1.0, supply / self.sizes]
        master = LinearProgram(cost, *bounds, integer=False, time_limit=None, **TIGHT)
        master.add_rows(*map(np.array, zip(*map(self._cut, self.rounds), strict=True)))
        while True:
            found = master.solve()
            price = np.maximum(found.x[1:], 0.0) * self.worth / self.sizes
            bids = self.auctioneer.bids(np.maximum(price, FREE))
            row, value = self._cut(bids)
            gap = value - float(row @ found.x)
            if gap <= _GAP * max(1.0, 1e-3 * found.x[1:].max()):
                return price, found.row_duals
            if len(self.rounds) >= _MOST_ROUNDS:
                warn(
                    f"the prices had not settled after {_MOST_ROUNDS:,} rounds; the utility is "
                    f"within {format_number(gap * self.worth, 2)} of the best"
                )
                return price, found.row_duals
            self.rounds.append(bids)
            master.add_rows(row[None], value)

    def _cut(self, bids: Bids) -> tuple[Floats, float]:
        amounts, utilities = bids
        gain = float((utilities - self.worst).sum())
        return np.r_[1.0, amounts.sum(axis=0) / self.sizes], gain / self.worth


def _mixed(rounds: Sequence[Bids], weights: Floats) -> Floats:
    """Average the demands so that one which is the same in every round is kept to the digit."""
    used = np.flatnonzero(weights > 0)
    asked = np.array([rounds[index][0] for index in used.tolist()])
    least = asked.min(axis=0)
    return least + np.tensordot(weights[used] / weights[used].sum(), asked - least, 1)
