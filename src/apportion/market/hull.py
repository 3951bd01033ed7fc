"""Utility between the samples of several resources: the best mixture that the amounts cover.

    F̂(y) = max Σᵢ wᵢûᵢ   s.t.   Σᵢ wᵢyᵢ ≤ y,   Σᵢ wᵢ = 1,   w ≥ 0

This is the least concave, non-decreasing function through the fitted points. The planes of
Scaglione and Karakoç's equation 18 also pass through them, but depend between them on which
of many optimal gradients a solver returns.
"""

from collections.abc import Sequence

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.curve import Curve
from apportion.core.errors import InfeasibleError

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
"""HiGHS options for programs that have been scaled to numbers near 1."""


def unit_of(size: Floats) -> Floats:
    """A size to divide by: itself, or 1 where it is zero."""
    return np.where(size > 0, size, 1.0)


class Hull:
    """A bidder for one concave curve in several resources, which never asks below a minimum."""

    def __init__(self, curve: Curve, minimum: Floats | float = 0.0) -> None:
        self.curve = curve
        self._sizes = unit_of(curve.amounts.max(axis=0))
        self._minimum = np.broadcast_to(minimum, self._sizes.shape)

    def demand(self, price: Floats) -> Floats:
        """The amounts, at least the minimum, that maximise F̂(y) − price·y."""
        mixture = self._mix(price, self._minimum, np.inf)
        return np.maximum(mixture @ self.curve.amounts, self._minimum)

    def utility(self, amounts: Floats) -> float:
        """F̂ at these amounts."""
        free = np.zeros_like(amounts)
        try:
            mixture = self._mix(free, amounts, amounts)
        except InfeasibleError:
            # Rounding can leave a share just short of the least that the curve lists.
            mixture = self._mix(free, amounts, amounts + 1e-8 * self._sizes)
        return float(mixture @ self.curve.utilities)

    def _mix(self, price: Floats, lower: Floats, upper: Floats | float) -> Floats:
        from apportion.core.highs import LinearProgram

        count, width = self.curve.amounts.shape
        cost = np.r_[self.curve.utilities.min() - self.curve.utilities, price * self._sizes]
        program = LinearProgram(
            cost,
            np.r_[np.zeros(count), lower / self._sizes],
            np.r_[np.ones(count), upper / self._sizes],
            **TIGHT,
        )
        program.add_rows(np.ones((1, count)), 1.0, 1.0)
        program.add_rows(np.c_[(self.curve.amounts / self._sizes).T, -np.eye(width)], upper=0.0)
        return program.solve().x[:count]


def best_whole(offers: Sequence[tuple[Floats, Floats]], supply: Floats, minimums: Floats) -> Floats:
    """Maximise ΣF̂ over whole amounts of several resources, which no price need support.

    Args:
        offers: For each site, its points (n, n_resources) and their utilities (n,).
        supply: (n_resources,).
        minimums: (n_sites, n_resources).
    """
    from scipy import sparse

    from apportion.core.highs import LinearProgram

    gains = np.concatenate([values - values.min() for _, values in offers])
    count, cells = len(gains), minimums.size
    program = LinearProgram(
        np.r_[-gains, np.zeros(cells)],
        np.r_[np.zeros(count), minimums.ravel()],
        integer=np.arange(count + cells) >= count,
    )
    used = sparse.block_diag([points.T for points, _ in offers])
    totals = sparse.kron(np.ones((1, len(offers))), sparse.eye_array(len(supply)))
    program.add_rows(sparse.block_diag([np.ones((1, len(values))) for _, values in offers]), 1, 1)
    program.add_rows(sparse.hstack([used, -sparse.eye_array(cells)]), upper=0.0)
    program.add_rows(sparse.hstack([sparse.csr_array((len(supply), count)), totals]), upper=supply)
    try:
        found = program.solve().x
    except InfeasibleError:
        raise InfeasibleError("no whole amounts within the supply cover every site") from None
    needed = np.minimum(np.ceil(used @ found[:count] - 1e-6), found[count:].round())
    return np.maximum(needed.reshape(minimums.shape), minimums) + 0.0
