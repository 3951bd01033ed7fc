"""Which actuals each plan may learn from."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.forecasts.panel import Panel

T = TypeVar("T")


def usable_cells(panel: Panel, lag: int | None) -> Ints:
    """(n_events, n_regions) the first event whose plan may learn from each actual.

    Where dates settle that, a lag can only make it later.
    """
    lagged = np.arange(len(panel.events))[:, None] + (lag or 1)
    if panel.usable_from is None:
        return np.broadcast_to(lagged, panel.actuals.shape)
    return np.maximum(panel.usable_from, lagged)


def usable_from(panel: Panel, lag: int | None) -> Ints:
    """For each event, the first event whose plan may learn from all its actuals."""
    cells = usable_cells(panel, lag)
    return np.where(np.isnan(panel.known), cells.min(axis=1, keepdims=True), cells).max(axis=1)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Some of one event's actuals, which become known together.

    Attributes:
        event: Its position in the panel; negative if it is before the first.
        actuals: (n_regions,) NaN where unknown, or known at another time.
        in_stock: False where a stock-out may have cut the sales short.
        last: No more of this event's actuals will follow.
    """

    event: int
    actuals: Floats
    in_stock: Bools | None = None
    last: bool = True

    def part(self, regions: slice) -> "Outcome":
        """The same for some of the regions."""
        in_stock = None if self.in_stock is None else self.in_stock[regions]
        return replace(self, actuals=self.actuals[regions], in_stock=in_stock)

    def recall(self, pending: dict[int, T]) -> T | None:
        """What was kept of this event, which is let go with its last actuals."""
        return pending.pop(self.event, None) if self.last else pending.get(self.event)

    def informative(self, centres: Floats | None) -> Floats:
        """The actuals, without the sales that were cut short at or below the forecast."""
        if self.in_stock is None:
            return self.actuals
        above = False if centres is None else self.actuals > centres
        return np.where(self.in_stock | above, self.actuals, np.nan)


def schedule(panel: Panel, lag: int | None) -> dict[int, list[Outcome]]:
    """By event, the outcomes that its plan is the first to know, oldest first."""
    due, cells = defaultdict(list), usable_cells(panel, lag)
    if panel.earlier is not None:
        delay = int(cells[0].max())  # They wait as long as the first event's actuals do.
        for event, actuals in enumerate(panel.earlier, -len(panel.earlier)):
            due[max(event + delay, 0)].append(Outcome(event, actuals))
    for event, (actuals, first) in enumerate(zip(panel.known, cells, strict=True)):
        times = first[actuals == actuals]
        times = np.unique(times) if panel.usable_from is not None else times[:1]
        in_stock = None if panel.in_stock is None else panel.in_stock[event]
        for time in times:
            part = actuals if len(times) == 1 else np.where(first == time, actuals, np.nan)
            due[int(time)].append(Outcome(event, part, in_stock, time == times[-1]))
    return due
