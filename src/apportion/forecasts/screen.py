"""Which forecasts are too far from the others, and from the region's past, to be used."""

import numpy as np

from apportion.core.arrays import Bools, Floats
from apportion.forecasts.demand import PastDemand
from apportion.forecasts.round import Round, middle_pair
from apportion.forecasts.spread import FAR

_FAR_OF_TWO = 20.0  # Between two votes, with nothing to settle which is the wild one.


def plausible(forecasts: Round, demand: PastDemand, signed: bool) -> Bools:
    """Mark the forecasts whose centre and upper tail are not wild.

    A centre is wild if it is over five times the middle one, or under a fifth of it, with more
    room where demand comes and goes. The region's own level joins the vote, which is what
    tells two sources apart. A region never loses all its sources.
    """
    centres = forecasts.centres
    middle, far = _vote(centres, demand.level)
    slack = demand.deviation * (1.0 if signed else np.minimum(4 * demand.zeros, 1))
    slack += 0.05 * np.abs(np.where(demand.count > 0, demand.mean, middle))
    reach = np.minimum(np.abs(centres), np.abs(middle)) + slack
    near = np.abs(centres - middle) <= (far - 1) * reach
    # With no size to go by, nothing is wild: a region at zero may be about to need something.
    near |= forecasts.awake & ((reach == 0) | (signed & (far > FAR)))
    if forecasts.ranges is not None:
        tails = np.where(forecasts.stated, np.abs(centres) + forecasts.ranges[:, -1], np.nan)
        usual, far = _vote(tails, np.abs(demand.level) + 3 * slack)
        usual = np.fmax(usual, np.abs(middle) + 3 * slack)
        near &= ~((tails > 2 * far * usual) & (usual > 0))
    return np.where(near.any(axis=0), near, forecasts.awake)


def _vote(values: Floats, past: Floats) -> tuple[Floats, Floats]:
    """The middle vote, and how many times it is too far."""
    votes = np.vstack([values, past])
    # Of two middle votes take the lower: a hundredfold surplus costs more than a shortage.
    return middle_pair(votes)[0], np.where((votes == votes).sum(axis=0) > 2, FAR, _FAR_OF_TWO)
