"""Sites that share one supply, and today's decision between them."""

import copy
import warnings
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, Ints, number, whole_number
from apportion.core.budget import round_shares
from apportion.core.errors import ApportionWarning, InputError, warn
from apportion.core.text import listed
from apportion.market.clearing import Clearing, clear_market, clear_quietly
from apportion.market.options import DEFAULTS
from apportion.market.problem import MarketProblem
from apportion.market.single import spare_supply
from apportion.pages.result import Result
from apportion.sites.district.model import District
from apportion.sites.district.travel import contact_shares, foreseen
from apportion.sites.estimate import CurveRequest, estimate_curves
from apportion.sites.options import RESPOND
from apportion.sites.respond.fitted import LOW_SHARE, fitted_sites, less_reported
from apportion.sites.simulator import LOSS_WORDS, Simulator, engine
from apportion.sites.site import Site
from apportion.sites.times import step_minutes
from apportion.sites.wildfire.advice import leaves_map, spotting
from apportion.sites.wildfire.model import Wildfire
from apportion.sites.wildfire.refine import refined

WORLD, PLANNER = 0, 1
BUILT_IN = (Simulator, District)

_FEW_MOVED = 0.1  # A share of the supply.

_RANGES = {
    "supply": (0, 1e9),
    "steps": (1, 1e5),
    "period": (1, 1e5),
    "horizon": (1, 1e5),
    "episodes": (2, 1e6),
    "points": (3, 1e3),
}


@dataclass(frozen=True, eq=False)
class Incident:
    """Sites, their common supply, and how the planner shares it.

    Attributes:
        sites: By name. Their losses must be in one unit, and their steps of one length.
        supply: Whole units available in every step.
        steps: How long the incident lasts.
        period: Steps between decisions.
        horizon: How many steps the planner looks ahead; about two periods works well.
        episodes: The planner's simulations for each site and amount.
        discount: The planner's weight on each step relative to the step before.
        minimum: The least that every site must get, or {site: least}.
        points: The most amounts at which a site is simulated.
        method: "exact" clears on concave fits; "samples" on the curves as they are; "iterate"
            by the paper's price iteration on the fits.

    Example:
        >>> from apportion import epidemic_location
        >>> Incident({"A": epidemic_location(1), "B": epidemic_location(2)}, 4, minimum=1).minimums
        array([1., 1.])
    """

    sites: Mapping[str, Site[Any]]
    supply: int
    _: KW_ONLY
    steps: int = 50
    period: int = 5
    horizon: int = 10
    episodes: int = 100
    discount: float = 1.0
    minimum: int | Mapping[str, int] = 0
    points: int = 12
    method: str = "exact"

    def __post_init__(self) -> None:
        if not isinstance(self.sites, Mapping):
            raise InputError(f"sites must map names to sites, not be a {type(self.sites).__name__}")
        for name, site in self.sites.items():
            if not isinstance(site, Site):
                raise InputError(f"site {name!r} is a {type(site).__name__}; it must be a Site")
        for name, shares in contact_shares(self.sites).items():
            if absent := shares.keys() - self.sites.keys():
                raise InputError(
                    f"{name!r} has travel with {listed(sorted(absent))}, which is no site"
                )
        vars(self)["sites"] = _in_one_unit(self.sites)
        for name, (low, high) in _RANGES.items():
            vars(self)[name] = whole_number(number(getattr(self, name), name, low, high), name)
        number(self.discount, "discount", 0, 1)
        spare_supply(self.minimums, self.supply)
        if self.horizon < min(self.period, self.steps):
            warn(
                f"the horizon is {self.horizon} steps but shares hold for a period of "
                f"{self.period}, so the planner does not see all that they do; lengthen the horizon"
            )

    @cached_property
    def _problem(self) -> MarketProblem:
        names = list(self.sites)
        return MarketProblem.checked(
            names, self.supply, self.minimum, True, self.method, None, DEFAULTS["rounds"], None
        )

    @property
    def minimums(self) -> Floats:
        """The least that each site gets, (n_sites,)."""
        return self._problem.minimums[:, 0]

    @cached_property
    def _amounts(self) -> list[list[int]]:
        """Where to sample each site: at every amount, or else more densely at small ones."""
        # One unit beyond the supply prices the next unit even when one site takes everything.
        spare = int(self.supply - self.minimums.sum()) + 1
        extras = np.arange(min(spare, self.points) + 1)
        if spare >= self.points:
            first = max(spare / (4 * len(self.sites)), 1)
            spread = np.round(np.geomspace(first, spare, self.points - 1))
            extras = np.r_[0, np.maximum(spread, extras[1:-1])].astype(np.intp)
        return [(int(least) + np.unique(extras)).tolist() for least in self.minimums]


def _in_one_unit(sites: Mapping[str, Site[Any]]) -> Mapping[str, Site[Any]]:
    """Count cells as hectares where a market would mix their sizes, and refuse other mixtures."""
    fires = {name: site for name, site in sites.items() if isinstance(site, Wildfire)}
    cells = {name: fire for name, fire in fires.items() if fire.loss_unit == "cells"}
    sizes = {fire.terrain.cell_size for fire in cells.values()}
    if cells and (len(sizes) > 1 or any(fire.loss_unit == "hectares" for fire in fires.values())):
        warn(f"the cells of {listed(cells)} are counted as hectares, so that the sites compare")
        converted = {name: replace(fire, objective="hectares") for name, fire in cells.items()}
        sites = {**sites, **converted}
    units = {site.loss_unit: name for name, site in sites.items() if isinstance(site, BUILT_IN)}
    if len(units) > 1:
        counts = " but ".join(f"{name!r} counts {LOSS_WORDS[unit]}" for unit, name in units.items())
        raise InputError(
            f"{counts}, so one price cannot serve them. Give all the sites one objective, or give "
            "every fire a grid of values"
        )
    steps = {minutes: name for name, site in sites.items() if (minutes := step_minutes(site))}
    if len(steps) > 1:
        lengths = " but ".join(
            f"{minutes:g} minutes at {name!r}" for minutes, name in steps.items()
        )
        raise InputError(f"a step is {lengths}; give all the sites one step_minutes")
    return sites


@dataclass(frozen=True, eq=False, repr=False)
class Decision(Result):
    """The shares for one period.

    Attributes:
        units: (n_sites,) what each site gets in each step. If the simulations show no gain
            from the last units, those are shared in proportion to the people infected or the
            length of burning edge.
        clearing: The curves, the price and the market's own amounts.
        states: The states that the planner saw, by site.
        incident: The sites and the supply.
        notes: Whether the shares rest on the assumption that every case is reported.
        cases: (n_sites,) the people infected or the cells burning, if every state counts them. At
            a site that is known by its counts, the median.
    """

    units: Ints
    clearing: Clearing
    states: Mapping[str, Any]
    incident: Incident = field(repr=False)
    notes: tuple[str, ...] = ()
    cases: Floats | None = None

    @property
    def allocation(self) -> dict[str, int]:
        """{site: units}."""
        return dict(zip(self.clearing.sites, self.units.tolist(), strict=True))


def decide_shares(
    incident: Incident,
    states: Mapping[str, Any] | None = None,
    *,
    seed: int = RESPOND["seed"],
    executor: Executor | None = None,
) -> Decision:
    """Today's shares: simulate each site ahead from its observed state, and clear the market.

    A fire on a coarse map is simulated on smaller cells.

    Args:
        incident: The sites and the supply.
        states: By site. One that is left out is taken from the site's own ``start``; at a
            fitted site, afresh for each episode.
        seed: Selects the planner's random numbers.
        executor: Spreads the simulations over workers.

    Returns:
        What each site gets, with the curves and the price.

    Example:
        >>> from apportion import epidemic_location
        >>> towns = Incident({"A": epidemic_location(1), "B": epidemic_location(2)}, 4)
        >>> sum(decide_shares(towns).allocation.values())
        4
    """
    given, seed = dict(states or {}), whole_number(seed, "seed")
    if unknown := given.keys() - incident.sites.keys():
        raise InputError(f"a state is given for {listed(sorted(unknown))}, which is not a site")
    present = {
        name: given[name]
        if name in given
        else site.start(seed=seed_of(seed, WORLD, name), episode=0)
        for name, site in incident.sites.items()
    }
    sites, detailed = dict(incident.sites), dict(present)
    for name, site in incident.sites.items():
        if isinstance(site, Wildfire):
            sites[name], detailed[name] = refined(site, present[name], incident.horizon)
    ahead = copy.copy(incident)
    vars(ahead)["sites"] = sites
    warn_of_doubts(ahead, detailed)
    unseen = fitted_sites(sites).keys() - given.keys()
    decision = decide(ahead, detailed, (seed, 0, 0), executor, unseen, judge=True)
    decision = with_reporting_note(decision, unseen, seed, executor)
    # A fire's cells are counted on its own map, not on the smaller ones.
    cases = decision.cases if unseen else active_cases(present)
    return replace(decision, states=present, incident=incident, cases=cases)


def with_reporting_note(
    decision: Decision, unseen: Collection[str], seed: int, executor: Executor | None
) -> Decision:
    """Where full reporting was assumed, decide again with far less, and say what that moves."""
    incident = decision.incident
    names = [
        name
        for name, site in fitted_sites(incident.sites).items()
        if name in unseen and site.present and site.present.series.reported is None
    ]
    if not names or not incident.supply:
        return decision
    other = copy.copy(incident)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ApportionWarning)
            vars(other)["sites"] = less_reported(incident.sites, names)
    except InputError:
        return replace(decision, notes=("The contacts could not give many more cases than these.",))
    units = decide(other, decision.states, (seed, 0, 0), executor, unseen).units
    moved = int(np.maximum(units - decision.units, 0).sum())
    depends = moved > _FEW_MOVED * incident.supply
    note = (
        f"The shares {'depend' if depends else 'hardly depend' if moved else 'do not depend'} on "
        f"the share reported: if it were {LOW_SHARE:.0%} (or the least that the population allows) "
        f"where it is not given, {moved:,} of {incident.supply:,} doses would go elsewhere."
    )
    if depends:
        warn(f"every case was assumed to be reported. {note}")
    return replace(decision, notes=(note,))


def warn_of_doubts(incident: Incident, states: Mapping[str, Any]) -> None:
    """Say where the horizon may not show what the supply can do, as when crews are too far."""
    for name, site in incident.sites.items():
        if isinstance(site, Simulator):
            for doubt in engine(site).doubts(states[name], incident.supply, incident.horizon):
                warn(f"site {name!r}: {doubt}")
        for doubt in site.present.doubts() if isinstance(site, District) else ():
            warn(f"site {name!r}: {doubt}")
        if isinstance(site, Wildfire) and (minutes := step_minutes(site)):
            unfought = site.advance(states[name], 0, steps=incident.horizon, seed=0, episode=0)[0]
            for caution in spotting(site, unfought.status > 0, minutes * unfought.step):
                warn(f"site {name!r}, unfought: {caution}")
            if leaves_map(unfought.status > 0):
                warn(
                    f"site {name!r}: unfought, the fire reaches the edge of its map within the "
                    "horizon, so its losses are understated. Give a larger map"
                )


def decide(
    incident: Incident,
    states: Mapping[str, Any],
    moment: tuple[int, int, int],
    executor: Executor | None,
    unseen: Collection[str] = (),
    judge: bool = False,
) -> Decision:
    """Decide at a moment (seed, run, step); ``judge`` warns of curves far from concave.

    At the ``unseen`` sites, each episode starts from its own draw of the states that fit.
    """
    starts = {name: None if name in unseen else state for name, state in states.items()}
    sites = foreseen(incident.sites, starts, incident.supply, incident.horizon)
    requests = [
        CurveRequest(site, starts[name], amounts, seed_of(moment[0], PLANNER, name, *moment[1:]))
        for (name, site), amounts in zip(sites.items(), incident._amounts, strict=True)
    ]
    found = estimate_curves(
        requests, incident.horizon, incident.episodes, incident.discount, executor
    )
    curves = dict(zip(incident.sites, found, strict=True))
    if judge:
        clearing = clear_market(
            curves, incident.supply, whole=True, minimum=incident.minimum, method=incident.method
        )
    else:
        clearing = clear_quietly(curves, incident._problem)[0]
    units, active = clearing.amounts, active_cases(states)
    if active is not None:
        for name, site in fitted_sites(incident.sites).items():
            if name in unseen and site.present:
                active[list(sites).index(name)] = round(np.median(site.present.ill))
    if active is not None and active.any():
        cases = active * cell_widths(incident)
        units = units + round_shares((incident.supply - units.sum()) * cases / cases.sum())
    return Decision(units.astype(np.intp), clearing, states, incident, cases=active)


def seed_of(seed: int, role: int, site: str, run: int = 0, step: int = 0) -> int:
    """An independent seed for each role, site and moment. The planner never sees the world's."""
    key = (role, run, step, *str(site).encode())
    return int(np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)[0] >> 12)


def state_counts(state: Any) -> Mapping[str, int]:
    """A state's tally of people or cells by status; empty if it keeps none."""
    counts = getattr(state, "counts", None)
    return counts if isinstance(counts, Mapping) else {}


def active_cases(states: Mapping[str, Any]) -> Floats | None:
    """Each site's infected people or burning cells, if every state counts them."""
    tallies = map(state_counts, states.values())
    cases = [tally.get("infected", tally.get("burning")) for tally in tallies]
    return None if None in cases else np.array(cases, dtype=np.float64)


def cell_widths(incident: Incident) -> Floats:
    """Each fire's cell size over the largest, so that their counts compare; 1 for other sites."""
    sites = incident.sites.values()
    widths = np.array([s.terrain.cell_size if isinstance(s, Wildfire) else 1.0 for s in sites])
    return widths / widths.max()


def case_weights(incident: Incident, states: Mapping[str, Any]) -> Floats | None:
    """Each site's infected people or length of burning edge, if every state counts them."""
    cases = active_cases(states)
    return None if cases is None else cases * cell_widths(incident)
