"""A fusion under a trust that the user chose, which is how the papers' methods run."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import warn
from apportion.forecasts.auto.doubt import doubt
from apportion.forecasts.demand import PastDemand
from apportion.forecasts.fusion import Blend, PreparedEvent, make_fusion
from apportion.forecasts.method import Method
from apportion.forecasts.round import Round, among, median
from apportion.forecasts.schedule import Outcome
from apportion.forecasts.support import Support
from apportion.forecasts.trust.rules import Fixed
from apportion.forecasts.trust.settling import settle
from apportion.forecasts.trust.tracker import TrustState
from apportion.robust.allocation import optimise
from apportion.robust.newsvendor.adversary import multiplier_range
from apportion.robust.newsvendor.cdf import EmpiricalCDF
from apportion.robust.newsvendor.problem import Terms


class NamedFusion:
    """Fuses and learns as ``AutoFusion`` does, with a slot for every source in every region.

    Args:
        joint: Make each scenario one outcome for all regions.
        terms: The allocation whose loss the gradient rule descends.
    """

    def __init__(
        self,
        method: Method,
        regions: Sequence[str],
        sources: int,
        support: Support,
        joint: bool = False,
        terms: Terms | None = None,
    ) -> None:
        self._method, self._support, self._terms = method, support, terms
        self._demand = PastDemand(len(regions), support.signed)
        self._fusion = make_fusion(method, regions, self._demand, joint)
        self._state = TrustState(
            method.rule,
            (len(regions), sources),
            start=method.start,
            shared=method.shared,
            norm=method.norm,
            signed=support.signed,
        )
        self._pending: dict[int, tuple[PreparedEvent, Floats]] = {}
        self._path: list[Floats] = []

    def fuse(self, event: int | None, forecasts: Round, wanted: bool) -> Blend:
        """Fuse a round. Its actuals are learned later, unless ``event`` is None."""
        prepared, awake = self._fusion.read(event or 0, forecasts), forecasts.awake.T
        trust, usual = among(self._state.weights(awake), awake), self._state.standing()
        surprise = np.zeros(forecasts.awake.shape)
        if self._method.fusion == "auto" and not isinstance(self._method.rule, Fixed):
            surprise = -doubt(forecasts, trust.T, np.ones(surprise.shape), self._demand)
            # A rule may have given one source all the trust, so what is doubted is handed on.
            credit = np.exp(surprise.T) * awake
            lost = (trust * (1 - credit)).sum(axis=1, keepdims=True)
            trust = trust * credit + lost * among((trust * credit + 1e-3) * credit, awake)
        if event is not None:
            self._pending[event] = prepared, trust
        if self._method.settled:
            self._path.append(usual)
            if wanted:
                trust = among(self._settled(trust), awake)
        centre = forecasts.mean(trust.T)
        errors = np.array([centre, prepared.spread.error if prepared.spread else 0 * centre])
        return Blend(prepared.fuse(trust) if wanted else None, trust.T, usual.T, surprise, errors)

    def learn(self, outcome: Outcome) -> None:
        """Take in actuals as they become known."""
        past = outcome.recall(self._pending)
        centre = median(past[0].forecasts.centres) if past else None
        actuals = outcome.informative(centre)
        lesson = self._demand.learn(actuals, 0.0 if centre is None else centre)
        if past:
            prepared, trust = past
            replan = partial(self._replan, prepared, actuals) if self._terms else None
            self._state.learn(prepared.forecasts, actuals, replan)
            prepared.learn(actuals, lesson, trust)

    def _replan(
        self, prepared: PreparedEvent, actuals: Floats, trust: Floats
    ) -> tuple[Floats, bool]:
        assert self._terms is not None
        forecasts = prepared.forecasts
        regions, terms = np.flatnonzero(forecasts.covered), self._terms.part(forecasts.covered)
        scenarios = self._support.scenarios(prepared.fuse(among(trust, forecasts.awake.T)), regions)
        best = optimise(EmpiricalCDF.of(scenarios), terms)
        losses = np.zeros(len(actuals))
        losses[regions] = np.nan_to_num(terms.loss(best.amounts, actuals[regions]))
        low, high = multiplier_range(terms)
        return losses, best.price == 0 and low == high and not len(terms.rows)

    def _settled(self, trust: Floats) -> Floats:
        found = settle(np.array(self._path))
        if not found.settled.all():
            warn("trust has not settled in every region; its latest value is used where it has not")
        chosen = found.mean if self._method.settled == "mean" else found.maximum
        return np.where(found.settled[:, None], chosen, trust)
