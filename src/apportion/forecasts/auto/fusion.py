"""The default fusion of one horizon, an event at a time. See docs/methods/fusion.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats, Ints, divide
from apportion.forecasts.auto.bias import BiasModel
from apportion.forecasts.auto.contest import Contest
from apportion.forecasts.auto.doubt import belief, doubt, merit
from apportion.forecasts.auto.tails import TAILS, Tails
from apportion.forecasts.builtin.sources import REGRESSION
from apportion.forecasts.demand import FAR, FLOOR, SLOW, Lesson, PastDemand
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.fusion import Blend
from apportion.forecasts.levels import LEVELS, SCORED, SCORES
from apportion.forecasts.round import Round, point_loss, range_loss, softmax
from apportion.forecasts.schedule import Outcome
from apportion.forecasts.spread import Spread, SpreadModel
from apportion.forecasts.trust.pooled import PooledRecord

_ALIKE = 3.0  # The built-in sources err together, so a difference between them says this much more.
_RENEWED = 0.1  # The share of the records that is kept when the yearly season becomes known.
_STACKED = 3.5  # The log trust that their regression is lent, as it already combines the others.


@dataclass(frozen=True, eq=False)
class _Pending:
    """What is kept of an event until its actuals are known.

    Attributes:
        credit: (n_slots, n_regions) what surprise left of each forecast's weight, from 0 to 1.
        centres: (2, n_regions) the trusted mean, and the corrected one.
        ranges: (2, n_scored, n_regions) the stated quantiles, and the learned ones.
        tails: The forecast's own quantiles at ``TAILS``.
    """

    forecasts: Round
    credit: Floats
    trust: Floats
    spread: Spread
    centres: Floats
    ranges: Floats | None
    tails: Floats


class AutoFusion:
    """All that the default has learned about some regions at one horizon.

    Args:
        sources: (n_slots, n_regions) the source in each slot.
        names: Each source's name if it is a built-in one, and otherwise None.
        signed: Values may be negative.
        shorter: The fusion of a shorter horizon, to vouch for sources not yet tested at this one.
    """

    def __init__(
        self,
        sources: Ints,
        names: Sequence[str | None],
        signed: bool,
        shorter: "AutoFusion | None" = None,
    ) -> None:
        built_in = np.array([name is not None for name in names])
        self._leads = _STACKED * np.array([name == REGRESSION for name in names])[sources]
        regions, self._built_in, self._shorter = sources.shape[1], built_in[sources], shorter
        self._demand = PastDemand(regions, signed)
        self._record, self._spread = (
            PooledRecord(sources, len(built_in), built_in),
            SpreadModel(self._demand),
        )
        self._bias = None if built_in.all() else BiasModel(sources.shape, signed)
        self._corrected, self._learned = Contest(regions), Contest(regions)
        self._missed, self._usual = np.zeros((2, *sources.shape)), np.zeros(sources.shape)
        self._tails = Tails()
        self._pending: dict[int, _Pending] = {}

    def fuse(self, event: int | None, forecasts: Round, wanted: bool) -> Blend:
        """Fuse a round. Its actuals are learned later, unless ``event`` is None."""
        trust, change = self._trust(forecasts)
        credit = softmax(change, forecasts.awake, axis=0)
        credit = divide(credit, credit.max(axis=0))
        centre = trusted = corrected = forecasts.mean(trust)
        weights, share = trust, np.zeros(len(centre))
        if self._bias:
            unbiased, by_variance, deviation = self._bias.correct(forecasts.filled, credit)
            corrected, share = (by_variance * unbiased).sum(axis=0), self._corrected.share()
            corrected = np.minimum(corrected, 2 * np.maximum(np.abs(trusted), self._demand.largest))
            centre = trusted + share * (corrected - trusted)
            weights = trust + share * (by_variance - trust)
        stating, offsets = forecasts.stated_offsets(trust, widen=True)
        spread = self._spread.read(
            centre,
            forecasts.disagreement(trust),
            stated=None if offsets is None else (stating, _implied_error(offsets)),
            worse=self._worse(trust),
            unsure=forecasts.occasion.unsure if forecasts.occasion else 0.0,
            means=(trust * self._built_in).sum(axis=0),
        )
        if self._bias:
            # The errors from before a bias was known say nothing of those that are left.
            rise = np.maximum(divide(centre, self._demand.mean), 1)
            spread = spread.within(2 * deviation * rise, share)
        forecast, ranges = spread.forecast(), None
        if offsets is not None:
            stated = trusted + offsets if self._demand.signed else np.maximum(trusted + offsets, 0)
            both = [stated[SCORED], forecast.quantiles(LEVELS[SCORED])[0]]
            ranges = np.where(stating > 0, both, np.nan)
            kept = np.where(self._usual.any(axis=0), (1 - share) * (1 - self._learned.share()), 1)
            forecast = forecast.towards(Forecast.of(stated), stating * kept)
        sizes = self._tails.stretch(forecast.sizes, spread.kinds[0])
        forecast = replace(forecast, sizes=sizes if self._demand.signed else np.maximum(sizes, 0))
        if event is not None:
            centres = np.array([trusted, corrected])
            self._pending[event] = _Pending(
                forecasts, credit, trust, spread, centres, ranges, sizes[0, TAILS]
            )
        errors = np.array([centre, spread.error])
        return Blend(forecast if wanted else None, weights, self._usual, change, errors)

    def _standing(self) -> tuple[Floats, Floats]:
        """Each source's log trust by its record, and how far it has been tested."""
        logs, tested = self._record.local_log_trust(), self._record.tested()
        if self._shorter is None:
            return logs, tested
        before, known = self._shorter._standing()
        return before + tested / 2 * (logs - before), np.maximum(tested, known)

    def _trust(self, forecasts: Round) -> tuple[Floats, Floats]:
        """Today's trust, and what surprise added to its logarithm."""
        (logs, tested), awake = self._standing(), forecasts.awake
        built_in, own = awake & self._built_in, awake & ~self._built_in
        within = softmax(_ALIKE * logs + self._leads, built_in, axis=0)
        if not own.any():
            return within, np.zeros(awake.shape)
        change, earned = np.zeros(awake.shape), merit(logs, tested, built_in)
        if (rivalled := built_in.any(axis=0)).any():
            plain = forecasts.mean(within)
            gaps = np.abs(forecasts.filled - plain)
            # A history that never varied does not make every change bold.
            errors = self._spread.read(plain).error + FLOOR / 2 * (plain + gaps)
            change = belief(divide(gaps, errors), earned) * rivalled
            # Together the built-in sources count as one. A user's starts ahead, until it is tested.
            together = (within * logs).sum(axis=0) + np.log(within + 1e-300)
            logs = np.where(built_in, together, logs + rivalled * (1 - tested))
        trust = softmax(logs, awake, axis=0)
        earned = np.maximum(earned, trust * tested / 2)
        change = change * own - doubt(forecasts, trust, earned, self._demand, built_in)
        return softmax(logs + change, awake, axis=0), change

    def _worse(self, trust: Floats) -> Floats | None:
        """The past errors of the sources trusted today, over those of the usual ones."""
        if self._bias is None:
            return None
        own, fused = self._missed + self._missed[1].max(axis=0) * SLOW
        ratios = divide(own, fused, 1.0)
        today, usual = ((each * ratios).sum(axis=0) for each in (trust, self._usual))
        return divide(today * self._usual.sum(axis=0), usual, 1.0)

    def learn(self, outcome: Outcome) -> None:
        """Take in actuals as they become known."""
        past = outcome.recall(self._pending)
        if past is None:
            self._demand.learn(outcome.informative(None))
            return
        forecasts, spread = past.forecasts, past.spread
        foreseen = forecasts.filled.max(axis=0)
        lesson = self._demand.learn(outcome.informative(spread.centre), foreseen).where(
            forecasts.covered
        )
        if forecasts.occasion and forecasts.occasion.renewed:
            lesson = replace(
                lesson, kept=lesson.kept * _RENEWED, kept_by_all=lesson.kept_by_all * _RENEWED
            )
        actuals = lesson.actuals
        scales = spread.error * spread.weight, spread.bulk, lesson
        self._record.learn(forecasts.losses(actuals, spread.error), *scales)
        self._spread.learn(spread, lesson)
        self._tails.learn(past.tails, spread.kinds[0], *scales)
        if past.ranges is not None:
            self._learned.learn(range_loss(past.ranges, actuals), *scales)
        if self._bias:
            self._corrected.learn(point_loss(past.centres, actuals, spread.error / 2), *scales)
            self._learn_errors(past, lesson)
        self._usual = self._usual + (past.trust - self._usual) * (SLOW * (actuals == actuals))

    def _learn_errors(self, past: _Pending, lesson: Lesson) -> None:
        assert self._bias is not None
        # A wild forecast that nothing could doubt must not be taken for a bias.
        most = FAR * np.maximum(self._demand.largest, np.abs(past.centres[0]))
        centres, known = np.minimum(past.forecasts.filled, most), ~np.isnan(lesson.actuals)
        weights, actuals = past.credit * known * past.spread.weight, np.nan_to_num(lesson.actuals)
        self._bias.learn(centres, weights, lesson)
        self._missed *= 1 - SLOW * weights
        self._missed[0] += weights * np.abs(centres - actuals)
        self._missed[1] += weights * np.abs(past.centres[0] - actuals)


def _implied_error(offsets: Floats) -> Floats:
    """The mean absolute error of a normal with about these quantiles."""
    return np.sqrt(2 / np.pi) * (SCORES @ offsets) / (SCORES @ SCORES)
