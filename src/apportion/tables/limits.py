"""The largest inputs that are read. Each is far above real use, and is checked before the work."""

from apportion.core.errors import InputError

LIMITS = {
    "bytes": 2_000_000_000,
    "rows": 50_000_000,
    "columns": 20_000,
    "cells": 400_000_000,
    "spreadsheet cells": 50_000_000,
    "events": 200_000,
    "regions": 200_000,
    "sources": 5_000,
    "quantile levels": 2_000,
    "pairs of event and region": 100_000_000,
    "pairs of region and source": 5_000_000,
    "forecasts": 10_000_000,
}


def check_limit(name: str, count: int, what: str) -> None:
    """Refuse the input called ``name`` if it has too many of ``what``, a key of ``LIMITS``."""
    if count > LIMITS[what]:
        unit = "bytes, once decompressed" if what == "bytes" else what
        raise InputError(
            f"{name} is too large: the limit is {LIMITS[what]:,} {unit}, "
            f"and it has at least {count:,}"
        )
