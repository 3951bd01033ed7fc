"""A task table, as the planner sees it."""

from dataclasses import dataclass

from apportion.core.arrays import Floats
from apportion.stages.problem import StageProblem


@dataclass(frozen=True, eq=False)
class Tasks:
    """The tasks of every resource type. Arrays are (n_tasks,), in the table's order.

    Attributes:
        problems: One for each resource type. The types share stages and slots, and no constraint.
        names: The tasks' names; empty where they have none.
        survival: The share of a team that comes through its task.
        low: The least that the rate can be.
        high: The greatest.
        best: The rate that a very large team nears; NaN where size makes no difference.
        half: The size of team that gets halfway from ``survival`` to ``best``.
    """

    problems: tuple[StageProblem, ...]
    names: tuple[str, ...]
    survival: Floats
    low: Floats
    high: Floats
    best: Floats
    half: Floats
