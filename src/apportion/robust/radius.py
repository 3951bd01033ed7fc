"""Choose the radius: by how candidates would have done so far, or from a confidence level."""

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, as_floats, divide
from apportion.core.errors import InputError
from apportion.core.scenarios import Scenarios
from apportion.robust.cvar import MeanCVaR

MULTIPLES = (0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
"""The candidate radii, as multiples of the distance from the scenarios to their own mean."""

_TIE = 1e-7
_FEWEST = 6
_STANDARD_ERRORS = 2.5
_GRID = 100
_TRIALS = 1000


class RadiusValidator:
    """Leaves radius 0 only for a candidate that has clearly done better on the latest events.

    At each event, decide once for each of ``candidates(spread)`` and act on number ``best``.
    When the outcome becomes known, and no sooner, ``record`` what each decision lost. A
    candidate's gain is the fall in the mean loss, or with a ``criterion`` in its mean-CVaR, over
    the last ``memory`` events. It counts for what is left after taking off 2.5 standard errors.

    Attributes:
        best: The candidate that counts for most: the smallest among ties, 0 with little history.
    """

    def __init__(
        self,
        multiples: ArrayLike = MULTIPLES,
        criterion: MeanCVaR | None = None,
        memory: int = 1000,
    ) -> None:
        self.multiples = as_floats(multiples, "multiples")
        rising = self.multiples.ndim == 1 and (np.diff(self.multiples) > 0).all()
        if not (rising and self.multiples.size and self.multiples[0] == 0):
            raise InputError("the candidate multiples must start at 0 and rise")
        self.best = 0
        self._criterion, self._memory = criterion, memory
        self._losses = np.empty((len(self.multiples), 0))

    def candidates(self, spread: float) -> Floats:
        """The radii to try at an event whose scenarios have this spread."""
        return self.multiples * spread

    def record(self, losses: ArrayLike) -> None:
        """Count one past event's realised loss for each candidate, unless any is NaN."""
        realised = as_floats(losses, "losses")
        if realised.shape != self.multiples.shape:
            raise InputError(f"losses has shape {realised.shape}, not {self.multiples.shape}")
        if not np.isfinite(realised).all():
            return
        past = self._losses = np.column_stack([self._losses, realised])[:, -self._memory :]
        if past.shape[1] < _FEWEST:
            return
        if self._criterion:
            past = np.array([self._criterion.parts(own) for own in past])
        gains = _sure_gains(past[0] - past)
        self.best = int((gains >= gains.max() - _TIE * np.abs(past).mean()).argmax())

    def radius(self, spread: float) -> float:
        """The radius to use now."""
        return float(self.multiples[self.best] * spread)


def _sure_gains(gains: Floats) -> Floats:
    """A lower confidence bound on each row's mean. Gains that come in runs count as fewer."""
    count, means = gains.shape[1], gains.mean(axis=1)
    centred = gains - means[:, None]
    squares = np.vecdot(centred, centred)
    runs = divide(np.vecdot(centred[:, 1:], centred[:, :-1]), squares)
    runs = np.clip(runs + (1 + 3 * runs) / count, 0.0, 0.9)  # A short sample understates it.
    errors = np.sqrt(squares / (count * (count - 1)) * (1 + runs) / (1 - runs))
    # The second factor is close to the widening by Student's t.
    bounds: Floats = means - _STANDARD_ERRORS * (1 + 2.5 / (count - 1)) * errors
    return bounds


def confidence_radius(
    scenarios: Scenarios, history: int, confidence: float, order: int, scale: Floats
) -> float:
    """The distance within which ``history`` draws from the scenarios lie, with this confidence.

    If the scenarios themselves rest on that many independent events, the ball holds the true
    distribution about as often. The regions are taken to err together, which is the cautious case.
    """
    levels = (np.arange(_GRID) + 0.5) / _GRID
    values = scenarios.quantiles(levels) / scale
    values -= values[_GRID // 2]
    if order == 1:
        totals = values.sum(axis=1)
        costs = np.abs(totals[:, None] - totals)
    else:
        products = values @ values.T
        costs = np.maximum(products.diagonal()[:, None] + products.diagonal() - 2 * products, 0.0)
    # The cheapest transport pairs each level with the same level of the draws.
    draws = max(history, 1)
    counts = np.random.default_rng(0).multinomial(draws, np.full(_GRID, 1 / _GRID), _TRIALS)
    drawn = [row.searchsorted(levels * draws) for row in counts.cumsum(axis=1)]
    distances = costs[np.arange(_GRID), np.array(drawn)].mean(axis=1)
    return float(np.quantile(distances, confidence) ** (1 / order))
