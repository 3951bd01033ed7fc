"""How kernels are compiled and spread over threads.

Kernels release the interpreter lock and run on ordinary Python threads. Numba's own thread pool
is never started, because it does not survive a fork and cannot be entered from two threads.

Numba judges a cached kernel by the date of that kernel's file alone. After editing a kernel that
others call, delete the ``*.nbi`` files under the package.
"""

import multiprocessing
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

Index = int | np.integer[Any]
"""Kernels cast indices to unsigned, which spares a test for negative ones, and constants to NumPy
types, which spares compiling a version for each value."""


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk if any cache can be written."""
    try:
        compiled = numba.njit(function, nogil=True, error_model="numpy", cache=True, **options)
    except RuntimeError:
        compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    return cast(Function, compiled)


def leaf_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so is spared counting references to those it is given."""
    return kernel(function, _nrt=False)


def thread_count() -> int:
    """``NUMBA_NUM_THREADS``, by default every core; but one inside somebody's worker."""
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return 1
    return int(vars(numba.config)["NUMBA_NUM_THREADS"])


def map_threads(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    """Apply a function to each item, in order, on up to so many threads."""
    if threads == 1 or len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
