"""The Monte Carlo check of a finished plan: the report's section 3.2."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from apportion.core.arrays import Floats, Ints
from apportion.stages.rule import DecisionRule
from apportion.stages.survival import World

_CHUNK = 500_000


@dataclass(frozen=True)
class ViolationCheck:
    """How often a plan failed on draws that it was not built on.

    Attributes:
        draws: The number of trials.
        violations: Trials in which some team left its bounds, or a closed slot was not empty.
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


def count_failures(rules: Sequence[DecisionRule], rates: Floats) -> Ints:
    """Count the violations and the shortfalls in (n_tasks, n) rates."""
    failed = np.zeros((2, rates.shape[1]), dtype=bool)
    for rule in rules:
        problem = rule.problem
        small, large = problem.breaches(rule.teams(problem.grid(rates)))
        failed[0] |= (small | large).any(axis=(0, 1))
        failed[1] |= small[problem.lower > 0].any(axis=0)
    return failed.sum(axis=1)


def run_check(
    rules: Sequence[DecisionRule],
    world: World,
    seed: np.random.SeedSequence,
    draws: int,
    confidence: float,
) -> ViolationCheck:
    """Follow the rules through fresh draws, a chunk at a time."""
    rng, totals = np.random.default_rng(seed), np.zeros(2, np.intp)
    step = max(_CHUNK // sum(rule.survival.size for rule in rules), 1)
    for done in range(0, draws, step):
        rates = world.draw(rng, min(step, draws - done))
        totals += count_failures(rules, world.met_by(rules, rates))
    return ViolationCheck(draws, int(totals[0]), int(totals[1]), confidence)
