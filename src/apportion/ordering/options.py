"""The options of ``restock``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from apportion.core.options import SEED, Option
from apportion.inputs.options import EvidenceOptions
from apportion.planning.options import LimitOptions

if TYPE_CHECKING:
    from apportion.tables.read import TableSource


class RestockOptions(EvidenceOptions, LimitOptions, total=False):
    """The keywords of ``restock``.

    Each is a flag of ``apportion restock``, whose help says what it means, with underscores for
    dashes. ``caps``, ``supplies``, ``columns``, ``models`` and the lists are as in ``PlanOptions``.
    """

    lead_time: Annotated[
        int | None,
        Option("The events that pass before an order is on the shelf; 0 is at once.", "EVENTS"),
    ]
    under: Annotated[
        float | None,
        Option("The cost of a unit of lost demand; with backorders, of its wait an event.", "COST"),
    ]
    over: Annotated[float | None, Option("The cost of holding a unit for one event.", "COST")]
    service_level: Annotated[
        float | None,
        Option("In place of the two costs: the chance of not running out in an event.", "SHARE"),
    ]
    backorders: Annotated[
        bool, Option("Unmet demand waits for stock, and is not lost.", default=False)
    ]
    budget: Annotated[
        float | None,
        Option("The most to order at an event: units, or money if there are prices.", "AMOUNT"),
    ]
    regions: Annotated[
        "TableSource | None",
        Option(
            "A table of packs, prices and other settings, if the stock table lacks them.",
            "FILE",
            typed=Path,
            setting=False,
        ),
    ]
    radius: Annotated[
        float, Option("Guard against forecasts this far off, in units of demand.", "R", 0.0)
    ]
    replay: Annotated[int, Option("Also replay the last N events, against simpler rules.", "N", 0)]
    seed: Annotated[int, SEED]
