"""What a plan does with real stock: its transfers, whom it starves, and what has changed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InfeasibleError, warn
from apportion.core.text import counted, format_number, listed
from apportion.planning.planner import EventPlan, Planner
from apportion.robust.allocation import Allocation
from apportion.robust.stock.fair import fair_minimums
from apportion.robust.stock.solve import allocate_stock
from apportion.robust.stock.terms import StockTerms
from apportion.robust.stock.transfers import match_transfers

_STARVED = 0.5  # Of a region's share in proportion to need.
_SMALL_GAIN = 0.01


def transfers_table(regions: Sequence[str], terms: StockTerms, amounts: Floats) -> pl.DataFrame:
    """From, to, amount and cost of each transfer, with the product where there are products."""
    givers, takers, sizes = match_transfers(amounts, terms.product)
    names = pl.Series(regions, dtype=pl.String)
    table = pl.DataFrame(
        {
            "from": names.gather(givers),
            "to": names.gather(takers),
            "amount": sizes.round().astype(int) if terms.in_units else sizes,
            "cost": sizes * terms.move_cost[givers],
        }
    )
    if any(terms.products):
        table = table.with_columns(product=pl.Series(terms.products).gather(terms.product[givers]))
    return table


def products_table(terms: StockTerms, plan: Allocation) -> pl.DataFrame | None:
    """Each product's supply after the reserve, what is given out of it, and its shortfall."""
    if not any(terms.products):
        return None
    columns = {
        "product": terms.products,
        "supply": np.where(np.isinf(terms.supplies), np.nan, terms.supplies),
        "allocation": np.maximum(terms.by_product(plan.amounts).round(9), 0.0),
        "expected_shortfall": terms.by_product(plan.expected_shortfall),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def changes_table(table: pl.DataFrame, previous: Mapping[str, float]) -> pl.DataFrame:
    """Region, previous, allocation and change, largest first; null where a plan lacks a region."""
    before = pl.DataFrame({"region": list(previous), "previous": list(previous.values())})
    both = before.join(table["region", "allocation"], "region", "full", coalesce=True)
    now, then = pl.col("allocation").fill_null(0), pl.col("previous").fill_null(0)
    change = pl.when((now - then).abs() > 1e-9 * then.abs()).then(now - then).otherwise(0.0)
    return both.with_columns(change=change).sort(-pl.col("change").abs(), "region")


def warn_of_starvation(step: EventPlan, planner: Planner, names: Sequence[str]) -> None:
    """Warn of regions that get under half their share in proportion to need, for a gain under 1%.

    A region counts only if more would help it, so that a limit is what keeps it short.
    """
    terms, plan, scenarios = step.terms, step.allocation, step.fused.scenarios
    limited = terms.budget < np.inf or (terms.supplies < np.inf).any() or len(terms.rows)
    if terms.fair_share >= _STARVED or not limited:
        return
    least, _ = fair_minimums(terms, scenarios, plan.amounts, _STARVED)
    wanting = plan.shortfall_chance * (terms.under + terms.over) > terms.over + 0.5 * terms.under
    # Rounding a share up to a whole pack does not make a region starved.
    starved = np.flatnonzero(wanting & (plan.amounts < least - terms.whole * terms.pack * 1.5))
    if not len(starved):
        return
    terms = replace(terms, minimum=least, fair_share=0.0)
    try:
        if planner.risk_aversion:
            # A second risk-averse search would double the work, so one good plan is scored.
            near = replace(terms, maximum=np.maximum(plan.amounts, least))
            amounts = allocate_stock(scenarios, near).amounts
            terms = replace(terms, minimum=amounts, maximum=amounts)
        fair = planner.solve(scenarios, terms)
    except InfeasibleError:
        return
    cost = max(fair.objective / plan.objective - 1, 0.0)
    if cost < _SMALL_GAIN:
        starved = starved[plan.need_met[starved].argsort(kind="stable")]
        met = [
            f"{names[k]!r} ({share_text(plan.need_met[k])} of its need met)"
            for k in starved[:4].tolist()
        ]
        bounded = planner.risk_aversion > 0 and cost >= 1e-4
        more = f" and {len(starved) - 4:,} more" if len(starved) > 4 else ""
        warn(
            f"this plan starves {', '.join(met)}{more} for almost no gain. --fair-share {_STARVED} "
            "would give each region at least half its share in proportion to need, and add "
            f"{'at most ' * bounded}{share_text(cost)} to the loss"
        )


def warn_of_missed_service(step: EventPlan, names: Sequence[str]) -> None:
    """Warn where the limits keep a region well below the service level that was asked for."""
    terms = step.terms
    allowed = terms.over / np.maximum(terms.under + terms.over, 1e-300)
    missed = np.flatnonzero(step.allocation.shortfall_chance > allowed + 0.01)
    if len(missed):
        warn(
            f"the limits or the packs keep {counted(len(missed), 'region')} below the service "
            f"level: {listed(names[k] for k in missed.tolist())}"
        )


def share_text(share: float) -> str:
    """A share as a percentage to two figures."""
    return "under 0.01%" if 0 < share < 1e-4 else f"{format_number(100 * share, 2)}%"
