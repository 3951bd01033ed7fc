"""One round of orders: each item's need at the order's arrival, shared out under the limits."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from apportion.core.arrays import Bools, Floats, Ints
from apportion.core.parallel import fan_out
from apportion.core.scenarios import Scenarios
from apportion.forecasts.forecast import SLICE_LEVELS, SLICE_WEIGHTS, Forecast
from apportion.inputs.stock import Stock
from apportion.ordering.paths import PATHS, WAIT, Projection, project, surplus_cost
from apportion.ordering.read import Inventory
from apportion.robust.stock.solve import StockAllocation, allocate_stock
from apportion.robust.stock.terms import StockTerms

_BLOCK = 128
"""Items in one job. Each item has its own random numbers, so this changes no result."""

_SLICE_PATHS = (SLICE_LEVELS * PATHS).astype(int)


@dataclass(frozen=True, eq=False)
class Needs:
    """Each item's projection, and the allocation problem that they make.

    The terms' ``over`` is the whole cost of a surplus, and their ``on_hand`` what may be moved.
    Each projection's need is cut down to the scenarios.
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
    forecast: Forecast
    stock: Stock
    lead_time: Ints
    under: Floats
    over: Floats
    by_service_level: Bools


def find_needs(
    inventory: Inventory, forecast: Forecast, stock: Stock, executor: Executor | None = None
) -> Needs:
    """Project every item's stock. The forecast must reach ``WAIT`` events past each arrival."""
    labels, terms, served = inventory.history.regions, inventory.terms(), inventory.by_service_level
    blocks = [
        _Items(
            labels[part],
            forecast.part(part, inventory.lead_time[part].max() + 1 + WAIT),
            Stock(stock.on_hand[part], stock.arriving[:, part]),
            inventory.lead_time[part],
            terms.under[part],
            terms.over[part],
            served[part],
        )
        for part in (slice(start, start + _BLOCK) for start in range(0, len(labels), _BLOCK))
    ]
    job = partial(_project_block, inventory.seed, inventory.backorders, terms.whole)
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
        wanting = SLICE_WEIGHTS @ (needs > 0) * (terms.under + over) > over
        needs = np.where(wanting, np.maximum(needs, 0), needs)
    return Needs(projections, Scenarios(needs, SLICE_WEIGHTS), replace(terms, over=over))


def _project_block(
    seed: int, backorders: bool, whole: bool, block: _Items
) -> list[tuple[Projection, float]]:
    forecast, found = block.forecast, []
    paths = forecast.paths(PATHS, block.labels, seed, whole)
    next_event = forecast.scenarios(whole).values
    for k, lead_time in enumerate(block.lead_time.tolist()):
        reach, on_hand = lead_time + 1 + WAIT, block.stock.on_hand[k]
        arriving = np.concatenate([block.stock.arriving[:, k], np.zeros(reach)])[:reach]
        demand, unit = paths[:reach, :, k], float(forecast.counted[k])
        projection, over = (
            project(demand, on_hand, arriving, lead_time, backorders, unit),
            block.over[k],
        )
        if not block.by_service_level[k]:
            over = surplus_cost(projection, block.under[k], over, backorders)
        # With no lead time the need is known exactly, and is that which a plan would take.
        need = (
            projection.need[_SLICE_PATHS] if lead_time else next_event[:, k] - on_hand - arriving[0]
        )
        found.append((replace(projection, need=need, later=np.empty(0)), over))
    return found
