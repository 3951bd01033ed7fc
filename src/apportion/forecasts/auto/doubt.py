"""How much less, or more, to trust a forecast because it is a surprise.

Doubt and belief are changes to the logarithm of trust, by (slot, region).
"""

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.forecasts.demand import FLOOR, TRACE, PastDemand
from apportion.forecasts.round import Round, among

# The logarithms of the ratios at which trust is divided by e: for a source that has earned
# nothing, and for one that has earned all. Within half of that it stays whole.
_REACH = 1.5, 2.6
_BOLD = 4.0  # A forecast this many expected errors from the built-in sources' is a bold one.
_MOST_BELIEF = 8.0
_AS_GOOD, _POOR = 1.0, 4.0  # How far a source's log trust may lie below the built-in sources'.


def doubt(
    forecasts: Round,
    trust: Floats,
    earned: Floats,
    demand: PastDemand,
    exempt: Bools | np.bool_ = np.False_,
) -> Floats:
    """Doubt a centre outside both the recent actuals and the other sources, or a wild upper tail.

    So a surge or a launch that the sources foresee together is not doubted, and a slip is.
    """
    centres, tested = forecasts.filled, demand.count > 0
    usual = np.where(tested, np.abs(demand.mean), 0.0)
    slack = (
        demand.deviation * (1 if demand.signed else demand.lumpy)
        + 2 * FLOOR * usual
        + TRACE * np.abs(centres).max(axis=0)
    )
    logs = np.arcsinh(divide(centres, slack))
    others = _others_mean(logs, (trust + 1e-6) * forecasts.awake)
    past = np.where(tested, np.arcsinh(divide(demand.level, slack)), others)
    gap = np.abs(logs - np.clip(logs, np.minimum(others, past), np.maximum(others, past)))
    if forecasts.ranges is not None:
        tails = np.arcsinh(divide(centres + forecasts.ranges[:, -1], slack))
        others = _others_mean(tails, (trust + 1e-6) * forecasts.stated)
        gap = np.maximum(gap, (tails - np.maximum(others, past + 1)) / 2)
    doubts = (
        np.maximum(2 * gap / (_REACH[0] + (_REACH[1] - _REACH[0]) * earned) - 1, 0) ** 4 * ~exempt
    )
    # What all the sources are doubted for, none is.
    least = np.where(forecasts.awake, doubts, doubts.max(axis=0)).min(axis=0)
    return (doubts - least) * forecasts.awake


def _others_mean(values: Floats, weights: Floats) -> Floats:
    """For each source, the weighted mean of the rest; its own value if it is alone."""
    rest, sums = weights.sum(axis=0) - weights, (weights * values).sum(axis=0) - weights * values
    return np.where(rest > 0, divide(sums, rest), values)


def merit(logs: Floats, tested: Floats, built_in: Bools) -> Floats:
    """From 0 to 1, how far each source has been shown to be as good as the built-in ones.

    It needs no longer a record than they have themselves.
    """
    theirs = (tested * built_in).max(axis=0)
    tested = np.minimum((tested + TRACE) / (theirs + TRACE), 1)
    behind = (among(built_in, built_in, axis=0) * logs).sum(axis=0) - logs
    return tested * np.clip((_POOR - behind) / (_POOR - _AS_GOOD), 0, 1) * built_in.any(axis=0)


def belief(distances: Floats, earned: Floats) -> Floats:
    """What a bold forecast gains or loses, by its distance in errors from the built-in sources'.

    They see only the past. A source that has been as good, and now departs from them, probably
    knows of something; one with a poor record or none is probably wrong.
    """
    boldness = 3 * np.log1p((distances / _BOLD) ** 4)
    return np.minimum((2 * earned - 1) * boldness, _MOST_BELIEF)
