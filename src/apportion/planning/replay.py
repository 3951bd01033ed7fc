"""The one replay: policies decide on what was known, and then all meet the same demand."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.inputs.stock import Stock
from apportion.robust.stock.terms import StockTerms

Known = TypeVar("Known")

Policy = Callable[[Known, Stock], Floats]
"""From what is known and the stock, to the amounts. Those below 0 are stock that is given up."""


@dataclass(frozen=True, eq=False)
class Turn(Generic[Known]):
    """One event: what the policies may know, the costs, and the demand that then comes."""

    known: Known
    terms: StockTerms
    demand: Floats


@dataclass(frozen=True, eq=False)
class Played:
    """How one policy fared at one event, by region."""

    cost: Floats
    met: Floats
    held: Floats


@dataclass(frozen=True, eq=False)
class Carry:
    """How stock passes from one event to the next: from this opening, through a lead time."""

    opening: Stock
    lead_time: Ints
    backorders: bool


def replay(
    turns: Iterable[Turn[Known]], policies: Mapping[str, Policy[Known]], carry: Carry | None = None
) -> Iterator[tuple[Turn[Known], dict[str, Played]]]:
    """Play each policy at each turn.

    With no ``carry``, each event starts from its terms' stock, and amounts arrive at once. A
    policy may then give several rows of amounts, which are scored apart.
    """
    stocks = dict.fromkeys(policies, carry.opening) if carry else {}
    for turn in turns:
        terms, demand, played = turn.terms, turn.demand, {}
        for name, policy in policies.items():
            stock = stocks.get(name) or Stock(terms.on_hand, np.zeros((1, len(demand))))
            amounts = policy(turn.known, stock)
            given_up, arrived = np.minimum(amounts, 0), np.maximum(amounts, 0)
            if carry:
                arriving = stock.arriving.copy()
                arriving[carry.lead_time, np.arange(len(amounts))] += arrived
                arrived = arriving[0]
            shelf = stock.on_hand + given_up + arrived
            held, short = np.maximum(shelf - demand, 0), np.maximum(demand - shelf, 0)
            moving = np.where(given_up < 0, terms.move_cost, 0) * -given_up
            cost = terms.over * held + terms.under * short + moving
            played[name] = Played(cost, np.clip(shelf, 0, demand), held)
            if carry:
                later = np.vstack([arriving[1:], np.zeros(len(amounts))])
                stocks[name] = Stock(held - short if carry.backorders else held, later)
        yield turn, played
