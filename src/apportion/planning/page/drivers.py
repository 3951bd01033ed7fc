"""What the drivers did, in words."""

from collections.abc import Sequence

import polars as pl

from apportion.core.text import format_number
from apportion.pages.content import Section, Table

_SAID = 3


def driver_sentences(drivers: pl.DataFrame) -> list[str]:
    """The clearest effects, and the drivers that show none. Nothing if there are no drivers."""
    clear = (pl.col("low") > 1) | (pl.col("high") < 1)
    rows = drivers.filter(clear).sort(-pl.col("factor").log().abs(), maintain_order=True)
    parts = [
        f"{change} multiplies demand by {_factor(factor)} ({_factor(low)} to {_factor(high)})"
        for _, change, factor, low, high in rows.head(_SAID).rows()
    ]
    idle = drivers.group_by("driver", maintain_order=True).agg(clear.any()).filter(~pl.col("low"))
    if idle.height:
        parts.append(f"no clear effect has been seen of {', '.join(idle['driver'])}")
    return [f"Of the drivers, {'; '.join(parts)}."] if parts else []


def driver_sections(drivers: pl.DataFrame) -> Sequence[Section]:
    """A section with every effect, if there is any."""
    table = drivers.select(Change="change", Factor="factor", Low="low", High="high")
    note = (
        "What each change multiplies demand by in a typical region, with a 95% interval. Each "
        "region's forecast also uses its own record."
    )
    shown = Table("Each driver's effect", table.with_columns(pl.col(pl.Float64).round(2)), note)
    return [Section("What the drivers did", [shown])] if drivers.height else []


def _factor(value: float) -> str:
    return format_number(value, 3 if 1 <= value < 1.5 else 2)
