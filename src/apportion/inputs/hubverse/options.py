"""The options that only a hub has."""

from typing import Annotated, TypedDict

from apportion.core.options import Option


class HubOptions(TypedDict, total=False):
    """What to read from a hub."""

    target: Annotated[str | None, Option("The target to read from a hub.", "NAME", setting=False)]
    fuse_ensembles: Annotated[
        bool, Option("Fuse a hub's own ensembles too.", default=False, setting=False)
    ]
    strict: Annotated[
        bool,
        Option(
            "Refuse a hub that has faulty files, listing them all.", default=False, setting=False
        ),
    ]
    learn_revised: Annotated[
        bool,
        Option("Learn from a hub's latest actuals, not from their dated versions.", default=False),
    ]
