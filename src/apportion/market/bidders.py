"""The sites as the price setter sees them: a price goes out, and demands come back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, as_floats, number
from apportion.core.curve import Curve
from apportion.core.deadline import check_time
from apportion.core.errors import InputError
from apportion.market.hull import Hull
from apportion.market.stack import StackedCurves

PROHIBITIVE = 1e60
"""A price at which every site asks for as little as it can."""

FREE = 1e-60
"""Called in place of a price of zero, by which a site's formula may divide."""


class Bidder(Protocol):
    """A site that keeps its utility curve to itself.

    For several resources it also needs ``utility(amounts) -> float``. For one resource that
    method is optional, and serves only to report the total.
    """

    def demand(self, price: Any) -> ArrayLike:
        """The least amount that maximises utility − price·amount.

        Price and amount are numbers for one resource, and (n_resources,) arrays for several.
        """
        ...


@dataclass(frozen=True, eq=False)
class PriceTrace:
    """The prices that were called, and the total demand at each: (n_rounds, n_resources)."""

    prices: Floats
    demands: Floats


class Auctioneer:
    """Asks every site the same price, and records the rounds.

    Attributes:
        names: The sites.
        minimums: (n_sites, n_resources).
        stack: The concave curves that can answer together, at the positions ``listed``.
        private: By position, the sites that must be asked one by one.
    """

    def __init__(self, sites: Mapping[str, Curve | Bidder], minimums: Floats, whole: bool) -> None:
        self.names, self.minimums, self._whole = list(sites), minimums, whole
        self.width = minimums.shape[1]
        self.private: dict[int, Any] = {}
        curves: dict[int, Curve] = {}
        for index, (site, least) in enumerate(zip(sites.values(), minimums, strict=True)):
            if self.width > 1 and least.any():
                self.private[index] = self._bounded(index, site)
            elif isinstance(site, Curve):
                curves[index] = site
            else:
                self.private[index] = site
        self.listed = np.array(list(curves), dtype=np.intp)
        self.stack = StackedCurves.of(curves) if curves else None
        self._rounds: list[tuple[Floats, Floats]] = []

    def _bounded(self, index: int, site: Curve | Bidder) -> Hull:
        if isinstance(site, Curve):
            return Hull(site, self.minimums[index])
        raise InputError(
            f"site {self.names[index]!r} bids for several resources, so its minimum must be "
            "part of its own demand"
        )

    def demands(self, price: Floats) -> Floats:
        """What each site asks for at a price, shape (n_sites, n_resources)."""
        check_time()
        asked = np.empty_like(self.minimums)
        if self.stack:
            asked[self.listed] = self.stack.amounts[self.stack.best_points(price)]
        for index, bidder in self.private.items():
            asked[index] = self._ask(index, bidder, price)
        asked = np.maximum(asked, self.minimums)
        self._rounds.append((price, asked.sum(axis=0)))
        return asked

    def _ask(self, index: int, bidder: Bidder, price: Floats) -> Floats:
        whose = f"the demand of site {self.names[index]!r}"
        answer = as_floats(bidder.demand(self._plain(price)), whose)
        if answer.size != self.width or not (np.isfinite(answer) & (answer >= 0)).all():
            raise InputError(
                f"{whose} at the price {self._plain(price)} is {answer}; it must be a finite, "
                "non-negative amount of each resource"
            )
        if self._whole and (answer != np.round(answer)).any():
            raise InputError(f"{whose} is {answer}, but whole units were asked for")
        return answer.ravel()

    def bids(self, price: Floats) -> tuple[Floats, Floats]:
        """The demands at a price, and each site's utility from its own."""
        asked = self.demands(price)
        values = np.empty(len(asked))
        if self.stack:
            values[self.listed] = self.stack.utilities[self.stack.best_points(price)]
        for index in self.private:
            values[index] = self._worth(index, asked[index])
        return asked, values

    def utilities(self, amounts: Floats) -> Floats:
        """Each site's utility from any amounts; NaN where a site does not tell."""
        values = np.empty(len(amounts))
        if self.stack and self.width == 1:
            values[self.listed] = self.stack.interpolate(amounts[self.listed, 0])
        elif self.stack:
            for index, curve in zip(self.listed, self.stack, strict=True):
                values[index] = Hull(curve).utility(amounts[index])
        for index in self.private:
            values[index] = self._worth(index, amounts[index])
        return values

    def _worth(self, index: int, amounts: Floats) -> float:
        bidder, name = self.private[index], self.names[index]
        if hasattr(bidder, "utility"):
            return number(bidder.utility(self._plain(amounts)), f"the utility of site {name!r}")
        if self.width > 1:
            raise InputError(f"site {name!r} needs a utility method to bid for several resources")
        return np.nan

    def _plain(self, vector: Floats) -> float | Floats:
        return float(vector[0]) if self.width == 1 else vector.copy()

    def trace(self) -> PriceTrace:
        """The rounds since the trace was last taken."""
        rounds, self._rounds = self._rounds, []
        prices, demands = (np.array(column) for column in zip(*rounds, strict=True))
        return PriceTrace(np.where(prices > FREE, prices, 0.0), demands)
