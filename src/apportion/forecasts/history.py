"""Past demand alone: what the built-in sources and a user's models forecast from."""

from dataclasses import dataclass

from apportion.core.arrays import Bools, Floats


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
