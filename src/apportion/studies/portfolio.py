"""The portfolio experiment of Guo, Jiang and Shen (section 5.3): four sources, three rules."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.errors import InputError
from apportion.core.parallel import fan_out
from apportion.core.text import counted, format_number
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.portfolio import demo
from apportion.portfolio.read import read_returns
from apportion.portfolio.scenarios import Returns
from apportion.studies import portfolio_trials as trials
from apportion.studies.options import StudyOptions
from apportion.studies.portfolio_trials import CRITERION, RULES, SOURCES, Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Trials = Sequence[dict[str, Run]]


def run(options: StudyOptions) -> Page:
    """Learn trust over the first periods, then test with trust and past errors frozen."""
    count, periods = (2, 50) if options.quick else (5, 200)
    data = _returns(options, periods)
    returns = data.values[:periods]
    learning = len(returns) * 4 // 5
    seeds = range(options.seed, options.seed + count)
    job = partial(trials.run_trial, returns, learning)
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
        "radius": trials.RADIUS,
        "min-max step": trials.STEP,
        "rate, per sd of returns": trials.RATE,
        "share, per sd of returns": trials.SHARE,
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


def _table(results: Trials, periods: slice) -> pl.DataFrame:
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
    data: Returns, returns: Floats, results: Trials, learning: int, seed: int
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
