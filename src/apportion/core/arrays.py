"""Array types, and checks that turn arguments into arrays or name what is wrong with them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apportion.core.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def as_floats(value: ArrayLike, name: str) -> Floats:
    """Convert to a float array, without copying one that already is."""
    try:
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers in a regular array: {error}") from None


def require_finite(array: Floats, name: str) -> None:
    """Refuse NaN and infinity, giving the position of the first."""
    finite = np.isfinite(array)
    if not finite.all():
        where = tuple(int(i) for i in np.argwhere(~finite)[0])
        position = f"[{', '.join(map(str, where))}]" if where else ""
        found = "NaN" if np.isnan(array[where]) else "infinite"
        raise InputError(f"{name}{position} is {found}; it must be a finite number")


def number(value: Any, name: str, low: float = -np.inf, high: float = np.inf) -> float:
    """Check that a value is one finite number from ``low`` to ``high``."""
    array = as_floats(value, name)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}")
    require_finite(array, name)
    result = float(array)
    if result < low:
        rule = "cannot be negative" if low == 0 else f"must be at least {low:g}"
        raise InputError(f"{name} is {result:g}; it {rule}")
    if result > high:
        raise InputError(f"{name} is {result:g}; it must be at most {high:g}")
    return result


def whole_number(value: Any, name: str, low: int = 0) -> int:
    """Check that a value is an integer of at least ``low``."""
    result = number(value, name, low)
    if not result.is_integer():
        raise InputError(f"{name} is {result:g}; it must be a whole number")
    return int(value)


def region_label(index: int, names: Sequence[str] | None) -> str:
    """Name a region in a message: by its label where there is one, or else by its column."""
    return f"region {index}" if names is None else f"region {names[index]!r}"


def per_region(
    value: ArrayLike,
    name: str,
    count: int,
    names: Sequence[str] | None = None,
    *,
    negative: bool = False,
    infinite: bool = False,
) -> Floats:
    """Spread one number over ``count`` regions, or check that there is one for each."""
    array = as_floats(value, name)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} has shape {array.shape}; give one number, or one for each of {count} regions"
        )
    spread = np.full(count, array)
    bad = np.isnan(spread) if infinite else ~np.isfinite(spread)
    if not negative:
        bad |= spread < 0
    if bad.any():
        first = int(bad.argmax())
        where = f" for {region_label(first, names)}" if array.ndim else ""
        found = "NaN" if np.isnan(spread[first]) else f"{spread[first]:g}"
        rule = "cannot be negative" if spread[first] < 0 else "must be a finite number"
        raise InputError(f"{name}{where} is {found}; it {rule}")
    return spread


def divide(top: NDArray[Any], bottom: NDArray[Any], otherwise: float = 0.0) -> Floats:
    """``top / bottom`` where the bottom is positive."""
    result = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=result, where=bottom > 0)
