"""Each source's bias in each region, taken out as far as the evidence goes."""

import numpy as np

from apportion.core.arrays import Floats, divide
from apportion.forecasts.demand import TRACE, Lesson
from apportion.forecasts.round import among

_RATE = 0.02  # The weight of the latest error.
_EVIDENCE = 4.0  # A bias is left in until its squared t-statistic passes this.


class BiasModel:
    """Discounted moments of each source's forecasts and errors, by (slot, region)."""

    def __init__(self, shape: tuple[int, ...], signed: bool) -> None:
        self._moments, self._signed = np.zeros((6, *shape)), signed

    def learn(self, centres: Floats, weights: Floats, lesson: Lesson) -> None:
        """Take in one event's centres, with weights from 0 to 1."""
        errors = np.nan_to_num(lesson.actuals) - centres
        self._moments *= (1 - _RATE * weights) * lesson.kept
        by_centre, by_error = weights * centres, weights * errors
        terms = (
            weights,
            by_centre,
            by_error,
            by_centre * centres,
            by_error * centres,
            by_error * errors,
        )
        for moment, term in zip(self._moments, terms, strict=True):
            moment += term

    def correct(self, centres: Floats, credit: Floats) -> tuple[Floats, Floats, Floats]:
        """The corrected centres, weights by inverse squared variance, and their mean deviation.

        The bias is a difference or a ratio, leaning to whichever leaves less error. It is shrunk
        as James and Stein shrink a mean, so a source with under three errors is left as it is.
        """
        seen, total, error, squares, product, raw = self._moments
        shift = error / np.maximum(seen, 1)
        left = np.maximum(raw - shift * error, 0)
        if not self._signed:
            ratio = divide(error, total + TRACE * np.abs(error))
            by_ratio = np.maximum(raw + ratio * (ratio * squares - 2 * product), 0)
            lean = divide(left, np.hypot(left, by_ratio)) ** 2
            shift, left = shift + lean * (ratio * centres - shift), left + lean * (by_ratio - left)
        explained, noise = np.maximum(raw - left, 0), _EVIDENCE * left + 1e-9 * raw
        kept = divide(noise, np.maximum(np.maximum(seen - 2, 0) * explained, noise), 1.0)
        corrected, squared = centres + (1 - kept) * shift, left + kept * kept * explained
        # Each variance leans by two events on its peers', and a newcomer's is larger.
        tried = np.minimum(seen, 1)
        peers = divide(np.sqrt(divide(squared, seen) * tried).sum(axis=0), tried.sum(axis=0)) ** 2
        variances = (squared + 2 * peers) / (seen + 1)
        weights = among(credit * divide(peers, variances, 1.0) ** 2, credit > 0, axis=0)
        deviation = (weights * np.sqrt(squared / np.maximum(seen - 2, 1e-6))).sum(axis=0)
        return corrected if self._signed else np.maximum(corrected, 0), weights, deviation
