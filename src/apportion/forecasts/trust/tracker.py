"""Trust, updated one event at a time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Bools, Floats, as_floats, divide, require_finite, whole_number
from apportion.core.errors import InputError
from apportion.forecasts.demand import SLOW, PastDemand
from apportion.forecasts.round import Round, among, median, softmax
from apportion.forecasts.trust.pooled import PooledRecord
from apportion.forecasts.trust.rules import (
    Exponential,
    Fixed,
    Gradient,
    MinMax,
    OwnRule,
    Pooled,
    Replan,
    TrustRule,
    VariableShare,
    descend,
    find_rule,
    logarithm,
)


class TrustState:
    """Trust under one rule, for sources that come and go.

    A source that is asleep keeps its share of the total, and the rule moves only what the others
    hold. A late source enters with the share that it would have had at the start.
    """

    def __init__(
        self,
        rule: TrustRule,
        shape: tuple[int, int],
        *,
        start: ArrayLike | None = None,
        shared: bool = False,
        norm: float = 1,
        signed: bool = False,
    ) -> None:
        if norm not in (1, 2, np.inf):
            raise InputError(f"norm is {norm!r}; it must be 1, 2 or infinity")
        self._rule, self._shape, self._norm = rule, shape, norm
        self._start = _starting_trust(start, shape, shared)
        self._shared = shared
        self._seen = np.zeros(self._start.shape, dtype=bool)
        self._logs = np.full(self._start.shape, -np.inf)
        if isinstance(rule, Pooled):
            slots = np.broadcast_to(np.arange(shape[1])[:, None], shape[::-1])
            self._record, self._demand = PooledRecord(slots, shape[1]), PastDemand(shape[0], signed)
            self._missed = np.zeros((2, shape[0]))

    def weights(self, awake: Bools) -> Floats:
        """(n_regions, n_sources) trust among the sources that are awake."""
        self._admit(awake)
        return softmax(self._current(), awake)

    def standing(self) -> Floats:
        """(n_regions, n_sources) trust among all the sources seen so far, awake or not."""
        fresh = ~self._seen.any(axis=1, keepdims=True)
        trust = np.where(fresh, self._start, softmax(self._current(), self._seen))
        return np.broadcast_to(trust, self._shape).copy()

    def learn(self, forecasts: Round, actuals: Floats, replan: Replan | None = None) -> None:
        """Take in one event's actuals, NaN where unknown."""
        self._admit(forecasts.awake.T)
        rule = self._rule
        if isinstance(rule, Fixed):
            return
        if isinstance(rule, Pooled):
            self._learn_pooled(forecasts, actuals)
            return
        errors = np.abs(forecasts.centres.T - actuals[:, None])
        if self._shared:
            errors = _combined(errors, self._norm)
        awake = ~np.isnan(errors)
        held = np.logaddexp.reduce(np.where(awake, self._logs, -np.inf), axis=1, keepdims=True)
        awake &= np.isfinite(held)
        errors[~awake] = np.nan
        held = np.where(np.isfinite(held), held, 0.0)
        logs = np.where(awake, self._logs - held, -np.inf)
        if isinstance(rule, MinMax | Exponential | VariableShare):
            logs = rule._moved(logs, errors)
        elif isinstance(rule, Gradient):
            if replan is None:
                raise InputError("the gradient rule needs a plan's loss, so it cannot be used here")
            trust = np.where(
                awake.any(axis=1, keepdims=True), np.exp(logs), self.standing()[: len(logs)]
            )
            logs = logarithm(descend(rule, trust, awake, replan))
        else:
            logs = logarithm(_apply_own(rule, np.exp(logs), errors))
        logs = np.where(awake, logs, -np.inf)
        total = np.logaddexp.reduce(logs, axis=1, keepdims=True)
        self._logs = np.where(
            awake, logs - np.where(np.isfinite(total), total, 0.0) + held, self._logs
        )

    def _learn_pooled(self, forecasts: Round, actuals: Floats) -> None:
        """A region's expected error is the running mean of its middle source's."""
        missed = median(np.abs(forecasts.centres - actuals))
        known = missed == missed
        self._missed *= 1 - SLOW * known
        self._missed += [known, np.nan_to_num(missed)]
        errors, lesson = divide(self._missed[1], self._missed[0]), self._demand.learn(actuals)
        sizes = np.abs(self._demand.mean) + errors
        self._record.learn(forecasts.losses(actuals, errors), errors, sizes, lesson)

    def _current(self) -> Floats:
        if isinstance(self._rule, Pooled):
            return logarithm(self._start) + self._record.log_trust()
        return self._logs

    def _admit(self, awake: Bools) -> None:
        new = (awake.any(axis=0, keepdims=True) if self._shared else awake) & ~self._seen
        if new.any():
            self._seen |= new
            shares = among(self._start, self._seen)
            rest = (shares * ~new).sum(axis=1, keepdims=True)
            self._logs = np.where(new, logarithm(shares), self._logs + logarithm(rest))


class TrustTracker:
    """Learn trust one event at a time.

    Args:
        rule: "pooled", "min-max", "exponential", "variable-share", "gradient" or "equal"; a rule
            object such as ``Exponential(rate=0.1)``; or a function from (trust, absolute errors)
            of the sources awake in one region to their new trust, which need not sum to 1.
        regions: How many regions there are.
        sources: How many sources there are.
        start_trust: (n_sources,) or (n_regions, n_sources) starting trust. Default: equal.
        shared: Keep one trust for all regions.
        norm: 1, 2 or ``math.inf``: how a shared trust adds up a source's errors over regions.

    Example:
        >>> tracker = TrustTracker("min-max", regions=1, sources=2)
        >>> tracker.update([[12, 20]], [10])
        array([[0.51, 0.49]])
    """

    def __init__(
        self,
        rule: str | TrustRule,
        regions: int,
        sources: int,
        *,
        start_trust: ArrayLike | None = None,
        shared: bool = False,
        norm: float = 1,
    ) -> None:
        self._shape = whole_number(regions, "regions", 1), whole_number(sources, "sources", 1)
        self._state = TrustState(
            find_rule(rule), self._shape, start=start_trust, shared=shared, norm=norm
        )

    @property
    def trust(self) -> Floats:
        """(n_regions, n_sources) trust. A source that has yet to appear has none."""
        return self._state.standing()

    def update(
        self,
        forecasts: ArrayLike,
        actuals: ArrayLike,
        *,
        loss: Callable[[Floats], float] | None = None,
    ) -> Floats:
        """Learn from one event, and return the new trust.

        Args:
            forecasts: (n_regions, n_sources) point forecasts, NaN where a source gave none.
            actuals: (n_regions,) what happened, NaN where unknown.
            loss: For the gradient rule: the event's realised loss had a given trust been used.
        """
        points, outcome = as_floats(forecasts, "forecasts"), as_floats(actuals, "actuals")
        if points.shape != self._shape or outcome.shape != self._shape[:1]:
            raise InputError(
                f"forecasts and actuals have shapes {points.shape} and {outcome.shape}; "
                f"they must be {self._shape} and {self._shape[:1]}"
            )
        require_finite(np.where(np.isnan(points), 0.0, points), "forecasts")
        require_finite(np.where(np.isnan(outcome), 0.0, outcome), "actuals")

        def replan(trust: Floats) -> tuple[Floats, bool]:
            assert loss is not None
            return np.array([loss(np.broadcast_to(trust, self._shape))], dtype=float), False

        self._state.learn(Round(points.T), outcome, replan if loss else None)
        return self.trust


def _starting_trust(start: ArrayLike | None, shape: tuple[int, int], shared: bool) -> Floats:
    trust = np.ones(shape[1]) / shape[1] if start is None else as_floats(start, "the trust given")
    if trust.shape not in (shape, shape[1:]):
        raise InputError(f"the trust given has shape {trust.shape}, not {shape[1:]} or {shape}")
    require_finite(trust, "the trust given")
    trust = np.broadcast_to(trust, shape)
    if trust.min() < 0 or not trust.sum(axis=1).all():
        raise InputError("the trust given cannot be negative, and each region needs some")
    trust = trust / trust.sum(axis=1, keepdims=True)
    if shared and not np.allclose(trust, trust[0]):
        raise InputError("shared trust cannot start from values that differ by region")
    return trust[:1] if shared else trust


def _combined(errors: Floats, norm: float) -> Floats:
    """(1, n_sources) norms of errors over regions.

    A source that covers only some regions is scaled up by how much of the typical error falls in
    them, so that skipping the hard ones earns nothing.
    """
    scored = ~np.isnan(errors)
    known = np.where(scored, errors, 0.0)
    typical = divide(known.sum(axis=1, keepdims=True), scored.sum(axis=1, keepdims=True) * 1.0)
    own, covered = (np.linalg.norm(x, norm, axis=0) for x in (known, typical * scored))
    total = own * divide(np.linalg.norm(typical, norm, axis=0), covered, 1.0)
    return np.where(scored.any(axis=0), total, np.nan)[None]


def _apply_own(rule: OwnRule, trust: Floats, errors: Floats) -> Floats:
    for row, awake in zip(range(len(trust)), ~np.isnan(errors), strict=True):
        if awake.any():
            new = as_floats(rule(trust[row, awake], errors[row, awake]), "a rule's new trust")
            if new.shape != (awake.sum(),) or not (
                np.isfinite(new).all() and new.min() >= 0 and new.any()
            ):
                raise InputError(
                    f"the trust rule returned {new}; it must give {awake.sum()} finite numbers, "
                    "none negative and not all zero"
                )
            trust[row, awake] = new
    return trust
