"""Follow an outbreak through its counts to the present, by a bootstrap particle filter.

A count is negative binomial about the reported share of a particle's new cases. Each particle
carries its own size of that noise, so the filter learns how far the counts can be trusted.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from scipy.special import gammaln

from apportion.core.arrays import Floats, Ints
from apportion.sites.epidemic.series import Series
from apportion.sites.streams import START, Keys, stream, uniform

LEVELS = (0.05, 0.5, 0.95)
SEES_ALL = (
    "A person-by-person policy sees every case and contact. A real campaign does not, and will "
    "save fewer."
)

_NOISE = np.log([0.03, 0.7])  # The range of a count's relative error, beyond Poisson's.
_NOISE_STEP = 0.08
_STRAY = 0.05  # Cases in a count that belong to no outbreak.
_FEWEST = 0.02  # The least share of the particles that one count may leave in effect.
_KEPT = 500


class Particles(Protocol):
    """Outbreaks in progress, one a row."""

    def take(self, rows: Ints) -> Self:
        """A copy of some of them."""
        ...


Cloud = TypeVar("Cloud", bound=Particles)


@dataclass(frozen=True, eq=False)
class Present:
    """Where an outbreak may stand at the end of its counts.

    Attributes:
        series: The counts.
        sample: Equally likely states, each with its own rates.
        reproduction: For each, the cases that a case would cause if things stayed as they are.
        ill: For each, the people who are infected.
        band: The 5%, 50% and 95% points of each count, as foreseen from those before, (3, counts).
        noise: For each, the relative error of a count, beyond Poisson's.
    """

    series: Series
    sample: Any
    reproduction: Floats
    ill: Floats
    band: Floats
    noise: Floats

    def draw(self, keys: Keys) -> Any:
        """One state of the sample for each episode."""
        draws = np.array([uniform(np.uint64(stream(key, START, 1)), 0) for key in keys])
        return self.sample.take((draws * len(self.ill)).astype(np.intp))

    def doubts(self) -> Iterator[str]:
        """Signs that the model does not fit."""
        counts, (low, _, high) = self.series.counts, self.band
        missed = ((counts < low) | (counts > high)).sum()
        by_chance = 0.1 * len(counts) + 0.9 * np.sqrt(len(counts))
        if missed > max(by_chance, 0.2 * len(counts)) or np.median(self.noise) > 0.5:
            yield (
                "the model does not fit the counts, so its outlook is in doubt. Look for a change "
                "in reporting, and check reported, the latent period and the time to recover"
            )
        elif not low[-1] / 2 - 2 <= counts[-1] <= 2 * high[-1] + 2:
            yield "the last count does not fit those before it. If it is incomplete, leave it out"

    def notes(self) -> Iterator[str]:
        """What was assumed, after any doubt."""
        yield from (f"{doubt[0].upper()}{doubt[1:]}." for doubt in self.doubts())
        yield "Runs start where the counts end, from a sample of the states and rates that fit."
        if self.series.reported is None:
            yield "Every case is assumed to be reported; if not, give the share as reported."


def track(
    series: Series,
    cloud: Cloud,
    advance: Callable[[Cloud, int, int], Floats],
    describe: Callable[[Cloud], tuple[Floats, Floats]],
    size: int,
    rng: np.random.Generator,
) -> Present:
    """Filter ``size`` particles through the counts.

    ``advance(cloud, step, steps)`` moves them in place, with fresh chance, and gives each one's
    new cases. ``describe`` gives their reproduction numbers and their people ill.
    """
    noise, band = rng.uniform(_NOISE[0], _NOISE[1], size), []
    shown = slice(None, None, -(-size // _KEPT))
    for count, end, span, factor in zip(
        series.counts, series.ends, series.spans, series.weekdays, strict=True
    ):
        mean = series.share * factor * advance(cloud, int(end - span), int(span)) + _STRAY
        shape = np.exp(-2 * noise)
        foreseen = np.sort(rng.poisson(rng.gamma(shape[shown], (mean / shape)[shown])))
        band.append(foreseen[(len(foreseen) * np.array(LEVELS)).astype(np.intp)])
        fit = gammaln(count + shape) - gammaln(shape)
        rows = _resample(
            fit - shape * np.log1p(mean / shape) - count * np.log1p(shape / mean), rng.random()
        )
        cloud = cloud.take(rows)
        noise = np.clip(noise[rows] + rng.normal(0, _NOISE_STEP, size), _NOISE[0], _NOISE[1])
    kept = np.arange(size)[shown]
    sample = cloud.take(kept)
    return Present(series, sample, *describe(sample), np.transpose(band), np.exp(noise[kept]))


def _resample(log_weights: Floats, offset: float) -> Ints:
    """Systematic resampling. A count that would leave very few particles is given less weight."""
    size, weights = len(log_weights), log_weights - log_weights.max()
    while (each := np.exp(weights)).sum() ** 2 < _FEWEST * size * (each @ each):
        weights *= 0.7
    places = (np.arange(size) + offset) * each.sum() / size
    return np.minimum(each.cumsum().searchsorted(places), size - 1)
