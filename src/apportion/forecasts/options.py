"""The options that say how to trust and fuse the sources."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict

from apportion.core.options import SEED, Option

if TYPE_CHECKING:
    from apportion.forecasts.trust.rules import TrustRule
    from apportion.tables.read import TableSource


class FusionOptions(TypedDict, total=False):
    """How the sources are trusted and fused."""

    lag: Annotated[
        int | None,
        Option("An actual is known N events later (1), and never before a hub's dates allow.", "N"),
    ]
    fusion: Annotated[str, Option("auto, quantile, residual or normal.", "NAME", "auto")]
    trust: Annotated[
        "TrustRule | TableSource",
        Option(
            "auto, pooled, equal, min-max, exponential, variable-share or gradient; "
            "or a table of source, trust [, region] to keep fixed.",
            "NAME|FILE",
            "auto",
            typed=str,
            setting=False,
        ),
    ]
    start_trust: Annotated[
        "TableSource | None",
        Option("A table of trust for the rule to start from.", "FILE", typed=Path, setting=False),
    ]
    shared: Annotated[bool, Option("Keep one trust for all regions.", default=False)]
    norm: Annotated[float, Option("How a shared trust adds up errors over regions.", "1|2|inf", 1)]
    settled: Annotated[
        str | None, Option("Use this value of the interval in which trust settles.", "mean|max")
    ]
    window: Annotated[int | None, Option("residual: use only the latest N events.", "N")]
    samples: Annotated[int, Option("normal: the number of draws.", "N", 200)]
    seed: Annotated[int, SEED]
