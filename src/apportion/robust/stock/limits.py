"""The limits that regions share, as the rows of one sparse matrix."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from apportion.core.arrays import Floats, Ints
from apportion.core.errors import InfeasibleError
from apportion.robust.stock.terms import StockTerms


@dataclass(frozen=True, eq=False)
class Limits:
    """``least <= matrix @ amounts <= most``. Small groups come first, and the budget last."""

    matrix: Any
    least: Floats
    most: Floats

    @classmethod
    def of(cls, terms: StockTerms) -> Self:
        """The caps, the supplies and the budget. Stock that is taken must go to another region."""
        count = len(terms.under)
        moved = terms.by_product(terms.movable.astype(float)) > 0
        limited = np.flatnonzero(moved | (terms.supplies < np.inf))
        products = sparse.csr_array(
            (np.ones(count), (terms.product, np.arange(count))), (len(terms.products), count)
        )
        groups = [sparse.csr_array(terms.rows), products[limited]]
        matrix = sparse.vstack([*groups, sparse.csr_array(terms.price[None])], format="csr")
        spent = terms.budget if terms.spend_all else -np.inf
        least = np.r_[terms.row_lower, np.where(moved, 0.0, -np.inf)[limited], spent]
        most = np.r_[terms.row_upper, terms.supplies[limited], terms.budget]
        order = np.r_[np.diff(matrix.indptr)[:-1].argsort(kind="stable"), len(most) - 1]
        return cls(matrix[order], least[order], most[order])

    def row(self, index: int) -> tuple[Ints, Floats]:
        """The regions in one limit, and their coefficients."""
        entries = slice(*self.matrix.indptr[index : index + 2])
        return self.matrix.indices[entries], self.matrix.data[entries]

    def in_packs(self, terms: StockTerms) -> "Limits":
        """The same limits on the number of packs above each region's minimum.

        Whole packs use a row in multiples of its coefficients' greatest common divisor, so its
        bounds are rounded inwards to those.
        """
        used = self.matrix @ terms.minimum
        matrix = self.matrix.copy()
        matrix.data = matrix.data * terms.pack[matrix.indices]
        rounding = 1e-11 * (abs(self.matrix) @ np.abs(terms.minimum))
        ends = (
            np.where(abs(end - used) <= rounding, 0.0, end - used)
            for end in (self.least, self.most)
        )
        packed = Limits(matrix, *ends)
        for index in range(len(used) if terms.whole else 0):
            if step := _divisor(packed.row(index)[1]):
                packed.least[index] = np.ceil(packed.least[index] / step - 1e-6) * step
                packed.most[index] = np.floor(packed.most[index] / step + 1e-6) * step
        return packed

    def allow(self, amounts: Floats) -> bool:
        """Whether these amounts keep every limit, up to rounding."""
        totals, slack = self.matrix @ amounts, 1e-11 * (abs(self.matrix) @ np.abs(amounts))
        return bool(((self.least - slack <= totals) & (totals <= self.most + slack)).all())


def _divisor(coefficients: Floats) -> float:
    """The greatest common divisor of numbers with up to six decimals; otherwise 0."""
    millionths = coefficients * 1e6
    whole = millionths.round()
    if not np.allclose(millionths, whole, 1e-13, 0) or np.abs(whole).max(initial=0) > 1e15:
        return 0.0
    return float(np.gcd.reduce(whole.astype(np.int64))) / 1e6


def contradiction(terms: StockTerms) -> InfeasibleError:
    """The error for limits that no plan can keep."""
    return InfeasibleError(
        f"no allocation {'spends all of' if terms.spend_all else 'keeps to'} the budget and meets "
        "the supplies, the caps, the minimums and the maximums together"
        + (", in whole packs" if terms.whole else "")
    )
