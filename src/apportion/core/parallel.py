"""Spread independent jobs over any ``concurrent.futures`` executor, or over a Dask cluster."""

import math
import multiprocessing
import os
import platform
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from apportion.core.arrays import whole_number
from apportion.core.deadline import check_time
from apportion.core.errors import ApportionError, ApportionWarning, InputError, missing_extra, warn
from apportion.core.progress import track

T = TypeVar("T")
R = TypeVar("R")

_BATCHES_PER_WORKER = 4
"""Enough to even out jobs of unequal length, and to lose little when a worker dies."""

_CONNECT_SECONDS = 10.0
_ATTEMPTS = 3
"""How often a batch is started before its loss is blamed on the batch itself."""


def fan_out(
    function: Callable[[T], R],
    items: Iterable[T],
    executor: Executor | None = None,
    *,
    description: str = "",
) -> list[R]:
    """Return ``[function(item) for item in items]``, computed by the executor in large batches.

    The function travels once a batch, so put what the jobs share into a ``functools.partial``
    of a module-level function and keep the items small. The first error is raised here and
    cancels the batches that have not started. Our warnings in other processes are repeated here.
    A batch whose worker dies is run again.
    """
    jobs = list(items)
    if executor is None or not jobs:
        return [
            _in_time(function, job) for job in (track(jobs, description) if description else jobs)
        ]
    size = math.ceil(len(jobs) / (_BATCHES_PER_WORKER * worker_count(executor)))
    batches = [jobs[start : start + size] for start in range(0, len(jobs), size)]
    futures: dict[int, Future[tuple[list[R], list[str]]]] = {}
    results: list[R] = []
    notes: dict[str, None] = {}

    def finish(index: int) -> tuple[list[R], list[str]]:
        for later in range(index, len(batches)):
            if later not in futures:
                futures[later] = executor.submit(_run, function, batches[later], _process())
        while not wait([futures[index]], 0.1).done:
            check_time()
        return futures[index].result()

    def finish_surely(index: int) -> tuple[list[R], list[str]]:
        for _ in range(_ATTEMPTS - 1 if isinstance(executor, _LocalPool) else 0):
            with suppress(BrokenExecutor):
                return finish(index)
            assert isinstance(executor, _LocalPool)
            executor.restart()
            notes["a worker process died, and its work was done again"] = None
            for lost in [
                at for at, f in futures.items() if not f.done() or f.cancelled() or f.exception()
            ]:
                del futures[lost]
        return finish(index)

    try:
        indices = range(len(batches))
        for index in track(indices, description) if description else indices:
            values, messages = finish_surely(index)
            results += values
            notes |= dict.fromkeys(messages)
    except BrokenExecutor:
        raise ApportionError(
            "a worker process died, and its work could not be done again. It may have run out of "
            "memory: try fewer workers. In a script, start workers under  "
            "if __name__ == '__main__':"
        ) from None
    except Exception as error:
        if isinstance(error, CancelledError) or type(error).__module__.startswith("distributed"):
            raise ApportionError(f"the workers could not finish: {error!r}") from error
        raise
    finally:
        if not isinstance(executor, _LocalPool):
            for future in futures.values():
                future.cancel()
        elif not all(future.done() for future in futures.values()):
            # Python 3.11 prints a traceback if a pool with cancelled batches is then killed.
            executor.restart()
    for note in notes:
        warn(note)
    return results


def _in_time(function: Callable[[T], R], job: T) -> R:
    check_time()
    return function(job)


def dask_client(executor: Executor | None) -> Any:
    """The client behind a Dask executor; None for any other."""
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def worker_count(executor: Executor | None) -> int:
    """How many jobs can run at once; the number of cores if the executor does not say."""
    if executor is None:
        return 1
    if client := dask_client(executor):
        return max(sum(client.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _run(
    function: Callable[[T], R], batch: Sequence[T], caller: tuple[str, int]
) -> tuple[list[R], list[str]]:
    """Run one batch; in another process, also collect the warnings that nobody would see."""
    if caller == _process():
        return [function(job) for job in batch], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ApportionWarning)
        values = [function(job) for job in batch]
    return values, [str(w.message) for w in caught if issubclass(w.category, ApportionWarning)]


@contextmanager
def open_executor(workers: int = 1, scheduler: str | None = None) -> Iterator[Executor | None]:
    """Give a pool of local processes, a running Dask cluster, or None for one worker.

    Args:
        workers: The number of local processes.
        scheduler: The address of a Dask scheduler, such as ``tcp://127.0.0.1:8786``.
    """
    workers = whole_number(workers, "workers", 1)
    if scheduler is not None:
        if workers > 1:
            raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
        with _connect(scheduler) as client:
            yield client.get_executor(pure=False)
    elif workers == 1:
        yield None
    else:
        pool = _LocalPool(workers)
        try:
            yield pool
        except BaseException:
            pool.kill()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


class _LocalPool(Executor):
    """Processes that leave Ctrl-C to their parent, end with it, and can be started again."""

    def __init__(self, workers: int) -> None:
        self._max_workers = workers
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        # Forking a process in which Polars or Numba has started threads can deadlock.
        context = multiprocessing.get_context("spawn")
        threads = max((os.cpu_count() or 1) // self._max_workers, 1)
        return ProcessPoolExecutor(self._max_workers, context, _start_worker, (threads,))

    def submit(self, fn: Callable[..., R], /, *args: Any, **kwargs: Any) -> Future[R]:
        if sys.platform == "win32":
            return self._pool.submit(fn, *args, **kwargs)
        # A worker that starts here inherits the mask, so Ctrl-C cannot break into its imports.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return self._pool.submit(fn, *args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait, cancel_futures=cancel_futures)

    def kill(self) -> None:
        """End the workers without waiting for their jobs."""
        for process in list((self._pool._processes or {}).values()):
            process.kill()

    def restart(self) -> None:
        """Replace the workers, as one that dies takes the whole pool with it."""
        self.kill()
        self.shutdown()
        self._pool = self._new_pool()


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _limit_threads(threads)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _limit_threads(threads: int) -> None:
    """Keep the workers' own thread pools from fighting over the cores."""
    for library, variable in (
        ("numba", "NUMBA_NUM_THREADS"),
        ("numpy", "OPENBLAS_NUM_THREADS"),
        ("polars", "POLARS_MAX_THREADS"),
        ("torch", "OMP_NUM_THREADS"),
    ):
        if library not in sys.modules:
            os.environ.setdefault(variable, str(threads))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("a Dask cluster", "cluster") from None
    if not address.strip():
        raise InputError("the scheduler's address is empty; it looks like tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None
    if not client.nthreads():
        warn(f"the Dask scheduler at {address} has no workers yet; waiting for one to join")
    return client
