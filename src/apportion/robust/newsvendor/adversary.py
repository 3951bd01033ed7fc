"""How far the worst case moves each scenario when moving has a fixed price.

At the multiplier λ, scenario ξ costs ``max(u·(ξ − x) + a, o·(x − ξ) + c)``, where ``a`` and ``c``
are the best profits from moving it up and down. The two pieces meet at ``ξ + (a − c)/(u + o)``,
which rises with ξ.
"""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats
from apportion.robust.newsvendor.problem import Terms

ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Perturbations:
    """For each scenario, the profit of its best move each way and the transport that it uses."""

    kinks: Floats
    up_profit: Floats
    down_profit: Floats
    up_transport: Floats
    down_transport: Floats


@dataclass(frozen=True, eq=False)
class Adversary:
    """The worst case at one multiplier. An infinite multiplier moves nothing.

    In a type-1 ball a move whose cost equals the multiplier earns nothing. ``eager`` makes it
    all the same, which gives the objective's slope from the left and not from the right.
    """

    terms: Terms
    multiplier: float
    eager: bool = False

    @property
    def idle(self) -> bool:
        """Whether no move earns anything."""
        if self.terms.order == 2:
            return self.multiplier == np.inf
        return self.multiplier >= self.terms.largest_cost

    def kinks(self, values: Floats) -> Floats:
        """Where the two pieces meet, for (n_regions, m) scenario values."""
        return values if self.idle else self.moves(values).kinks

    def moves(self, values: Floats, block: slice = ALL) -> Perturbations:
        """The best moves of (n_regions, m) scenario values, for the regions in ``block``."""
        terms = self.terms
        under, over = terms.under[block, None], terms.over[block, None]
        up, up_used = self._best(under, terms.upper[block, None] - values, block)
        down, down_used = self._best(over, values - terms.lower[block, None], block)
        total = under + over
        kinks = values + (up - down) / np.where(total > 0, total, 1.0)
        return Perturbations(kinks, up, down, up_used, down_used)

    def _best(self, cost: Floats, room: Floats, block: slice) -> tuple[Floats, Floats]:
        if self.terms.order == 1:
            pays = cost >= self.multiplier if self.eager else cost > self.multiplier
            distance = room if pays.all() else np.where(pays, room, 0.0)
            return (cost - self.multiplier) * distance, distance
        scale = self.terms.scale[block, None]
        distance = np.minimum(room, cost * scale**2 / (2 * self.multiplier))
        transport = (distance / scale) ** 2
        return cost * distance - self.multiplier * transport, transport


def multiplier_range(terms: Terms) -> tuple[float, float]:
    """An interval that holds the best multiplier for any plan."""
    if terms.radius == 0:
        return np.inf, np.inf
    largest = np.maximum(terms.under, terms.over)
    if terms.order == 2:
        high = float(np.linalg.norm(largest * terms.scale)) / (2 * terms.radius)
        return (0.0, high) if high > 0 else (np.inf, np.inf)
    low = max(
        terms.under[np.isinf(terms.upper)].max(initial=0.0),
        terms.over[np.isinf(terms.lower)].max(initial=0.0),
    )
    return float(low), float(largest.max())
