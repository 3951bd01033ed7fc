"""Limits on the size of an input, checked before the work."""

import os
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from apportion.core.errors import InputError

LIMITS = {
    "bytes": 8_000_000_000,
    "rows": 500_000_000,
    "columns": 20_000,
    "cells": 2_000_000_000,
    "spreadsheet cells": 50_000_000,
}
# Roughly the least that one of each takes while it is read.
_BYTES_EACH = {"bytes": 3, "cells": 16}
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_limit(name: str, count: int, what: str, limits: Mapping[str, int] = LIMITS) -> None:
    """Refuse the input called ``name`` if it has too many of ``what``, a key of ``limits``."""
    if count > limits[what]:
        unit = "bytes, once decompressed" if what == "bytes" else what
        raise InputError(
            f"{name} is too large: the limit is {limits[what]:,} {unit}, "
            f"and it has at least {count:,}"
        )
    check_memory(name, count * _BYTES_EACH.get(what, 0))


def check_memory(name: str, needed: int) -> None:
    """Refuse the input called ``name`` if it needs more bytes than this process can have."""
    if needed > machine_memory():
        raise InputError(
            f"{name} is too large for this machine: it needs at least {needed / 1e9:,.1f} GB of "
            f"memory, and there are {machine_memory() / 1e9:,.1f} GB. Split it by region"
        )


@cache
def machine_memory() -> float:
    """The bytes of memory that the machine, the container and the process's own limit allow."""
    found = [float("inf")]
    with suppress(AttributeError, ValueError, OSError, ImportError):  # Windows has neither.
        import resource

        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        found.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            found.append(int(Path(path).read_text(encoding="ascii")))
    return min(size for size in found if size > 0)
