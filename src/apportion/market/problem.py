"""The supply, the minimums and the method of one clearing, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, as_floats, number, whole_number
from apportion.core.errors import InputError
from apportion.core.text import choose, counted, listed

METHODS = ("exact", "iterate", "samples")

Supply = float | Sequence[float] | Mapping[str, float]
Minimum = ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True, eq=False)
class MarketProblem:
    """``supply`` is (n_resources,) and ``minimums`` (n_sites, n_resources); whole if asked."""

    resources: tuple[str, ...]
    supply: Floats
    minimums: Floats
    whole: bool
    method: str
    step: float | None
    rounds: int
    time_limit: float | None

    @classmethod
    def checked(
        cls,
        sites: Sequence[str],
        supply: Supply,
        minimum: Minimum,
        whole: bool,
        method: str,
        step: float | None,
        rounds: int,
        time_limit: float | None,
    ) -> "MarketProblem":
        """Check the arguments of ``clear_market``."""
        if not sites:
            raise InputError("there are no sites to share the supply between")
        resources, totals = checked_supply(supply)
        minimums = _minimums(minimum, sites, len(totals))
        method = METHODS[choose(method, METHODS, "method")]
        _check_method(method, whole, len(totals), step)
        if whole:
            number(totals.max(), "a supply of whole units", 0, 1e15)
            totals, minimums = np.floor(totals), np.ceil(minimums)
        rounds = whole_number(rounds, "rounds", 2)
        limit = None if time_limit is None else number(time_limit, "time_limit", 0)
        return cls(resources, totals, minimums, whole, method, step, rounds, limit)

    def raised_to(self, stated: Floats | None) -> "MarketProblem":
        """Raise the first sites' minimums to those that a table states."""
        if stated is None:
            return self
        minimums = self.minimums.copy()
        first = minimums[: len(stated)]
        np.maximum(first, np.ceil(stated) if self.whole else stated, out=first)
        return replace(self, minimums=minimums)


def checked_supply(supply: Supply) -> tuple[tuple[str, ...], Floats]:
    """The resources' names, and the amount of each."""
    if not isinstance(supply, Mapping):
        totals = as_floats(supply, "supply").ravel()
        if len(totals) == 1:
            return ("amount",), np.array([number(totals[0], "supply", 0)])
        supply = {f"resource {index + 1}": total for index, total in enumerate(totals)}
    if not supply:
        raise InputError("the supply is empty; give an amount of each resource")
    checked = [
        number(total, "supply" if len(supply) == 1 else f"the supply of {name}", 0)
        for name, total in supply.items()
    ]
    return tuple(supply), np.array(checked)


def _minimums(minimum: Minimum, sites: Sequence[str], width: int) -> Floats:
    if not isinstance(minimum, Mapping):
        return np.full((len(sites), width), _one_minimum(minimum, "minimum", width))
    positions = {site: index for index, site in enumerate(sites)}
    if unknown := [site for site in minimum if site not in positions]:
        raise InputError(f"a minimum is given for {listed(unknown)}, which is not a site")
    minimums = np.zeros((len(sites), width))
    for site, least in minimum.items():
        minimums[positions[site]] = _one_minimum(least, f"the minimum of site {site!r}", width)
    return minimums


def _one_minimum(value: ArrayLike, name: str, width: int) -> list[float]:
    parts = as_floats(value, name).ravel()
    if len(parts) not in (1, width):
        raise InputError(f"{name} has {len(parts)} numbers for {counted(width, 'resource')}")
    return [number(part, name, 0) for part in parts]


def _check_method(method: str, whole: bool, width: int, step: float | None) -> None:
    if method == "samples" and (width > 1 or not whole):
        raise InputError("the method 'samples' needs whole units of one resource")
    if method == "iterate" and whole and width > 1:
        raise InputError("whole units of several resources need the method 'exact'")
    if step is not None and method != "iterate":
        raise InputError("a step applies only to the method 'iterate'")
    if step is not None and number(step, "step", 0) == 0:
        raise InputError("step is 0; it must be positive")
