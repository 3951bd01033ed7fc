"""The named fusions: from one event's forecasts and a trust, to scenarios.

A fusion first reads an event, with what is known by then. The reading can be turned into
scenarios under any trust, which is what lets the gradient rule plan an old event again.
"""

import zlib
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.core.errors import InputError
from apportion.core.scenarios import Scenarios
from apportion.forecasts.levels import LEVELS, MEDIAN, SCORES, interpolation
from apportion.forecasts.round import Round
from apportion.forecasts.scale import ErrorPool, Scale

# A quantile function becomes 200 scenarios, in slices that narrow towards the tails so that
# lopsided costs still find their quantile. Below the lowest level it is not extended: a deep
# shortage would then be shared by guesses at that tail, and not in proportion to the sure need.
_EDGES = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
SLICE_WEIGHTS: Floats = np.diff(_EDGES)
SLICES = interpolation(LEVELS, np.maximum((_EDGES[1:] + _EDGES[:-1]) / 2, LEVELS[0]))


def from_quantile_functions(quantiles: Floats) -> Scenarios:
    """Scenarios from (n_regions, n_levels) quantiles."""
    middle = quantiles[:, MEDIAN, None]
    return Scenarios((middle + (quantiles - middle) @ SLICES).T, SLICE_WEIGHTS)


@dataclass(frozen=True, eq=False)
class PreparedEvent:
    """One event, ready to be fused.

    Attributes:
        forecasts: What the trust rule is to judge.
        fuse: From (n_regions, n_sources) trust, to scenarios for all regions and the weight
            that each source had in them.
        learn: Takes the event's actuals once they are known, and the trust that was used.
        wild: (n_regions, n_sources) marks forecasts that were too far off to be used as given.
    """

    forecasts: Round
    fuse: Callable[[Floats], tuple[Scenarios, Floats]]
    learn: Callable[[Floats, Floats], None] = lambda actuals, trust: None
    wild: Bools | None = None


class Fusion(Protocol):
    """Reads events in time order."""

    def read(self, event: int, forecasts: Round) -> PreparedEvent:
        """Read one event, with the actuals learned so far."""
        ...


class NormalFusion:
    """Draws from a normal with mean Σ t·μ and variance Σ t²·σ² (Guo et al. 2024, section II-C)."""

    def __init__(self, regions: Sequence[str], samples: int, seed: int) -> None:
        # Draws follow a region's label, so other regions and their order do not change them.
        self._keys = [zlib.crc32(region.encode()) for region in regions]
        self._samples, self._seed = samples, seed

    def read(self, event: int, forecasts: Round) -> PreparedEvent:
        """A source's σ is the slope of its quantiles against the normal's."""
        sds = (
            (forecasts.quantiles - forecasts.quantiles[..., MEDIAN, None])
            @ SCORES
            / (SCORES @ SCORES)
        )
        streams = (np.random.default_rng([self._seed, event, key]) for key in self._keys)
        draws = np.array([stream.standard_normal(self._samples) for stream in streams]).T
        weights = np.full(self._samples, 1 / self._samples)

        def fuse(trust: Floats) -> tuple[Scenarios, Floats]:
            mean = np.vecdot(trust, forecasts.quantiles[..., MEDIAN])
            return Scenarios(mean + np.linalg.norm(trust * sds, axis=1) * draws, weights), trust

        return PreparedEvent(forecasts, fuse)


class ResidualFusion:
    """Today's forecast corrected by each of its source's past errors (Guo, Jiang and Shen, eq. 1).

    A source with no past error in a region stands at its forecast. With ``joint``, each scenario
    is one source's errors at one event in all regions, weighted by its mean trust.
    """

    def __init__(self, relative: bool, window: int | None, joint: bool, signed: bool) -> None:
        if relative and signed:
            raise InputError("the relative scale needs values that cannot be negative")
        self._relative, self._joint = relative, joint
        self._errors: deque[Floats] = deque(maxlen=window)

    def read(self, event: int, forecasts: Round) -> PreparedEvent:
        """The scenarios are built only if they are asked for."""
        past, centres = list(self._errors), forecasts.centres

        def learn(actuals: Floats, trust: Floats) -> None:
            outcome = actuals[:, None]
            errors = divide(outcome, centres, np.nan) if self._relative else outcome - centres
            if not np.isnan(errors).all():
                self._errors.append(errors)

        return PreparedEvent(
            forecasts, lambda trust: (self._fuse(past, forecasts, trust), trust), learn
        )

    def _fuse(self, past: list[Floats], forecasts: Round, trust: Floats) -> Scenarios:
        centres = forecasts.centres
        errors = np.array(past).reshape(len(past), *centres.shape)
        revised = centres * errors if self._relative else centres + errors
        untried = np.where(np.isnan(revised).all(axis=0), centres, np.nan)
        values = np.concatenate([revised, untried[None]]).transpose(0, 2, 1)
        present = ~np.isnan(values)
        mass = present * divide(trust.T, present.sum(axis=0) * 1.0)
        used = present.any(axis=2)
        values, mass, present = values[used], mass[used], present[used]
        values = np.where(present, values, np.nansum(values * mass, axis=0))
        return Scenarios(values, mass.sum(axis=1) / mass.sum() if self._joint else mass)


class QuantileFusion:
    """The trust-weighted mean of the quantile functions: their Wasserstein barycentre.

    A point forecast takes its spread from the fused forecast's own past errors in all regions.
    """

    def __init__(self, regions: int, signed: bool) -> None:
        self._scale, self._pool = Scale(regions, signed), ErrorPool()

    def read(self, event: int, forecasts: Round) -> PreparedEvent:
        """Trust is judged on the forecasts with their spread added."""
        sizes = self._scale.of_errors(forecasts.level)
        spread = self._pool.spread_points(forecasts, sizes)

        def learn(actuals: Floats, trust: Floats) -> None:
            self._scale.learn(actuals)
            errors = actuals - np.vecdot(trust, forecasts.quantiles[..., MEDIAN])
            self._pool.learn(errors, sizes)

        return PreparedEvent(
            spread, lambda t: (from_quantile_functions(spread.barycentre(t)), t), learn
        )
