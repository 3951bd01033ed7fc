"""The exact long-run cost of lost-sales stock control, by relative value iteration."""

import numpy as np


def long_run_cost(pmf, lead_time, under, over, most, orders=None):
    """The optimum, or the cost of ``orders[shelf, next delivery]``, at lead time 1 or 2."""
    units, demand = np.arange(most + 1), np.arange(len(pmf))
    left = np.maximum(units[:, None] - demand, 0)
    cost = (over * left + under * np.maximum(demand - units[:, None], 0)) @ pmf
    moves = np.zeros((most + 1,) * 3)  # Shelf, delivery, next shelf.
    for delivery in units:
        np.add.at(moves[:, delivery], (units[:, None], np.minimum(left + delivery, most)), pmf)
    value = np.zeros((most + 1,) * lead_time)
    for _ in range(5000):
        ahead = moves @ value
        if orders is None:
            chosen = ahead.min(axis=-1)
        else:
            chosen = np.take_along_axis(ahead, orders[..., None], axis=-1)[..., 0]
        step = (chosen.T + cost).T - value
        if np.ptp(step) < 1e-6:
            return step.mean()
        value += 0.7 * (step - step.min())
    raise AssertionError("no convergence")
