"""Whole crews by plain dynamic programming over every state, and by plain simulation."""

import itertools

import numpy as np
import polars as pl
from scipy.stats import binom

from tests.stages.reference import laid_out


def random_crews(rng, n_stages, n_slots, spread=0.0, capped=0.25, closed=0.15):
    """Small tasks with assorted rates, bounds and costs."""
    rows = []
    for stage, slot in itertools.product(range(n_stages), range(n_slots)):
        if slot and stage and rng.random() < closed:
            continue
        rate, least = rng.choice([0.7, 0.8, 0.9, 0.95, 0.99]), int(rng.integers(1, 4))
        most = least + int(rng.integers(1, 6)) if rng.random() < capped else None
        cost = rng.choice([0.2, 1.0, 3.0]) if stage else 1.0
        rows.append((stage, slot, rate, least, most, cost, rate - spread, min(rate + spread, 1.0)))
    names = ["stage", "slot", "survival", "min", "max", "move_cost"]
    return pl.DataFrame(rows, schema=[*names, "survival_low", "survival_high"], orient="row")


def counted(survivors, units, rates, rng=None):
    if survivors == "chance":
        return rng.binomial(units, rates)
    exact = units * rates
    return (np.floor(exact + 1e-9) if survivors == "down" else np.ceil(exact - 0.5 - 1e-9)).astype(
        int
    )


class EveryState:
    """Every way to lay up to ``supply`` units in the slots, with dense matrices between them."""

    def __init__(self, table, supply, survivors, **terms):
        tasks = laid_out(table, **terms)
        self.problem = problem = tasks.problems[0]
        everything = itertools.product(range(supply + 1), repeat=len(problem.slots))
        self.states = states = np.array([s for s in everything if sum(s) <= supply])
        self.allowed = (
            (states >= problem.lower[:, None]) & (states <= problem.upper[:, None])
        ).all(axis=2)
        sizes, steps = np.arange(supply + 1), (np.arange(2000) + 0.5) / 2000
        self.chances = []
        for lows, highs in zip(problem.grid(tasks.low), problem.grid(tasks.high), strict=True):
            joint = 1.0
            for own, low, high in zip(states.T, lows, highs, strict=True):
                rates = low + (high - low) * (steps if low < high else steps[:1])
                if survivors == "chance":
                    few = rates[20::40] if low < high else rates
                    one = binom.pmf(sizes[:, None], sizes[:, None, None], few).mean(axis=2)
                else:
                    left = counted(survivors, sizes[:, None], rates)
                    one = (left[:, None] == sizes[:, None]).mean(axis=2)
                joint = joint * one[np.ix_(own, own)]
            self.chances.append(joint)
        same = states.sum(axis=1)[:, None] == states.sum(axis=1)
        distance = np.abs(states[:, None] - states)
        self.moves = [np.where(same, distance @ weights, np.inf) for weights in problem.weights]

    def values(self, penalty, paid=1.0):
        """The least cost + penalty × risk of each first placement. Costs stop at a failure."""
        ahead = np.zeros(len(self.states))
        for stage in range(len(self.moves) - 1, 0, -1):
            moves = self.moves[stage] if paid else np.where(np.isinf(self.moves[stage]), np.inf, 0)
            best = (moves + np.where(self.allowed[stage], ahead, np.inf)).min(axis=1)
            ahead = self.chances[stage - 1] @ np.where(np.isinf(best), penalty, best)
        first = ahead + paid * self.states @ self.problem.weights[0]
        return np.where(self.allowed[0], first, np.inf)

    def least_risk(self):
        return min(self.values(1.0, paid=0.0).min(), 1.0)

    def least_cost(self, risk):
        """By duality, a mean cost that no policy beats, even one that moves at random."""
        penalties = [0, *np.geomspace(0.3, 1e5, 50)]
        bounds = np.max([self.values(p) - p * risk for p in penalties], axis=0)
        return bounds[self.values(1.0, paid=0.0) <= risk].min()


def campaigns(plan, table, survivors, draws=100_000, **terms):
    """The share of fresh campaigns that fail, and their mean cost."""
    tasks, rng = laid_out(table, **terms), np.random.default_rng(12345)
    failed, cost = np.zeros(draws, bool), 0.0
    for rule, problem in zip(plan.policy.rules, tasks.problems, strict=True):
        left = np.zeros((len(problem.slots), draws))
        for stage, ends in enumerate(
            np.stack([problem.grid(tasks.low), problem.grid(tasks.high)], 1)
        ):
            teams = rule.regroup(stage, left, None)
            assert (teams == teams.round()).all()
            assert not stage or (teams.sum(axis=0) == left.sum(axis=0)).all()
            low, high = problem.lower[stage, :, None], problem.upper[stage, :, None]
            failed |= ((teams < low) | (teams > high)).any(axis=0)
            cost += (problem.weights[stage] @ np.abs(teams - left)).mean()
            rates = rng.uniform(*ends[..., None], teams.shape)
            left = counted(survivors, teams.astype(int), rates, rng).astype(float)
    return failed.mean(), cost
