"""The portfolio experiment of Guo, Jiang and Shen (section 5.3): four sources, three rules."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InputError
from apportion.core.parallel import fan_out
from apportion.core.text import counted, format_number
from apportion.forecasts.levels import from_point
from apportion.forecasts.method import Method
from apportion.forecasts.panel import Panel
from apportion.forecasts.trust.rules import Exponential, MinMax, TrustRule, VariableShare
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.portfolio import demo
from apportion.portfolio.model import PortfolioProblem
from apportion.portfolio.plan import program_for
from apportion.portfolio.read import read_returns
from apportion.portfolio.scenarios import ForecastReturns, Returns
from apportion.robust.cvar import MeanCVaR
from apportion.studies.options import StudyOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SOURCES = ("h1", "h2", "h3", "h4")
RULES = ("min-max", "exponential", "variable-share")
CRITERION = MeanCVaR(risk_aversion=10.0, tail=0.2)
RADIUS = 0.001
STEP, RATE, SHARE = 0.01, 0.5, 0.01
"""The rate and the share are per standard deviation of the returns."""


@dataclass(frozen=True, eq=False)
class PortfolioRecord:
    """One model in one trial: each period's objective and realised loss, and the trust used.

    ``trust`` is (n_periods, n_assets, n_sources).
    """

    objectives: Floats
    losses: Floats
    trust: Floats
    seconds: float


def run_trial(returns: Floats, learning: int, seed: int) -> dict[str, PortfolioRecord]:
    """Run every model on one draw of the forecasts. Only ``learning`` periods teach anything."""
    quantiles, size = from_point(demo.simulate_sources(returns, seed)), float(returns.std())
    taught = np.where(np.arange(len(returns))[:, None] < learning, returns, np.nan)
    panel = Panel.from_arrays(quantiles, taught, sources=SOURCES)
    rules: tuple[TrustRule, ...] = (
        MinMax(STEP),
        Exponential(RATE / size),
        VariableShare(RATE / size, 1 - (1 - SHARE) ** (1 / size)),
    )
    models = {
        f"MR-DRO ({name})": ForecastReturns(panel, Method(fusion="residual", trust=rule))
        for name, rule in zip(RULES, rules, strict=True)
    }
    for source in SOURCES:
        alone = replace(panel, held_out=tuple(other for other in SOURCES if other != source))
        models[f"DRO ({source})"] = ForecastReturns(alone, Method(fusion="residual", trust="equal"))
    models["equal trust"] = ForecastReturns(panel, Method(fusion="residual", trust="equal"))
    models["our default"] = ForecastReturns(panel, Method())
    return {name: _walk_forward(model, returns) for name, model in models.items()}


def _walk_forward(model: ForecastReturns, returns: Floats) -> PortfolioRecord:
    count, start = returns.shape[1], time.perf_counter()
    problem, rows, trust = PortfolioProblem(CRITERION, np.zeros(count), np.ones(count)), [], []
    for period in model.periods(len(returns) - 1):
        found = program_for(period, problem).solve(RADIUS)
        rows.append((found.objective, -found.weights @ returns[period.event]))
        trust.append(period.trust)
    objectives, losses = np.transpose(rows)
    return PortfolioRecord(objectives, losses, np.array(trust), time.perf_counter() - start)


def run(options: StudyOptions) -> Page:
    """Learn trust over the first periods, then test with trust and past errors frozen."""
    count, periods = (2, 50) if options.quick else (5, 200)
    data = _returns(options, periods)
    returns = data.values[:periods]
    learning = len(returns) * 4 // 5
    seeds = range(options.seed, options.seed + count)
    job = partial(run_trial, returns, learning)
    results = fan_out(job, seeds, options.executor, description="Trials")
    learned, tested = _table(results, slice(learning)), _table(results, slice(learning, None))
    note = "Means over trials; sd is the standard deviation over trials. Lower is better."
    sections = [
        Section("While trust is learned", [Table("The paper's Table 6", learned, note)]),
        Section(
            "Out of sample",
            [
                f"The next {counted(len(returns) - learning, 'period')}, planned from their own "
                "forecasts with trust and past errors frozen.",
                Table("The paper's Table 7", tested.drop("seconds"), note),
            ],
        ),
        Section("Errors and trust", _charts(data, returns, results, learning, options.seed)),
    ]
    lead = [
        f"Four simulated sources forecast {counted(len(data.assets), 'asset')} over "
        f"{counted(len(returns), 'period')}. MR-DRO fuses all four under a trust rule; "
        "DRO uses one alone. The paper finds that MR-DRO has the lower objective and the lower "
        "loss, both while learning and out of sample.",
        f"While learning, {_verdict(learned, 'objective')}; and {_verdict(learned, 'loss')}. "
        f"Out of sample, {_verdict(tested, 'loss')}; and {_verdict(tested, 'mean_cvar')}.",
        "The objective is a model's opinion of itself. A single source never meets another's "
        "dissent, so it can promise more than the fused model and deliver less.",
        "Every parameter below is our choice, so only the ranking can be compared with the "
        "paper's. The sources are made by adding errors to the true returns, so the gains are far "
        "beyond what real forecasts give.",
    ]
    settings = {
        "returns": options.returns.name if options.returns else "synthetic",
        "trials": count,
        "periods of learning": learning,
        "risk aversion": CRITERION.risk_aversion,
        "tail": CRITERION.tail,
        "radius": RADIUS,
        "min-max step": STEP,
        "rate, per sd of returns": RATE,
        "share, per sd of returns": SHARE,
        "sources' bias, in sd of returns": ", ".join(map(format_number, demo.BIAS)),
        "sources' noise, in sd of returns": ", ".join(map(format_number, demo.NOISE)),
        "seed": options.seed,
    }
    return Page("A portfolio from four sources of forecasts", lead, sections, settings=settings)


def _returns(options: StudyOptions, periods: int) -> Returns:
    if options.returns is None:
        values = demo.synthetic_returns(periods, 9, options.seed)
        return Returns((), tuple(f"asset {k + 1}" for k in range(9)), values)
    data = read_returns(options.returns)
    if len(data.events) < 10 or len(data.assets) < 2 or not data.values[:periods].std():
        raise InputError(
            f"{options.returns} is too small for the study, "
            "which needs 10 periods of 2 assets whose returns vary"
        )
    return data


def _table(results: Sequence[dict[str, PortfolioRecord]], periods: slice) -> pl.DataFrame:
    rows = []
    for model in results[0]:
        runs = [trial[model] for trial in results]
        losses = [each.losses[periods] for each in runs]
        row: dict[str, object] = {"model": model}
        for name, values in {
            "objective": [each.objectives[periods].mean() for each in runs],
            "loss": [loss.mean() for loss in losses],
            "mean_cvar": [CRITERION.value(loss) for loss in losses],
        }.items():
            row |= {name: round(np.mean(values), 5), f"{name}_sd": round(np.std(values, ddof=1), 5)}
        rows.append({**row, "seconds": round(np.mean([each.seconds for each in runs]), 2)})
    return pl.DataFrame(rows)


def _verdict(table: pl.DataFrame, column: str) -> str:
    values = table[column].to_numpy()
    wins = int((values[: len(RULES)] < values[len(RULES) :][: len(SOURCES)].min()).sum())
    what = "realised mean-CVaR" if column == "mean_cvar" else column
    return f"{wins} of the {len(RULES)} rules beat every single source on {what}"


def _charts(
    data: Returns,
    returns: Floats,
    results: Sequence[dict[str, PortfolioRecord]],
    learning: int,
    seed: int,
) -> list[Chart]:
    shown = {data.assets[0]: 0, data.assets[-1]: -1}
    errors = 100 * (demo.simulate_sources(returns, seed) - returns[..., None])
    charts = [
        Chart(
            "The sources' errors (the paper's Figure 8)",
            partial(_draw_errors, {name: errors[:, k] for name, k in shown.items()}),
            "One source is best for the first asset; for the last, all four are alike.",
            (7.5, 3.0),
        )
    ]
    trust = np.array([[t[f"MR-DRO ({rule})"].trust[:learning] for t in results] for rule in RULES])
    for name, k in shown.items():
        charts.append(
            Chart(
                f"Trust for {name} (the paper's Figure 9)",
                partial(_draw_trust, trust[:, :, :, k]),
                "The mean over trials, within a band of one standard deviation.",
                (7.5, 2.8),
            )
        )
    return charts


def _draw_errors(errors: dict[str, Floats], figure: "Figure") -> None:
    for axes, name in zip(style.panels(figure, 2, sharex=True), errors, strict=True):
        for source, values in zip(SOURCES, errors[name].T, strict=True):
            axes.ecdf(np.abs(values), label=source)
        axes.set(title=style.label(name), xlabel="Size of error (%)", ylabel="Share no larger")
    style.legend(figure)


def _draw_trust(trust: Floats, figure: "Figure") -> None:
    """Draw (n_rules, n_trials, n_periods, n_sources) trust."""
    grid = style.panels(figure, len(RULES), sharey=True)
    for axes, rule, paths in zip(grid, RULES, trust, strict=True):
        for source, mean, sd in zip(SOURCES, paths.mean(0).T, paths.std(0).T, strict=True):
            axes.plot(mean, label=source)
            axes.fill_between(range(len(mean)), mean - sd, mean + sd, alpha=0.15, linewidth=0)
        axes.set(title=rule, xlabel="Period", ylim=(-0.02, 1.02))
    grid[0].set_ylabel("Trust")
    style.legend(figure)
