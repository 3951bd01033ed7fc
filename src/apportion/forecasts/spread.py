"""From a centre to a distribution: the chance of any demand, and the scale and shape of its size.

Each is learned from past errors, pooled over regions. See docs/methods/fusion.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.chance import ChanceModel
from apportion.forecasts.demand import (
    EVENT_CELLS,
    FLOOR,
    QUICK,
    RATES,
    RECORD,
    SURPRISE,
    Lesson,
    PastDemand,
    presence,
)
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.levels import LEVELS
from apportion.forecasts.online import OnlineRegression, Prediction, counted, log_ratio

_POWER = 0.75  # Errors grow as this power of the level: between counts and proportions.
_TYPICAL = 0.25  # An error over its level: the first guess, and where the middle shape is used.

_GRID = np.sinh(np.arange(-80, 81) / 20) / 2  # The histograms' bins, in scales.
_LAPLACE = np.gradient(np.where(_GRID < 0, np.exp(_GRID), 2 - np.exp(-_GRID)) / 2)
_KINDS = np.arange(3)[:, None]  # The shapes of steady, middling and noisy demand.

# Each feature's coefficient before any data. ``_scale`` defines the features.
_SCALE_PRIOR = {
    "constant": 0.0,
    "level": 0.0,
    "recent errors": 0.0,
    "everyone's recent errors": 0.0,
    "pooled law, while new": 1.0,
    "pooled law": 0.0,
    "stated range": 0.0,
    "sources present": 1.0,
    "drivers": 1.0,
}


@dataclass(frozen=True, eq=False)
class Spread:
    """What to expect around one event's centres. Arrays are (n_regions,).

    Attributes:
        centre: The mean; 0 where there is no forecast.
        chance: The chance of any demand.
        size: Its mean, if there is any.
        scale: The expected absolute error of its size; 0 if nothing says how large that is.
        shapes: (n_levels, 3) quantiles of error over scale, from the steadiest demand on.
        kinds: (3, n_regions) each shape's weight.
        bulk: How large the region is, by its centre and its past.
        level: What the scale is in proportion to.
        weight: How far its error will be worth learning from. Sources that differ wildly, with no
            past actual to say which is right, teach nothing.
    """

    centre: Floats
    chance: Floats
    size: Floats
    scale: Floats
    shapes: Floats
    kinds: Floats
    bulk: Floats
    level: Floats
    weight: Floats
    demand: PastDemand
    of_chance: Prediction
    of_scale: Prediction

    @property
    def error(self) -> Floats:
        """The expected absolute error; for lumpy demand, about that of missing a sale."""
        return self.chance * self.scale + (1 - self.chance) * self.size

    def within(self, most: Floats, share: Floats) -> "Spread":
        """The same, with this share of the scale held to a limit."""
        return replace(self, scale=self.scale - share * np.maximum(self.scale - most, 0))

    def moved(self, centre: Floats) -> "Spread":
        """The same spread around another centre."""
        return replace(self, centre=centre, size=self.size + centre - self.centre)

    def offsets(self) -> Floats:
        """(n_levels, n_regions) quantiles of the actual less the centre."""
        return self.forecast().quantiles(LEVELS)[0] - self.centre

    def forecast(self) -> Forecast:
        """The distribution."""
        sizes = self.size + (self.shapes @ self.kinds) * self.scale
        sizes = sizes if self.demand.signed else np.maximum(sizes, 0)
        return Forecast.of(sizes, self.chance, self.demand.whole)


class SpreadModel:
    """A centre's past errors. The caller keeps ``demand`` up to date."""

    def __init__(self, demand: PastDemand) -> None:
        self._demand = demand
        self._chance, self._regression = ChanceModel(demand), OnlineRegression(_SCALE_PRIOR)
        self._own = np.zeros((4, 2, len(demand.count)))
        self._law, self._recent, self._cells = np.zeros(2), np.zeros(2), 0.0
        self._histogram = np.zeros((len(_KINDS), len(_GRID)))
        self._fit_shapes()

    def read(
        self,
        centre: Floats,
        disagreement: Floats | float = 0.0,
        *,
        stated: tuple[Floats, Floats] | None = None,
        worse: Floats | None = None,
        unsure: Floats | float = 0.0,
        means: Floats | float = 0.0,
    ) -> Spread:
        """What to expect of the centres, by what has been learned so far.

        Args:
            centre: (n_regions,) 0 where there is no forecast.
            disagreement: The sources' mean distance from it, for when there are no past errors.
            stated: The trust in sources that state ranges, and the error that those imply.
            worse: How many times the usual ones' errors today's sources have had.
            unsure: The relative standard deviation that the drivers add.
            means: As for ``ChanceModel.read``.
        """
        demand, ones = self._demand, np.ones(len(centre))
        usual = np.abs(demand.mean)
        change = log_ratio(np.abs(centre) + FLOOR * usual, (1 + FLOOR) * usual)
        chance, of_chance = self._chance.read(centre, change, means)
        # The sizes of rare sales say more of the next one's than a noisy mean does.
        size, sale = divide(centre, chance), np.maximum(demand.sale * np.exp(change / 2), centre)
        size += demand.lumpy * (1 - chance) * (sale - size)
        level = ones if demand.signed else size + FLOOR * usual
        guess = np.maximum(disagreement, demand.deviation)
        guess += _TYPICAL * np.abs(size) * np.maximum(self._cells > 0, means)
        scale, of_scale = self._scale(
            level, guess, stated, ones if worse is None else worse, unsure
        )
        noise = apart = 0 * ones
        if not demand.signed:
            scale *= divide(level, np.hypot(level, scale))
            noise = divide(2 * scale, scale + _TYPICAL * level)
            apart = divide(disagreement * (demand.count == 0), np.maximum(centre, disagreement))
        kinds, bulk = np.maximum(1 - np.abs(noise - _KINDS), 0), np.abs(centre) + usual
        figures = centre, chance, size, scale, self._shapes, kinds, bulk, level, 1 - apart**2
        return Spread(*figures, demand, of_chance, of_scale)

    def _scale(
        self,
        level: Floats,
        guess: Floats,
        stated: tuple[Floats, Floats] | None,
        worse: Floats,
        unsure: Floats | float,
    ) -> tuple[Floats, Prediction]:
        """The region's own errors at today's level, times what the regression makes of the rest."""
        (recent, count), (recent_errors, errors), (recent_bases, bases), (_, levels) = self._own
        base, luck, ones = level**_POWER, 1 / (1 + self._cells), np.ones(len(level))
        law = luck * guess + (1 - luck) * divide(self._law[0], self._law[1]) * base
        # One or two errors may be small by luck, so they lean on the law.
        own = law + (divide(errors, bases) * base - law) * (1 - 2 / (2 + count + count**2))
        new, unlike = RECORD / (count + RECORD), log_ratio(law, own)
        lately = (divide(recent_errors, recent_bases) * base * recent + own) / (recent + 1)
        features = {
            "constant": ones,
            "level": (1 - new) * log_ratio(level * count, levels),
            "recent errors": log_ratio(lately, own),
            "everyone's recent errors": ones * log_ratio(self._recent[0] + 1, self._recent[1] + 1),
            "pooled law, while new": new * unlike,
            "pooled law": (1 - new) * unlike,
            "stated range": stated[0] * log_ratio(stated[1], own) if stated else 0 * ones,
            "drivers": log_ratio(np.hypot(own, np.sqrt(2 / np.pi) * unsure * level), own),
            "sources present": log_ratio(worse, ones),
        }
        found = self._regression.predict(features)
        return own * np.exp(np.clip(found.linear, -SURPRISE, SURPRISE)), found

    def learn(self, spread: Spread, lesson: Lesson) -> None:
        """Take in the actuals of an event that was read earlier; NaN where it had no forecast."""
        signed, actuals = self._demand.signed, np.nan_to_num(lesson.actuals)
        sold = lesson.sold * ~np.isnan(lesson.actuals) * spread.weight
        votes, stakes = lesson.votes(spread.bulk), 2 * lesson.stakes(spread.bulk) * sold
        self._cells = self._cells * lesson.kept_by_all + float(votes @ spread.weight)
        if not signed:
            self._chance.learn(spread.of_chance, votes * spread.weight, lesson)
        errors = actuals - spread.size
        self._learn_scaled(spread, errors, votes * sold, stakes, lesson)
        # The region's own record is of ordinary events.
        missed = np.abs(errors) / np.exp(
            spread.of_scale.features[list(_SCALE_PRIOR).index("drivers")]
        )
        level, settled = spread.level, np.clip(self._own[0, 1] - 1, 0, 1)
        most = SURPRISE * spread.scale + (0 if signed else level)
        missed -= np.maximum(missed - most, 0) * settled * lesson.kept
        level = level if signed else np.maximum(level, actuals / SURPRISE)
        self._own *= (1 - RATES[:2] * sold) * lesson.kept
        self._own += (np.array([np.ones(len(sold)), missed, level**_POWER, level]) * sold)[:, None]
        weights, fade = counted(stakes, lesson)
        self._law = fade * self._law + [weights @ divide(missed, level**_POWER), weights.sum()]

    def _learn_scaled(
        self, spread: Spread, errors: Floats, votes: Floats, stakes: Floats, lesson: Lesson
    ) -> None:
        """Learn from each error over its scale, where there was a scale to speak of."""
        tested = presence(spread.scale, np.abs(errors) + spread.scale)
        scaled = divide(errors, np.maximum(spread.scale, np.abs(errors) / _GRID[-1]))
        missed = np.minimum(np.abs(scaled), SURPRISE)
        weights, fade = counted(stakes * tested, lesson)
        self._regression.learn(spread.of_scale, weights * (missed - 1), weights, fade)
        self._recent *= (1 - QUICK) * lesson.kept_by_all
        self._recent += [weights @ missed, weights.sum()]
        weights, fade = counted(votes * tested, lesson)
        place = np.interp(scaled, _GRID, np.arange(len(_GRID)))
        left = np.minimum(place.astype(np.intp), len(_GRID) - 2)
        self._histogram *= fade
        for counts, mass in zip(self._histogram, spread.kinds * weights, strict=True):
            right = mass * (place - left)
            counts += np.bincount(left, mass - right, len(_GRID))
            counts += np.bincount(left + 1, right, len(_GRID))
        self._fit_shapes()

    def _fit_shapes(self) -> None:
        """Errors above their scale have since raised it, so each shape has a mean size of 1."""
        mass = self._histogram + 2 * EVENT_CELLS * _LAPLACE
        mass /= mass.sum(axis=1, keepdims=True)
        shapes = [np.interp(LEVELS, below, _GRID) for below in mass.cumsum(axis=1) - mass / 2]
        self._shapes = np.array(shapes).T / (mass @ np.minimum(np.abs(_GRID), SURPRISE))
