"""Run an item's stock along paths of demand, up to the event at which today's order arrives."""

from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats

PATHS = 512
WAIT = 6
"""How many events after the order's arrival a surplus is followed for."""

RANGE = (0.05, 0.5, 0.95)

_GROUPS = 16
"""Paths with a like level of demand are grouped, to stand for what later orders will know."""


@dataclass(frozen=True, eq=False)
class Projection:
    """One item's stock without today's order.

    Attributes:
        need: (n_paths,) rising: the demand at the order's arrival, less the stock there for it.
        later: (n_later, n_paths) the need if no more is ordered, from the arrival on. The paths
            are in order of their level of demand.
        stock: (lead_time, 3) the stock at the end of each event before then, at ``RANGE``.
        run_out: (lead_time,) the chance of having run out by the end of each of those events.
        unmet: The demand that is expected to go unmet on time in them.
        spare: The stock on hand that all but 1% of paths can do without until then.
    """

    need: Floats
    later: Floats
    stock: Floats
    run_out: Floats
    unmet: float
    spare: float


def project(
    demand: Floats,
    on_hand: float,
    arriving: Floats,
    lead_time: int,
    backorders: bool,
    unit: float = 0.0,
) -> Projection:
    """Run the stock through (n_events, n_paths) demand, with a delivery for each event.

    Where demand is counted in some ``unit``, to lack under half of one is not to run out.
    """
    net = (demand - arriving[:, None]).cumsum(axis=0)
    balance = on_hand - net[:lead_time]
    lowest = np.minimum.accumulate(np.vstack([np.full(demand.shape[1], on_hand), balance]))
    # Lost demand is the deepest that the balance would have sunk below zero.
    stock = balance if backorders else balance - np.minimum(lowest[1:], 0)
    left = stock[-1] + net[lead_time - 1] if lead_time else on_hand
    later = net[lead_time:] - left
    unmet = (
        np.clip(-balance, 0, demand[:lead_time]).sum(axis=0)
        if backorders
        else -np.minimum(lowest[-1], 0)
    )
    ranks = (np.array(RANGE) * demand.shape[1]).astype(int)
    return Projection(
        np.sort(later[0]),
        later if backorders else np.maximum.accumulate(later),
        np.sort(stock)[:, ranks],
        (lowest[1:] < -1e-9 * abs(on_hand) - unit / 2).mean(axis=1),
        float(unmet.mean()),
        max(float(np.sort(lowest[-1])[demand.shape[1] // 100]), 0.0),
    )


def surplus_cost(projection: Projection, under: float, over: float, backorders: bool) -> float:
    """What a unit costs if it is still there at the end of the event at which it arrives.

    It costs ``over`` for that event, and more in two ways. The next orders are placed before the
    surplus is seen: for lost sales, the exact optimum is matched by a quarter more for each event
    of lead time. And where demand falls,
    the next orders cannot be cut below nothing: each later event then adds what the unit is
    expected to cost in it, in the groups of paths where that is above what it saves.
    """
    if not (under and over):
        return over
    lead_time = len(projection.stock)
    unseen = 0.0 if backorders else min(lead_time / (4 + lead_time / 5), np.sqrt(under / over) / 2)
    least = over * (1 + unseen)
    chances = np.linspace(under / (under + least + WAIT * over), under / (under + least), 12)
    units = projection.need[np.minimum((chances * PATHS).astype(int), PATHS - 1)]
    units = units - 1e-6 * np.ptp(
        projection.need
    )  # Many paths tie, and rounding must not part them.
    groups = projection.later.reshape(len(projection.later), _GROUPS, -1)
    left = np.count_nonzero(groups < units[:, None, None, None], axis=-1) / groups.shape[-1]
    costs = (over + under) * left[:, 1:] - under * (1 if backorders else left[:, :-1])
    slopes = (least + under) * chances - under + np.maximum(costs, 0).mean(axis=2).sum(axis=1)
    chance = float(np.interp(0, np.maximum.accumulate(slopes), chances))
    return under * (1 - chance) / chance
