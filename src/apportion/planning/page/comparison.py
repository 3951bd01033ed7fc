"""A backtest's plans against their rivals: in words, as charts and as a table."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from apportion.core.intervals import FEWEST_EVENTS
from apportion.core.text import counted
from apportion.pages import style
from apportion.pages.content import Chart, Table
from apportion.planning.backtest import Backtest
from apportion.planning.page.words import amount, joined

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {
    "baseline": ("baseline", style.ORANGE),
    "equal": ("equal trust", style.GREEN),
    "textbook": ("textbook rule", style.INK),
    "undriven": ("no drivers", style.GREY),
    "source": ("one source alone", style.BLUE),
}
_TIE = 1e-9
_MOST_ROWS = 70
_MAIN = pl.col("kind").is_in(["baseline", "equal", "textbook", "undriven"])


def verdicts(comparison: pl.DataFrame) -> list[str]:
    """A sentence on the main rivals, and one on the sources."""
    rated = comparison.filter(pl.col("ratio").is_not_null())
    main = [
        *rated.filter(kind="baseline").head(2).to_dicts(),
        *rated.filter(kind="textbook").to_dicts(),
        *rated.filter(kind="equal").to_dicts(),
    ]
    sentences = [f"They lost {joined(map(_against, main))}."] if main else []
    sources = rated.filter(kind="source")
    return [*sentences, _against_sources(sources)] if sources.height else sentences


def unavoidable(comparison: pl.DataFrame) -> list[str]:
    """If the limits would have cost even a planner who knew the demand, say how much."""
    floor, ours = comparison.filter(kind="foresight")["loss", "plan_loss"].row(0)
    if floor <= _TIE * ours:
        return []
    text = (
        f"Within the same limits, even perfect foresight would have lost {amount(floor)} an event."
    )
    for row in comparison.filter(_MAIN).head(1).drop_nulls("regret_ratio").to_dicts():
        regret = {f"ratio{end}": row[f"regret{end or '_ratio'}"] for end in ("", "_low", "_high")}
        text += f" Beyond that floor, the plans lost {_against(row | regret)}."
    return [text]


def _against_sources(sources: pl.DataFrame) -> str:
    less, more = pl.col("ratio") < 1 - _TIE, pl.col("ratio") > 1 + _TIE
    counts = {
        "beat": (less, pl.col("ratio_high") < 1),
        "lost to": (more, pl.col("ratio_low") > 1),
        "tied with": (~less & ~more, pl.lit(False)),
    }
    parts = []
    for verb, (outcome, clear) in counts.items():
        if (matched := sources.filter(outcome)).height:
            judged = verb != "tied with" and matched["ratio_low"].is_not_null().any()
            sure = f" ({matched.filter(clear).height or 'none'} clearly)" if judged else ""
            parts.append(f"{verb} {matched.height:,}{sure}")
    return f"Of {counted(sources.height, 'source')} taken alone, they {joined(parts)}."


def _against(row: Mapping[str, Any]) -> str:
    names = {"equal": "equal trust in all sources", "textbook": "the textbook rule"}
    rival = names.get(row["kind"], row["rival"])
    if abs(row["ratio"] - 1) < _TIE:
        return f"the same as {rival}"
    low, high = row["ratio_low"], row["ratio_high"]
    if low is None or high is None:
        doubt = "too little evidence to say how sure that is"
    elif low <= 1 <= high:
        doubt = f"which may be chance: the 95% interval is {_change(low)} to {_change(high)}"
    else:
        near, far = (high, low) if high < 1 else (low, high)
        doubt = f"95% interval: {_gap(near)} to {_change(far)}"
    return f"{_change(row['ratio'])} than {rival} ({doubt})"


def _change(ratio: float) -> str:
    return f"{_gap(ratio)} {'less' if ratio < 1 else 'more'}"


def _gap(ratio: float) -> str:
    gap = abs(ratio - 1)
    return f"{gap:,.0%}" if gap >= 0.0995 else f"{gap:.1%}" if gap >= 0.0005 else "under 0.1%"


def main_rivals(comparison: pl.DataFrame, sources: int = 5) -> pl.DataFrame:
    """The rivals that are no source, and the hardest to beat of those with half the cells."""
    regular = comparison.filter(2 * pl.col("cells") >= pl.col("cells").max(), kind="source")
    return pl.concat([comparison.filter(_MAIN), regular.head(sources)])


def ratio_charts(comparison: pl.DataFrame) -> list[Chart]:
    """The plans' loss over each rival's, with its interval; no chart if there is no ratio."""
    shown = comparison.filter(pl.col("kind") != "foresight", pl.col("ratio") > 0).head(_MOST_ROWS)
    caption = (
        "Left of the line at 1, the plans lost less than the rival, on the events and regions that "
        f"it covered. Bars are 95% intervals, which need {FEWEST_EVENTS} events or more."
    )
    size = style.rows_size(shown.height)
    chart = Chart("The plans against their rivals", partial(_draw_ratios, shown), caption, size)
    return [chart] if shown.height else []


def _draw_ratios(comparison: pl.DataFrame, figure: "Figure") -> None:
    axes, table = figure.subplots(), comparison.with_row_index()
    for kind, (name, colour) in _KINDS.items():
        if (part := table.filter(kind=kind)).height:
            rows, low, high = (part[n].to_numpy() for n in ("index", "ratio_low", "ratio_high"))
            axes.hlines(rows, low, high, colour, alpha=0.45, linewidth=2.5)
            axes.plot(part["ratio"], rows, "o", color=colour, label=name)
    axes.axvline(1, color=style.INK, linewidth=0.9)
    left, right = axes.get_xlim()
    axes.set_xlim(max(min(left, 0.9), 0), max(right, 1.05))
    axes.set_xlabel("plans' loss ÷ rival's")
    axes.tick_params(axis="x", labeltop=table.height > 20)
    style.row_axis(axes, table["rival"].to_list())
    style.legend(figure)


def savings_chart(backtest: Backtest) -> Chart:
    """The running total of loss avoided, against the main rivals."""
    rivals = main_rivals(backtest.comparison, 2).head(6)
    caption = (
        "A line climbs while the plans do better than that rival, and falls while they do worse."
    )
    draw = partial(_draw_savings, backtest.losses, rivals)
    return Chart("Loss avoided so far", draw, caption, (7.5, 3.2))


def _draw_savings(losses: pl.DataFrame, rivals: pl.DataFrame, figure: "Figure") -> None:
    axes, events = figure.subplots(), losses["event"].unique(maintain_order=True).to_list()
    position = {event: index for index, event in enumerate(events)}
    for rival, kind in rivals["rival", "kind"].iter_rows():
        own = losses.filter(rival=rival, kind=kind)
        saved = np.zeros(len(events))
        saved[[position[event] for event in own["event"]]] = own["loss"] - own["plan_loss"]
        axes.plot(saved.cumsum(), marker="o" if len(events) <= 12 else "", label=style.label(rival))
    axes.axhline(0, color=style.INK, linewidth=0.9)
    axes.set(xlabel="event", ylabel="rival's loss less the plans'")
    style.event_axis(axes, events)
    style.legend(figure)


def comparison_table(comparison: pl.DataFrame) -> Table:
    """Every rival's figures."""
    frame = comparison.select(
        pl.col("rival").alias("Rival"),
        pl.col("events").alias("Events"),
        pl.col("loss").alias("Its loss"),
        pl.col("plan_loss").alias("Plans' loss"),
        pl.col("ratio").round(3).alias("Ratio"),
        pl.col("ratio_low").round(3).alias("Low"),
        pl.col("ratio_high").round(3).alias("High"),
        pl.col("regret_ratio").round(3).alias("Regret ratio"),
        pl.col("regret_low").round(3).alias("Regret low"),
        pl.col("regret_high").round(3).alias("Regret high"),
    )
    note = (
        "Losses are means for an event, over the regions that the rival covered. Low and high "
        "bound a 95% interval for the ratio, from a block bootstrap over events. The regret ratio "
        "first takes off the loss that even perfect foresight would have had. Rivals that cover "
        "under half the cells come last."
    )
    return Table("Every rival", frame, note)
