"""The options that say which forecasts and actuals to read."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict

from apportion.core.options import COLUMNS, Option
from apportion.inputs.hubverse.options import HubOptions

if TYPE_CHECKING:
    from apportion.forecasts.trust.rules import TrustRule
    from apportion.tables.read import TableSource


def _repeated(text: str, metavar: str, flag: str) -> Option:
    return Option(f"{text} May be repeated.", metavar, flag=flag, typed=list[str], setting=False)


class HistoryOptions(TypedDict, total=False):
    """How to read a table of actuals."""

    exclude_regions: Annotated[
        Sequence[str],
        _repeated("Leave a region out, such as a national total.", "REGION", "--exclude-region"),
    ]
    missing_zero: Annotated[
        bool, Option("A missing row of actuals means 0, not unknown.", default=False)
    ]
    in_stock: Annotated[
        "TableSource | None",
        Option(
            "A table of when each region was in stock, if the actuals have no such column.",
            "FILE",
            typed=Path,
            setting=False,
        ),
    ]
    columns: Annotated[Mapping[str, str] | None, COLUMNS]


class SourceOptions(TypedDict, total=False):
    """Which sources to use."""

    sources: Annotated[
        Sequence[str],
        _repeated("Use only this source, or this column as a source.", "SOURCE", "--source"),
    ]
    exclude_sources: Annotated[
        Sequence[str], _repeated("Leave a source out.", "SOURCE", "--exclude-source")
    ]
    interval: Annotated[
        float | None,
        Option("The width of lower and upper bounds whose headers do not give it.", "PERCENT"),
    ]
    drivers: Annotated[
        "TableSource | Sequence[TableSource] | None",
        Option(
            "A table of event [, region] and what is known ahead, such as promo, price or open. "
            "May be repeated.",
            "FILE",
            typed=list[Path],
            setting=False,
        ),
    ]
    driver_columns: Annotated[
        Sequence[str],
        _repeated("A column of the history that is known ahead.", "COLUMN", "--driver"),
    ]
    holidays: Annotated[
        str | None,
        Option("Learn the public holidays of a country or region, as US or DE-BY.", "CODE"),
    ]
    model: Annotated[
        str | None, Option("Add a boosted model as a source (extra 'ml').", "lightgbm")
    ]
    models: Annotated[
        Sequence[object] | Mapping[str, object] | None,
        Option("Models to forecast from the actuals; see ``Source``.", flag="", setting=False),
    ]


class ReadOptions(HubOptions, HistoryOptions, SourceOptions, total=False):
    """What to read."""

    baseline: Annotated[
        str | Sequence[str] | None,
        _repeated("A source to score, but never fuse.", "SOURCE", "--baseline"),
    ]
    built_in: Annotated[
        bool, Option("Add the built-in sources, made from the actuals, to yours.", default=False)
    ]
    horizon: Annotated[
        int | None,
        Option("The horizon to read, of a hub or a table that has several.", "N", setting=False),
    ]


class EvidenceOptions(HistoryOptions, SourceOptions, total=False):
    """What a forecast from a history rests on."""

    trust: Annotated[
        "TrustRule | TableSource",
        Option(
            "auto, pooled or equal; or a table of source, trust [, region] to keep fixed.",
            "NAME|FILE",
            "auto",
            typed=str,
        ),
    ]
