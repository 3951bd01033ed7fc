"""The engine: it steps through time, and keeps a fusion for each horizon that it learns."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from apportion.core.arrays import Floats, Ints, divide
from apportion.core.deadline import check_time
from apportion.core.parallel import fan_out
from apportion.forecasts.auto.fusion import AutoFusion
from apportion.forecasts.demand import stakes
from apportion.forecasts.forecast import Forecast
from apportion.forecasts.fusion import Blend
from apportion.forecasts.levels import MEDIAN
from apportion.forecasts.named import NamedFusion
from apportion.forecasts.round import Round
from apportion.forecasts.schedule import Outcome

BLOCK_REGIONS = 8192
"""The most regions that learn together. More would add nothing, and blocks can run side by side."""

_BATCH = 16  # Steps in one job of a block.
TESTS = 3  # A horizon is used once the history is this many times as long.


@dataclass(frozen=True, eq=False)
class Step:
    """A moment at which forecasts are made.

    Attributes:
        event: The position of the next event.
        outcomes: The actuals that have just become known.
        rounds: By horizon, the sources' forecasts. The next event's is 1.
        wanted: Give the forecast at all of those horizons, and do not only learn from it.
    """

    event: int
    outcomes: Sequence[Outcome]
    rounds: Mapping[int, Round]
    wanted: bool

    def part(self, regions: slice) -> "Step":
        """The same for some of the regions."""
        rounds = {horizon: each.part(regions) for horizon, each in self.rounds.items()}
        return replace(self, outcomes=[o.part(regions) for o in self.outcomes], rounds=rounds)


class Engine:
    """The fusions of some regions, by horizon. The horizons between them are interpolated."""

    def __init__(self, fusions: Mapping[int, AutoFusion | NamedFusion], regions: int) -> None:
        self._fusions = fusions
        self._persistence = _Persistence(regions) if 2 in fusions else None

    @classmethod
    def default(
        cls, sources: Ints, names: Sequence[str | None], signed: bool, horizons: Sequence[int]
    ) -> "Engine":
        """The default fusion at each horizon, with arguments as for ``AutoFusion``."""
        fusions: dict[int, AutoFusion] = {}
        shorter = None
        for horizon in horizons:
            shorter = fusions[horizon] = AutoFusion(sources, names, signed, shorter)
        return cls(fusions, sources.shape[1])

    def step(self, step: Step) -> list[Blend]:
        """Learn, and fuse. Gives the first horizon's blend, or each horizon's if that is wanted."""
        for outcome in step.outcomes:
            for fusion in self._fusions.values():
                fusion.learn(outcome)
            if self._persistence:
                self._persistence.learn(outcome)
        blends = {
            horizon: fusion.fuse(step.event + horizon - 1, step.rounds[horizon], step.wanted)
            for horizon, fusion in self._fusions.items()
            if horizon in step.rounds
        }
        if self._persistence:
            self._persistence.expect(step.event, blends[1].errors, blends[2].errors)
        if not (step.wanted and self._persistence):
            return [_unless_shut(blends[1], step.rounds[1])] if blends else []
        persistence = self._persistence.correlation()
        return [
            _unless_shut(self._at(horizon, step, blends, persistence), forecasts)
            for horizon, forecasts in sorted(step.rounds.items())
        ]

    def _at(
        self, horizon: int, step: Step, blends: Mapping[int, Blend], persistence: Floats
    ) -> Blend:
        """One horizon's blend. Past the last one tested, errors grow as for a drifting level."""

        def by(learned: int) -> tuple[Blend, Forecast]:
            fusion, forecasts = self._fusions[learned], step.rounds[horizon]
            blend = blends[learned] if learned == horizon else fusion.fuse(None, forecasts, True)
            assert isinstance(blend.forecast, Forecast)
            return blend, blend.forecast

        tested = [each for each in blends if each == 1 or TESTS * each <= step.event]
        below = max(each for each in tested if each <= horizon)
        above = min((each for each in tested if each >= horizon), default=None)
        blend, forecast = by(below)
        if above is None:
            growth = (1 + (horizon - 1) * persistence**2) / (1 + (below - 1) * persistence**2)
            middle = forecast.sizes[:, MEDIAN, None]
            sizes = middle + (forecast.sizes - middle) * np.sqrt(growth)
            forecast = replace(forecast, sizes=np.maximum(sizes, 0))
        elif above > below:
            forecast = forecast.towards(by(above)[1], (horizon - below) / (above - below))
        return replace(blend, forecast=replace(forecast, persistence=persistence))


def _unless_shut(blend: Blend, forecasts: Round) -> Blend:
    """A region that is shut needs nothing, whatever the sources say."""
    if not (forecasts.occasion and blend.forecast and forecasts.occasion.shut.any()):
        return blend
    found, shut = blend.forecast, forecasts.occasion.shut
    if isinstance(found, Forecast):
        return replace(blend, forecast=replace(found, sizes=found.sizes * ~shut))
    return replace(blend, forecast=replace(found, values=found.values * ~shut))


class _Persistence:
    """The correlation between the errors of two forecasts made together, one and two ahead."""

    _MEMORY, _OWN_EVENTS, _FIRST_GUESS = 0.99, 40.0, 0.2

    def __init__(self, regions: int) -> None:
        self._sums, self._last = np.zeros((3, regions)), np.zeros(regions)
        self._expected: dict[int, list[Floats]] = {}

    def expect(self, event: int, first: Floats, second: Floats) -> None:
        self._expected.setdefault(event, []).append(first)
        self._expected[event + 1] = [second]

    def learn(self, outcome: Outcome) -> None:
        if not (expected := outcome.recall(self._expected)):
            return
        centres, errors = np.array(expected).swapaxes(0, 1)
        missed = np.clip(outcome.informative(centres[-1]) - centres, -4 * errors, 4 * errors)
        scaled = divide(np.nan_to_num(missed), np.sqrt(errors))
        if len(scaled) > 1:
            known = ~np.isnan(missed[0])
            self._sums *= self._MEMORY
            self._sums += [
                known,
                scaled[0] * self._last,
                (scaled[0] ** 2 + self._last**2) / 2 * known,
            ]
        self._last = scaled[-1]

    def correlation(self) -> Floats:
        events, products, squares = self._sums
        own, weights = divide(products, squares), stakes(divide(squares, events)) * events
        pooled = (weights @ own + 5 * self._FIRST_GUESS) / (weights.sum() + 5)
        return np.clip(pooled + (own - pooled) * events / (events + self._OWN_EVENTS), 0, 0.95)


def run_in_blocks(
    steps: Iterable[Step], start: Callable[[slice], Engine], regions: int, executor: Executor | None
) -> Iterator[tuple[Step, list[Blend]]]:
    """Take each step with an engine for each block of regions, on threads or on an executor.

    The blocks depend only on the number of regions, so the result is the same however they are
    run. An engine travels with each job, so the job of a lost worker can be run again.
    """
    edges = np.linspace(0, regions, -(-regions // BLOCK_REGIONS) + 1).astype(int)
    parts = [slice(*ends) for ends in pairwise(edges.tolist())]
    engines, steps = [start(part) for part in parts], iter(steps)
    if len(parts) == 1:
        yield from run_steps(steps, engines[0])
        return
    with nullcontext(executor) if executor else ThreadPoolExecutor(os.cpu_count()) as workers:
        while batch := list(islice(steps, _BATCH)):
            jobs = [
                (e, [s.part(part) for s in batch]) for e, part in zip(engines, parts, strict=True)
            ]
            done = fan_out(_run_job, jobs, workers)
            engines = [engine for engine, _ in done]
            for step, *blocks in zip(batch, *(blends for _, blends in done), strict=True):
                yield step, [Blend.side_by_side(each) for each in zip(*blocks, strict=True)]


def run_steps(steps: Iterable[Step], engine: Engine) -> Iterator[tuple[Step, list[Blend]]]:
    """Take each step with one engine, and give what it made."""
    for step in steps:
        check_time()
        yield step, engine.step(step)


def _run_job(job: tuple[Engine, list[Step]]) -> tuple[Engine, list[list[Blend]]]:
    engine, steps = job
    return engine, [engine.step(step) for step in steps]
