"""What a user must be told of a plan: whom it starves, what it lacks, and what it assumed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apportion.core.errors import InfeasibleError, InputError, warn
from apportion.core.text import counted, format_number, listed
from apportion.forecasts.cautions import warn_about_sources
from apportion.forecasts.panel import Panel
from apportion.planning.planner import EventPlan, Planner
from apportion.robust.allocation import Allocation, radius_matters
from apportion.robust.stock.fair import fair_minimums
from apportion.robust.stock.solve import allocate_stock

_STARVED = 0.5  # Of a region's share in proportion to need.
_SMALL_GAIN = 0.01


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


def warn_about_radius(planner: Planner, allocation: Allocation) -> None:
    """Pass on the solver's notes, and say if there is no radius worth choosing."""
    for note in allocation.notes:
        warn(note)
    if planner.auto_radius and not radius_matters(planner.terms):
        warn("no radius of order 1 can affect this plan, as demand has no upper bound; 0 is used")


def warn_of_nearer_events(panel: Panel, usable: np.ndarray, event: int, lag: int | None) -> None:
    """Some tools forecast many events ahead, and their user may expect a plan for the first."""
    seen = np.flatnonzero(~np.isnan(panel.actuals).all(axis=1))
    if (len(seen) or panel.earlier is not None) and not panel.task:
        first = seen[-1] + 1 if len(seen) else 0
        ahead = [each for each in range(first, event + 1) if usable[panel.rows(each)].any()]
        if len(ahead) > (lag or 1):
            warn(
                f"{len(ahead)} events follow the last actual, and this plan is for the last, "
                f"{panel.events[event]}; for the first, give --event {panel.events[ahead[0]]}"
            )


def require_coverage(panel: Panel, usable: np.ndarray, event: int) -> None:
    rows = panel.rows(event)
    missing = np.setdiff1d(panel.region_index[: rows.stop], panel.region_index[rows][usable[rows]])
    if len(missing) and panel.regions_vary and usable[rows].any():
        warn(
            f"event {panel.events[event]} has no forecast for {counted(len(missing), 'region')}, "
            f"so the plan gives nothing to {listed((panel.regions[k] for k in missing), 200)}"
        )
    elif len(missing):
        raise InputError(
            f"event {panel.events[event]} has no forecast for {counted(len(missing), 'region')}: "
            f"{listed(panel.regions[k] for k in missing)}. Add one, plan another event with "
            "--event, or leave a region out with --exclude-region"
        )


def say_what_was_assumed(panel: Panel, planner: Planner, step: EventPlan) -> None:
    method, fused = planner.method, step.fused
    if not fused.history and set(panel.sources) <= set(panel.built_in):
        warn("the history is too short to test any forecast on, so the range of demand is a guess")
    elif not fused.history:
        trust = "equally" if method.start is None else "as given"
        also = "alone" if panel.earlier is None else "and the earlier actuals' variation"
        warn(
            f"there is no history to learn from before event {panel.events[fused.event]}, so the "
            f"sources are trusted {trust} and taken to be unbiased, and the range of demand comes "
            f"from their forecasts {also}"
        )
    shut = fused.event in panel.occasions and panel.occasions[fused.event].shut.all()
    if not (shut or fused.scenarios.spread().max() > 1e-12 * np.abs(fused.scenarios.values).max()):
        warn("the fused forecast has no spread, so this plan treats demand as certain")
    # What a minimum, a pack or a budget spent in full forces says nothing about the forecasts.
    terms, amounts = step.terms, step.allocation.amounts
    chosen = np.where(amounts > terms.minimum, amounts - terms.whole * terms.pack, 0.0)
    if terms.spend_all:
        chosen = np.minimum(chosen, fused.scenarios.values.max(axis=0))
    warn_about_sources(panel, fused, chosen, method.lag)
    warn_about_radius(planner, step.allocation)
