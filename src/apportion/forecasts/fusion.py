"""The named fusions: from one event's forecasts and a trust, to scenarios.

A fusion first reads an event, with what is known by then. The reading can be turned into
scenarios under any trust, which is what lets the gradient rule plan an old event again.
"""

import zlib
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.core.errors import InputError
from apportion.core.scenarios import Scenarios
from apportion.forecasts.demand import PastDemand
from apportion.forecasts.levels import LEVELS, MEDIAN, SCORES, interpolation
from apportion.forecasts.method import Method
from apportion.forecasts.round import Round, among
from apportion.forecasts.screen import plausible
from apportion.forecasts.spread import SpreadModel
from apportion.forecasts.trust.rules import Fixed

# A quantile function becomes 200 scenarios, in slices that narrow towards the tails so that
# lopsided costs still find their quantile. Below the lowest level it is not extended: a deep
# shortage would then be shared by guesses at that tail, and not in proportion to the sure need.
_EDGES = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
SLICE_WEIGHTS: Floats = np.diff(_EDGES)
SLICES = interpolation(LEVELS, np.maximum((_EDGES[1:] + _EDGES[:-1]) / 2, LEVELS[0]))


def from_quantile_functions(quantiles: Floats) -> Scenarios:
    """Scenarios from (n_levels, n_regions) quantiles."""
    values = (quantiles - quantiles[MEDIAN]).T @ SLICES
    values += quantiles[MEDIAN, :, None]
    return Scenarios(values.T, SLICE_WEIGHTS)


@dataclass(frozen=True, eq=False)
class PreparedEvent:
    """One event, ready to be fused.

    Attributes:
        forecasts: What the trust rule is to judge.
        fuse: From (n_regions, n_sources) trust, to scenarios for all regions.
        learn: Takes the event's actuals once they are known, and the trust that was used.
        spread: (n_levels, n_regions) what the fusion adds to a point forecast.
        usable: (n_sources, n_regions) marks the forecasts that passed a screen, if there was one.
    """

    forecasts: Round
    fuse: Callable[[Floats], Scenarios]
    learn: Callable[[Floats, Floats], None] = lambda actuals, trust: None
    spread: Floats | None = None
    usable: Bools | None = None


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
        sds = 0.0 if forecasts.ranges is None else (SCORES @ forecasts.ranges).T / (SCORES @ SCORES)
        streams = (np.random.default_rng([self._seed, event, key]) for key in self._keys)
        draws = np.array([stream.standard_normal(self._samples) for stream in streams]).T
        weights = np.full(self._samples, 1 / self._samples)

        def fuse(trust: Floats) -> Scenarios:
            mean = np.vecdot(trust, forecasts.filled.T)
            return Scenarios(mean + np.linalg.norm(trust * sds, axis=1) * draws, weights)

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
        past, centres = list(self._errors), forecasts.centres.T

        def learn(actuals: Floats, trust: Floats) -> None:
            outcome = actuals[:, None]
            errors = divide(outcome, centres, np.nan) if self._relative else outcome - centres
            if not np.isnan(errors).all():
                self._errors.append(errors)

        return PreparedEvent(forecasts, partial(self._fuse, past, forecasts), learn)

    def _fuse(self, past: list[Floats], forecasts: Round, trust: Floats) -> Scenarios:
        centres = forecasts.centres.T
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

    A point forecast takes its spread from the fused forecast's own past errors. Under a chosen
    trust the fusion "auto" is this one, with ``widen``, and with ``screen`` unless trust is fixed.
    """

    def __init__(self, demand: PastDemand, signed: bool, widen: bool, screen: bool) -> None:
        self._demand, self._signed, self._widen, self._screen = demand, signed, widen, screen
        self._model = SpreadModel([False], demand, signed)

    def read(self, event: int, forecasts: Round) -> PreparedEvent:
        """The size of error follows the sources' mean, so that it is the same under any trust."""
        usable = plausible(forecasts, self._demand, self._signed) if self._screen else None
        counted = forecasts.awake if usable is None else usable
        spread = self._model.read(forecasts.mean(among(counted, counted, axis=0))[None])
        errors = spread.quantiles()[0]

        def fuse(trust: Floats) -> Scenarios:
            return from_quantile_functions(forecasts.barycentre(trust.T, errors, widen=self._widen))

        def learn(actuals: Floats, trust: Floats) -> None:
            used = replace(spread, centres=forecasts.mean(trust.T)[None])
            self._model.pool(self._model.learn(used, actuals))

        return PreparedEvent(forecasts, fuse, learn, errors, usable)


def make_fusion(
    method: Method, regions: Sequence[str], demand: PastDemand, signed: bool, joint: bool
) -> Fusion:
    """The fusion of a method that is not the default."""
    if method.fusion == "normal":
        return NormalFusion(regions, method.samples, method.seed)
    if method.fusion == "residual":
        return ResidualFusion(method.relative, method.window, joint, signed)
    auto = method.fusion == "auto"
    return QuantileFusion(demand, signed, auto, auto and not isinstance(method.rule, Fixed))
