"""Run one site many times, and compare policies on the same random numbers."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from apportion.core.arrays import Floats, Ints, whole_number
from apportion.core.errors import InputError
from apportion.core.intervals import interval, standard_error
from apportion.core.parallel import fan_out, worker_count
from apportion.sites.options import SIMULATE
from apportion.sites.simulator import Simulator, Trace, engine

_JOBS_PER_WORKER = 16
_LONGEST = 100_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """Many episodes of one site. A loss is a death, or a cell that catches fire.

    Attributes:
        losses: Each episode's losses, (episodes,). Those before the start do not count.
        cumulative: The mean losses by the end of each step, (steps,).
        active: The mean number of people ill or cells burning after each step, (steps,).
        endings: The share of episodes in which each person, or each cell row by row, ends with
            each ``Health`` or ``Cell`` code, (nodes, codes).
    """

    losses: Floats
    cumulative: Floats
    active: Floats
    endings: Floats

    @property
    def mean(self) -> float:
        """The mean losses of an episode."""
        return float(self.losses.mean())

    @property
    def standard_error(self) -> float:
        """The standard error of that mean; NaN after one episode."""
        return standard_error(self.losses)


class _Tally(NamedTuple):
    """Whole-number sums, which come out the same however the episodes are split."""

    losses: Ints
    by_step: Ints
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
        units: Doses a step, or crews.
        steps: The length of an episode; by default 50.
        executor: Workers to spread the episodes over. The result does not depend on them.
    """
    if not isinstance(site, Simulator):
        raise InputError("site must be an Epidemic or a Wildfire; on others, call site.utilities")
    steps = site.usual_steps if steps is None else episode_length(steps)
    episodes = whole_number(episodes, "episodes", 1)
    size = max(-(-episodes // (_JOBS_PER_WORKER * worker_count(executor))), 4)
    jobs = [range(first, min(first + size, episodes)) for first in range(0, episodes, size)]
    run = partial(_run, site, units, steps, seed)
    total = _merge(fan_out(run, jobs, executor, description="Simulating"))
    return Simulation(
        total.losses.astype(np.float64),
        total.by_step.cumsum() / episodes,
        total.active / episodes,
        total.endings / episodes,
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
    endings = np.column_stack([(trace.status == code).sum(axis=0) for code in range(codes)])
    return _Tally(trace.losses.sum(1), trace.losses.sum(0), trace.active.sum(0), endings)


def _merge(parts: list[_Tally]) -> _Tally:
    losses, *sums = zip(*parts, strict=True)
    return _Tally(np.concatenate(losses), *(np.sum(each, axis=0) for each in sums))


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
