"""Packs under one budget, by dynamic programming (Nemhauser and Ullmann, 1969; Pisinger, 1997)."""

import numpy as np

from apportion.core.arrays import Floats

_MOST_STATES = 20_000


def best_changes(
    gains: Floats, costs: Floats, fewest: Floats, most: Floats, room: float, price: float
) -> Floats | None:
    """Whole changes within bounds that maximise ``gains @ changes`` at a cost of at most ``room``.

    The changes start from the plan that is best at the budget's ``price``, so none has a positive
    net gain. A partial choice is dropped once its net gain shows that it cannot win, or another
    gains as much for less. Gives None if too many remain.
    """
    spent, gained, best, trail = np.zeros(1), np.zeros(1), 0.0, []
    slack = 1e-11 * np.abs(gains).max(initial=0.0)
    for item in range(len(gains)):
        for step in _doubling(fewest[item]) + _doubling(most[item]):
            if step * (gains[item] - price * costs[item]) + price * room < best - slack:
                continue
            count = len(spent)
            spent = np.r_[spent, spent + step * costs[item]].round(9)
            gained = np.r_[gained, gained + step * gains[item]]
            best = gained[spent <= room].max(initial=best)
            kept = np.flatnonzero(gained + price * (room - spent) >= best - slack)
            kept = kept[spent[kept].argsort(kind="stable")]
            kept = kept[
                np.r_[True, gained[kept[1:]] > np.maximum.accumulate(gained[kept[:-1]]) + slack]
            ]
            if len(kept) > _MOST_STATES:
                return None
            spent, gained = spent[kept], gained[kept]
            trail.append((item, step, count, kept))
    changes, state = np.zeros(len(gains)), int(np.where(spent <= room, gained, -np.inf).argmax())
    for item, step, count, kept in reversed(trail):
        moved, state = divmod(int(kept[state]), count)
        changes[item] += step * moved
    return changes


def _doubling(bound: float) -> list[float]:
    """Steps of 1, 2, 4 and so on, of which some add up to each whole number from 0 to the bound."""
    steps, left = list[float](), abs(bound)
    while left > 0:
        steps.append(min(2.0 ** len(steps), left))
        left -= steps[-1]
    return [step if bound > 0 else -step for step in steps]
