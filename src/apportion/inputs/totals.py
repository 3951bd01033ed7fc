"""Find the regions that are totals of others, at any depth of a hierarchy."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.errors import warn
from apportion.core.text import listed
from apportion.tables.labels import TOTAL, fold

TOTAL_NAME = re.compile(
    rf"{TOTAL.pattern}|(grand |sub)?total.*|all( regions)?|overall|national|usa?|uk|eu"
)
_BREAK = re.compile(r"\s*[/|>:_.\\-]+\s*|\s+")
_MARK = re.compile(rf"{TOTAL.pattern}|all|<?aggregated|\*")
_EVENTS, _MOST_SOLVED = 400, 300


def warn_of_totals(
    regions: Sequence[str], actuals: Floats, forecasts: Callable[[], Floats] | None = None
) -> None:
    """Warn of regions that look like totals, in the actuals or, where they have none, forecasts."""
    if len(regions) < 3:
        return
    observed = ~np.isnan(actuals)
    rows = np.flatnonzero(observed.any(axis=1))[-_EVENTS:]
    # Actuals add up exactly, but a forecast of a total is only near the sum of the forecasts.
    found = _totals(np.nan_to_num(actuals[rows]), regions, 0.02) if len(rows) else set()
    if forecasts and not observed.any(axis=0).all():
        suspects = _totals(np.nan_to_num(forecasts()), regions, 0.1)
        found |= {place for place in suspects if not observed[:, place].any()}
    labels = [regions[place] for place in sorted(found)]
    flags = " ".join(f"--exclude-region {shlex.quote(label)}" for label in labels[:12])
    if len(labels) == 1:
        warn(
            f"region {labels[0]!r} looks like the total of the others, so the same demand would "
            f"be met twice. If it is, leave it out with {flags}"
        )
    elif labels:
        warn(
            f"regions {listed(labels, 12)} look like totals of others, so the same demand would "
            f"be met twice. If they are, leave them out with {flags}{' ...' * (len(labels) > 12)}"
        )


def _totals(demand: Floats, regions: Sequence[str], tolerance: float) -> set[int]:
    found = _by_name(demand, regions, tolerance) | _by_sums(demand)
    rest = [place for place in np.flatnonzero(demand.any(axis=0)).tolist() if place not in found]
    if len(rest) < 3:
        return found
    largest = max(rest, key=demand.sum(axis=0).__getitem__)
    own = demand[:, largest]
    others = demand[:, rest].sum(axis=1) - own
    both = (own > 0) & (others > 0)
    if TOTAL_NAME.fullmatch(fold(regions[largest])):
        is_total = both.any() and own[both].sum() > 0.7 * others[both].sum()
    else:  # With few regions, one can match the rest by chance.
        is_total = _agree(own, others, tolerance if len(rest) > 3 else tolerance / 5)
    return found | {largest} if is_total else found


def _agree(own: Floats, parts: Floats, tolerance: float) -> bool:
    both = (own > 0) & (parts > 0)
    gaps = np.abs(own - parts)[both] / np.maximum(own, parts)[both]
    return bool(both.any() and np.median(gaps) <= tolerance)


def _by_name(demand: Floats, regions: Sequence[str], tolerance: float) -> set[int]:
    """Those whose name heads other names, as N or 'N total' does N/a and N/b, and that add up."""
    if not _BREAK.search("".join(regions)):
        return set()
    paths = [
        tuple(word for word in _BREAK.split(fold(label)) if word and not _MARK.fullmatch(word))
        for label in regions
    ]
    places = {path: place for place, path in enumerate(paths)}
    below = defaultdict(list)
    for place, path in enumerate(paths):
        for depth in range(len(path)):
            if path[:depth] in places:
                below[places[path[:depth]]].append(place)
    found: set[int] = set()
    for head in sorted(below, key=lambda place: -len(paths[place])):
        parts = [place for place in below[head] if place not in found]
        if _agree(demand[:, head], demand[:, parts].sum(axis=1), tolerance):
            found.add(head)
    return found


def _by_sums(demand: Floats) -> set[int]:
    """Those that equal a sum of smaller ones at every event, whatever they are called.

    Regions are taken from the smallest up. One that the earlier ones already span is a total if
    its weights on them are all 0 or 1. That proves nothing without more events than parts.
    """
    if demand.shape[1] > _MOST_SOLVED:
        return set()
    found, parts = set(), list[int]()
    basis, triangle = np.zeros((len(demand), 0)), np.zeros((len(demand), len(demand)))
    for place in demand.sum(axis=0).argsort(kind="stable").tolist():
        own, count = demand[:, place], len(parts)
        if count > len(demand) - 3:
            break
        along = basis.T @ own
        left = own - basis @ along
        if (size := np.linalg.norm(left)) > 1e-7 * np.linalg.norm(own):
            triangle[: count + 1, count] = *along, size
            basis = np.column_stack([basis, left / size])
            parts.append(place)
        elif len(np.unique(own)) > 4:
            weights = np.linalg.solve(triangle[:count, :count], along)
            ones = np.abs(weights - 1) < 1e-4
            if ones.sum() > 1 and (ones | (np.abs(weights) < 1e-4)).all():
                found.add(place)
    return found
