"""The options of a portfolio."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from apportion.core.options import COLUMNS, TIME_LIMIT, Option
from apportion.forecasts.options import FusionOptions
from apportion.planning.options import parse_radius

if TYPE_CHECKING:
    from apportion.tables.read import TableSource


class PortfolioOptions(FusionOptions, total=False):
    """The keywords of ``plan_portfolio`` and ``backtest_portfolio``.

    Each is a flag of ``apportion portfolio``, whose help says what it means, with underscores for
    dashes. ``columns`` is {our name: your header}. Those that ``plan`` also has, from ``lag`` to
    ``seed``, are for forecasts, but ``window`` also limits the past returns that are used.
    """

    radius: Annotated[
        float | Literal["auto"],
        Option(
            "Guard against returns this far off, summed over assets; auto chooses from the past.",
            "R|auto",
            0,
            typed=str,
            parse=parse_radius,
        ),
    ]
    risk_aversion: Annotated[
        float, Option("Add this many times the CVaR to the mean loss.", "WEIGHT", 10.0)
    ]
    tail: Annotated[float, Option("The worst outcomes in the CVaR.", "SHARE", 0.2)]
    min_weight: Annotated[float, Option("The least in any asset; below 0 is short.", "SHARE", 0.0)]
    max_weight: Annotated[float, Option("The most in any asset.", "SHARE", 1.0)]
    assets: Annotated[
        "TableSource | None",
        Option("A table of asset, min_weight, max_weight.", "FILE", typed=Path, setting=False),
    ]
    prices: Annotated[bool, Option("The table holds prices, not returns.", default=False)]
    time_limit: Annotated[float | None, TIME_LIMIT]
    columns: Annotated[Mapping[str, str] | None, COLUMNS]
