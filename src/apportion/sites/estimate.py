"""Estimate utility curves by simulation: F(y) of Scaglione and Karakoç's equation 7."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, as_floats, number, whole_number
from apportion.core.curve import Curve
from apportion.core.errors import InputError
from apportion.core.parallel import fan_out, worker_count
from apportion.sites.site import Site


class CurveRequest(NamedTuple):
    """One curve to estimate: whose, from which state, at which amounts, with which seed."""

    site: Site[Any]
    state: Any
    amounts: Sequence[int]
    seed: int


def estimate_curve(
    site: Site[Any],
    amounts: ArrayLike,
    *,
    steps: int,
    state: Any = None,
    episodes: int = 1000,
    discount: float = 1.0,
    seed: int = 0,
    executor: Executor | None = None,
) -> Curve:
    """Simulate a site under its policy at each amount; give mean utilities and standard errors.

    Every amount meets the same random numbers, so the curve's shape is more accurate than its
    standard errors suggest. The result does not depend on the executor.

    Args:
        site: A simulator, or any ``Site``.
        amounts: Whole numbers of units a step.
        steps: How far to look ahead.
        state: Where to start; by default the site's own start.
        episodes: Simulations at each amount.
        discount: The weight of each step's utility relative to the step before.
        seed: Selects the random numbers.
        executor: Spreads the episodes over workers.

    Returns:
        The mean utility at each amount, with its standard error.

    Example:
        >>> from apportion import epidemic_location
        >>> curve = estimate_curve(epidemic_location(1), [0, 2], steps=30, episodes=50)
        >>> bool(curve.utilities[1] > curve.utilities[0])
        True
    """
    units = [whole_number(amount, "an amount") for amount in as_floats(amounts, "amounts").ravel()]
    request = CurveRequest(site, state, units, whole_number(seed, "seed"))
    return estimate_curves(
        [request],
        whole_number(steps, "steps", 1),
        whole_number(episodes, "episodes", 2),
        number(discount, "discount", 0, 1),
        executor,
    )[0]


def estimate_curves(
    requests: Sequence[CurveRequest],
    steps: int,
    episodes: int,
    discount: float,
    executor: Executor | None = None,
) -> list[Curve]:
    """Estimate several curves in one fan-out."""
    points = [(index, units) for index, one in enumerate(requests) for units in one.amounts]
    # Cut the episodes into parts only if there are too few points to keep the workers busy.
    parts = 1 if executor is None else -(-4 * worker_count(executor) // max(len(points), 1))
    size = -(-episodes // parts)
    spans = [range(first, min(first + size, episodes)) for first in range(0, episodes, size)]
    jobs = [(*point, span) for point in points for span in spans]
    simulate = partial(_simulate, requests, steps, discount)
    results = fan_out(simulate, jobs, executor, description="Simulating")
    rows = np.concatenate([np.zeros(0), *results]).reshape(len(points), episodes)
    ends = np.cumsum([len(request.amounts) for request in requests])
    return [
        Curve(request.amounts, block.mean(axis=1), block.std(axis=1, ddof=1) / np.sqrt(episodes))
        for request, block in zip(requests, np.split(rows, ends[:-1]), strict=True)
    ]


def _simulate(
    requests: Sequence[CurveRequest], steps: int, discount: float, job: tuple[int, int, range]
) -> Floats:
    index, units, episodes = job
    site, state, _, seed = requests[index]
    whose = f"the utilities of {type(site).__name__} with {units} units"
    found = as_floats(
        site.utilities(state, units, steps=steps, seed=seed, episodes=episodes, discount=discount),
        whose,
    )
    if found.shape != (len(episodes),) or not np.isfinite(found).all():
        raise InputError(f"{whose} must be one finite number for each episode")
    return found
