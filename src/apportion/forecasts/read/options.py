"""The options that say which forecasts and actuals to read."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from apportion.core.options import COLUMNS, Option
from apportion.forecasts.hubverse.options import HubOptions


class ReadOptions(HubOptions, total=False):
    """What to read."""

    horizon: Annotated[int | None, Option("The horizon to read from a hub.", "N", setting=False)]
    exclude_regions: Annotated[
        Sequence[str],
        Option(
            "Leave a region out, such as a national total. May be repeated.",
            "REGION",
            flag="--exclude-region",
            typed=list[str],
            setting=False,
        ),
    ]
    baseline: Annotated[
        str | Sequence[str] | None,
        Option(
            "A source to score, but never fuse. May be repeated.",
            "SOURCE",
            typed=list[str],
            setting=False,
        ),
    ]
    columns: Annotated[Mapping[str, str] | None, COLUMNS]
