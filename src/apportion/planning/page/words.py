"""Phrases that the plan, backtest and trust pages share."""

from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl

from apportion.core.text import counted, format_number
from apportion.pages.content import setting_text


def amount(value: float) -> str:
    """A quantity in a sentence, to three figures."""
    return format_number(value, 3)


def percent(share: float) -> str:
    """A share as a whole percentage, which reads 0% or 100% only when it is."""
    if 1e-9 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 - 1e-9 else f"{share:,.0%}"


def joined(items: Iterable[str], most: int = 4, noun: str = "other") -> str:
    """List the first few items in a sentence, and count the rest."""
    parts = list(items)
    if len(parts) > most:
        parts[most - 1 :] = [counted(len(parts) - most + 1, noun)]
    return " and ".join([", ".join(parts[:-1]), parts[-1]]) if len(parts) > 1 else "".join(parts)


def as_percent(column: str) -> pl.Expr:
    """A column of shares as percentages, for a table."""
    return (100 * pl.col(column)).round(1)


def without_dust(table: pl.DataFrame) -> pl.DataFrame:
    """Set to 0 the amounts of a plan's table that are nothing but rounding."""
    dust = 1e-6 * pl.max_horizontal(
        pl.col("demand_p95").abs(), 1e-3 * pl.col("demand_p95").abs().max()
    )
    return table.with_columns(
        pl.when(pl.col(name).abs() < dust).then(0).otherwise(pl.col(name)).alias(name)
        for name in ("allocation", "expected_shortfall")
    )


def rounded_alike(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Round columns in the same units to the same places: three figures for a typical value."""
    sizes = np.abs(table.select(columns).to_numpy())
    typical = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 1.0
    return table.with_columns(pl.col(columns).round(max(2 - int(np.floor(np.log10(typical))), 0)))


def unit(settings: Mapping[str, object]) -> str:
    """What the user calls the things that are given out."""
    return str(settings.get("unit", "units"))


def called(label: str, noun: str) -> str:
    """What to call an event or a region in a sentence: a bare number needs its noun."""
    return f"{noun} {label}" if label.isdigit() else label


def what_loss_is(settings: Mapping[str, object]) -> str:
    """Explain the loss to a reader who did not set the costs."""
    under, over = (setting_text(settings[name]) for name in ("under", "over"))
    text = f"The loss from a unit of unmet demand is {under}; from a unit left spare, {over}."
    if "service_level" not in settings:
        return text
    level = setting_text(settings["service_level"])
    return f"The service level is {level}, so the plan uses the costs that make it best. {text}"


def with_names(table: pl.DataFrame, names: Mapping[str, str]) -> pl.DataFrame:
    """Add ``name``: what to call each row's region in a sentence or a chart."""
    return table.with_columns(name=pl.col("region").replace(dict(names)))


def region_columns(table: pl.DataFrame) -> dict[str, pl.Expr]:
    """The first columns of a table by region: its label, and its name if that says more."""
    named = (table["name"] != table["region"]).any()
    return {"Region": pl.col("region")} | ({"Name": pl.col("name")} if named else {})
