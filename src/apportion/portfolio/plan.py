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
from apportion.pages.result import Result
from apportion.portfolio.model import Portfolio, PortfolioProblem, PortfolioProgram
from apportion.portfolio.scenarios import ForecastReturns, PeriodScenarios, ReturnModel
from apportion.robust.radius import RadiusValidator


@dataclass(frozen=True, eq=False, repr=False)
class PortfolioPlan(Result):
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
    model: ReturnModel,
    problem: PortfolioProblem,
    radius: float | None,
    event: int,
    settings: Mapping[str, object],
) -> PortfolioPlan:
    """Choose the weights for one period. A radius of None is found by forward validation."""
    returns = model.returns
    label = returns.events[event] if event < len(returns.events) else None
    last = deque(walk(model, problem, radius, event, alone=radius is not None), maxlen=1)
    if not last or last[0][0].event != event:
        raise InputError(f"no source has a forecast for event {label!r}")
    period, chosen = last[0]
    scenarios, assets = period.scenarios, [returns.assets[k] for k in period.assets]
    if absent := [asset for asset in returns.assets if asset not in assets]:
        warn(f"{listed(absent)} got no weight, having no forecast for event {label!r}")
    if not period.history:
        warn("no earlier return is known, so the sources are trusted as at the start")
    if radius is None and event <= model.first:
        warn("there are too few earlier periods to choose a radius from, so it is 0")
    mean = scenarios.mean()
    portfolio = program_for(period, problem).solve(chosen)
    table = pl.DataFrame(
        {
            "asset": assets,
            "weight": portfolio.weights,
            "expected_return": mean,
            "volatility": np.sqrt(scenarios.weights @ (scenarios.values - mean) ** 2),
        }
    )
    trust = _trust_table(model, period)
    return PortfolioPlan(label, table, portfolio, scenarios, period.history, trust, settings)


def walk(
    model: ReturnModel,
    problem: PortfolioProblem,
    radius: float | None,
    last: int,
    *,
    alone: bool = False,
) -> Iterator[tuple[PeriodScenarios, float]]:
    """Yield each period's scenarios with the radius to use: as given, or the best so far."""
    periods = model.periods(last, alone=alone)
    if not alone:
        periods = track(periods, "Walking forward", max(last - model.first, 0) + 1)
    if radius is not None:
        yield from ((period, radius) for period in periods)
        return
    validator, returns = RadiusValidator(criterion=problem.criterion), model.returns.values
    waiting: deque[tuple[int, Floats]] = deque()
    for period in periods:
        while waiting and waiting[0][0] <= period.event:
            validator.record(waiting.popleft()[1])
        spread = float(period.scenarios.spread().sum())
        yield period, validator.radius(spread)
        if period.event == last:
            return
        if period.fresh:
            weights = _weights_by_radius(program_for(period, problem), validator.candidates(spread))
        waiting.append((period.usable_from, -weights @ returns[period.event, period.assets]))


def program_for(period: PeriodScenarios, problem: PortfolioProblem) -> PortfolioProgram:
    """The program on the assets that a period's scenarios cover."""
    return PortfolioProgram(period.scenarios, problem.on(period.assets))


def _weights_by_radius(program: PortfolioProgram, radii: Floats) -> Floats:
    """Each radius's weights. Weights that are equal have nowhere left to go."""
    found: list[Floats] = []
    for radius in radii:
        level = found and np.ptp(found[-1]) < 1e-9
        found.append(found[-1] if level else program.solve(radius).weights)
    return np.array(found)


def _trust_table(model: ReturnModel, period: PeriodScenarios) -> pl.DataFrame | None:
    if not isinstance(model, ForecastReturns) or period.trust is None:
        return None
    panel = model.panel
    return pl.DataFrame(
        {
            "asset": np.repeat(np.array(panel.regions)[period.assets], len(panel.sources)),
            "source": np.tile(panel.sources, len(period.assets)),
            "trust": period.trust[period.assets].ravel(),
        }
    )
