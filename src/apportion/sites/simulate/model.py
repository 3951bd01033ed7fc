"""Run one site many times, and compare policies on the same random numbers."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import astuple, dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, Ints, whole_number
from apportion.core.errors import InputError, warn
from apportion.core.intervals import interval, standard_error
from apportion.core.parallel import fan_out, worker_count
from apportion.pages.result import Result
from apportion.sites.options import SIMULATE
from apportion.sites.simulator import Simulator, Trace, engine

_JOBS_PER_WORKER = 16
_LONGEST = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """Many episodes of one site. Losses are in the site's ``loss_unit``.

    Attributes:
        losses: Each episode's losses, (episodes,). Those before the start do not count.
        cumulative: The mean losses by the end of each step, (steps,).
        active: The mean number of people ill or cells burning after each step, (steps,).
        endings: The share of episodes in which each person, or each cell row by row, ends with
            each ``Health`` or ``Cell`` code, (nodes, codes).
        outcomes: Each episode's "deaths" and newly "infected"; or its cells "burned", "hectares"
            and any "value_lost". None counts what was so at the start.
        site, units, seed: What was run.
    """

    losses: Floats
    cumulative: Floats
    active: Floats
    endings: Floats
    outcomes: Mapping[str, Floats]
    site: Simulator[Any] = field(repr=False)
    units: int
    seed: int

    @property
    def mean(self) -> float:
        """The mean losses of an episode."""
        return float(self.losses.mean())

    @property
    def standard_error(self) -> float:
        """The standard error of that mean; NaN after one episode."""
        return standard_error(self.losses)


class _Tally(NamedTuple):
    """Each episode's losses and rise in each status, and then sums over the episodes."""

    losses: Floats
    counts: Ints
    by_step: Floats
    active: Ints
    endings: Ints


def simulate_site(
    site: Simulator[Any],
    units: int,
    *,
    steps: int | None = None,
    episodes: int = SIMULATE["episodes"],
    seed: int = SIMULATE["seed"],
    executor: Executor | None = None,
) -> Simulation:
    """Run an epidemic or a wildfire under its policy, from its observed state or random starts.

    Args:
        site: An ``Epidemic`` or a ``Wildfire``.
        units: Doses a step, or crews.
        steps: The length of an episode; by default 50.
        episodes: How many to run.
        seed: Selects the random numbers.
        executor: Workers to spread the episodes over. The result does not depend on them.

    Returns:
        The losses of each episode, their course over time, and who or what was struck.

    Example:
        >>> from apportion import epidemic_location
        >>> town = epidemic_location(1)
        >>> simulate_site(town, 2, episodes=50).mean < simulate_site(town, 0, episodes=50).mean
        True
    """
    if not isinstance(site, Simulator):
        raise InputError("site must be an Epidemic or a Wildfire; on others, call site.utilities")
    steps = site.usual_steps if steps is None else episode_length(steps)
    episodes = whole_number(episodes, "episodes", 1)
    start = site.start(seed=seed)
    for doubt in engine(site).doubts(start, whole_number(units, "units"), steps):
        warn(doubt)
    size = max(-(-episodes // (_JOBS_PER_WORKER * worker_count(executor))), 4)
    jobs = [range(first, min(first + size, episodes)) for first in range(0, episodes, size)]
    run = partial(_run, site, units, steps, seed)
    total = _merge(fan_out(run, jobs, executor, description="Simulating"))
    losses = total.losses.astype(np.float64)
    return Simulation(
        losses,
        total.by_step.cumsum().round(6) / episodes,  # Rounding hides the order of the sum.
        total.active / episodes,
        total.endings / episodes,
        engine(site).outcomes(total.counts.astype(np.float64), losses),
        site,
        units,
        seed,
    )


def episode_length(steps: int) -> int:
    """Check a number of steps."""
    if (steps := whole_number(steps, "steps", 1)) > _LONGEST:
        raise InputError(f"steps is {steps:,}; it must be at most {_LONGEST:,}")
    return steps


def _run(site: Simulator[Any], units: int, steps: int, seed: int, episodes: range) -> _Tally:
    return _merge(
        engine(site).summarise(partial(_tally, site.codes), None, units, steps, seed, episodes)
    )


def _tally(codes: int, trace: Trace) -> _Tally:
    ends = [trace.status == code for code in range(codes)]
    counts, endings = (np.column_stack([end.sum(axis) for end in ends]) for axis in (1, 0))
    counts -= np.column_stack([(trace.before == code).sum(axis=1) for code in range(codes)])
    return _Tally(trace.losses.sum(1), counts, trace.losses.sum(0), trace.active.sum(0), endings)


def _merge(parts: list[_Tally]) -> _Tally:
    losses, counts, *sums = zip(*parts, strict=True)
    totals = (np.sum(each, axis=0) for each in sums)
    return _Tally(np.concatenate(losses), np.concatenate(counts), *totals)


def paired_table(losses: Mapping[str, Floats]) -> pl.DataFrame:
    """Compare policies' losses in the same episodes, with 95% Student intervals.

    The columns are policy, mean, low, high; then excess, excess_low and excess_high, which are the
    policy's losses less those of the first one, episode by episode.
    """
    first = next(iter(losses.values()))
    rows = [
        (name, *astuple(interval(lost)), *astuple(interval(lost - first)))
        for name, lost in losses.items()
    ]
    names = ["policy", "mean", "low", "high", "excess", "excess_low", "excess_high"]
    return pl.DataFrame(rows, names, orient="row")
