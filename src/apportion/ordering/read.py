"""From the user's files and keywords to a checked inventory."""

from dataclasses import dataclass, replace

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, number, whole_number
from apportion.core.options import settings_of
from apportion.forecasts.ahead import Evidence
from apportion.forecasts.history import DemandHistory
from apportion.inputs.drivers import with_drivers
from apportion.inputs.history import read_history
from apportion.inputs.load import Forecasts, load_evidence
from apportion.inputs.regions import RegionTable
from apportion.inputs.settings import Reading
from apportion.inputs.stock import Stock, read_stock
from apportion.ordering.options import RestockOptions
from apportion.ordering.paths import WAIT
from apportion.planning.terms import Limits, make_terms
from apportion.robust.stock.terms import StockTerms
from apportion.tables.read import TableSource


@dataclass(frozen=True, eq=False)
class Inventory:
    """Everything that an order is worked out from. Arrays follow ``history.regions``."""

    evidence: Evidence
    stock: Stock
    lead_time: Ints
    table: RegionTable
    limits: Limits
    reading: Reading
    backorders: bool
    seed: int

    @property
    def history(self) -> DemandHistory:
        """Past demand."""
        return self.evidence.history

    def terms(self, movable: Floats | None = None) -> StockTerms:
        """The costs and limits of an order, when this much of each item's stock may be moved."""
        on_hand = np.maximum(self.stock.on_hand, 0) if movable is None else movable
        by_item = self.table.numbers | {"on_hand": on_hand}
        return make_terms(self.history.regions, by_item, self.limits, self.table.products)

    @property
    def by_service_level(self) -> Bools:
        """Mark the items that have a service level in place of costs."""
        stated = self.table.numbers.get("service_level", np.full(len(self.lead_time), np.nan))
        return np.asarray(~np.isnan(stated) | (self.limits.service_level is not None))


def read_inventory(
    history: TableSource, stock: TableSource, forecasts: Forecasts | None, options: RestockOptions
) -> Inventory:
    """Read and match the tables. ``options`` has every keyword, as given or by default."""
    seed, radius = whole_number(options["seed"], "seed"), number(options["radius"], "radius", 0)
    reading, backorders = settings_of(Reading, options), options["backorders"]
    limits = settings_of(Limits, options, lower=None, radius=radius, order=2 if radius else 1)
    held = read_stock(
        stock,
        read_history(history, reading),
        reading,
        lead_time=options["lead_time"],
        backorders=backorders,
        regions=options["regions"],
    )
    reach = int(held.lead_time.max()) + 1 + WAIT
    products = limits.products(held.history.regions, held.settings, reading.columns)
    past = with_drivers(
        held.history, history, replace(reading, products=lambda _: products), reach - WAIT, reach
    )
    evidence = load_evidence(past, forecasts, reading, options["trust"], reach)
    table = replace(held.settings, products=products)
    return Inventory(evidence, held.stock, held.lead_time, table, limits, reading, backorders, seed)
