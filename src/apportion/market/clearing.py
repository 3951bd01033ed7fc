"""Share a supply between sites so that their total utility is greatest."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from apportion.core.arrays import Floats, Ints, number
from apportion.core.curve import Curve
from apportion.core.deadline import time_limited
from apportion.core.errors import InputError, warn
from apportion.core.text import counted, format_number, listed
from apportion.market.bidders import Bidder, PriceTrace
from apportion.market.forecast import Budgeted, sample_budgeted
from apportion.market.gap import GapBounds, bounds_of, describe_loss, far_sites, warn_if_falling
from apportion.market.options import DEFAULTS
from apportion.market.problem import MarketProblem, Minimum, Supply, checked_supply
from apportion.market.solve import solve
from apportion.market.stack import SiteCurves, StackedCurves
from apportion.pages.result import Result

if TYPE_CHECKING:
    from apportion.tables.read import TableSource


@dataclass(frozen=True, eq=False, repr=False)
class Clearing(Result):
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
    def sampled_utilities(self) -> Floats:
        """Like ``utilities``, but on the curves as given, joined by straight lines.

        With several resources, a curve that its fit changes has no such value, and gives NaN.
        """
        if self.fits is self.curves or self.method == "samples":
            return self.utilities
        samples, values = StackedCurves.of(self.curves), self.utilities.copy()
        has_curve = np.flatnonzero([name in self.curves for name in self.sites])
        changed = (
            samples.largest(np.abs(StackedCurves.of(self.fits).utilities - samples.utilities)) > 0
        )
        moved, one = has_curve[changed], len(self.resources) == 1
        values[moved] = samples.interpolate(self.amounts[has_curve])[changed] if one else np.nan
        return values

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
        samples, fits = StackedCurves.of(self.curves), StackedCurves.of(self.fits)
        return bounds_of(samples, fits, known, self.whole)


def clear_market(
    sites: "Mapping[str, Curve | Bidder | Budgeted] | TableSource | tuple[ArrayLike, ArrayLike]",
    supply: Supply,
    *,
    whole: bool = DEFAULTS["whole"],
    minimum: Minimum = DEFAULTS["minimum"],
    method: str = DEFAULTS["method"],
    step: float | None = None,
    rounds: int = DEFAULTS["rounds"],
    time_limit: float | None = None,
    columns: Mapping[str, str] | None = None,
) -> Clearing:
    """Maximise ΣF(y) over the sites, with Σy ≤ supply, by finding the price that clears.

    This is the upper layer of Scaglione and Karakoç, "Stochastic Dynamic Network Utility
    Maximization with Application to Disaster Response". Sites that tie at the price share in
    proportion to what they ask for there. Supply that gains nothing is left over.

    Args:
        sites: A table of site, amount and utility, as a path or a data frame. Or the arrays
            ``(amounts, utilities)`` with a row for each site, named "0", "1" and so on. Or, by
            name, a ``Curve``, a ``Bidder``, or the result of ``allocate``, whose utility is minus
            its best loss at each budget. Curves are first fitted concave, and a site never gets
            less than its curve's smallest amount.
        supply: A number, or {resource: amount} in the order of the curves' columns.
        whole: Give whole units only.
        minimum: The least that every site must get, or {site: least}.
        method: "exact"; "iterate" for the paper's price iteration; or "samples" for the best
            whole units of one resource on the curves as they are, concave or not.
        step: The iteration's α. By default it is scaled to the curves.
        rounds: The length of the iteration.
        time_limit: The most seconds to spend.
        columns: {our name: the table's header}, for headers that are not recognised.

    Returns:
        Each site's share, the price, and the curves with their fits.

    Raises:
        InputError: An argument cannot be used.
        InfeasibleError: The minimums add up to more than the supply.

    Example:
        >>> north, south = Curve([0, 2, 4], [0, 10, 12]), Curve([0, 4], [0, 12])
        >>> clear_market({"north": north, "south": south}, 5).allocation
        {'north': 2.0, 'south': 3.0}
    """
    named, stated = _named(sites, supply, columns)
    problem = MarketProblem.checked(
        list(named), supply, minimum, whole, method, step, rounds, time_limit
    )
    return clear_and_warn(named, problem.raised_to(stated))


def _named(
    sites: Any, supply: Supply, columns: Mapping[str, str] | None
) -> tuple[Mapping[str, Any], Floats | None]:
    """The sites by name, and the minimums that their table states."""
    if columns and isinstance(sites, Mapping | tuple):
        raise InputError("columns names the headers of a table, but the sites are not one")
    if isinstance(sites, Mapping):
        return sites, None
    from apportion.market.read import from_arrays, read_sites

    if isinstance(sites, tuple) and len(sites) == 2:
        return from_arrays(*sites), None
    if isinstance(sites, list | tuple | np.ndarray):
        raise InputError(
            "sites must map each name to a curve, or be a table or the pair (amounts, utilities), "
            f"not be a {type(sites).__name__}"
        )
    return read_sites(sites, checked_supply(supply)[0], columns)


def clear_and_warn(sites: Mapping[str, Any], problem: MarketProblem) -> Clearing:
    """Clear sites of any kind, and warn where the curves do not support the result."""
    with time_limited(problem.time_limit):
        clearing, samples, fits = clear_quietly(_with_curves(sites, problem), problem)
    if samples and fits and problem.method != "samples" and len(far := far_sites(samples, fits)):
        _warn_far(clearing, samples, far, problem)
    if samples and problem.minimums.any():
        _warn_beyond(clearing, samples, problem)
    return clearing


def clear_quietly(
    sites: Mapping[str, Any], problem: MarketProblem
) -> tuple[Clearing, StackedCurves | None, StackedCurves | None]:
    """Clear curves and bidders without judging the fits; also return the samples and the fits."""
    curves = sites
    if not isinstance(sites, SiteCurves):
        curves = {name: site for name, site in sites.items() if isinstance(site, Curve)}
    samples = _stacked(curves, len(problem.supply))
    with time_limited(problem.time_limit):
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
        fits=SiteCurves(tuple(curves), fits) if fits and fits is not samples else curves,
        trace=found.trace,
    )
    return clearing, samples, fits


def _stacked(curves: Mapping[str, Curve], width: int) -> StackedCurves | None:
    if not curves:
        return None
    # Curves of unlike widths cannot be joined. Looking for the culprit only then saves a pass.
    with suppress(ValueError):
        stack = StackedCurves.of(curves)
        if stack.amounts.shape[1] == width:
            return stack
    name = next(name for name, curve in curves.items() if curve.n_resources != width)
    raise InputError(
        f"the curve of site {name!r} has {counted(curves[name].n_resources, 'resource')}, "
        f"but the supply has {width}"
    )


def _with_curves(sites: Mapping[str, Any], problem: MarketProblem) -> Mapping[str, Any]:
    """Replace each forecast-driven allocation by samples of its utility."""
    if isinstance(sites, SiteCurves):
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


def _warn_beyond(clearing: Clearing, samples: StackedCurves, problem: MarketProblem) -> None:
    least = problem.minimums[[name in clearing.curves for name in clearing.sites]]
    outside = (least > samples.largest(samples.amounts)).any(axis=1)
    if beyond := list(compress(clearing.curves, np.ravel(outside))):
        warn(f"the minimum of {listed(beyond)} lies beyond the curve, which is taken as flat there")
