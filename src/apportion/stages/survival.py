"""Where survival rates come from, and how they respond to the units sent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, as_floats
from apportion.core.errors import InputError
from apportion.stages.policy import DecisionRule
from apportion.stages.problem import Tasks
from apportion.stages.rounding import round_survivors

Sampler = Callable[[np.random.Generator, int], ArrayLike]
"""``sampler(rng, count)``: independent draws, (count, n_tasks), in the task table's order."""

Interaction = Callable[[Floats, Floats], ArrayLike]
"""``interaction(survival, units)``: the rates that teams of these sizes meet. All three are
(count, n_tasks). A stage's rates may depend on the units sent to it and to earlier stages."""


@dataclass(frozen=True, eq=False)
class EmpiricalSampler:
    """A sampler that repeats joint outcomes: past events, or fused forecasts.

    Attributes:
        tasks: Their ranges serve the tasks that the outcomes leave out.
        rates: (n_outcomes, n_tasks), NaN for such tasks.
        weights: (n_outcomes,) in proportion to their probabilities.
        observed: Whether they are past events, and so only a sample of what can happen.
    """

    tasks: Tasks
    rates: Floats
    weights: Floats
    observed: bool = False

    def __call__(self, rng: np.random.Generator, count: int) -> Floats:
        picks = rng.choice(len(self.rates), count, p=self.weights / self.weights.sum())
        return self.completed(self.rates[picks], rng)

    def completed(self, rates: Floats, rng: np.random.Generator) -> Floats:
        """Fill the gaps in (count, n_tasks) rates from the task table."""
        return np.where(np.isnan(rates), _uniform(self.tasks, rng, len(rates)), rates)


@dataclass(frozen=True, eq=False)
class SurvivalModel:
    """The distribution Π(r | x) of the report's section 3.3.

    Attributes:
        tasks: The task table.
        sampler: Draws the rates. By default each is uniform on its range, independently.
        interaction: Changes the drawn rates according to the units sent.
    """

    tasks: Tasks
    sampler: Sampler | None = None
    interaction: Interaction | None = None

    @property
    def uncertain(self) -> bool:
        """Whether draws can differ."""
        return self.sampler is not None or bool((self.tasks.low < self.tasks.high).any())

    @property
    def random(self) -> bool:
        """Whether the survivors can differ between draws."""
        return self.uncertain or self.tasks.problems[0].rounding == "chance"

    @property
    def independent(self) -> bool:
        """Whether each task's losses have a known distribution, whatever happens in the others."""
        own = isinstance(self.interaction, Saturation) and not self.uncertain
        return self.sampler is None and (self.interaction is None or own)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw (n_tasks, count) rates, before any interaction."""
        if self.sampler is None:
            return _uniform(self.tasks, rng, count).T
        return _checked(self.sampler(rng, count), (count, len(self.tasks.names)), "sampler").T

    def least_units(self, count: int) -> Floats:
        """(n_tasks, count) teams of the least size allowed."""
        units = np.empty((len(self.tasks.names), count))
        for problem in self.tasks.problems:
            listed = problem.rows >= 0
            units[problem.rows[listed]] = problem.lower[listed, None]
        return units

    def respond(self, drawn: Floats, units: Floats) -> Floats:
        """The (n_tasks, n) rates that teams of these sizes meet."""
        if self.interaction is None:
            return drawn
        rates = self.interaction(drawn.T.copy(), units.T.copy())
        return _checked(rates, drawn.T.shape, "interaction").T

    def met_by(self, rules: Sequence[DecisionRule], drawn: Floats) -> Floats:
        """The (n_tasks, n) rates met when the rules are followed, stage by stage."""
        if self.interaction is None:
            return drawn
        rates, units = drawn.copy(), self.least_units(drawn.shape[1])
        grids = [rule.problem.grid(drawn) for rule in rules]
        teams = [np.zeros(grid.shape[1:]) for grid in grids]
        for stage in range(len(grids[0])):
            for rule, grid, team in zip(rules, grids, teams, strict=True):
                rows = rule.problem.rows[stage]
                survivors = round_survivors(grid[stage - 1] * team, rule.problem.rounding)
                team[:] = rule.regroup(stage, survivors, grid)
                units[rows[rows >= 0]] = np.maximum(team[rows >= 0], 0)
            met = self.respond(drawn, units)
            for rule, grid in zip(rules, grids, strict=True):
                rows = rule.problem.rows[stage]
                grid[stage, rows >= 0] = rates[rows[rows >= 0]] = met[rows[rows >= 0]]
        return rates


@dataclass(frozen=True, eq=False)
class Saturation:
    """The task table's own interaction.

    A team of x units closes the share x / (x + half) of the gap from ``survival`` to ``best``.
    A drawn rate is shifted by the same amount, within 0 and 1.
    """

    gap: Floats
    half: Floats

    def __call__(self, survival: Floats, units: Floats) -> Floats:
        return np.clip(survival + self.gap * units / (units + self.half), 0, 1)


def saturation(tasks: Tasks) -> Saturation | None:
    """The task table's own interaction, if it has one."""
    if np.isnan(tasks.best).all():
        return None
    return Saturation(np.nan_to_num(tasks.best - tasks.survival), np.nan_to_num(tasks.half, nan=1))


def _uniform(tasks: Tasks, rng: np.random.Generator, count: int) -> Floats:
    return rng.uniform(tasks.low, tasks.high, (count, len(tasks.low)))


def _checked(value: ArrayLike, shape: tuple[int, ...], who: str) -> Floats:
    rates = as_floats(value, f"the {who}'s rates")
    if rates.shape != shape:
        raise InputError(
            f"the {who} returned shape {rates.shape}; it must be {shape}: "
            "a row for each draw, and a column for each row of the task table"
        )
    bad = ~((rates >= 0) & (rates <= 1))
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"the {who} returned {rates[row, column]:g} in column {column}; "
            "a survival rate must be from 0 to 1"
        )
    return rates
