"""Run the default over blocks of regions: here, on several threads, or on a Dask cluster.

The blocks depend only on the number of regions, and their sums are added in order, so the result
is the same however they are run.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from apportion.core.arrays import Ints
from apportion.core.errors import ApportionError
from apportion.core.parallel import dask_client, worker_count
from apportion.forecasts.auto.views import Blend, Block, Sums
from apportion.forecasts.round import Round
from apportion.forecasts.schedule import Outcome

BLOCK_REGIONS = 8192
"""The most regions in a block: enough to pay for each array call, and to let threads overlap."""


class Blocks:
    """The blocks' common replay. Only their sums pass from one to another."""

    def __init__(self, parts: list[slice], start: Callable[..., Any]) -> None:
        self._parts, self._start = parts, start
        self._pooled: list[Sums] = []

    def step(
        self, event: int, forecasts: Round | None, wanted: bool, lag: float, due: list[Outcome]
    ) -> Blend | None:
        """``Block.step`` for all the regions."""
        calls = [
            self._start(
                index,
                self._pooled,
                event,
                forecasts and forecasts.part(part),
                wanted,
                lag,
                [outcome.part(part) for outcome in due],
            )
            for index, part in enumerate(self._parts)
        ]
        blends, sums = zip(*(finish() for finish in calls), strict=True)
        self._pooled = _added(sums)
        return Blend.joined(blends, wanted) if forecasts else None


def _added(parts: Any) -> Any:
    """Add nested lists of arrays, entry by entry."""
    if len(parts) == 1 or not isinstance(parts[0], list):
        return sum(parts[1:], parts[0])
    return [_added(entries) for entries in zip(*parts, strict=True)]


@contextmanager
def open_blocks(
    sources: Ints, count: int, signed: bool, executor: Executor | None
) -> Iterator[Blocks]:
    """Blocks for (n_slots, n_regions) sources.

    A Dask executor holds them on its workers. Any other gives the number of threads, since a
    block's record is too large to send to a process and back at each event.
    """
    regions = sources.shape[1]
    edges = np.linspace(0, regions, -(-regions // BLOCK_REGIONS) + 1).astype(int)
    parts = [slice(*ends) for ends in pairwise(edges.tolist())]
    arguments = [(sources[:, part], count, signed) for part in parts]
    if client := dask_client(executor):
        yield Blocks(parts, _on_cluster(client, arguments))
        return
    blocks = [Block(*each) for each in arguments]
    if len(blocks) == 1:
        yield Blocks(parts, lambda _, *given: lambda: blocks[0].step(*given))
        return
    with ThreadPoolExecutor(worker_count(executor) if executor else os.cpu_count()) as threads:
        yield Blocks(parts, lambda index, *given: threads.submit(blocks[index].step, *given).result)


def _on_cluster(client: Any, arguments: list[tuple[Ints, int, bool]]) -> Callable[..., Any]:
    with client.as_current():
        actors = [
            client.submit(Block, *each, actor=True, pure=False).result() for each in arguments
        ]

    def start(index: int, *given: Any) -> Callable[[], Any]:
        call = actors[index].step(*given)

        def finish() -> Any:
            try:
                return call.result()
            except (OSError, RuntimeError, KeyError) as error:
                raise ApportionError(f"a worker was lost, with its regions: {error!r}") from error

        return finish

    return start
