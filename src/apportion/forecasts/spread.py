"""From a centre to a distribution: the chance of any demand, and the scale and shape of its size.

Each is learned from past errors, pooled over regions. See docs/methods/fusion.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.demand import RATES, SURPRISE, Lesson, PastDemand, presence
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.levels import LEVELS

_EVENT_CELLS = 10.0  # Regions err together, so an event counts as this many errors at most.
_MEMORY_CELLS = 1500.0  # How many errors the pooled records remember.
_PRIOR_CELLS = 20.0  # How many the Laplace shape counts for. A coefficient's prior has a quarter.
_OWN_EVENTS = 15.0  # A region's own errors count for half once it has this many.
_POWER = 0.75  # Errors grow as this power of the level: between counts and proportions.
_FLOOR = 0.05  # Of a region's mean: errors do not shrink with a forecast below this.
_FIRST_GUESS = 0.25  # The error over the level, until the first few errors have been seen.
_WIDEST = 0.8  # The scale approaches this share of the level, and never passes it.
_NOISY = 0.3  # The scale over the level at which the middle one of three shapes is used.
_UNSEEN = 0.2  # Sales that are credited to every region, so that its odds are never 0.
_SURE = 0.998  # A chance of demand above this is taken as certain.

_BINS = np.linspace(-4, 4, 161)
_GRID = np.sinh(_BINS) / 2
_LAPLACE = np.gradient(np.where(_GRID < 0, np.exp(_GRID), 2 - np.exp(-_GRID)) / 2)

# Each feature's coefficient before any data. ``_chance`` and ``read`` define the features.
_CHANCE_PRIOR = {
    "constant": 0.0,
    "usual rate": 1.0,
    "long-run rate": 0.0,
    "recent rate": 0.0,
    "forecast": 1.0,
}
_SCALE_PRIOR = {
    "constant": 0.0,
    "level": 0.0,
    "recent errors": 0.2,
    "everyone's recent errors": 0.0,
    "pooled law, while new": 1.0,
    "pooled law": 0.0,
    "stated range": 0.0,
    "sources present": 1.0,
}


@dataclass(frozen=True, eq=False)
class _Prediction:
    """A regression's (n_features, n_regions) inputs, and what it made of them."""

    features: Floats
    linear: Floats


class _Regression:
    """A generalised linear model, refitted by one step of Fisher scoring after each event."""

    def __init__(self, prior: dict[str, float]) -> None:
        self._names, self._prior = list(prior), np.array(list(prior.values()))
        self._coefficients, self._sums = self._prior, np.zeros((len(prior), len(prior) + 1))

    def predict(self, features: dict[str, Floats]) -> _Prediction:
        rows = np.array([features[name] for name in self._names])
        return _Prediction(rows, self._coefficients @ rows)

    def learn(self, past: _Prediction, score: Floats, information: Floats, fade: float) -> None:
        # A surprise counts as more information, or one step could overshoot and never recover.
        rows, information = past.features, np.maximum(information, np.abs(score) / 2)
        target = score + information * (past.linear - self._prior @ rows)
        self._sums = fade * self._sums + rows @ np.vstack([rows * information, target]).T
        precision = self._sums[:, :-1] + _PRIOR_CELLS / 4 * np.eye(len(rows))
        self._coefficients = self._prior + np.linalg.solve(precision, self._sums[:, -1])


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
    of_chance: _Prediction
    of_scale: _Prediction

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
        self._of_chance, self._of_scale = _Regression(_CHANCE_PRIOR), _Regression(_SCALE_PRIOR)
        self._own = np.zeros((4, len(RATES), len(demand.count)))
        self._law, self._recent, self._cells = np.zeros(2), np.zeros(2), 0.0
        self._histogram = np.zeros((3, len(_BINS)))
        self._fit_shapes()

    def read(
        self,
        centre: Floats,
        disagreement: Floats | float = 0.0,
        *,
        stated: tuple[Floats, Floats] | None = None,
        worse: Floats | None = None,
        means: Floats | float = 0.0,
    ) -> Spread:
        """What to expect of the centres, by what has been learned so far.

        Args:
            centre: (n_regions,) 0 where there is no forecast.
            disagreement: The sources' mean distance from it, for when there are no past errors.
            stated: The trust in sources that state ranges, and the error that those imply.
            worse: How many times the usual ones' errors today's sources have had.
            means: The trust in sources that are known to give means, whose 0 means no demand.
        """
        demand, ones = self._demand, np.ones(len(centre))
        floor = _FLOOR * np.abs(demand.mean)
        change = 0 * ones if demand.signed else _log_ratio(centre + floor, demand.mean + floor)
        chance, of_chance = self._chance(centre, change, means)
        # The sizes of rare sales say more of the next one's than a noisy mean does.
        size = divide(centre, chance)
        size += (
            demand.lumpy
            * (1 - chance)
            * (np.maximum(demand.sale * np.exp(change / 3), centre) - size)
        )
        level = ones if demand.signed else size + floor
        (recent, count), (recent_errors, errors), (recent_bases, bases), (_, levels) = self._own
        guess = np.maximum(disagreement, demand.deviation) + _FIRST_GUESS * np.abs(
            size
        ) * np.maximum(self._cells > 0, means)
        base, luck = level**_POWER, 1 / (1 + self._cells)
        law = luck * guess + (1 - luck) * divide(self._law[0], self._law[1]) * base
        # One or two errors may be small by luck, so they lean on the law.
        own = law + (divide(errors, bases) * base - law) * (1 - 2 / (2 + count + count**2))
        new, unlike = _OWN_EVENTS / (count + _OWN_EVENTS), _log_ratio(law, own)
        lately = (divide(recent_errors, recent_bases) * base * recent + own) / (recent + 1)
        of_scale = self._of_scale.predict(
            {
                "constant": ones,
                "level": (1 - new) * _log_ratio(level * count, levels),
                "recent errors": _log_ratio(lately, own),
                "everyone's recent errors": ones
                * np.log((self._recent[0] + 1) / (self._recent[1] + 1)),
                "pooled law, while new": new * unlike,
                "pooled law": (1 - new) * unlike,
                "stated range": stated[0] * _log_ratio(stated[1], own) if stated else 0 * ones,
                "sources present": 0 * ones if worse is None else _log_ratio(worse, ones),
            }
        )
        scale, noise = own * np.exp(np.clip(of_scale.linear, -3, 3)), 0 * ones
        if not demand.signed:
            scale *= divide(_WIDEST * level, np.hypot(_WIDEST * level, scale))
            noise = np.minimum(divide(2 * scale, scale + _NOISY * level) * 1.3, 2)
        kinds = np.maximum(1 - np.abs(noise - np.arange(3)[:, None]), 0)
        apart = divide(disagreement * (demand.count == 0), np.maximum(np.abs(centre), disagreement))
        weight = ones if demand.signed else 1 - np.minimum(1.1 * apart, 1) ** 4
        return Spread(
            centre,
            chance,
            size,
            scale,
            self._shapes,
            kinds,
            np.abs(centre) + np.abs(demand.mean),
            level,
            weight,
            demand,
            of_chance,
            of_scale,
        )

    def _chance(
        self, centre: Floats, change: Floats, means: Floats | float
    ) -> tuple[Floats, _Prediction]:
        """Sales come at some rate, so the chance of any is 1 − exp(−rate)."""
        demand = self._demand
        unsold = np.maximum(demand.seen - demand.sold, 0) + (1 - _SURE) / (1 + demand.seen)
        recent, usual, long_run = np.log(np.log1p((demand.sold + _UNSEEN) / unsold))
        features = {
            "constant": np.ones(len(centre)),
            "usual rate": usual,
            "long-run rate": long_run - usual,
            "recent rate": recent - usual,
            "forecast": change,
        }
        found = self._of_chance.predict(features)
        if demand.signed:
            return features["constant"], found
        chance = np.minimum(-np.expm1(-np.exp(np.clip(found.linear, -8, 3))) / _SURE, 1)
        chance *= 1 - means * (1 - presence(centre, np.maximum(centre, 1e-6 * demand.mean)))
        # A forecast far above every past sale, as of a launch, is no long shot.
        return np.maximum(chance, divide(centre, np.maximum(centre, 3 * demand.largest))), found

    def learn(self, spread: Spread, lesson: Lesson) -> None:
        """Take in the actuals of an event that was read earlier; NaN where it had no forecast."""
        demand, known = self._demand, lesson.actuals == lesson.actuals
        actuals, sold = np.where(known, lesson.actuals, 0.0), lesson.sold * known
        vote, stake = (
            lesson.votes(spread.bulk) * spread.weight,
            2 * lesson.stakes(spread.bulk) * sold * spread.weight,
        )
        self._cells = self._cells * lesson.kept_by_all + vote.sum()
        if not demand.signed:
            rate = np.exp(np.clip(spread.of_chance.linear, -8, 3))
            chance, (weights, fade) = -np.expm1(-rate), _counted(vote, lesson)
            slope = weights * rate / chance
            self._of_chance.learn(
                spread.of_chance, slope * (sold - chance), slope * rate * (1 - chance), fade
            )
        errors = actuals - spread.size
        self._learn_scaled(spread, errors, vote * sold, stake, lesson)
        sold = sold * spread.weight
        missed, level, settled = np.abs(errors), spread.level, np.clip(self._own[0, 1] - 1, 0, 1)
        most = SURPRISE * spread.scale + (0 if demand.signed else level)
        missed -= np.maximum(missed - most, 0) * settled * lesson.kept
        level = level if demand.signed else np.maximum(level, actuals / SURPRISE)
        self._own *= (1 - RATES * sold) * lesson.kept
        self._own += (np.array([np.ones(len(sold)), missed, level**_POWER, level]) * sold)[:, None]
        weights, fade = _counted(stake, lesson)
        self._law = fade * self._law + [weights @ divide(missed, level**_POWER), weights.sum()]

    def _learn_scaled(
        self, spread: Spread, errors: Floats, vote: Floats, stake: Floats, lesson: Lesson
    ) -> None:
        """Learn from each error over its scale, where there was a scale to speak of."""
        tested = presence(spread.scale, np.abs(errors) + spread.scale)
        scaled = divide(errors, np.maximum(spread.scale, np.abs(errors) / _GRID[-1]))
        missed, (weights, fade) = (
            np.minimum(np.abs(scaled), SURPRISE),
            _counted(stake * tested, lesson),
        )
        self._of_scale.learn(spread.of_scale, weights * (missed - 1), weights, fade)
        self._recent *= (1 - RATES[0]) * lesson.kept_by_all
        self._recent += [weights @ missed, weights.sum()]
        weights, fade = _counted(vote * tested, lesson)
        place = np.interp(scaled, _GRID, np.arange(len(_BINS)))
        left = np.minimum(place.astype(np.intp), len(_BINS) - 2)
        self._histogram *= fade
        for counts, mass in zip(self._histogram, spread.kinds * weights, strict=True):
            right = mass * (place - left)
            counts += np.bincount(left, mass - right, len(_BINS))
            counts += np.bincount(left + 1, right, len(_BINS))
        self._fit_shapes()

    def _fit_shapes(self) -> None:
        """Errors above their scale have since raised it, so each shape has a mean size of 1."""
        mass = self._histogram + _PRIOR_CELLS * _LAPLACE
        mass /= mass.sum(axis=1, keepdims=True)
        shapes = [np.interp(LEVELS, below, _GRID) for below in mass.cumsum(axis=1) - mass / 2]
        self._shapes = np.array(shapes).T / (mass @ np.minimum(np.abs(_GRID), SURPRISE))


def _counted(weights: Floats, lesson: Lesson) -> tuple[Floats, float]:
    """An event's weights, cut to what it can count for, and how far it fades a pooled record."""
    total = float(weights.sum())
    counted = min(total, _EVENT_CELLS)
    return weights * (counted / (total or 1)), (1 - counted / _MEMORY_CELLS) * lesson.kept_by_all


def _log_ratio(top: Floats, bottom: Floats) -> Floats:
    """The logarithm of a ratio, kept within about 1/30 and 30; 0 if both parts are 0."""
    return np.log(divide(top + bottom / 30, bottom + top / 30, 1.0))
