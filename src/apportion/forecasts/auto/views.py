"""The default fusion of one block of regions, an event at a time. See docs/methods/fusion.md."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, divide
from apportion.core.scenarios import Scenarios
from apportion.forecasts.auto import bias
from apportion.forecasts.auto.contest import Contest
from apportion.forecasts.auto.tails import Tails
from apportion.forecasts.demand import PastDemand
from apportion.forecasts.fusion import from_quantile_functions
from apportion.forecasts.levels import EVERY, SCORED, SCORES
from apportion.forecasts.round import Round, among, median, pinball, softmax
from apportion.forecasts.schedule import Outcome
from apportion.forecasts.screen import plausible
from apportion.forecasts.spread import DISCOUNT, FAR, Spread, SpreadModel, Textbook
from apportion.forecasts.trust.pooled import PooledRecord

# Each view's prior weight where the sources give points, and where they state ranges.
VIEWS = {
    "trusted mean": (0.3, 2.0),
    "median of the sources": (0.3, 0.3),
    "textbook": (0.2, 0.1),
    "recent actuals": (0.2, 0.05),
    "counts": (1.5, 0.3),
    "corrected, long memory": (0.15, 0.1),
    "corrected, short memory": (0.05, 0.03),
    "trusted mean, steady spread": (8.0, 0.02),
}
_TRUSTED, _MEDIAN, _TEXTBOOK, _RECENT, _COUNTS, _CORRECTED, _STEADY = *range(5), slice(5, 7), 7
_POINTS, _RANGES = np.log(list(VIEWS.values())).T[..., None]
# The plain views start this many times higher, and lose half of that lead in so many actuals.
_PLAIN, _HEAD_START, _HEAD_START_CELLS = slice(1, 5), 14.0, 20.0
_FEWEST_ERRORS = 2.5  # For the textbook and the corrected views.
_OVER_FORECASTS = 2.5  # No view goes beyond this many times the highest forecast, or FAR actuals.
_ABSENT = 0.45  # The share of the usual trust whose absence widens the range.

Sums = list[list[Floats]]
"""What a block's models learned that concerns all regions. Blocks' sums are added together."""


@dataclass(frozen=True, eq=False)
class Blend:
    """One event's fused forecast. Regions run along the last axis.

    Attributes:
        scenarios: Makes the scenarios, which are NaN where no source is awake; None unless wanted.
        trust: (n_slots, n_regions) the weight that each source had.
        usual: Its weight at recent events, up to a factor for each region.
        wild: Marks the forecasts that were set aside.
        quantiles: (n_levels, n_regions) the default's forecast, at every level if it is wanted,
            and otherwise at the scored ones.
    """

    scenarios: Callable[[], Scenarios] | None
    trust: Floats
    usual: Floats
    wild: Bools
    quantiles: Floats | None = None

    @classmethod
    def joined(cls, blocks: Sequence["Blend"], wanted: bool) -> "Blend":
        """The blocks' regions side by side."""
        fields = ("trust", "usual", "wild", "quantiles")
        arrays = [np.hstack([getattr(each, name) for each in blocks]) for name in fields]
        return cls(partial(from_quantile_functions, arrays[-1]) if wanted else None, *arrays)

    def outline(self) -> Scenarios:
        """The forecast in few scenarios, for its mean and spread."""
        if self.quantiles is None:
            assert self.scenarios is not None
            return self.scenarios()
        values = self.quantiles[SCORED] if self.scenarios else self.quantiles.copy()
        return Scenarios(values, np.full(len(SCORED), 1 / len(SCORED)))


@dataclass(frozen=True, eq=False)
class _Pending:
    """What is kept of an event until its actuals are known."""

    forecasts: Round
    usable: Bools
    trust: Floats
    plain: Floats
    spread: Spread
    views: Floats
    blend: Floats
    ends: Floats


class Block:
    """All that the default has learned about some regions, and a copy of what all have learned."""

    def __init__(self, sources: Ints, count: int, signed: bool) -> None:
        regions, self._signed = sources.shape[1], signed
        self._demand, self._textbook = PastDemand(regions), Textbook(regions, 0.99)
        self._record = PooledRecord(sources, count)
        self._bias = bias.BiasModel(sources.shape, signed)
        self._spread = SpreadModel([False] * (1 + bias.VIEWS) + [True], self._demand, signed)
        self._contest, self._tails = Contest(len(VIEWS), regions), Tails()
        self._usual_trust = np.zeros(sources.shape)
        self._pending: dict[int, _Pending] = {}

    def step(
        self,
        pooled: list[Sums],
        event: int,
        forecasts: Round | None,
        wanted: bool,
        lag: float,
        outcomes: list[Outcome],
    ) -> tuple[Blend | None, list[Sums]]:
        """Take in the last step's sums, fuse an event, and learn what is known before the next.

        Returns:
            The fused forecast, and the outcomes' sums.
        """
        for spread, record, contest, tails in pooled:
            self._spread.pool(spread)
            self._record.pool(record)
            self._contest.pool(contest)
            self._tails.pool(tails)
        blend = None if forecasts is None else self._fuse(event, forecasts, wanted, lag)
        return blend, [sums for outcome in outcomes if (sums := self._learn(outcome))]

    def _fuse(self, event: int, forecasts: Round, wanted: bool, lag: float) -> Blend:
        levels = EVERY if wanted else SCORED
        usable = plausible(forecasts, self._demand, self._signed)
        trust = softmax(self._record.local_log_trust(), usable, axis=0)
        equal = among(usable, usable, axis=0)
        corrected, by_variance, variances = self._bias.correct(forecasts.filled, usable)
        centre, plain = forecasts.mean(trust), forecasts.mean(equal)
        unbiased = np.where(forecasts.covered, (by_variance * corrected).sum(axis=1), np.nan)
        spread = self._spread.read(np.vstack([centre, unbiased, centre]))
        floors = self._floors(forecasts, np.concatenate([trust[None], by_variance]), variances)
        views = self._views(forecasts, usable, trust, plain, spread, floors, levels)
        least, most = self._bound(views, forecasts, usable)

        present = (views[:, 0] == views[:, 0]) & forecasts.covered
        stated = (trust * forecasts.stated).sum(axis=0)
        prior = np.exp(_POINTS + stated * (_RANGES - _POINTS))
        prior[_PLAIN] *= 1 + _HEAD_START / (1 + self._spread.cells / _HEAD_START_CELLS)
        shares = self._contest.shares(prior, present, spread.group, lag)
        blend = np.einsum("vk,vlk->lk", shares, np.where(present[:, None], views, 0.0))
        blend[:, ~forecasts.covered] = np.nan
        final = np.clip(self._tails.stretch(blend, levels), least, most)
        scored = SCORED if wanted else slice(None)
        ends = final[scored][[0, -1]]
        self._pending[event] = _Pending(
            forecasts, usable, trust, plain, spread, views[:, scored], blend[scored], ends
        )

        # The recent actuals owe nothing to the sources, so they leave the sources' shares alone.
        weights = trust * (shares[[_TRUSTED, _COUNTS, _STEADY]].sum(axis=0) + 1e-9)
        weights += equal * (shares[_MEDIAN] + shares[_TEXTBOOK])
        weights += np.einsum("vk,vsk->sk", shares[_CORRECTED], by_variance)
        weights, wild = among(weights, usable, axis=0), forecasts.awake & ~usable
        return Blend(None, weights, self._usual_trust, wild, final)

    def _floors(self, forecasts: Round, weights: Floats, variances: Floats) -> Floats | None:
        """Each centre's least deviation, where its past errors were those of absent sources."""
        usual = self._usual_trust
        lacking = (usual * ~forecasts.awake).sum(axis=0) > _ABSENT * usual.sum(axis=0)
        if not lacking.any():
            return None
        floors = self._bias.deviations(forecasts.filled, weights, variances) * lacking
        return np.vstack([floors, floors[0]])

    def _views(
        self,
        forecasts: Round,
        usable: Bools,
        trust: Floats,
        plain: Floats,
        spread: Spread,
        floors: Floats | None,
        levels: Ints,
    ) -> Floats:
        """(n_views, n_levels, n_regions) quantiles; NaN where a view has nothing to say."""
        demand, centre, scores = self._demand, spread.centres[0], SCORES[levels, None]
        errors, seen = spread.quantiles(levels), self._textbook.seen
        deviation = self._textbook.deviation() * np.sqrt(1 + 2 / np.maximum(seen, 1))
        if floors is not None:
            sides, least = np.sign(scores), floors[:, None] * np.abs(scores)
            errors = np.where(
                floors[:, None] > 0, sides * np.maximum(sides * errors, least), errors
            )
            deviation = np.maximum(deviation, floors[0])
        tried = np.where(seen > _FEWEST_ERRORS, 0.0, np.nan)
        views = np.empty((len(VIEWS), len(levels), len(centre)))
        views[_TRUSTED] = forecasts.barycentre(trust, errors[0], levels, widen=True)
        views[_MEDIAN] = _median_view(forecasts, usable, errors[0], levels)
        views[_TEXTBOOK] = plain + tried + scores * deviation
        views[_RECENT] = demand.recent_quantiles(levels)
        views[_COUNTS] = np.nan if self._signed else demand.count_quantiles(centre, levels)
        views[_CORRECTED.start :] = (spread.centres[1:] + tried)[:, None] + errors[1:]
        # With no past error, only the sources' disagreement gives a spread, and a median has none.
        views[_MEDIAN][:, spread.sizes[0] == 0] = np.nan
        # Actuals from before any forecast was tested are no reason to doubt the sources.
        silent = spread.novel | (seen == 0)
        views[_RECENT][:, silent] = views[_COUNTS][:, silent] = np.nan
        return views

    def _bound(
        self, views: Floats, forecasts: Round, usable: Bools
    ) -> tuple[float, Floats | float]:
        """Keep the views from going far beyond all that was forecast or needed; give the limits."""
        if self._signed:
            return -np.inf, np.inf
        highest = (forecasts.filled * usable).max(axis=0)
        most = np.maximum(FAR * self._demand.largest, _OVER_FORECASTS * highest)
        np.clip(views[_TEXTBOOK:], 0, most, out=views[_TEXTBOOK:])
        if forecasts.ranges is not None:
            tails = (forecasts.filled + forecasts.ranges[:, -1]) * usable
            most = np.maximum(most, tails.max(axis=0))
        np.clip(views[:_TEXTBOOK], 0, most, out=views[:_TEXTBOOK])
        return 0.0, most

    def _learn(self, outcome: Outcome) -> Sums | None:
        past = outcome.recall(self._pending)
        if past is None:
            self._demand.learn(outcome.informative(None))
            return None
        forecasts, spread = past.forecasts, past.spread
        actuals, sizes = outcome.informative(spread.centres[0]), spread.sizes[0]
        self._demand.learn(actuals)
        largest = self._demand.largest
        most = np.where((largest > 0) & (not self._signed), FAR * largest, np.inf)
        # With no past to go by, the screen may have kept the wrong source. That teaches nothing.
        unsure = (self._demand.count == 1) & (forecasts.awake > past.usable).any(axis=0)
        taught = np.where(unsure, np.nan, actuals)
        self._textbook.learn(np.maximum(taught - past.plain, -most))
        self._bias.learn(forecasts.centres, taught, past.usable & (forecasts.filled <= most))
        known = (actuals == actuals) & forecasts.covered
        usual = self._usual_trust
        self._usual_trust = usual + (past.trust - usual) * (known * (1 - DISCOUNT))
        errors = spread.shapes[0, SCORED].take(spread.group, axis=-1) * sizes
        losses = pinball(forecasts.quantiles(errors, SCORED), actuals, SCORED)
        # The first event has no past errors to measure by, so the blend's own loss serves.
        if not sizes.all():
            sizes = np.where(sizes > 0, sizes, 3 * pinball(past.blend, actuals, SCORED))
        sizes = np.nan_to_num(sizes)
        return [
            self._spread.learn(spread, taught),
            self._record.learn(losses * divide(np.ones(1), sizes, np.nan)),
            self._contest.learn(past.views, past.blend, actuals, sizes, spread.group),
            self._tails.learn(past.ends[0], past.ends[1], actuals),
        ]


def _median_view(forecasts: Round, usable: Bools, errors: Floats, levels: Ints) -> Floats:
    if forecasts.ranges is None:
        return median(np.where(usable, forecasts.centres, np.nan)) + errors
    return median(np.where(usable[:, None], forecasts.quantiles(errors, levels), np.nan))
