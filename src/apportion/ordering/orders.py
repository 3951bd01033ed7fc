"""One round of orders: each item's need at the order's arrival, shared out under the limits."""

import zlib
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints, divide
from apportion.core.parallel import fan_out
from apportion.core.scenarios import Scenarios
from apportion.ordering.outlook import Outlook
from apportion.ordering.paths import PATHS, WAIT, Projection, draw_demand, project, surplus_cost
from apportion.ordering.read import Inventory, Stock
from apportion.robust.stock.solve import StockAllocation, allocate_stock
from apportion.robust.stock.terms import StockTerms

_BLOCK = 128
"""Items in one job. Each item has its own random numbers, so this changes no result."""


@dataclass(frozen=True, eq=False)
class Needs:
    """Each item's projection, and the allocation problem that they make.

    The terms' ``over`` is the whole cost of a surplus, and their ``on_hand`` what may be moved.
    """

    projections: list[Projection]
    scenarios: Scenarios
    terms: StockTerms

    def allocate(self) -> StockAllocation:
        """The amounts to send, with the units that are worth most first."""
        return allocate_stock(self.scenarios, self.terms)


@dataclass(frozen=True, eq=False)
class _Items:
    labels: tuple[str, ...]
    outlook: Outlook
    stock: Stock
    lead_time: Ints
    under: Floats
    over: Floats
    by_service_level: Bools


def find_needs(
    inventory: Inventory, outlook: Outlook, stock: Stock, executor: Executor | None = None
) -> Needs:
    """Project every item's stock. The outlook must reach ``WAIT`` events past each arrival."""
    labels, terms, served = inventory.history.regions, inventory.terms(), inventory.by_service_level
    blocks = [
        _Items(
            labels[part],
            outlook.part(part),
            Stock(stock.on_hand[part], stock.arriving[:, part]),
            inventory.lead_time[part],
            terms.under[part],
            terms.over[part],
            served[part],
        )
        for part in (slice(start, start + _BLOCK) for start in range(0, len(labels), _BLOCK))
    ]
    job = partial(_project_block, inventory.options["seed"], inventory.options["backorders"])
    found = [each for block in fan_out(job, blocks, executor) for each in block]
    projections, over = [p for p, _ in found], np.array([cost for _, cost in found])
    spare = np.array([p.spare for p in projections]) * (terms.move_cost < np.inf)
    terms = (
        inventory.terms(spare)
        if spare.any()
        else replace(terms, on_hand=spare, minimum=np.maximum(terms.minimum, 0))
    )
    needs = np.column_stack([p.need for p in projections]) + spare
    if terms.fair_share:
        # Shares go by mean need. For an item that should order, a path with a surplus must not
        # cancel one with a need; for any other, a rare need must not earn it a pack.
        wanting = (needs > 0).mean(axis=0) * (terms.under + over) > over
        needs = np.where(wanting, np.maximum(needs, 0), needs)
    return Needs(
        projections, Scenarios(needs, np.full(PATHS, 1 / PATHS)), replace(terms, over=over)
    )


def _project_block(seed: int, backorders: bool, block: _Items) -> list[tuple[Projection, float]]:
    outlook, found = block.outlook, []
    shares = divide(outlook.level, outlook.level + outlook.noise)
    for k, label in enumerate(block.labels):
        lead_time = int(block.lead_time[k])
        reach = lead_time + 1 + WAIT
        rng = np.random.default_rng([seed, outlook.seen, zlib.crc32(label.encode())])
        means, noise, level = (v[:reach, k] for v in (outlook.means, outlook.noise, outlook.level))
        demand = draw_demand(means, noise, level, bool(outlook.counts[k]), rng)
        arriving = np.concatenate([block.stock.arriving[:, k], np.zeros(reach)])[:reach]
        projection = project(demand, block.stock.on_hand[k], arriving, lead_time, backorders)
        over = block.over[k]
        if not block.by_service_level[k]:
            over = surplus_cost(projection, block.under[k], over, shares[lead_time, k], backorders)
        found.append((replace(projection, later=np.empty(0)), over))
    return found
