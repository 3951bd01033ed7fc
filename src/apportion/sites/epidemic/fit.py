"""Fit an epidemic's transmission to observed cases, by simulation, and find where it stands."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from apportion.core.arrays import Floats, Ints, whole_number
from apportion.core.errors import InputError, warn
from apportion.pages.result import Result
from apportion.sites.epidemic.model import Epidemic
from apportion.sites.epidemic.series import Series
from apportion.sites.epidemic.state import Health
from apportion.sites.epidemic.tracking import Present, track
from apportion.sites.simulator import Batch, engine

_HAZARDS = (1e-6, 10.0)
_HALVINGS = 11  # Enough to find a hazard in that range to within half a percent.
_PEOPLE_FOLLOWED = 3_000_000  # Over all the particles.
_PACE_SPREAD, _PACE_STEP = 0.4, 0.03


@dataclass(frozen=True, eq=False, repr=False)
class TransmissionFit(Result):
    """A fitted chance of infection in a step, over a contact of mean weight.

    Attributes:
        transmission: The estimate.
        low, high: Its 95% confidence interval.
        site: The epidemic, with that transmission. It starts where the counts end.
        steps: The step at which each count ends, from 1.
        observed: The cases up to each of those steps.
        band: The 2.5%, 50% and 97.5% points of the same in the fitted simulation, (3, counts).
    """

    transmission: float
    low: float
    high: float
    site: Epidemic
    steps: Ints
    observed: Floats
    band: Floats


def fit_transmission(
    site: Epidemic,
    cases: ArrayLike,
    *,
    steps: ArrayLike | None = None,
    reported: float | None = None,
    episodes: int = 400,
    seed: int = 0,
) -> TransmissionFit:
    """Find the transmission at which unvaccinated outbreaks grow as the observed one did.

    Outbreaks are compared by the area under their cumulative cases. At the estimate, half of the
    simulated areas are above the observed one. The interval holds every transmission at which the
    observed area is within the middle 95%.

    Args:
        site: Its start is the moment before the first count. Its contacts keep their weights.
        cases: The people who became infectious since the count before, without the first cases.
        steps: The step at which each count ends; by default 1, 2, 3 and so on.
        reported: The share of cases that are reported; by default all are assumed to be.
        episodes: Simulations for each transmission that is tried.
        seed: Selects the random numbers.

    Returns:
        The estimate, its interval and the fitted site.

    Example:
        >>> from apportion import epidemic_location
        >>> fit = fit_transmission(epidemic_location(1), [1, 1, 2, 1, 3, 2, 4, 3], episodes=100)
        >>> fit.low < fit.transmission < fit.high < 0.1
        True
    """
    site = replace(site, present=None)
    series = Series.checked(cases, steps, reported, site.size - site.start().counts["infected"])
    if not series.counts.any():
        raise InputError("cases must be a series of counts, with at least one case")
    observed, ends = series.counts.cumsum(), series.ends
    episodes = whole_number(episodes, "episodes", 40)
    counting = replace(site, objective="infections", policy="none")

    @cache
    def simulated(log_hazard: float) -> Floats:
        trial = engine(counting.with_transmission(-math.expm1(-math.exp(log_hazard))))
        parts = trial.summarise(
            lambda trace: trace.losses, None, 0, ends[-1], seed, range(episodes)
        )
        onsets = np.pad(np.concatenate(parts), ((0, 0), (int(site.latency), 0)))
        seen = np.random.default_rng(seed).binomial(onsets, series.share)
        return seen.cumsum(axis=1, dtype=np.float64)[:, ends - 1]

    def crossing(share: float, ties: float) -> float:
        """The log hazard at which this share of outbreaks is larger than the observed one."""
        low, high = map(math.log, _HAZARDS)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            excess = simulated(middle).sum(axis=1) - observed.sum()
            larger = (excess > 0).mean() + ties * (excess == 0).mean()
            low, high = (middle, high) if larger < share else (low, middle)
        return (low + high) / 2

    if np.median(simulated(math.log(_HAZARDS[1])).sum(axis=1)) < observed.sum():
        raise InputError(
            "no transmission gives so many cases so soon on these contacts. Check first_cases and "
            "the latent period, reported, and whether contacts are missing"
        )
    found = [crossing(0.025, 1), crossing(0.5, 0.5), crossing(0.975, 0)]
    low, best, high = (-math.expm1(-math.exp(each)) for each in found)
    band = np.quantile(simulated(found[1]), [0.025, 0.5, 0.975], axis=0)
    if ((observed < band[0]) | (observed > band[2])).mean() > 0.25:
        warn(
            "the cases do not follow the fitted outbreak's shape, so trust neither the fit nor its "
            "interval. Check first_cases, the latent period and the time to recover"
        )
    present = _present(counting.with_transmission(best), series, np.random.default_rng(seed))
    fitted = replace(
        site.with_transmission(best),
        transmission_interval=(low, high),
        observed=None,
        present=present,
    )
    return TransmissionFit(best, low, high, fitted, ends, observed, band)


def _present(site: Epidemic, series: Series, rng: np.random.Generator) -> Present:
    """Follow outbreaks through the counts, each at a pace of its own that drifts a little."""
    world, graph = engine(site), engine(site).arrays
    size = int(np.clip(_PEOPLE_FOLLOWED / site.size, 100, 1000))

    def advance(batch: Batch, _: int, steps: int) -> Floats:
        batch.keys[:] = rng.integers(2**64, size=size, dtype=np.uint64)
        batch.pace[:] *= rng.lognormal(0, _PACE_STEP * np.sqrt(steps), size)
        due = [site._due(batch, step) for step in range(int(site.latency))]
        onsets = np.column_stack([*due, world.run(batch, 0, 0, steps)[0]])
        return np.asarray(onsets[:, :steps].sum(axis=1, dtype=np.float64))

    def describe(batch: Batch) -> tuple[Floats, Floats]:
        infected = batch.status == Health.INFECTED
        ill = infected & (batch.detail >= site.latency)
        # Where nobody is ill, it is the number for a case that arrives anywhere.
        sources = np.where(ill.any(axis=1, keepdims=True), ill, 1 / site.size)
        links = sparse.csr_array((graph.hazard, graph.neighbours, graph.starts), (site.size,) * 2)
        risks = -np.expm1(-batch.pace[:, None] * (links @ sources.T).T)
        new = (risks * (batch.status == Health.SUSCEPTIBLE)).sum(axis=1)
        return graph.typical_illness * new / sources.sum(axis=1), infected.sum(axis=1, dtype=float)

    batch = world.begin(site.observed, rng.integers(2**64, size=size, dtype=np.uint64), 0)
    batch.pace[:] = rng.lognormal(0, _PACE_SPREAD, size)
    return track(series, batch, advance, describe, size, rng)
