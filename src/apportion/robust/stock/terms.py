"""The terms of an allocation of real stock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats, Ints, number, per_region, region_label
from apportion.core.errors import InfeasibleError, InputError
from apportion.core.text import choose
from apportion.robust.newsvendor.problem import Terms


@dataclass(frozen=True, eq=False)
class StockTerms(Terms):
    """Terms in which an amount is what a region is sent, on top of what it holds.

    An amount below zero is stock taken away for another region, and ``minimum`` allows for that.
    With ``whole``, amounts and their limits are multiples of ``pack``.

    Attributes:
        on_hand: What each region holds already.
        pack: The size of each region's pack; 1 where there is none.
        price: What a unit takes from the budget; 1 unless ``priced``.
        priced: The budget is money.
        product: Each region's position in ``products``.
        products: The products' labels; one blank label if there are none.
        supplies: The most to send of each product, after the reserve.
        reserve: What was held back. ``budget`` is the rest.
        fair_share: The part of its share in proportion to need that each region must get.
        move_cost: The cost of taking a unit from each region; infinite where none may be taken.
    """

    on_hand: Floats
    pack: Floats
    price: Floats
    priced: bool
    product: Ints
    products: tuple[str, ...]
    supplies: Floats
    reserve: float
    fair_share: float
    move_cost: Floats

    @classmethod
    def checked(
        cls,
        count: int,
        *,
        budget: float | None = None,
        whole: bool = False,
        spend_all: bool = False,
        on_hand: ArrayLike = 0.0,
        pack: ArrayLike | None = None,
        price: ArrayLike | None = None,
        products: Sequence[str] | None = None,
        supplies: Mapping[str, float] | None = None,
        reserve: float | str = 0.0,
        fair_share: float = 0.0,
        move_cost: ArrayLike | None = None,
        **others: Any,
    ) -> Self:
        """Check a user's arguments; ``others`` are those of ``Terms.checked``.

        ``products`` has a label for each region. ``reserve`` is an amount of the budget, or a
        percentage such as "10%" of the budget and of each supply.
        """
        # The minimums are set against the budget last, once prices and moves are known.
        plain = Terms.checked(count, **others)
        if budget is not None and not np.array_equal(budget, np.inf):
            plain = replace(plain, budget=number(budget, "budget", 0))

        def spread(value: ArrayLike | None, name: str, absent: float) -> Floats:
            given = absent if value is None else value
            return per_region(given, name, count, plain.names, infinite=absent == np.inf)

        if spend_all and plain.budget == np.inf:
            raise InputError("there is no budget to spend in full; give one")
        labels, product = np.unique([""] * count if products is None else products, False, True)
        stocks = _supplies(labels.tolist(), supplies or {})
        held, stocks = _held_back(reserve, plain.budget, stocks)
        terms = cls(
            **_shared(replace(plain, whole=whole or pack is not None, spend_all=spend_all)),
            on_hand=spread(on_hand, "on_hand", 0.0),
            pack=spread(pack, "pack", 1.0),
            price=spread(price, "price", 1.0),
            priced=price is not None,
            product=product,
            products=tuple(labels.tolist()),
            supplies=stocks,
            reserve=held,
            fair_share=number(fair_share, "fair_share", 0, 1),
            move_cost=spread(move_cost, "move_cost", np.inf),
        )
        terms._require_one_price()
        return terms._in_packs().with_budget(plain.budget - held)

    def _require_one_price(self) -> None:
        """Otherwise moving a unit from a dear region to a cheap one would seem to earn money."""
        dearest = np.zeros(len(self.products))
        np.maximum.at(dearest, self.product, self.price)
        moved = np.isin(self.product, self.product[self.movable])
        if (cheaper := moved & (self.price < dearest[self.product])).any():
            k = int(cheaper.argmax())
            raise InputError(
                f"stock can be moved only between regions with one price, but "
                f"{region_label(k, self.names)} has {self.price[k]:g} and another has "
                f"{dearest[self.product[k]]:g}. If they hold different things, add a column "
                "'product' to the table of regions"
            )

    def _in_packs(self) -> Self:
        if not self.pack.all():
            where = region_label(int(self.pack.argmin()), self.names)
            raise InputError(f"pack for {where} is 0; it must be above 0")
        least = np.where(self.movable & (self.minimum == 0), -self.on_hand, self.minimum)
        least, most = self.rounded_up(least), self.rounded_down(self.maximum)
        if (least > most).any():
            k = int((least > most).argmax())
            what = "number" if self.pack[k] == 1 else f"number of packs of {self.pack[k]:g}"
            raise InfeasibleError(
                f"no whole {what} lies between the minimum {self.minimum[k]:g} and the "
                f"maximum {self.maximum[k]:g} of {region_label(k, self.names)}"
            )
        return replace(self, minimum=least, maximum=most)

    def rounded_up(self, amounts: Floats) -> Floats:
        """The least amounts that can be sent, at or above these."""
        return np.ceil(amounts / self.pack - 1e-9) * self.pack + 0.0 if self.whole else amounts

    def rounded_down(self, amounts: Floats) -> Floats:
        """The greatest amounts that can be sent, at or below these."""
        return np.floor(amounts / self.pack + 1e-9) * self.pack if self.whole else amounts

    def with_budget(self, budget: float) -> Self:
        """The same terms under another budget, which must be feasible."""
        needed = self.by_product(self.minimum)
        if (short := needed > self.supplies * (1 + 1e-12)).any():
            g = int(short.argmax())
            raise InfeasibleError(
                f"the minimums for {self.products[g]!r} add up to {needed[g]:,.10g}, above its "
                f"supply of {self.supplies[g]:,.10g}; raise the supply or lower a minimum"
            )
        if (self.price == 1).all() and (self.pack == 1).all():
            return super().with_budget(budget)
        least, most = self.price * self.minimum, self.price * np.minimum(self.maximum, 1e200)
        replace(
            self.costs_only(), minimum=least, maximum=most, spend_all=self.spend_all
        ).with_budget(budget)
        return replace(self, budget=budget)

    @property
    def movable(self) -> Bools:
        """Mark the regions that hold stock which may be taken."""
        return (self.move_cost < np.inf) & (self.on_hand > 0)

    @property
    def in_units(self) -> bool:
        """Whether every amount is a whole number."""
        return bool(self.whole and (self.pack % 1 == 0).all())

    @property
    def one_pool(self) -> bool:
        """Whether single units come from one budget, as the plain solver assumes."""
        alike = (self.pack == 1).all() and (self.price == 1).all()
        return bool(alike and np.isinf(self.supplies).all() and not self.movable.any())

    def by_product(self, values: Floats) -> Floats:
        """Each product's total of a value by region."""
        return np.bincount(self.product, values, len(self.products)).astype(float)

    def costs_only(self) -> Terms:
        """The costs and the ball with no limits, for amounts that include the stock on hand."""
        count = len(self.under)
        return replace(
            Terms(**_shared(self)),
            minimum=np.zeros(count),
            maximum=np.full(count, np.inf),
            budget=np.inf,
            whole=False,
            spend_all=False,
            rows=np.empty((0, count)),
            row_lower=np.empty(0),
            row_upper=np.empty(0),
        )

    def net_of_stock(self) -> Self:
        """The terms for demand from which the stock on hand has been taken off."""
        held = self.on_hand
        return replace(self, lower=self.lower - held, upper=self.upper - held, on_hand=0 * held)

    def part(self, regions: Any) -> Self:
        """The terms of some regions alone, with the budget, supplies and caps unchanged."""
        arrays = ("on_hand", "pack", "price", "product", "move_cost")
        chosen = {name: getattr(self, name)[regions] for name in arrays}
        return replace(super().part(regions), **chosen)

    def moving_costs(self, amounts: Floats) -> Floats:
        """What it costs to take stock from each region."""
        return np.where(self.movable, self.move_cost, 0.0) * np.maximum(-amounts, 0.0)

    def loss(self, amounts: Floats, demand: Floats) -> Floats:
        """Each region's loss when the demand turns out so, with the cost of moving its stock."""
        return super().loss(self.on_hand + amounts, demand) + self.moving_costs(amounts)


def _shared(terms: Terms) -> dict[str, Any]:
    return {field.name: getattr(terms, field.name) for field in fields(Terms)}


def _supplies(products: list[str], supplies: Mapping[str, float]) -> Floats:
    if supplies and products == [""]:
        raise InputError(
            "a supply is for one product, but no region has one: add a column 'product' to the "
            "table of regions, or give a single total with --budget"
        )
    amounts, places = np.full(len(products), np.inf), {name: g for g, name in enumerate(products)}
    for name, supply in supplies.items():
        place = places[name] if name in places else choose(str(name), products, "product")
        amounts[place] = number(supply, f"the supply of {name!r}", 0)
    return amounts


def _held_back(reserve: float | str, budget: float, supplies: Floats) -> tuple[float, Floats]:
    """The part of the budget that is reserved, and what the reserve leaves of each supply."""
    if isinstance(reserve, str) and reserve.strip().endswith("%"):
        share = number(reserve.strip()[:-1], "the reserve's percentage", 0, 100) / 100
        if share and budget == np.inf and np.isinf(supplies).all():
            raise InputError("a reserve is held back from a budget or a supply; give one")
        left = supplies - share * np.where(np.isinf(supplies), 0.0, supplies)
        return share * budget if budget < np.inf else 0.0, left
    held = number(reserve, "reserve", 0)
    if held and budget == np.inf:
        raise InputError(
            "a reserve is held back from the budget; give one, or hold back part of each supply "
            "with a percentage such as 10%"
        )
    if held > budget:
        raise InfeasibleError(f"the reserve of {held:,.10g} is above the budget of {budget:,.10g}")
    return held, supplies
