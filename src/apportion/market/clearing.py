"""Share a supply between sites so that their total utility is greatest."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from apportion.core.arrays import Floats, Ints, number
from apportion.core.curve import Curve
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, format_number, listed
from apportion.market.bidders import Bidder, PriceTrace
from apportion.market.forecast import Budgeted, sample_budgeted
from apportion.market.gap import GapBounds, bounds_of, describe_loss, far_sites, warn_if_falling
from apportion.market.options import DEFAULTS
from apportion.market.problem import MarketProblem, Minimum, Supply
from apportion.market.solve import solve
from apportion.market.stack import StackedCurves


@dataclass(frozen=True, eq=False)
class Clearing:
    """A cleared market. With several resources, amounts, price and supply gain a last axis.

    Attributes:
        sites: The sites' names.
        resources: The resources' names.
        amounts: (n_sites,) what each site gets.
        utilities: (n_sites,) on the concave fits, or on the samples for the method "samples".
            NaN for a bidder that does not tell.
        price: The utility that one more unit of supply would bring.
        supply: What there was to share, rounded down for whole units.
        whole: Whether only whole units were given.
        method: How the market was cleared.
        curves: The samples, by site.
        fits: Their concave fits.
        trace: The prices that were called, unless the curves cleared in one pass.
    """

    sites: tuple[str, ...]
    resources: tuple[str, ...]
    amounts: Floats
    utilities: Floats
    price: Any
    supply: Any
    whole: bool
    method: str
    curves: Mapping[str, Curve]
    fits: Mapping[str, Curve]
    trace: PriceTrace | None

    @property
    def utility(self) -> float:
        """The total over the sites."""
        return float(self.utilities.sum())

    @property
    def allocation(self) -> dict[str, Any]:
        """{site: amount}, or {site: {resource: amount}} for several resources."""
        rows = (self.amounts.astype(np.int64) if self.whole else self.amounts).tolist()
        if len(self.resources) > 1:
            rows = [dict(zip(self.resources, row, strict=True)) for row in rows]
        return dict(zip(self.sites, rows, strict=True))

    def gap_bounds(self, *, curvature: float | None = None) -> GapBounds:
        """Bound what exact clearing loses by using the fits in place of the true utilities.

        Each curve adds to the error ε its fit's largest miss, with two standard errors. For one
        resource it also adds how far a concave utility could rise between the samples; for
        several, ε holds at the samples only. Whole units have no bound on distance.

        Args:
            curvature: The true utilities' modulus of strong concavity. By default, for one
                resource, the smallest second difference of the fits.
        """
        if not self.curves:
            raise InputError("no site gave a curve, so there is no fit whose gap to bound")
        known = None if curvature is None else number(curvature, "curvature", 0)
        samples, fits = (StackedCurves(list(part.values())) for part in (self.curves, self.fits))
        return bounds_of(samples, fits, known, self.whole)


def clear_market(
    sites: Mapping[str, Curve | Bidder | Budgeted],
    supply: Supply,
    *,
    whole: bool = DEFAULTS["whole"],
    minimum: Minimum = DEFAULTS["minimum"],
    method: str = DEFAULTS["method"],
    step: float | None = None,
    rounds: int = DEFAULTS["rounds"],
    time_limit: float | None = None,
) -> Clearing:
    """Maximise ΣF(y) over the sites, with Σy ≤ supply, by finding the price that clears.

    This is the upper layer of Scaglione and Karakoç, "Stochastic Dynamic Network Utility
    Maximization with Application to Disaster Response". Sites that tie at the price share in
    proportion to what they ask for there. Supply that gains nothing is left over.

    Args:
        sites: By name, a ``Curve``, which is first fitted concave; a ``Bidder``; or the result
            of ``allocate``, whose utility is minus its best loss at each budget. A site never
            gets less than its curve's smallest amount.
        supply: A number, or {resource: amount} in the order of the curves' columns.
        whole: Give whole units only.
        minimum: The least that every site must get, or {site: least}.
        method: "exact"; "iterate" for the paper's price iteration; or "samples" for the best
            whole units of one resource on the curves as they are, concave or not.
        step: The iteration's α. By default it is scaled to the curves.
        rounds: The length of the iteration.
        time_limit: Seconds allowed for whole units of several resources.

    Raises:
        InputError: An argument cannot be used.
        InfeasibleError: The minimums add up to more than the supply.

    Example:
        >>> north, south = Curve([0, 2, 4], [0, 10, 12]), Curve([0, 4], [0, 12])
        >>> clear_market({"north": north, "south": south}, 5).allocation
        {'north': 2.0, 'south': 3.0}
    """
    if not isinstance(sites, Mapping):
        raise InputError(f"sites must map each name to a curve, not be a {type(sites).__name__}")
    problem = MarketProblem.checked(
        list(sites), supply, minimum, whole, method, step, rounds, time_limit
    )
    clearing, samples, fits = clear_quietly(_with_curves(sites, problem), problem)
    if samples and fits and problem.method != "samples" and len(far := far_sites(samples, fits)):
        _warn_far(clearing, samples, far, problem)
    if problem.minimums.any():
        _warn_beyond(clearing, problem)
    return clearing


def clear_quietly(
    sites: Mapping[str, Any], problem: MarketProblem
) -> tuple[Clearing, StackedCurves | None, StackedCurves | None]:
    """Clear curves and bidders without judging the fits; also return the samples and the fits."""
    curves = dict(sites)
    if not _all_curves(sites):
        curves = {name: site for name, site in sites.items() if isinstance(site, Curve)}
    samples = _stacked(curves, len(problem.supply))
    fits = samples.fitted() if samples else None
    found = solve(sites, samples, fits, problem)
    one = len(problem.supply) == 1
    clearing = Clearing(
        sites=tuple(sites),
        resources=problem.resources,
        amounts=found.amounts[:, 0] if one else found.amounts,
        utilities=found.utilities,
        price=float(found.price[0]) if one else found.price,
        supply=float(problem.supply[0]) if one else problem.supply,
        whole=problem.whole,
        method=problem.method,
        curves=curves,
        fits=dict(zip(curves, fits.curves, strict=True))
        if fits and fits is not samples
        else curves,
        trace=found.trace,
    )
    return clearing, samples, fits


def _all_curves(sites: Mapping[str, Any]) -> bool:
    return set(map(type, sites.values())) == {Curve}


def _stacked(curves: Mapping[str, Curve], width: int) -> StackedCurves | None:
    if not curves:
        return None
    # Curves of unlike widths cannot be joined. Looking for the culprit only then saves a pass.
    with suppress(ValueError):
        stack = StackedCurves(list(curves.values()))
        if stack.amounts.shape[1] == width:
            return stack
    name = next(name for name, curve in curves.items() if curve.n_resources != width)
    raise InputError(
        f"the curve of site {name!r} has {counted(curves[name].n_resources, 'resource')}, "
        f"but the supply has {width}"
    )


def _with_curves(sites: Mapping[str, Any], problem: MarketProblem) -> Mapping[str, Any]:
    """Replace each forecast-driven allocation by samples of its utility."""
    if _all_curves(sites):
        return sites
    problems = {}
    for name, site in sites.items():
        if isinstance(site, Curve) or hasattr(site, "demand"):
            continue
        if not hasattr(site, "loss_curve"):
            raise InputError(
                f"site {name!r} is a {type(site).__name__}; it must be a Curve, an Allocation "
                "(a plan's .allocation), or have a demand method"
            )
        problems[name] = site
    if not problems:
        return sites
    if len(problem.supply) > 1:
        raise InputError(f"the allocation {listed(problems)} can bid for one resource only")
    exact = replace(problem, method="exact") if problem.method == "iterate" else problem

    def share(curves: dict[str, Curve]) -> dict[str, float]:
        return clear_quietly({**sites, **curves}, exact)[0].allocation

    return {**sites, **sample_budgeted(problems, float(problem.supply[0]), problem.whole, share)}


def _warn_far(
    clearing: Clearing, samples: StackedCurves, far: Ints, problem: MarketProblem
) -> None:
    names: Sequence[str] = list(clearing.curves)
    if len(problem.supply) == 1:
        warn_if_falling(names, samples, far)
        listed_sites = np.array([name in clearing.curves for name in clearing.sites])
        amounts = clearing.amounts[listed_sites]
        supply = clearing.supply - clearing.amounts[~listed_sites].sum()
        least = problem.minimums[listed_sites, 0]
        loss = describe_loss(samples, least, amounts, supply, clearing.price, problem.whole)
    else:
        loss = f"The loss of utility is at most {format_number(clearing.gap_bounds().utility)}"
    whose = listed(names[site] for site in far)
    subject = f"the curve of {whose} is" if len(far) == 1 else f"the curves of {whose} are"
    warn(f"{subject} far from concave, and the market cleared on the concave fit. {loss}")


def _warn_beyond(clearing: Clearing, problem: MarketProblem) -> None:
    beyond = [
        name
        for name, least in zip(clearing.sites, problem.minimums, strict=True)
        if name in clearing.curves and (least > clearing.curves[name].amounts.max(axis=0)).any()
    ]
    if beyond:
        warn(f"the minimum of {listed(beyond)} lies beyond the curve, which is taken as flat there")
