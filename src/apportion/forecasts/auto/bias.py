"""Each source's bias in each region, taken out as far as the evidence goes."""

import numpy as np

from apportion.core.arrays import Bools, Floats, divide
from apportion.forecasts.round import among

# One view remembers long, and weights sharply, as suits sources that share their errors. The other
# remembers briefly, and weights by inverse variance, as suits independent ones.
_DISCOUNTS = np.array([0.98, 0.9])[:, None, None]
_SHARPNESS = (2, 1)
_EVIDENCE = 4.0  # A bias is left in until its squared t-statistic passes this.
VIEWS = len(_DISCOUNTS)


class BiasModel:
    """Discounted moments of each source's forecasts and errors, by (view, slot, region)."""

    def __init__(self, shape: tuple[int, ...], signed: bool) -> None:
        self._moments = np.zeros((6, VIEWS, *shape))
        self._signed = signed

    def learn(self, centres: Floats, actuals: Floats, usable: Bools) -> None:
        """Take in one event's forecasts that are ``usable``, and the actuals."""
        errors = actuals - centres
        usable = usable & (errors == errors)
        if usable.all():
            self._moments *= _DISCOUNTS
        else:
            centres, errors = np.where(usable, centres, 0.0), np.where(usable, errors, 0.0)
            self._moments *= np.where(usable, _DISCOUNTS, 1.0)
        terms = usable, centres, errors, centres * centres, centres * errors, errors * errors
        for moment, term in zip(self._moments, terms, strict=True):
            moment += term

    def correct(self, centres: Floats, usable: Bools) -> tuple[Floats, Floats, Floats]:
        """The corrected centres, their weights and their variances.

        The bias is a difference or a ratio, whichever leaves less error. It is shrunk as James
        and Stein shrink a mean, so a source with under three errors on record is left as it is.
        """
        seen, total, error, squares, product, raw = self._moments
        shift = error / np.maximum(seen, 1)
        left = raw - shift * error
        if not self._signed:
            ratio = divide(error, total)
            left_by_ratio = raw + ratio * (ratio * squares - 2 * product)
            shift = np.where(left_by_ratio < left - 1e-9 * raw, ratio * centres, shift)
            left = np.minimum(left, left_by_ratio)
        left = np.maximum(left, 0)
        explained = raw - left
        kept = np.minimum(divide(_EVIDENCE * left, (seen - 1) * explained * (seen > 2), 1.0), 1)
        corrected = centres + (1 - kept) * shift
        variances = self._steadied(left + kept * kept * explained + 1e-12 * raw, seen)
        least = np.where(usable, variances, np.inf).min(axis=1, keepdims=True)
        precision = np.where(usable, divide(np.minimum(least, variances), variances, 1.0), 0.0)
        for view, power in enumerate(_SHARPNESS):
            precision[view] **= power
        corrected = corrected if self._signed else np.maximum(corrected, 0)
        return corrected, among(precision, usable, axis=1), variances

    def deviations(self, centres: Floats, weights: Floats, corrected: Floats) -> Floats:
        """(1 + n_views, n_regions) errors to expect of weighted means, by the sources' records.

        The first ``weights`` are for the centres as given, and the others for the views, whose
        variances are ``corrected``.
        """
        seen, _, _, squares, _, raw = self._moments[:, :1]
        variances = np.concatenate([self._steadied(raw, seen), corrected]) * (1 + 2 / (seen + 1))
        if not self._signed:
            # A record from a much busier time overstates today's errors.
            variances *= np.minimum(divide(2 * centres**2 * seen, squares, 1.0), 1) ** 0.75
        # Halfway between errors that the sources share, and independent ones that would cancel.
        return np.sqrt((weights * variances).sum(axis=1) * np.sqrt((weights**2).sum(axis=1)))

    @staticmethod
    def _steadied(squares: Floats, seen: Floats) -> Floats:
        """Variances that lean by two events on their peers', and are larger for a newcomer."""
        measured = squares > 0
        logs = np.log(np.where(measured, squares / np.maximum(seen, 1), 1.0))
        count = measured.sum(axis=1, keepdims=True)
        peers = np.exp(divide(logs.sum(axis=1, keepdims=True), count, -np.inf))
        return (squares + 2 * peers) * (seen + 1.3) / ((seen + 2) * (seen + 0.3))
