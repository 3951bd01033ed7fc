"""Past demand alone: what the built-in sources and a user's models forecast from."""

from dataclasses import dataclass, field, replace

import numpy as np

from apportion.core.arrays import Bools, Floats
from apportion.forecasts.builtin.seasonality import Periods
from apportion.forecasts.drivers import Drivers


@dataclass(frozen=True, eq=False)
class DemandHistory:
    """Each region's demand at evenly spaced events.

    Attributes:
        events: The events' labels, in time order.
        regions: The regions' labels.
        actuals: (n_events, n_regions), NaN where unknown.
        in_stock: Like ``actuals``: False where a stock-out may have cut the sales short.
    """

    events: tuple[str, ...]
    regions: tuple[str, ...]
    actuals: Floats
    in_stock: Bools | None = None
    _drivers: Drivers = field(default_factory=Drivers, repr=False)

    def drivers(self, horizon: int) -> dict[str, Floats]:
        """Each driver's (n_regions,) values at the event so far after the last; NaN if unknown.

        A driver of words has a 0 or a 1 for each word, and a price is given as its logarithm.
        """
        event, count = len(self.events) - 1 + horizon, len(self.regions)
        return {term.label: np.broadcast_to(term.at(event), count) for term in self._drivers.terms}

    def _taught(self, events: int | slice = slice(None)) -> Floats:
        """A copy of some events' actuals, unknown where a region was shut."""
        shut = self._drivers.shut
        unknown = False if shut is None else shut[: len(self.events)][events]
        return np.where(unknown, np.nan, self.actuals[events])

    def _demand(self) -> Floats:
        """The same for all events, without the sales that may have been cut short."""
        taught = self._taught()
        return taught if self.in_stock is None else np.where(self.in_stock, taught, np.nan)

    def _first(self, count: int) -> "DemandHistory":
        """The first so many events, whose actuals a source cannot change."""
        actuals = self.actuals[:count]
        actuals.flags.writeable = False
        in_stock = None if self.in_stock is None else self.in_stock[:count]
        return replace(self, events=self.events[:count], actuals=actuals, in_stock=in_stock)


def stopped_items(history: DemandHistory) -> Bools:
    """(n_events, n_items) marks, after each event, the items that are no longer reported.

    Such an item has lacked an actual for six events that other items have one for, or four weeks
    of days or hours, and for twice as long as it ever did before.
    """
    patience = max([6, *(4 * length for length in Periods.of(history.events).cycles)])
    stopped, (gap, longest) = (
        np.zeros(history.actuals.shape, bool),
        np.zeros((2, len(history.regions))),
    )
    begun = np.zeros(len(gap), dtype=bool)
    for marks, known in zip(stopped, ~np.isnan(history.actuals), strict=True):
        longest, begun = np.maximum(longest, gap * known), begun | known
        gap = (gap + known.any()) * (begun & ~known)
        marks[:] = gap >= np.maximum(patience, 2 * longest)
    return stopped
