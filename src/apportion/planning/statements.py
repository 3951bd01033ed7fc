"""Sentences about a plan's stock and changes, for the terminal and the page alike."""

import numpy as np
import polars as pl

from apportion.core.text import counted, format_number
from apportion.planning.cautions import share_text
from apportion.planning.plan import Plan

_MOST_NAMED = 4


def sent(plan: Plan) -> float:
    """What leaves the central supply: the allocations, less the stock that is only moved."""
    amounts = plan.allocation.amounts
    total = float(amounts.sum())
    return total if total > 1e-7 * np.abs(amounts).sum() else 0.0


def money(value: float) -> str:
    """A sum of money, with its cents unless it is whole."""
    return f"{max(value, 0.0):,.2f}".removesuffix(".00")


def stock_facts(plan: Plan) -> list[str]:
    """The reserve, the transfers, the fair shares and the gap, where the plan has them."""
    terms, allocation, facts = plan._terms, plan.allocation, []
    if terms.reserve:
        whole = format_number(terms.budget + terms.reserve)
        facts.append(f"A reserve of {format_number(terms.reserve)} is held back from the {whole}.")
    if plan.transfers.height:
        paid = format_number(sum(plan.transfers["cost"]), 3)
        facts.append(
            f"Moving stock takes {counted(plan.transfers.height, 'transfer')}, at a cost of {paid}."
        )
    elif terms.movable.any():
        facts.append("No transfer is worth its cost.")
    if terms.fair_share:
        cost, free = allocation.fair_share_cost, allocation.objective - allocation.fair_share_cost
        added = f"{format_number(cost, 3)} ({share_text(cost / max(free, 1e-300))})"
        facts.append(
            f"A fair share of {terms.fair_share:g} adds "
            f"{added if cost > 1e-9 * free else 'nothing'} to the expected loss."
        )
    if allocation.gap > 1e-12:
        facts.append(
            f"The loss is at most {share_text(max(allocation.gap, 1e-4))} above the least possible."
        )
    return facts


def changes(plan: Plan) -> str:
    """What differs from the previous plan; nothing if none was given."""
    if plan.changes is None:
        return ""
    table = plan.changes.with_columns(name=pl.col("region").replace(dict(plan.region_names)))
    changed = table.filter(pl.col("change") != 0)
    if changed.is_empty():
        return "No allocation has changed since the previous plan."
    before, now = (
        format_number(round(sum(table[n].fill_null(0)), 9)) for n in ("previous", "allocation")
    )
    total = f"stays at {now}" if before == now else f"goes from {before} to {now}"
    named = [
        _change(*row) for row in changed["name", "previous", "allocation"][:_MOST_NAMED].rows()
    ]
    if changed.height > _MOST_NAMED:
        named.append(f"and {counted(changed.height - _MOST_NAMED, 'smaller change')}")
    return f"Since the previous plan the total {total}: {'; '.join(named)}."


def _change(name: str, before: float | None, now: float | None) -> str:
    if before is None:
        return f"{name} is new, with {format_number(now or 0)}"
    if now is None:
        return f"{name}, which had {format_number(before)}, is no longer in the plan"
    verb = "rises" if now > before else "falls"
    return f"{name} {verb} from {format_number(before)} to {format_number(now)}"
