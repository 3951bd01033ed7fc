"""The price iteration of Scaglione and Karakoç (equations 11 and 12), averaged and repaired."""

import numpy as np

from apportion.core.arrays import Floats
from apportion.market.bidders import FREE, PROHIBITIVE, Auctioneer, PriceTrace
from apportion.market.hull import unit_of
from apportion.market.several import clear_by_cuts
from apportion.market.single import spare_supply


def iterate_prices(
    auctioneer: Auctioneer, supply: Floats, step: float | None, rounds: int
) -> tuple[Floats, Floats, PriceTrace]:
    """Run λ ← [λ + α(Σy(λ) − z)]⁺ from zero; return the amounts, the prices and the trace.

    On piecewise-linear curves the price never settles, and no one round's demand need fit in
    the supply. So the second half of the rounds is averaged, and then moved onto the supply.
    """
    anchor = _feasible(auctioneer, supply)
    steps = _default_step(auctioneer, supply, rounds) if step is None else step
    auctioneer.trace()
    price, skipped = np.zeros(len(supply)), rounds // 2
    total, most = np.zeros_like(anchor), anchor
    for done in range(rounds):
        asked = auctioneer.demands(np.maximum(price, FREE))
        price = np.maximum(price + steps * (asked.sum(axis=0) - supply), 0.0)
        if done >= skipped:
            total, most = total + asked, np.maximum(most, asked)
    trace = auctioneer.trace()
    amounts = total / (rounds - skipped)
    if (amounts.sum(axis=0) > supply).any():
        amounts = _towards(anchor, amounts, supply)
    elif len(supply) == 1:
        amounts = _towards(amounts, most, supply)
    return amounts, trace.prices[skipped:].mean(axis=0), trace


def _feasible(auctioneer: Auctioneer, supply: Floats) -> Floats:
    """Demands that fit in the supply: nearly always those at a prohibitive price."""
    least = auctioneer.demands(np.full(len(supply), PROHIBITIVE))
    if len(supply) == 1:
        spare_supply(least, supply[0])
    elif (least.sum(axis=0) > supply).any():
        return clear_by_cuts(auctioneer, supply)[0]
    return least


def _towards(start: Floats, end: Floats, supply: Floats) -> Floats:
    """Go as far from ``start`` to ``end`` as the supply allows."""
    growth, room = (end - start).sum(axis=0), supply - start.sum(axis=0)
    shares = np.divide(room, growth, out=np.ones_like(room), where=growth > 0)
    return start + np.clip(shares.min(), 0.0, 1.0) * (end - start)


def _default_step(auctioneer: Auctioneer, supply: Floats, rounds: int) -> Floats:
    """A step for each resource that suits any units: price scale ÷ (amount scale · √rounds).

    The price scale is the power of two at which demand first falls to the supply.
    """
    most = auctioneer.demands(np.full(len(supply), FREE)).sum(axis=0)
    sizes = unit_of(np.maximum(supply, 4 * most / np.sqrt(rounds)))
    enough = np.maximum(supply, auctioneer.demands(PROHIBITIVE / sizes).sum(axis=0))
    low, high = -190, 190
    while high - low > 1:
        middle = (low + high) // 2
        if (auctioneer.demands(2.0**middle / sizes).sum(axis=0) <= enough).all():
            high = middle
        else:
            low = middle
    return 2.0**high / sizes**2 / np.sqrt(rounds)
