"""The promised risk: the scenarios that it needs, and its Monte Carlo check (section 3.2)."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import betaincc, betaincinv

from apportion.core.arrays import Bools, Floats, Ints, number, whole_number
from apportion.core.deadline import check_time
from apportion.core.errors import InputError
from apportion.core.text import choose
from apportion.stages.options import DEFAULTS
from apportion.stages.policy import DecisionRule, units_moved
from apportion.stages.problem import Limit
from apportion.stages.survival import SurvivalModel

Bound = Literal["exact", "report"]
MOST_CHECKS = 10
_MOST_DRAWS = 1_000_000_000
_BOUNDS: tuple[Bound, ...] = ("exact", "report")


@dataclass(frozen=True, kw_only=True)
class Guarantee:
    """What a team plan promises when survival is uncertain, and how that is checked.

    Attributes:
        risk: ε, the accepted chance that some team leaves its bounds.
        confidence: 1 - β, the chance that the scenarios drawn give a plan within that risk.
            The check's intervals have this confidence too.
        bound: "exact" or "report"; see ``scenario_count``.
        scenarios: Plan on this many, in place of the number that the bound asks for.
        refine: Start with few scenarios, and double them until the check passes.
        check_draws: The size of the check. By default 1,000 / risk, but at most 2 million, and
            for a plan that counts survivors unit by unit at least 100,000.
        accuracy: Size the check so that Hoeffding's interval has this half-width.
    """

    risk: float = DEFAULTS["risk"]
    confidence: float = DEFAULTS["confidence"]
    bound: Bound = DEFAULTS["bound"]
    scenarios: int | None = None
    refine: bool = DEFAULTS["refine"]
    check_draws: int | None = None
    accuracy: float | None = None

    def __post_init__(self) -> None:
        scenario_count(1, risk=self.risk, confidence=self.confidence, bound=self.bound)
        for name in ("scenarios", "check_draws"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(getattr(self, name), name, 1))
        if self.accuracy is not None:
            _share(self.accuracy, "accuracy")
            if self.check_draws is not None:
                raise InputError("accuracy and check_draws both size the check; give only one")


def scenario_count(
    variables: int,
    *,
    risk: float = DEFAULTS["risk"],
    confidence: float = DEFAULTS["confidence"],
    bound: Bound = DEFAULTS["bound"],
) -> int:
    """The scenarios M after which a convex program's violation rate is at most ``risk``.

    With n variables, ε = risk and β = 1 - confidence:

    - "report": M ≥ n/(εβ) - 1 (Calafiore, El Ghaoui and Nilim, Theorem 1).
    - "exact": the least M with BinomialCDF(n - 1; M, ε) ≤ β (Campi and Garatti 2008).

    Args:
        variables: The program's n.
        risk: The accepted chance of a violation.
        confidence: The chance that the scenarios drawn give a solution within that risk.
        bound: "exact" or "report".

    Returns:
        The number of scenarios.

    Example:
        >>> scenario_count(204), scenario_count(204, bound="report")
        (4756, 407999)
    """
    n = whole_number(variables, "variables", 1)
    risk, doubt = _share(risk, "risk"), 1 - _share(confidence, "confidence")
    if _BOUNDS[choose(bound, _BOUNDS, "bound")] == "report":
        return max(math.ceil(n / (risk * doubt) * (1 - 1e-12) - 1), 1)
    counts = range(n, math.ceil(2 * (n - math.log(doubt)) / risk) + 1)
    return counts[bisect_left(counts, True, key=lambda m: betaincc(n, m - n + 1, risk) <= doubt)]


def check_size(guarantee: Guarantee, doubt: float) -> int:
    """The draws for a check that may be wrong with probability ``doubt``."""
    draws = guarantee.check_draws or min(math.ceil(1000 / guarantee.risk), 2_000_000)
    if guarantee.accuracy is not None:
        draws = math.ceil(math.log(2 / doubt) / (2 * guarantee.accuracy**2))  # equation 40
    if guarantee.refine:  # With fewer than this, even a check with no failure could not pass.
        draws = max(draws, math.ceil(math.log(doubt / 2) / math.log1p(-guarantee.risk)))
    if draws > _MOST_DRAWS:
        raise InputError(f"a check of {draws:,} draws would take too long; ask for less accuracy")
    return draws


def doubt_in_round(guarantee: Guarantee, index: int) -> float:
    """The β spent on check ``index`` = 1, 2, ...; those of a refining loop sum to less than β."""
    doubt = 1 - guarantee.confidence
    return doubt / (index * (index + 1)) if guarantee.refine else doubt


def _share(value: float, name: str) -> float:
    share = number(value, name)
    if not 1e-9 <= share < 1:
        raise InputError(f"{name} is {share:g}; it must be between 0 and 1, so 5% is 0.05")
    return share


_CHUNK = 500_000


@dataclass(frozen=True)
class ViolationCheck:
    """How often a plan failed on draws that it was not built on.

    Attributes:
        draws: The number of trials.
        violations: Trials in which some team left its bounds, a closed slot was not empty, or a
            shared limit was exceeded.
        shortfalls: Trials in which some task had fewer units than it needs.
        confidence: The level of the two intervals.
    """

    draws: int
    violations: int
    shortfalls: int
    confidence: float

    @property
    def rate(self) -> float:
        """The share of trials with a violation."""
        return self.violations / self.draws

    @property
    def hoeffding(self) -> tuple[float, float]:
        """The interval rate ± √(log(2/β) / 2·draws)."""
        width = math.sqrt(math.log(2 / (1 - self.confidence)) / (2 * self.draws))
        return max(self.rate - width, 0.0), min(self.rate + width, 1.0)

    @property
    def binomial(self) -> tuple[float, float]:
        """Clopper and Pearson's exact interval, which is much narrower at small rates."""
        tail, bad, good = (1 - self.confidence) / 2, self.violations, self.draws - self.violations
        low = betaincinv(bad, good + 1, tail) if bad else 0.0
        high = 1 - betaincinv(good, bad + 1, tail) if good else 1.0
        return float(low), float(high)


def find_failures(
    rules: Sequence[DecisionRule], rates: Sequence[Floats], limits: Sequence[Limit]
) -> Bools:
    """(2, n) the violations and the shortfalls, in each rule's (n_stages, n_slots, n) rates."""
    failed, arrivals = np.zeros((2, rates[0].shape[-1]), dtype=bool), []
    for rule, own in zip(rules, rates, strict=True):
        problem = rule.problem
        small, large = problem.breaches(rule.teams(own))
        failed[0] |= (small | large).any(axis=(0, 1))
        failed[1] |= small[problem.lower > 0].any(axis=0)
        if limits:
            arrivals.append(units_moved(rule, own))
    for limit in limits:
        for stage, moved in enumerate(np.stack(arrivals, axis=1)):
            failed[0] |= limit.exceeded(stage, moved)
    return failed


def count_failures(
    rules: Sequence[DecisionRule], rates: Floats, limits: Sequence[Limit] = ()
) -> Ints:
    """Count the violations and the shortfalls in (n_tasks, n) rates."""
    return find_failures(rules, [rule.problem.grid(rates) for rule in rules], limits).sum(axis=1)


def run_check(
    rules: Sequence[DecisionRule],
    model: SurvivalModel,
    seed: np.random.SeedSequence,
    draws: int,
    confidence: float,
) -> ViolationCheck:
    """Follow the rules through fresh draws, a chunk at a time."""
    rng, totals = np.random.default_rng(seed), np.zeros(2, np.intp)
    step = max(_CHUNK // sum(rule.survival.size for rule in rules), 1)
    for done in range(0, draws, step):
        check_time()
        rates = model.draw(rng, min(step, draws - done))
        totals += count_failures(rules, model.met_by(rules, rates), model.tasks.limits)
    return ViolationCheck(draws, int(totals[0]), int(totals[1]), confidence)
