"""Pick the way to clear that suits the sites and the method, and keep within the supply."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from apportion.core.arrays import Floats
from apportion.core.budget import round_shares
from apportion.core.curve import Curve
from apportion.core.errors import InputError, SolverError
from apportion.market.bidders import Auctioneer, Bidder, PriceTrace
from apportion.market.gap import best_on_samples
from apportion.market.hull import best_whole
from apportion.market.iteration import iterate_prices
from apportion.market.problem import MarketProblem
from apportion.market.several import clear_by_cuts
from apportion.market.single import clear_by_bisection, clear_schedules, spare_supply
from apportion.market.stack import StackedCurves


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Amounts (n_sites, n_resources), utilities (n_sites,) and prices (n_resources,)."""

    amounts: Floats
    utilities: Floats
    price: Floats
    trace: PriceTrace | None = None


def solve(
    sites: Mapping[str, object],
    samples: StackedCurves | None,
    fits: StackedCurves | None,
    problem: MarketProblem,
) -> Equilibrium:
    """Clear the market. The stacks hold the sites that are curves, in the sites' order."""
    if fits and problem.whole and len(problem.supply) == 1:
        fits = fits.on_whole_amounts()
    only_curves = fits is not None and len(fits) == len(sites)
    if problem.method == "samples" and not only_curves:
        raise InputError("the method 'samples' needs a curve for every site")
    if (
        samples
        and fits
        and only_curves
        and len(problem.supply) == 1
        and problem.method != "iterate"
    ):
        return _from_schedules(samples, fits, problem)
    fitted = iter(fits or ())
    bidders: dict[str, Curve | Bidder] = {
        name: next(fitted) if isinstance(site, Curve) else site  # type: ignore[misc]
        for name, site in sites.items()
    }
    return _from_bids(bidders, problem)


def _from_schedules(
    samples: StackedCurves, fits: StackedCurves, problem: MarketProblem
) -> Equilibrium:
    minimums, supply = problem.minimums[:, 0], float(problem.supply[0])
    amounts, price = clear_schedules(fits, minimums, supply)
    if problem.method == "samples":
        fits, amounts = samples, best_on_samples(samples, minimums, supply)
    shares = _tidy(amounts[:, None], problem)
    return Equilibrium(shares, fits.interpolate(shares[:, 0]), np.array([price]))


def _from_bids(sites: Mapping[str, Curve | Bidder], problem: MarketProblem) -> Equilibrium:
    auctioneer = Auctioneer(sites, problem.minimums, problem.whole and len(problem.supply) == 1)
    if auctioneer.width > 1:
        _require_minimums(sites, problem)
    if problem.method == "iterate":
        amounts, price, trace = iterate_prices(
            auctioneer, problem.supply, problem.step, problem.rounds
        )
    elif auctioneer.width == 1:
        shares, level = clear_by_bisection(auctioneer, float(problem.supply[0]))
        amounts, price, trace = shares[:, None], np.array([level]), auctioneer.trace()
    else:
        amounts, price, rounds = clear_by_cuts(auctioneer, problem.supply)
        trace = auctioneer.trace()
        if problem.whole:
            asked, worth = (np.stack(part, axis=1) for part in zip(*rounds, strict=True))
            offers = [
                (site.amounts, site.utilities) if isinstance(site, Curve) else (points, values)
                for site, points, values in zip(sites.values(), asked, worth, strict=True)
            ]
            amounts = best_whole(offers, problem.supply, problem.minimums)
    amounts = _tidy(amounts, problem)
    return Equilibrium(amounts, auctioneer.utilities(amounts), price, trace)


def _require_minimums(sites: Mapping[str, Curve | Bidder], problem: MarketProblem) -> None:
    least = problem.minimums.copy()
    for row, site in zip(least, sites.values(), strict=True):
        if isinstance(site, Curve):
            np.maximum(row, site.amounts.min(axis=0), out=row)
    for column, total, resource in zip(least.T, problem.supply, problem.resources, strict=True):
        spare_supply(column, total, resource)


def _tidy(amounts: Floats, problem: MarketProblem) -> Floats:
    """Round shared ties to whole units, or take back what rounding put above the supply."""
    if problem.whole:
        amounts = np.column_stack([round_shares(column) for column in amounts.T])
    slack = 0.0 if problem.whole else 1e-6 * np.maximum(problem.supply, amounts.sum(axis=0))
    if (amounts.sum(axis=0) > problem.supply + slack).any() or (
        amounts < problem.minimums - slack
    ).any():
        raise SolverError(
            "the shares found break the supply or a minimum, so they are withheld; "
            "look for curves of very different sizes"
        )
    if problem.whole:
        return amounts
    amounts = np.maximum(amounts, problem.minimums)
    for column, least, total in zip(amounts.T, problem.minimums.T, problem.supply, strict=True):
        free = column > least
        shared = free & (column != np.round(column))
        site = int(np.where(shared if shared.any() else free, column - least, 0.0).argmax())
        while column[site] > least[site] and (excess := _largest_sum(column) - total) > 0:
            column[site] = max(column[site] - max(excess, np.spacing(column[site])), least[site])
    return amounts


def _largest_sum(column: Floats) -> float:
    """The total, whether it is added up pairwise or in order."""
    return float(max(column.sum(), column.cumsum()[-1]))
