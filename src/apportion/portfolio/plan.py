"""One portfolio for a period, from what was known before it."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InputError, warn
from apportion.core.progress import track
from apportion.core.scenarios import Scenarios
from apportion.core.text import listed
from apportion.portfolio.model import Portfolio, PortfolioProblem, PortfolioProgram
from apportion.portfolio.scenarios import Evidence, ForecastReturns, Outlook
from apportion.robust.radius import RadiusValidator


@dataclass(frozen=True, eq=False)
class PortfolioPlan:
    """The portfolio for one period.

    Attributes:
        event: The period's label; None for the one after the last row of a table of returns.
        table: asset, weight, and the asset's expected_return and volatility in the scenarios.
        portfolio: The solver's result, for the assets in ``table``.
        scenarios: The joint scenarios that it was chosen on.
        history: How many earlier periods were learned from.
        trust: asset, source and trust, if there are forecasts.
        settings: What was asked for.
    """

    event: str | None
    table: pl.DataFrame
    portfolio: Portfolio
    scenarios: Scenarios
    history: int
    trust: pl.DataFrame | None
    settings: Mapping[str, object]

    @property
    def weights(self) -> dict[str, float]:
        """{asset: share}."""
        return dict(self.table.select("asset", "weight").iter_rows())

    @property
    def objective(self) -> float:
        """The worst case of the mean loss plus the risk aversion times its CVaR."""
        return self.portfolio.objective


def choose_portfolio(
    evidence: Evidence,
    problem: PortfolioProblem,
    radius: float | None,
    event: int,
    settings: Mapping[str, object],
) -> PortfolioPlan:
    """Choose the weights for one period. A radius of None is found by forward validation."""
    returns = evidence.returns
    label = returns.events[event] if event < len(returns.events) else None
    last = deque(walk(evidence, problem, radius, event, alone=radius is not None), maxlen=1)
    if not last or last[0][0].event != event:
        raise InputError(f"no source has a forecast for event {label!r}")
    outlook, chosen = last[0]
    scenarios, assets = outlook.scenarios, [returns.assets[k] for k in outlook.assets]
    if absent := [asset for asset in returns.assets if asset not in assets]:
        warn(f"{listed(absent)} got no weight, having no forecast for event {label!r}")
    if not outlook.history:
        warn("no earlier return is known, so the sources are trusted as at the start")
    if radius is None and event <= evidence.first:
        warn("there are too few earlier periods to choose a radius from, so it is 0")
    mean = scenarios.mean()
    portfolio = program_for(outlook, problem).solve(chosen)
    table = pl.DataFrame(
        {
            "asset": assets,
            "weight": portfolio.weights,
            "expected_return": mean,
            "volatility": np.sqrt(scenarios.weights @ (scenarios.values - mean) ** 2),
        }
    )
    trust = _trust_table(evidence, outlook)
    return PortfolioPlan(label, table, portfolio, scenarios, outlook.history, trust, settings)


def walk(
    evidence: Evidence,
    problem: PortfolioProblem,
    radius: float | None,
    last: int,
    *,
    alone: bool = False,
) -> Iterator[tuple[Outlook, float]]:
    """Yield each period's outlook with the radius to use: as given, or the best so far."""
    outlooks = evidence.outlooks(last, alone=alone)
    if not alone:
        outlooks = track(outlooks, "Walking forward", max(last - evidence.first, 0) + 1)
    if radius is not None:
        yield from ((outlook, radius) for outlook in outlooks)
        return
    validator, returns = RadiusValidator(criterion=problem.criterion), evidence.returns.values
    waiting: deque[tuple[int, Floats]] = deque()
    for outlook in outlooks:
        while waiting and waiting[0][0] <= outlook.event:
            validator.record(waiting.popleft()[1])
        spread = float(outlook.scenarios.spread().sum())
        yield outlook, validator.radius(spread)
        if outlook.event == last:
            return
        if outlook.fresh:
            weights = _try(program_for(outlook, problem), validator.candidates(spread))
        waiting.append((outlook.usable_from, -weights @ returns[outlook.event, outlook.assets]))


def program_for(outlook: Outlook, problem: PortfolioProblem) -> PortfolioProgram:
    """The program on the assets that an outlook covers."""
    return PortfolioProgram(outlook.scenarios, problem.on(outlook.assets))


def _try(program: PortfolioProgram, radii: Floats) -> Floats:
    """Each radius's weights. Weights that are equal have nowhere left to go."""
    found: list[Floats] = []
    for radius in radii:
        level = found and np.ptp(found[-1]) < 1e-9
        found.append(found[-1] if level else program.solve(radius).weights)
    return np.array(found)


def _trust_table(evidence: Evidence, outlook: Outlook) -> pl.DataFrame | None:
    if not isinstance(evidence, ForecastReturns) or outlook.trust is None:
        return None
    panel = evidence.panel
    return pl.DataFrame(
        {
            "asset": np.repeat(np.array(panel.regions)[outlook.assets], len(panel.sources)),
            "source": np.tile(panel.sources, len(outlook.assets)),
            "trust": outlook.trust[outlook.assets].ravel(),
        }
    )
