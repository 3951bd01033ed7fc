"""Warnings about histories that may give a wrong forecast."""

import numpy as np

from apportion.core.arrays import Bools, Floats
from apportion.core.errors import warn
from apportion.core.text import counted, listed
from apportion.forecasts.history import DemandHistory, stopped_items

RECENT = 13
"""The events that count as recent, here and in the rival rules."""

_FREAK = 4
"""An actual is doubted if it is over this many times every other actual of its item."""

_LONGEST_SILENCE, _BUSY = 6, 5
"""A run of zeros up to this long is doubted, if the item's mean demand was at least this."""


def warn_of_doubtful_demand(history: DemandHistory, forecast: Bools) -> None:
    """Name the items whose demand is unknown or looks misreported, unless they are ``forecast``."""
    actuals, names = history.actuals[:, ~forecast], np.array(history.regions)[~forecast]
    unknown = np.isnan(actuals)
    if (new := unknown.all(axis=0)).any():
        warn(
            f"there is no history or forecast of {listed(names[new])}, so no demand is expected "
            "and the amount is not to be relied on. Give a forecast, or a minimum"
        )
    if (stopped := stopped_items(history)[-1, ~forecast]).any():
        warn(
            f"{listed(names[stopped])} stopped being reported some time ago, so no demand is "
            "expected. If there is some, add the actuals or give a forecast"
        )
    if (stale := unknown[-3:].all(axis=0) & ~new & ~stopped).any():
        warn(
            f"the last 3 events have no actual for {listed(names[stale])}, so the forecast rests "
            "on older demand. If a missing row means none, give --missing-zero"
        )
    if len(actuals) < 6 and len(names):
        warn(
            f"a history of {counted(len(actuals), 'event')} says little, so the forecasts are rough"
        )
    elif (young := ((~unknown).sum(axis=0) < 3) & ~new & ~stale & ~stopped).any():
        warn(f"there are under 3 actuals for {listed(names[young])}, so the forecast is rough")
    if not history._drivers.terms and (freak := _freaks(actuals)).any():
        at = np.nanargmax(actuals[:, freak], axis=0)
        cells = [f"{name} in {history.events[k]}" for name, k in zip(names[freak], at, strict=True)]
        warn(
            f"the actual of {listed(cells)} is over {_FREAK} times any other of that item, and "
            "may raise the forecast. If it is a slip or will not recur, correct it or leave it "
            "blank"
        )
    if (silent := _fallen_silent(history._demand()[:, ~forecast])).any():
        warn(
            f"the steady demand for {listed(names[silent])} has just dropped to 0, which lowers "
            "the forecast. If it was not reported or the shelf was empty, leave those actuals "
            "blank or set in_stock to false. If it was shut, give --drivers with open set to 0"
        )


def _freaks(actuals: Floats) -> Bools:
    """Mark the items whose highest actual is recent, and far above at least two other sales."""
    if len(actuals) < 3:
        return np.zeros(actuals.shape[1], dtype=bool)
    sales = np.nan_to_num(actuals)
    third, second, _ = np.sort(sales, axis=0)[-3:]
    return np.asarray((third > 0) & (sales[-RECENT:].max(axis=0) > _FREAK * second))


def _fallen_silent(actuals: Floats) -> Bools:
    """Mark the items that end in a short run of zeros, after demand at every known event."""
    silent = np.zeros(actuals.shape[1], dtype=bool)
    for run in range(1, min(_LONGEST_SILENCE, len(actuals) - 2) + 1):
        before, after = actuals[-run - RECENT : -run], actuals[-run:]
        known = (~np.isnan(before)).sum(axis=0)
        busy = (known >= 2) & (np.nansum(before, axis=0) >= _BUSY * known)
        stopped = (after[0] <= 0) & ~(after > 0).any(axis=0)
        silent |= busy & stopped & ~(before <= 0).any(axis=0)
    return silent
