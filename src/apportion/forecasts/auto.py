"""The default fusion: several views of the forecasts compete on their record.

1. The forecasts as given: their barycentre, widened by how much the sources disagree.
2. The same centre, with the spread of its own past errors.
3. The bias-corrected views of ``corrected``.

Real forecast hubs favour the first two, and the papers' steady, biased sources the rest.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.core.scenarios import Scenarios
from apportion.forecasts.corrected import CorrectedViews, Correction
from apportion.forecasts.fusion import PreparedEvent, from_quantile_functions
from apportion.forecasts.levels import MEDIAN, SCORES
from apportion.forecasts.round import Round, among, median, pinball, softmax
from apportion.forecasts.scale import ErrorPool, Scale

_DISCOUNT = 0.98  # How slowly the views' records fade.
_SHARPNESS = 2.0  # Trust in a view falls as its loss to this power, for each event on record.
_POOLING = 10.0  # Events for which a region's record leans on that of all regions.
_HEAD_START = 0.6  # The prior share of the forecasts as given.
_HANDICAP = 0.2  # Errors come in runs, so another view has to be this much better to draw level.
_NEGLIGIBLE = 0.02


class Contest:
    """Each view's record against the first, by region."""

    def __init__(self, views: int, regions: int) -> None:
        self._losses, self._first, self._events = np.zeros((3, regions, views))
        self._prior = np.log(
            np.r_[_HEAD_START, np.full(views - 1, (1 - _HEAD_START) / (views - 1))]
        )

    def learn(self, losses: Floats) -> None:
        """Take in one event's (n_regions, n_views) losses, NaN where there is none."""
        scored = ~np.isnan(losses)
        fade = np.where(scored, _DISCOUNT, 1.0)
        self._losses = fade * self._losses + np.where(scored, losses, 0.0)
        self._first = fade * self._first + np.where(scored, losses[:, :1], 0.0)
        self._events = fade * self._events + scored

    def shares(self, present: Bools) -> Floats:
        """(n_regions, n_views) weights: a likelihood of each view's loss, as errors go."""
        tiny = 1e-9 * np.maximum(self._losses, self._first)
        own = np.log(divide(self._losses + tiny, self._first + tiny, 1.0))
        own = np.maximum(own, np.log(1e-9))
        overall = divide((own * self._events).sum(axis=0), self._events.sum(axis=0))
        evidence = (self._events * own + _POOLING * overall) / (self._events + _POOLING)
        evidence[:, 1:] += _HANDICAP
        shares = softmax(self._prior - _SHARPNESS * self._events * evidence, present)
        return among(shares, shares >= _NEGLIGIBLE)


@dataclass(frozen=True, eq=False)
class _Views:
    """One event as it was read, ready for any trust."""

    forecasts: Round
    spread: Round
    plausible: Bools
    sizes: Floats
    past_errors: Floats | None
    correction: Correction | None

    def under(self, trust: Floats) -> tuple[Floats, Floats]:
        """(n_views, n_regions, n_levels) quantiles, and the sources' weights in each view."""
        trust, centres = among(trust, self.plausible), self.forecasts.quantiles[..., MEDIAN]
        centre = np.vecdot(trust, centres)[:, None]
        # The past errors that spread a point forecast already hold the disagreement.
        stated = trust if self.past_errors is None else trust * ~self.forecasts.points
        given = _widened(self.spread.barycentre(trust), np.vecdot(stated, (centres - centre) ** 2))
        given[~self.forecasts.covered] = np.nan
        if self.correction is None:
            return given[None], trust[None]
        own = np.full_like(given, np.nan) if self.past_errors is None else centre + self.past_errors
        return (
            np.concatenate([[given, own], self.correction.quantiles]),
            np.concatenate([[trust, trust], self.correction.weights]),
        )

    def fuse(self, shares: Floats, trust: Floats) -> tuple[Scenarios, Floats]:
        """Mix the views by (n_regions, n_views) shares."""
        quantiles, weights = self.under(trust)
        mix = shares.T[..., None]
        fused = np.where(mix > 0, mix * quantiles, 0.0).sum(axis=0)
        return from_quantile_functions(fused), (mix * weights).sum(axis=0)


class AutoFusion:
    """With ``compete`` off there is only the first view, so that a chosen trust is kept to."""

    def __init__(self, shape: tuple[int, int], signed: bool, compete: bool) -> None:
        self._scale, self._pool = Scale(shape[0], signed), ErrorPool()
        self._compete, self._corrected = compete, CorrectedViews(shape, self._scale)
        self._contest = Contest(2 + self._corrected.count, shape[0])

    def read(self, event: int, forecasts: Round) -> PreparedEvent:
        """Wild forecasts get no weight as given, though trust still judges them."""
        plausible, sizes = self._screen(forecasts)
        views = _Views(
            forecasts,
            self._pool.spread_points(forecasts, sizes),
            plausible,
            sizes,
            sizes[:, None] * self._pool.quantiles() if self._pool else None,
            self._corrected.read(forecasts) if self._compete else None,
        )
        shares = np.ones((len(sizes), 1))
        if views.correction:
            covered, corrected = forecasts.covered, ~np.isnan(views.correction.centre)
            shares = self._contest.shares(
                np.vstack([covered, covered & bool(self._pool), corrected]).T
            )
        fuse, learn = partial(views.fuse, shares), partial(self._learn, views)
        return PreparedEvent(views.spread, fuse, learn, forecasts.awake & ~plausible)

    def _screen(self, forecasts: Round) -> tuple[Bools, Floats]:
        """Which forecasts are plausible, and the size of error to expect in each region."""
        plausible = self._scale.plausible(forecasts.centres)
        level = median(np.where(plausible, forecasts.centres, np.nan))
        return plausible, self._scale.of_errors(level)

    def _learn(self, views: _Views, actuals: Floats, trust: Floats) -> None:
        if views.correction:
            quantiles = views.under(trust)[0]
            losses = pinball(quantiles if self._scale.signed else np.maximum(quantiles, 0), actuals)
            self._contest.learn(divide(losses, views.sizes, np.nan).T)
            self._corrected.learn(views.correction, actuals)
        self._scale.learn(actuals)
        # The actuals settle which source was the wild one. A wrong guess at that, made with no
        # history, would otherwise stay among the errors and widen every later forecast.
        plausible, sizes = self._screen(views.forecasts)
        centre = np.vecdot(among(trust, plausible), views.forecasts.quantiles[..., MEDIAN])
        self._pool.learn(actuals - centre, sizes)


def _widened(quantiles: Floats, variance: Floats) -> Floats:
    """Add a variance to (n_regions, n_levels) quantiles, as for normal distributions."""
    middle = quantiles[:, MEDIAN, None]
    return middle + np.sign(SCORES) * np.sqrt(
        (quantiles - middle) ** 2 + variance[:, None] * SCORES**2
    )
