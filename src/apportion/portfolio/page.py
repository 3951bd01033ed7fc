"""The pages and printed summaries of a portfolio and of its backtest."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from apportion.core.arrays import Floats
from apportion.core.text import counted, format_number
from apportion.pages import style
from apportion.pages.content import Chart, Page, Section, Table
from apportion.pages.report import page_of
from apportion.portfolio.backtest import STRATEGIES, PortfolioBacktest, drawdown, wealth
from apportion.portfolio.model import Portfolio
from apportion.portfolio.plan import PortfolioPlan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 40


def percent(share: object) -> str:
    """Write a fraction as a percentage."""
    assert isinstance(share, int | float)
    return f"{format_number(100 * share, 3)}%"


def in_percent(*columns: str) -> list[pl.Expr]:
    """Columns of fractions as percentages, under headers that say so."""
    return [(100 * pl.col(name)).round(2).alias(f"{name.replace('_', ' ')} %") for name in columns]


def holdings(plan: PortfolioPlan) -> pl.DataFrame:
    """The assets that are held, largest first."""
    return _held(plan.table, "expected_return", "volatility")


def plan_summary(plan: PortfolioPlan) -> list[str]:
    """The answer in sentences."""
    found, settings = plan.portfolio, plan.settings
    when = "the next period" if plan.event is None else f"period {plan.event}"
    basis = "the returns of" if plan.trust is None else "forecasts, with trust learned over"
    chosen = " (auto)" if settings["radius"] == "auto" else ""
    worst = "lose" if found.cvar >= 0 else "still gain"
    held = holdings(plan)
    return [
        f"For {when}, hold {_largest(held, plan.table.height)}. "
        f"This rests on {basis} {counted(plan.history, 'period')}.",
        f"The expected return is {percent(found.expected_return)} a period. The worst "
        f"{percent(settings['tail'])} of outcomes {worst} {percent(abs(found.cvar))} on average.",
        f"Objective: {format_number(found.objective, 7)}, the worst case of mean loss + "
        f"{settings['risk_aversion']:g} × CVaR at radius {format_number(found.radius)}{chosen}.",
    ]


@page_of.register
def plan_page(plan: PortfolioPlan) -> Page:
    """The weights, the outcomes that they face, and the trust behind them."""
    found, held = plan.portfolio, holdings(plan)
    outcomes = Chart(
        "The portfolio's return in the scenarios",
        partial(_draw_outcomes, plan),
        "The tail lies left of the value at risk, and the CVaR is its mean loss.",
    )
    sections = [
        Section(
            "Holdings",
            [_weights_chart(held), Table("Assets held", held, "Returns are for one period.")],
        ),
        Section("Risk", [outcomes]),
    ]
    if plan.trust is not None:
        trust = plan.trust.group_by("source").agg(pl.col("trust").mean())
        trust = trust.sort("trust", "source", descending=[True, False]).head(_MOST_DRAWN)
        draw = partial(_draw_bars, trust["source"], 100 * trust["trust"], "Trust (%)")
        caption = "Each source's weight in the fused forecast, averaged over the assets."
        chart = Chart("Trust by source", draw, caption, style.rows_size(trust.height))
        sections.append(Section("Sources", [chart]))
    solved = "the compact LP, certified exact" if found.compact else "the full LP"
    settings = {**plan.settings, "solved by": solved}
    return Page("Robust portfolio", plan_summary(plan), sections, _figures(found), settings)


@page_of.register
def weights_page(found: Portfolio) -> Page:
    """The weights that were solved for bare scenarios, whose assets have only positions."""
    names = [f"asset {k}" for k in range(len(found.weights))]
    held = _held(pl.DataFrame({"asset": names, "weight": found.weights}))
    lead = [f"Hold {_largest(held, len(names))}."]
    sections = [Section("Holdings", [_weights_chart(held), Table("Assets held", held)])]
    return Page("Robust portfolio", lead, sections, _figures(found))


def _held(table: pl.DataFrame, *others: str) -> pl.DataFrame:
    held = table.filter(pl.col("weight").abs() > 1e-9)
    held = held.sort(pl.col("weight").round(9), descending=True, maintain_order=True)
    return held.select("asset", *in_percent("weight", *others))


def _largest(held: pl.DataFrame, assets: int) -> str:
    largest = ", ".join(f"{share:.3g}% in {name}" for name, share, *_ in held.head(3).iter_rows())
    more = f", and the rest in {held.height - 3} more" if held.height > 3 else ""
    return f"{held.height} of {counted(assets, 'asset')}: {largest}{more}"


def _figures(found: Portfolio) -> dict[str, str]:
    return {
        "Expected return": percent(found.expected_return),
        "Value at risk": percent(found.value_at_risk),
        "CVaR": percent(found.cvar),
        "Radius": format_number(found.radius),
    }


def _weights_chart(held: pl.DataFrame) -> Chart:
    drawn = held.head(_MOST_DRAWN)
    return Chart(
        "Weights" if held.height <= _MOST_DRAWN else f"The {_MOST_DRAWN} largest weights",
        partial(_draw_bars, drawn["asset"], drawn["weight %"], "Share of the portfolio (%)"),
        "A larger radius spreads the weights more evenly.",
        style.rows_size(drawn.height),
    )


def _draw_bars(names: pl.Series, values: pl.Series, title: str, figure: "Figure") -> None:
    axes = figure.subplots()
    axes.barh(range(len(names)), values, height=0.7, color=style.BLUE)
    style.row_axis(axes, names.to_list())
    axes.set_xlabel(title)


def _draw_outcomes(plan: PortfolioPlan, figure: "Figure") -> None:
    axes, found = figure.subplots(), plan.portfolio
    returns = (100 * plan.scenarios.values @ found.weights).round(9)
    axes.hist(returns, 40, weights=100 * plan.scenarios.weights, color=style.MID_BLUE)
    for value, name, colour in (
        (-found.cvar, "Mean of the tail", style.RED),
        (-found.value_at_risk, "Value at risk", style.ORANGE),
        (found.expected_return, "Expected", style.INK),
    ):
        axes.axvline(100 * value, color=colour, label=name)
    axes.set(xlabel="Return in one period (%)", ylabel="Chance (%)")
    style.legend(figure)


_MOST_ASSETS = 40


def score_table(walk: PortfolioBacktest) -> pl.DataFrame:
    """The strategies' scores, as people read them."""
    return walk.scores.select(
        "strategy",
        pl.col("mean_cvar").alias("mean-CVaR"),
        *in_percent("mean_return", "volatility", "cvar", "drawdown", "turnover"),
        "growth",
    ).rename({"cvar %": "CVaR %"})


def backtest_summary(walk: PortfolioBacktest) -> list[str]:
    """The result in sentences."""
    (own, *rivals), events = walk.scores.to_dicts(), walk.returns["event"]
    if not walk.returns["radius"].to_numpy().any():
        rivals = rivals[1:]
    return [
        f"Over {counted(len(events), 'period')}, from {events[0]} to {events[-1]}, the portfolio "
        f"returned {percent(own['mean_return'])} a period, before trading costs. Its mean loss + "
        f"{walk.settings['risk_aversion']:g} × CVaR was {format_number(own['mean_cvar'])}; "
        "lower is better.",
        *(_comparison(own, rival) for rival in rivals),
    ]


def _comparison(own: dict[str, Any], rival: dict[str, Any]) -> str:
    gain, low, high = rival["mean_cvar"] - own["mean_cvar"], rival["gain_low"], rival["gain_high"]
    if abs(gain) <= 1e-9 * abs(own["mean_cvar"]):
        return f"That is the same as with {rival['strategy']}."
    side = "better" if gain > 0 else "worse"
    text = f"That is {format_number(abs(gain), 2)} {side} than with {rival['strategy']}"
    if low is None:
        return f"{text}, on too few periods to judge."
    ends = " to ".join(format_number(end, 2) for end in sorted(np.sign(gain) * np.r_[low, high]))
    return f"{text} (95% interval {ends}){', which could be chance' if low <= 0 <= high else ''}."


@page_of.register
def backtest_page(walk: PortfolioBacktest) -> Page:
    """Scores, growth and falls against the rivals; then what was held."""
    own = walk.scores.row(0, named=True)
    note = (
        "Return, volatility, CVaR and turnover are for one period. Drawdown is the worst fall "
        "from a peak, and growth is what 1 became. Equal weights ignore any bounds on weights."
    )
    outcome: list[str | Table | Chart] = [
        Table("Scores", score_table(walk), note),
        Chart(
            "What 1 grew to",
            partial(_draw_paths, walk, wealth, "Wealth"),
            "Each period's weights were chosen from earlier periods alone.",
        ),
        Chart(
            "Falls from the last peak",
            partial(_draw_paths, walk, lambda returns: -100 * drawdown(returns), "Change (%)"),
            "Shallower troughs mean less was lost in bad runs.",
        ),
    ]
    rows = min(walk.table["asset"].n_unique(), _MOST_ASSETS)
    caption = "The assets with the largest mean weight come first. Darker is more."
    held = [
        Chart("Weights over time", partial(_draw_weights, walk), caption, style.rows_size(rows))
    ]
    if walk.settings["radius"] == "auto":
        caption = "At each period, the candidate that had done best until then."
        held.append(Chart("The radius chosen", partial(_draw_radius, walk), caption, (7.5, 2.4)))
    figures = {
        "Mean-CVaR": format_number(own["mean_cvar"]),
        "Mean return": percent(own["mean_return"]),
        "CVaR": percent(own["cvar"]),
        "Worst fall": percent(own["drawdown"]),
    }
    sections = [Section("Outcome", outcome), Section("Holdings", held)]
    return Page("Portfolio backtest", backtest_summary(walk), sections, figures, walk.settings)


def _draw_paths(
    walk: PortfolioBacktest, path: Callable[[Floats], Floats], title: str, figure: "Figure"
) -> None:
    axes, paths = figure.subplots(), path(walk.returns.select(STRATEGIES).to_numpy())
    for index, colour in enumerate((style.BLUE, style.ORANGE, style.GREY)):
        axes.plot(paths[:, index], color=colour, label=STRATEGIES[index], zorder=5 - index, lw=1.2)
    if paths.min() > 0 and paths.max() > 20 * paths.min():
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(lambda value, _: format_number(value))
    axes.set_ylabel(title)
    style.event_axis(axes, walk.returns["event"].to_list())
    style.legend(figure)


def _draw_weights(walk: PortfolioBacktest, figure: "Figure") -> None:
    axes = figure.subplots()
    weights = 100 * walk.table["weight"].to_numpy().reshape(walk.returns.height, -1).T
    order = np.argsort(-np.abs(weights).mean(axis=1), kind="stable")[:_MOST_ASSETS]
    top, short = np.abs(weights).max(), weights.min() < 0
    image = axes.imshow(
        weights[order],
        "RdBu" if short else "Blues",
        vmin=-top if short else 0,
        vmax=top,
        aspect="auto",
        interpolation="nearest",
    )
    style.row_axis(axes, walk.table["asset"].gather(order).to_list())
    style.event_axis(axes, walk.returns["event"].to_list())
    axes.grid(visible=False)
    figure.colorbar(image, label="Weight (%)", fraction=0.04, pad=0.02)


def _draw_radius(walk: PortfolioBacktest, figure: "Figure") -> None:
    axes = figure.subplots()
    axes.plot(walk.returns["radius"], drawstyle="steps-post")
    axes.set_ylabel("Radius")
    style.event_axis(axes, walk.returns["event"].to_list())
