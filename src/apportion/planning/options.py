"""The options that ``plan``, ``backtest`` and ``trust`` share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

from apportion.core.errors import InputError
from apportion.core.options import TIME_LIMIT, Option, number_or_name
from apportion.forecasts.options import FusionOptions
from apportion.inputs.options import ReadOptions

if TYPE_CHECKING:
    from apportion.robust.newsvendor.problem import Constraint
    from apportion.tables.read import TableSource


def parse_radius(text: str) -> float | str:
    """The value of ``--radius``."""
    radius = number_or_name(text)
    if isinstance(radius, str) and radius.lower() != "auto":
        raise InputError(f"--radius is {text!r}; it must be a number or auto")
    return radius


def _parse_caps(texts: list[str]) -> dict[tuple[str, ...], float]:
    caps: dict[tuple[str, ...], float] = {}
    for text in texts:
        group, _, most = text.rpartition("=")
        members = tuple(name.strip() for name in group.split(","))
        if not all(members) or isinstance(amount := number_or_name(most), str):
            raise InputError(f"--cap {text!r} must be REGIONS=AMOUNT, as in North,East=120")
        caps[members] = min(amount, caps.get(members, amount))
    return caps


def _parse_supplies(texts: list[str]) -> dict[str, float]:
    supplies: dict[str, float] = {}
    for text in texts:
        product, _, most = (part.strip() for part in text.rpartition("="))
        if not product or product in supplies or isinstance(amount := number_or_name(most), str):
            raise InputError(
                f"--supply {text!r} must be PRODUCT=AMOUNT, once for each product; "
                "a single total is --budget"
            )
        supplies[product] = amount
    return supplies


class CostOptions(TypedDict, total=False):
    """What a miss costs, and what there is to share."""

    under: Annotated[float | None, Option("The cost of a unit of unmet demand.", "COST")]
    over: Annotated[float | None, Option("The cost of a unit left spare.", "COST")]
    service_level: Annotated[
        float | None,
        Option(
            "In place of the two costs: the chance of meeting all of a region's demand.", "SHARE"
        ),
    ]
    budget: Annotated[
        float | None,
        Option("The most to give out at an event: units, or money if there are prices.", "AMOUNT"),
    ]
    regions: Annotated[
        "TableSource | None",
        Option(
            "A table of region, and any of name, product, on_hand, pack, price, move_cost, under, "
            "over, service_level, minimum, maximum, lower, upper and scale. Its values replace "
            "the other options' in the regions that it lists.",
            "FILE",
            typed=Path,
            setting=False,
        ),
    ]


class TrustOptions(ReadOptions, CostOptions, FusionOptions, total=False):
    """The options of ``apportion trust``."""

    relative: Annotated[bool, Option("residual: take errors as ratios.", default=False)]


class LimitOptions(TypedDict, total=False):
    """What may be sent, besides the budget."""

    whole: Annotated[bool, Option("Give whole units only.", default=False)]
    spend_all: Annotated[bool, Option("Give out the whole budget.", default=False)]
    minimum: Annotated[float, Option("The least that a region must get.", "AMOUNT", 0.0)]
    maximum: Annotated[float | None, Option("The most that a region may get.", "AMOUNT")]
    caps: Annotated[
        Mapping[tuple[str, ...], float],
        Option(
            "The most that a group of regions may get together. May be repeated.",
            "A,B=AMOUNT",
            flag="--cap",
            typed=list[str],
            parse=_parse_caps,
            setting=False,
        ),
    ]
    supplies: Annotated[
        Mapping[str, float],
        Option(
            "The most to give out of one product. May be repeated.",
            "PRODUCT=AMOUNT",
            flag="--supply",
            typed=list[str],
            parse=_parse_supplies,
        ),
    ]
    reserve: Annotated[
        float | str | None,
        Option(
            "Hold back this much of the budget, or a percentage of it and of each supply.",
            "AMOUNT|N%",
            typed=str,
            parse=number_or_name,
        ),
    ]
    fair_share: Annotated[
        float | None,
        Option(
            "Give each region at least this part (0 to 1) of its share in proportion to need.", "F"
        ),
    ]
    move_cost: Annotated[
        float | None,
        Option("Let stock on hand be moved between regions, at this cost a unit.", "COST"),
    ]
    unit: Annotated[
        str, Option("What to call the units in a report, such as beds.", "WORD", "units")
    ]


class PlanOptions(TrustOptions, LimitOptions, total=False):
    """The keywords of ``plan``, ``backtest`` and ``review_trust``.

    Each is a flag of ``apportion plan``, whose help says what it means, with underscores for
    dashes. Four are plural: ``caps`` is {(region, ...): the most that they may get together},
    ``supplies`` is {product: amount}, ``columns`` is {our name: your header}, and
    ``exclude_regions`` is a list. ``trust`` may also be a rule object or a function; see
    ``TrustTracker``. Two have no flag: ``models`` (see ``Source``), and ``constraints``, a list of
    ``Constraint`` with coefficients by region, or in the order of the plan's table.
    """

    constraints: Annotated[
        "Sequence[Constraint] | None",
        Option("Linear limits on the amounts, by region.", flag="", setting=False),
    ]
    lower: Annotated[float, Option("The least that demand can be.", "AMOUNT", 0.0)]
    upper: Annotated[float | None, Option("The most that demand can be.", "AMOUNT")]
    radius: Annotated[
        float | Literal["auto"],
        Option(
            "Guard against forecasts this far off, in units of demand; auto chooses from the past.",
            "R|auto",
            0.0,
            typed=str,
            parse=parse_radius,
        ),
    ]
    confidence: Annotated[
        float | None,
        Option("Set the radius from this confidence level and the length of the history.", "SHARE"),
    ]
    order: Annotated[
        int | None,
        Option(
            "The type of the Wasserstein ball: 1, or 2 where an automatic radius could not "
            "otherwise move the plan.",
            "1|2",
            setting=False,
        ),
    ]
    risk_aversion: Annotated[
        float, Option("Add this many times the CVaR of the total loss to its mean.", "WEIGHT", 0.0)
    ]
    tail: Annotated[float, Option("The worst outcomes in the CVaR.", "SHARE", 0.2, setting=False)]
    method: Annotated[
        str, Option("lp solves the papers' linear program.", "auto|lp", "auto", setting=False)
    ]
    time_limit: Annotated[float | None, TIME_LIMIT]
