"""The options of ``apportion market`` and ``clear_market``."""

from typing import Annotated, TypedDict

from apportion.core.options import TIME_LIMIT, Option, defaults


class MarketOptions(TypedDict, total=False):
    """How a market is cleared."""

    whole: Annotated[bool, Option("Give whole units only.", default=False)]
    minimum: Annotated[
        list[str], Option("The least that every site must get.", "[RESOURCE=]AMOUNT", 0.0)
    ]
    method: Annotated[
        str,
        Option(
            "exact; iterate, the paper's price iteration; or samples, the best whole units on "
            "curves that are not concave.",
            "NAME",
            "exact",
        ),
    ]
    step: Annotated[float, Option("The iteration's price step. Default: scaled to the curves.")]
    rounds: Annotated[int, Option("The length of the iteration.", default=2000)]
    time_limit: Annotated[float, TIME_LIMIT]


DEFAULTS = defaults(MarketOptions)
