"""The named fusions: from one event's forecasts and a trust, to scenarios.

A fusion first reads an event, with what is known by then. The reading can be turned into
scenarios under any trust, which is what lets the gradient rule plan an old event again.
"""

import zlib
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.core.errors import InputError
from apportion.core.scenarios import Scenarios
from apportion.forecasts.demand import Lesson, PastDemand
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.levels import SCORES
from apportion.forecasts.method import Method
from apportion.forecasts.round import Round, among, median
from apportion.forecasts.spread import Spread, SpreadModel

DOUBTED = -1.5
"""A forecast is called doubted if the logarithm of its weight fell by more than this."""


@dataclass(frozen=True, eq=False)
class Blend:
    """What a fusion made of one round. Arrays are (n_slots, n_regions).

    Attributes:
        forecast: None unless it was wanted. The papers' fusions give scenarios in its place.
        trust: The weight that each source had.
        usual: Its weight at recent events, up to a factor for each region.
        surprise: What doubt took from the logarithm of that weight, or belief added to it.
        errors: (2, n_regions) the centre, and its expected absolute error where that is learned.
    """

    forecast: Forecast | Scenarios | None
    trust: Floats
    usual: Floats
    surprise: Floats
    errors: Floats

    @classmethod
    def side_by_side(cls, parts: Sequence["Blend"]) -> "Blend":
        """The regions of several blends together."""
        if len(parts) == 1:
            return parts[0]
        forecasts, *arrays = zip(*(vars(part).values() for part in parts), strict=True)
        joined = Forecast.side_by_side(forecasts) if forecasts[0] else None
        return cls(joined, *(np.concatenate(each, axis=-1) for each in arrays))

    @property
    def doubted(self) -> Bools:
        """Marks the forecasts that lost most of their weight to doubt."""
        return self.surprise < DOUBTED


@dataclass(frozen=True, eq=False)
class PreparedEvent:
    """One event, ready to be fused.

    Attributes:
        forecasts: What the trust rule is to judge.
        fuse: From (n_regions, n_sources) trust, to the forecast of all regions.
        learn: Takes the event's actuals, their lesson, and the trust that was used.
        spread: What the fusion puts around a point forecast.
    """

    forecasts: Round
    fuse: Callable[[Floats], Forecast | Scenarios]
    learn: Callable[[Floats, Lesson, Floats], None] = lambda actuals, lesson, trust: None
    spread: Spread | None = None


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

        def learn(actuals: Floats, lesson: Lesson, trust: Floats) -> None:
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
    trust the fusion "auto" is this one, with stated ranges widened as the default widens them.
    """

    def __init__(self, demand: PastDemand, widen: bool) -> None:
        self._model, self._widen = SpreadModel(demand), widen

    def read(self, event: int, forecasts: Round) -> PreparedEvent:
        """The size of error follows the sources' median, so that it is the same under any trust."""
        equal = among(forecasts.awake, forecasts.awake, axis=0)
        middle = np.nan_to_num(median(forecasts.centres))
        spread = self._model.read(middle, forecasts.disagreement(equal) * self._widen)

        def fuse(trust: Floats) -> Forecast:
            centre = forecasts.mean(trust.T)
            share, offsets = forecasts.stated_offsets(trust.T, self._widen)
            learned = spread.moved(centre).forecast()
            return (
                learned
                if offsets is None
                else learned.towards(Forecast.of(centre + offsets), share)
            )

        def learn(actuals: Floats, lesson: Lesson, trust: Floats) -> None:
            used = spread.moved(forecasts.mean(trust.T))
            self._model.learn(used, lesson.where(forecasts.covered))

        return PreparedEvent(forecasts, fuse, learn, spread)


def make_fusion(method: Method, regions: Sequence[str], demand: PastDemand, joint: bool) -> Fusion:
    """The fusion of a method that is not the default."""
    if method.fusion == "normal":
        return NormalFusion(regions, method.samples, method.seed)
    if method.fusion == "residual":
        return ResidualFusion(method.relative, method.window, joint, demand.signed)
    return QuantileFusion(demand, method.fusion == "auto")
