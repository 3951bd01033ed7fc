"""How much each driver multiplies demand: for all items together, and for each alone.

The logarithm of demand over its level is regressed on the drivers, an event at a time.
"""

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.demand import EVENT_CELLS, FLOOR, LONG, SLOW, SURPRISE, TRACE, votes
from apportion.forecasts.drivers import Effect, Term

_PRIOR = {"flag": 1.0, "detail": 0.25, "number": 0.25, "ratio": 0.25}
"""An effect's prior variance; for a number, that of a change by one standard deviation."""

_EVIDENCE = 4.0  # An effect is left out until its squared t-statistic passes this.
_FIRST_GUESS = 0.1  # The variance that a flag adds, until it has been seen.
_SETTLING = 6  # The ordinary events that it takes to know an item's level.
_MOST_STEP = 1.5  # The largest logarithm of a miss that is believed; the fit is only local.
_BEYOND = 1.5  # A number is followed to this many times its largest departure so far.


class Effects:
    """The terms' coefficients.

    Where the week has a quietest day, each flag gets a second coefficient, for how far it takes
    demand towards that day's. A holiday does little on a Sunday, and much where Sundays are slow.
    """

    def __init__(self, terms: tuple[Term, ...], items: int, weekly: bool) -> None:
        self._terms, kinds = terms, np.array([term.kind for term in terms])
        self._flags = np.flatnonzero(kinds == "flag")
        self._numbers = np.flatnonzero(np.isin(kinds, ["number", "ratio"]))
        self._twins = self._flags if weekly else self._flags[:0]
        self._prior = np.array([_PRIOR[kind] for kind in (*kinds, *kinds[self._twins])])
        size = len(self._prior)
        # A detail is seen once a year, and cannot wait for as much evidence.
        self._needed = np.where(np.r_[kinds, kinds[self._twins]] == "detail", 1, _EVIDENCE)
        self._sums, self._own = np.zeros((size, size + 1)), np.zeros((2, size, items))
        self._coefficients, self._pooled = np.zeros((size, items)), np.zeros(size)
        self._usual, self._spread = (
            np.zeros((2, len(self._numbers), items)),
            np.zeros((3, len(self._numbers))),
        )
        self._errors, self._added = np.zeros((3, items)), np.zeros((2, 2, len(self._flags)))
        self._settled = np.zeros(items)

    def inputs(self, event: int, quietest: Floats) -> Floats:
        """(n_coefficients, n_items) an event's inputs; ``quietest`` is that day over this one."""
        rows = np.zeros(self._coefficients.shape)
        for row, term in zip(rows, self._terms, strict=False):
            row[:] = term.at(event)
        counts, sums = self._usual
        most = _BEYOND * self._spread[2, :, None]
        departures = np.clip(rows[self._numbers] - divide(sums, counts, np.nan), -most, most)
        rows[self._numbers] = departures
        rows[len(self._terms) :] = rows[self._twins] * np.log(np.clip(quietest, 2 * FLOOR, 1))
        return np.where(rows == rows, rows, 0.0)

    def factor(self, inputs: Floats) -> Floats:
        """(n_items,) what demand is multiplied by."""
        return np.exp(
            np.clip(np.einsum("dk,dk->k", inputs, self._coefficients), -SURPRISE, SURPRISE / 2)
        )

    def unsure(self, inputs: Floats) -> Floats:
        """(n_items,) the variance that the flags add to the logarithm of demand."""
        # A flag adds the difference between the squared errors with it and those without.
        (events, others), (squares, usual) = self._added
        excess = squares - events * divide(usual, others)
        added = (np.maximum(excess, 0) + _FIRST_GUESS) / (events + 1)
        return (np.minimum(inputs[self._flags], 1) * added[:, None]).max(axis=0, initial=0)

    def learn(
        self, event: int, demand: Floats, level: Floats, quietest: Floats
    ) -> tuple[Floats, Floats]:
        """Take in an event's demand, NaN where unknown, and what was expected with no drivers.

        Returns:
            The factors as now known, and how far demand over them tells of the level, up to 1.
        """
        self._note_numbers(event, usual=False)
        inputs, known = self.inputs(event, quietest), demand == demand
        count, total, squares = self._errors
        typical = divide(squares.sum(), count.sum(), _FIRST_GUESS)
        noise = (squares + 2 * typical) / (count + 2) + TRACE**2
        # Slow sellers are often zero, so demand is lifted before its logarithm is taken.
        expected, lift = level * self.factor(inputs), level * np.clip(2 * noise, LONG, 1)
        # A history may open with a holiday, so a level counts once ordinary events have set it.
        weights = votes(level * known) * np.clip(2 * self._settled - 1, 0, 1)
        self._settled += known * np.where(inputs[self._flags].any(axis=0), SLOW, 1 / _SETTLING)
        unsure = self.unsure(inputs)
        errors = np.log(
            divide(
                np.where(known, demand, 0) + lift,
                expected + lift + TRACE**2 * np.nan_to_num(demand),
                1.0,
            )
            + TRACE**2
        )
        errors = (errors - total / (count + 2)) * (weights > 0)
        slope, variance = divide(expected, expected + lift, 1.0), noise + unsure
        before = self._coefficients
        information = weights * slope**2 / variance
        steps = np.clip(errors / np.maximum(slope, FLOOR), -_MOST_STEP, _MOST_STEP)
        fitted = self._fit(inputs, steps, information, weights)

        # What the fit has just explained was ignorance of an effect, and will not come again.
        left = errors - slope * np.einsum("dk,dk->k", inputs, fitted - before)
        on = np.minimum(inputs[self._flags], 1)
        flagged = np.array([on, 1 - on]) * weights
        seen = np.minimum(flagged.sum(axis=2), 1)
        excess = np.minimum(left**2, 1) - noise
        self._added += [seen, seen * divide(flagged @ excess, flagged.sum(axis=2))]
        telling = noise / variance
        errors = np.clip(errors, -SURPRISE * np.sqrt(noise) / 2, SURPRISE * np.sqrt(noise) / 2)
        self._errors *= 1 - LONG * 2 * weights * telling
        self._errors += (
            np.array([np.ones(len(level)), errors + total / (count + 2), errors**2])
            * weights
            * telling
        )
        self._note_numbers(event, usual=True)
        return self.factor(inputs), telling

    def _note_numbers(self, event: int, usual: bool) -> None:
        """Bring the numbers' spread up to date, or else their usual values."""
        for at, term in enumerate(self._terms[each] for each in self._numbers):
            (counts, sums), values = self._usual[:, at], term.at(event)
            known = values == values
            if usual:
                self._usual[:, at] *= 1 - 2 * SLOW * known
                counts += known
                sums += np.where(known, values, 0)
            elif len(gaps := np.abs(values - divide(sums, counts))[known & (counts > 0)]):
                self._spread[:2, at] += [len(gaps), gaps @ gaps]
                self._spread[2, at] = max(self._spread[2, at], gaps.max())

    def _precision(self) -> Floats:
        scales = np.ones(len(self._prior))
        scales[self._numbers] = divide(self._spread[1], self._spread[0]) + 1e-300
        return self._sums[:, :-1] + np.diag(scales / self._prior)

    def _fit(self, inputs: Floats, errors: Floats, information: Floats, weights: Floats) -> Floats:
        """Refit all items' coefficients, then let each item's depart as far as the items differ.

        Returns them as they would be if none were held back for want of evidence.
        """
        active = np.flatnonzero(inputs.any(axis=1))
        rows, scores = inputs[active], information * errors
        self._own[0, active] += information * rows**2
        self._own[1, active] += rows * (scores + information * rows * self._coefficients[active])
        # Items err together, so those that a driver touches count as a few at most.
        share = min(EVENT_CELLS / max(float(weights @ rows.any(axis=0)), 1), 1) / 2
        target = scores + information * np.einsum("dk,dk->k", rows, self._coefficients[active])
        self._sums[np.ix_(active, np.r_[active, -1])] += (
            share * rows @ np.vstack([information * rows, target]).T
        )
        precision = self._precision()
        scale = 1 / np.sqrt(precision.diagonal())
        found = scale * np.linalg.solve(
            scale * precision * scale[:, None], scale * self._sums[:, -1]
        )
        self._pooled = found
        evidence = found**2 * self._sums.diagonal()
        shared = (found * (1 - self._needed / np.maximum(evidence, self._needed)))[:, None]
        held, departures = self._own[0], self._own[1] - self._own[0] * shared
        tested, squares = (held > 0).sum(axis=1), divide(departures**2, held).sum(axis=1)
        chance = tested + _EVIDENCE * np.sqrt(2 * tested)
        between = divide(np.maximum(squares - chance, 0), held.sum(axis=1))[:, None]
        self._coefficients = shared + between * departures / (1 + between * held)
        return self._coefficients + found[:, None] - shared

    def effects(self) -> list[Effect]:
        """The pooled effect of each flag and number that has been seen to vary."""
        precision, found = self._precision(), []
        scale = 1 / np.sqrt(precision.diagonal())
        covariance = scale * np.linalg.inv(scale * precision * scale[:, None]) * scale[:, None]
        terms = [*self._terms, *(self._terms[at] for at in self._twins)]
        for at, term in enumerate(self._terms):
            if term.kind == "detail" or not self._sums[at, at]:
                continue
            change, contrast = term.label, np.eye(len(terms))[at]
            if term.kind == "flag":
                # Its details and its twin count as far as they have come with it.
                family = [
                    t is term or (t.kind == "detail" and t.driver == term.driver) for t in terms
                ]
                contrast = self._sums[at, :-1] / self._sums[at, at] * family
            elif term.kind == "ratio":
                change, contrast = f"10% more {term.label}", contrast * np.log(1.1)
            else:
                count, squares, _ = self._spread[:, self._numbers.searchsorted(at)]
                step = float(f"{np.sqrt(squares / count):.1g}")
                change, contrast = f"{step:g} more {term.label}", contrast * step
            mean, reach = contrast @ self._pooled, 1.96 * np.sqrt(contrast @ covariance @ contrast)
            found.append(
                Effect(term.driver, change, *np.exp([mean, mean - reach, mean + reach]).tolist())
            )
        return found
