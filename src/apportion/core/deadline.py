"""One time limit for everything solved inside a block, and solver calls that Ctrl-C can stop."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

from apportion.core.arrays import number
from apportion.core.errors import TimeLimitError

T = TypeVar("T")

_GRACE = 0.5
"""Seconds that a solver gets to stop by itself, before the caller goes on without it."""
_THREAD = "apportion solver"

# When the time runs out, and how many seconds were allowed.
_limit: ContextVar[tuple[float, float]] = ContextVar("limit", default=(math.inf, math.inf))


@contextmanager
def time_limited(seconds: float | None) -> Iterator[None]:
    """Make every solve in the block raise ``TimeLimitError`` once ``seconds`` have passed.

    None adds no limit. Blocks nest, and the limit that ends first holds. Do not yield from a
    generator inside the block: its consumer would run under the limit too.
    """
    allowed = math.inf if seconds in (None, math.inf) else number(seconds, "time_limit", 0)
    token = _limit.set(min(_limit.get(), (time.monotonic() + allowed, allowed)))
    try:
        yield
    finally:
        _limit.reset(token)


def seconds_left() -> float:
    """The time that remains, which is infinite with no limit and never negative."""
    return max(_limit.get()[0] - time.monotonic(), 0.0)


def out_of_time() -> TimeLimitError:
    """The error for the limit in force."""
    return TimeLimitError(
        f"no optimum was proved within {_limit.get()[1]:g} s; raise the time limit"
    )


def check_time() -> None:
    """Raise if the time has run out. A loop that may run long calls this in each round."""
    if not seconds_left():
        raise out_of_time()


def interruptibly(solve: Callable[[], T], stop: threading.Event | None = None) -> T:
    """Return ``solve()``, but give way to Ctrl-C and to the time limit.

    Python handles no signal while compiled code runs, so the call is made in a thread. ``stop``
    is set when its answer is no longer wanted; a solver that does not watch it is left behind.
    """
    check_time()
    outcome: Future[T] = Future()
    done = threading.Event()

    def work() -> None:
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)
        finally:
            done.set()

    # A solver that returns while Python shuts down aborts the process, so one that will stop is
    # waited for at exit.
    thread = threading.Thread(None, copy_context().run, _THREAD, (work,), daemon=stop is None)
    try:
        thread.start()
        while not done.wait(0.1):
            check_time()
    except BaseException:
        if stop is not None:
            stop.set()
            done.wait(_GRACE)
        raise
    return outcome.result()


def solver_left_running() -> bool:
    """Whether a solver that was told to stop has yet to, and so would delay Python's exit."""
    return any(thread.name == _THREAD for thread in threading.enumerate())
