"""Repair forecasts, and carry them to the form in which a panel holds them."""

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.errors import InputError, warn
from apportion.core.text import counted
from apportion.forecasts.levels import LEVELS, MEDIAN, from_normal, from_quantiles
from apportion.forecasts.panel import split_points
from apportion.inputs.forecasts.quantiles import POINT, SD, ForecastRows
from apportion.tables.limits import check_memory


def repaired(forecasts: ForecastRows, *, signed: bool) -> tuple[Floats, Ints, Floats]:
    """A panel's centres, range_rows and ranges. The given values are repaired in place."""
    if not signed:
        _raise_negatives(forecasts)
    if forecasts.slots.tolist() == [POINT]:
        return forecasts.values[:, 0], np.empty(0, dtype=np.intp), np.empty((0, len(LEVELS)))
    _sort_crossings(forecasts, int(forecasts.slots.searchsorted(0)))
    _warn_of_extremes(forecasts)
    inner = slice(*forecasts.slots.searchsorted([1e-9, 1 - 1e-9]))
    levels, given = forecasts.slots[inner], forecasts.values[:, inner]
    has_levels = np.ones(len(given), dtype=bool)
    points, sds = _slot(forecasts, POINT), _slot(forecasts, SD)
    if len(levels) < len(forecasts.slots):
        has_levels = np.count_nonzero(~np.isnan(given), axis=1) > 0
        _check_forms(forecasts, has_levels, ~np.isnan(points))
    rows = np.flatnonzero(has_levels | (sds > 0))
    check_memory(forecasts.name, len(rows) * len(LEVELS) * 16)
    if has_levels.all():
        return split_points(from_quantiles(levels, given))
    ranges = from_normal(points[rows], sds[rows])
    if has_levels.any():
        ranges[has_levels[rows]] = from_quantiles(levels, given[has_levels])
    centres = points.copy()
    centres[rows] = ranges[:, MEDIAN]
    spread = ranges[:, 0] != ranges[:, -1]
    return (centres, rows, ranges) if spread.all() else (centres, rows[spread], ranges[spread])


def _slot(forecasts: ForecastRows, slot: float) -> Floats:
    if slot not in forecasts.slots:
        return np.full(len(forecasts.values), np.nan)
    return forecasts.values[:, forecasts.slots.searchsorted(slot)]


def _raise_negatives(forecasts: ForecastRows) -> None:
    negative = forecasts.values < 0
    if count := int(np.count_nonzero(negative)):
        warn(
            f"raised {counted(count, 'negative forecast value')} to 0, since demand cannot be "
            f"negative (the first is in {forecasts.place(int(negative.argmax()))})"
        )
        forecasts.values[negative] = 0


def _sort_crossings(forecasts: ForecastRows, start: int) -> None:
    """Sorting is the rearrangement of Chernozhukov, Fernández-Val and Galichon (2010)."""
    values = forecasts.values[:, start:]
    doubtful = np.flatnonzero(~(values[:, 1:] >= values[:, :-1]).all(axis=1))
    before = values[doubtful]
    given = ~np.isnan(before)
    ordered, after = np.sort(before, axis=1), before.copy()
    after[given] = ordered[~np.isnan(ordered)]
    values[doubtful] = after
    moved = given & ~np.isclose(after, before, rtol=1e-12, atol=0)
    if moved.any():
        row, slot = divmod(int(moved.argmax()), moved.shape[1])
        first = forecasts.place(int(doubtful[row]) * len(forecasts.slots) + start + slot)
        warn(
            f"sorted crossing quantiles in {counted(int(moved.any(axis=1).sum()), 'forecast')}, "
            f"which moved {counted(int(moved.sum()), 'value')} (the first is in {first})"
        )


def _warn_of_extremes(forecasts: ForecastRows) -> None:
    extremes = forecasts.values[:, np.isin(forecasts.slots, (0, 1))]
    if count := int(np.count_nonzero(~np.isnan(extremes))):
        warn(f"{forecasts.name}: ignored {counted(count, 'value')} at quantile level 0 or 1")


def _check_forms(forecasts: ForecastRows, has_levels: Bools, has_point: Bools) -> None:
    if (neither := ~has_levels & ~has_point).any():
        raise InputError(
            f"{forecasts.row_place(int(neither.argmax()))}: the forecast is missing; an sd, or a "
            "quantile at level 0 or 1, is not enough"
        )
    if (both := has_levels & has_point).any():
        warn(
            f"used the quantiles of {counted(int(both.sum()), 'forecast')} also given as a point "
            f"(the first is in {forecasts.row_place(int(both.argmax()))})"
        )
